"""A Numba type for the neighbouring cells of a row that fill one vector register.

Numba vectorises only loops whose turns are independent. With `Lanes`, a loop can also work in
place and pass values on to its next turn. Arithmetic is in the precision of the array that the
lanes came from, whatever the type of a scalar. LLVM compiles it for any processor.
"""

import operator
from collections.abc import Callable
from pathlib import Path
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic as untyped_intrinsic
from numba.extending import lower_builtin, models, register_model, type_callable

from roaf.models import common

intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = untyped_intrinsic
WIDE = "+avx512f" in get_host_cpu_features()
LINE = 64  # bytes in a cache line. Rows are padded to whole lines.
REGISTER = 64 if WIDE else 32  # bytes
TILE = 10 if WIDE else 6  # rows of a line each whose sums fit the registers
INDEX = ir.IntType(32)
VERSION = f"{WIDE} {Path(__file__).read_text('utf-8')}"


def kernel(function: common.Function) -> common.Function:
    """A kernel that may use this file, since its cache is keyed on it. It cannot allocate: counting
    the references to a row's views would take longer than the row's arithmetic."""
    return common.kernel(function, VERSION, _nrt=False, forceinline=True)


class Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype, self.count = dtype, 8 * REGISTER // dtype.bitwidth
        super().__init__(f"Lanes({dtype}, {self.count})")


@register_model(Lanes)
class _Register(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        number = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(number, lanes.count))


def _pick(builder: Any, vectors: Any, indices: Any) -> Any:
    """Those lanes of the two vectors, laid end to end."""
    return builder.shuffle_vector(*vectors, ir.VectorType(INDEX, len(indices))(list(indices)))


def _repeat(builder: Any, scalar: Any, count: int) -> Any:
    vector = builder.insert_element(ir.VectorType(scalar.type, count)(None), scalar, INDEX(0))
    return _pick(builder, [vector, vector], [0] * count)


def _vectors(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """The arguments as vectors like the result, with each scalar in every lane."""
    lanes = signature.return_type
    return [
        value
        if kind == lanes
        else _repeat(builder, context.cast(builder, value, kind, lanes.dtype), lanes.count)
        for value, kind in zip(values, signature.args, strict=True)
    ]


def _define(operation: Any, instruction: str) -> None:
    @type_callable(operation)
    def result_type(_: Any) -> Any:
        return lambda a, b: a if isinstance(a, Lanes) else b if isinstance(b, Lanes) else None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = _vectors(context, builder, signature, values)
        return getattr(builder, instruction)(*operands, flags=["contract"])

    for operands in (Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes):
        lower_builtin(operation, *operands)(generate)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    row = context.make_array(signature.args[0])(context, builder, values[0])
    vector = context.get_value_type(Lanes(signature.args[0].dtype))
    return builder.bitcast(builder.gep(row.data, [values[1]]), vector.as_pointer())


@intrinsic
def lane_count(_: Any, array: Any) -> Any:
    """How many of the array's numbers fill a register."""
    return types.intp(array), lambda context, *_: context.get_constant(
        types.intp, Lanes(array.dtype).count
    )


@intrinsic
def load(_: Any, row: Any, start: Any) -> Any:
    """The lanes of a contiguous `row` from `start` on. No bounds are checked."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=4)

    return Lanes(row.dtype)(row, types.intp), generate


@intrinsic
def store(_: Any, row: Any, start: Any, lanes: Any) -> Any:
    """The reverse of `load`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values), align=4)

    return types.void(row, types.intp, Lanes(row.dtype)), generate


@intrinsic
def prefetch(_: Any, row: Any, start: Any) -> Any:
    """Ask for the lanes from `start` on to be brought into the cache. They need not exist."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = builder.bitcast(_address(context, builder, signature, values), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, INDEX, INDEX, INDEX])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, INDEX(0), INDEX(2), INDEX(1)])  # data, to read, soon

    return types.void(row, types.intp), generate


@intrinsic
def zeros(_: Any, array: Any) -> Any:
    """In the array's precision."""
    lanes = Lanes(array.dtype)
    return lanes(array), lambda context, *_: context.get_value_type(lanes)(None)


@intrinsic
def west(_: Any, before: Any, here: Any) -> Any:
    """Each lane's western neighbour. The first lane's is the last of the lanes `before`."""
    indices = range(here.count - 1, 2 * here.count - 1)
    return here(here, here), lambda _, builder, __, values: _pick(builder, values, indices)


@intrinsic
def east(_: Any, here: Any, after: Any) -> Any:
    """Each lane's eastern neighbour. The last lane's is the first of the lanes `after`."""
    indices = range(1, here.count + 1)
    return here(here, here), lambda _, builder, __, values: _pick(builder, values, indices)


@intrinsic
def reverse(_: Any, lanes: Any) -> Any:
    indices = range(lanes.count)[::-1]
    return lanes(lanes), lambda _, builder, __, values: _pick(builder, [*values] * 2, indices)


@intrinsic
def if_greater(_: Any, first: Any, second: Any, then: Any, otherwise: Any) -> Any:
    """`then if first > second else otherwise`, lane by lane. All but `first` may be scalars."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b, *choices = _vectors(context, builder, signature, values)
        return builder.select(builder.fcmp_ordered(">", a, b), *choices)

    return first(first, second, then, otherwise), generate


@intrinsic
def multiply_tile(_: Any, left: Any, right: Any, out: Any, depth: Any, stride: Any) -> Any:
    """out (TILE, a line) = left (TILE, depth) @ right (depth, a line). Each matrix starts where
    its array does, and has rows that are `stride` apart.

    Numba cannot keep a tile of sums in vector registers, so this writes the instructions itself.
    BLAS takes up to three times as long on such small matrices, and starts threads of its own.
    """
    kind, count = left, 8 * LINE // left.dtype.bitwidth

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = ir.VectorType(context.get_value_type(kind.dtype), count)
        left, right, out = (context.make_array(kind)(context, builder, a).data for a in values[:3])
        depth, stride = values[3:]

        def row(matrix: Any, index: Any) -> Any:
            return builder.gep(matrix, [builder.mul(index, stride)])

        def line(pointer: Any) -> Any:
            return builder.bitcast(pointer, vector.as_pointer())

        sums = [cgutils.alloca_once_value(builder, vector(None)) for _ in range(TILE)]
        with cgutils.for_range(builder, depth) as loop:
            factors = builder.load(line(row(right, loop.index)), align=4)
            for j, total in enumerate(sums):
                scalar = builder.load(builder.gep(row(left, stride.type(j)), [loop.index]))
                product = builder.fmul(_repeat(builder, scalar, count), factors, flags=["contract"])
                builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
        for j, total in enumerate(sums):
            builder.store(builder.load(total), line(row(out, stride.type(j))), align=4)

    return types.void(kind, kind, kind, types.intp, types.intp), generate
