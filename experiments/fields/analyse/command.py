"""`roaf analyse`: files in, files out."""

from argparse import Namespace
from contextlib import ExitStack, nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from roaf.experiments.errors import UserError
from roaf.experiments.fields.analyse.analysis import analyse
from roaf.experiments.fields.analyse.output import draw_map, write_table
from roaf.experiments.fields.options import Options
from roaf.experiments.fields.prior import Prior
from roaf.experiments.files import atomic, expand, require_writable
from roaf.experiments.running.executors import cluster


def main(arguments: Namespace) -> int:
    out: Path = arguments.out
    require_netcdf_name(out)
    outputs = [
        out,
        out.with_suffix(".png"),
        out.with_suffix(".csv"),
        *filter(None, [arguments.save_prior]),
    ]
    given = {name: getattr(arguments, name) for name in ("samples", "prior", "obs", "background")}
    protect(
        [path for pattern in given.values() if pattern for path in expand(pattern)],
        outputs,
        arguments.overwrite,
    )

    options = options_of(arguments)
    samples = Prior.load(arguments.prior) if arguments.prior else arguments.samples
    with cluster(arguments.executor) if arguments.executor else nullcontext():
        result = analyse(samples, arguments.obs, **options)
    result.dataset.attrs |= file_names(given)
    with ExitStack() as stack:  # none takes its place before all are whole
        field, picture, table, *prior = (stack.enter_context(atomic(path)) for path in outputs)
        result.dataset.to_netcdf(field)
        draw_map(result, picture)
        write_table(result.observations, table)
        for path in prior:
            result.prior.to_dataset().to_netcdf(path)
    print(f"{result.summary()}\nWrote {', '.join(map(str, outputs))}")
    return 0


def require_netcdf_name(out: Path) -> None:
    if out.suffix.lower() in (".png", ".csv", ""):
        raise UserError(f"--out must name a NetCDF file, such as analysis.nc, not {out}")
    require_writable(out.parent, "the folder of --out")


def options_of(arguments: Namespace) -> dict[str, Any]:
    given = {
        name: value for name, value in vars(arguments).items() if name in Options.__annotations__
    }
    return given | {"select": dict(map(_level, arguments.select))}


def file_names(given: dict[str, Any]) -> dict[str, str]:
    return {name: " ".join(np.atleast_1d(files)) for name, files in given.items() if files}


def _level(text: str) -> tuple[str, float]:
    axis, _, value = text.partition("=")
    try:
        return axis, float(value)
    except ValueError:
        raise UserError(f"--select takes AXIS=NUMBER, such as depth=10, not {text!r}") from None


def protect(inputs: list[Path], outputs: list[Path], overwrite: bool) -> None:
    if len({path.resolve() for path in outputs}) < len(outputs):
        raise UserError("--save-prior needs a name of its own")
    existing = [path for path in outputs if path.exists()]
    for path in existing:
        if path.is_dir() or any(path.samefile(source) for source in inputs):
            raise UserError(
                f"{path} is {'a folder' if path.is_dir() else 'an input'}, and would be "
                "replaced; choose another name"
            )
    if existing and not overwrite:
        raise UserError(f"{existing[0]} exists; pass --overwrite to replace it")
