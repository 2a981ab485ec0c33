"""Make the object that a config node describes, after checking its keys and their types."""

import inspect
import types
import typing
from collections.abc import Callable
from functools import partial
from pkgutil import resolve_name
from typing import Any, Literal

from roaf.experiments.errors import UserError, one_line, suggest


class Mistake(UserError):
    """A key, a type or a name that is wrong, as opposed to a value that is out of range."""

    def __init__(self, message: str, key: str = "") -> None:
        super().__init__(message)
        self.key = key


def target(key: str, node: Any) -> Callable[..., Any]:
    if not isinstance(node, dict) or "_target_" not in node:
        raise Mistake(f"{key} needs a _target_, the dotted name of a class or function")
    try:
        return resolve_name(node["_target_"])
    except Exception as error:  # a user's module may raise anything on import
        raise Mistake(
            f"{key}._target_: cannot load {node['_target_']}: {one_line(error)}"
        ) from error


def build(key: str, node: dict[str, Any]) -> Any:
    """Call `_target_` with the node's other keys, building nested nodes first."""
    make = target(key, node)
    if odd := [name for name in node if not isinstance(name, str)]:
        raise Mistake(
            f"{key} has a key that YAML reads as {odd[0]}, not as a name; "
            "put keys such as on, off, yes and no in quotes"
        )
    if key in ("model", "truth") and inspect.isfunction(make) and _is_step(make):
        return _bind(key, make, {name: node[name] for name in node if name != "_target_"})
    parameters = inspect.signature(make).parameters
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    arguments = {}
    for name, value in node.items():
        if name == "_target_":
            continue
        if name not in parameters and not takes_any:
            raise Mistake(f"unknown key {key}.{name}; {suggest(name, parameters)}")
        if isinstance(value, dict) and "_target_" in value:
            value = build(f"{key}.{name}", value)
        elif name in parameters and not _fits(value, hint := parameters[name].annotation):
            raise Mistake(f"{key}.{name} must be {_describe(hint)}, not {value!r}", f"{key}.{name}")
        arguments[name] = value
    try:
        return make(**arguments)
    except (TypeError, ValueError) as error:
        raise UserError(f"{key}: {one_line(error)}") from error


def accepts(key: str, node: dict[str, Any], name: str) -> bool:
    """Whether the node's `_target_` declares a key of this name."""
    make = target(key, node)
    names = list(inspect.signature(make).parameters)
    return name in (names[3:] + ATTRIBUTES if _is_step(make) else names)


def _is_step(function: Callable[..., Any]) -> bool:
    """Whether it advances states itself, rather than making a model."""
    parameters = list(inspect.signature(function).parameters.values())[:3]
    return [parameter.name for parameter in parameters][1:] == ["start", "end"]


def _bind(key: str, function: Callable[..., Any], keys: dict[str, Any]) -> Any:
    """A plain function as a model. A key is its argument, or else an attribute of the model."""
    known = list(inspect.signature(function).parameters)[3:]
    model = partial(function, **{name: keys[name] for name in keys if name in known})
    for name in keys.keys() - known:
        if name not in ATTRIBUTES:
            raise Mistake(f"unknown key {key}.{name}; {suggest(name, known + ATTRIBUTES)}")
        setattr(model, name, keys[name])
    return model


ATTRIBUTES = ["initial_state", "noise_cov", "positions", "period", "linear"]
SIMPLE = {
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    str: "text",
    type(None): "null",
}


def _fits(value: Any, hint: Any) -> bool:
    origin, options = typing.get_origin(hint), typing.get_args(hint)
    if origin in (types.UnionType, typing.Union):
        return any(_fits(value, option) for option in options)
    if origin is Literal:
        return value in options
    return hint not in SIMPLE or type(value) is hint or (hint, type(value)) == (float, int)


def _describe(hint: Any) -> str:
    options = typing.get_args(hint)
    if typing.get_origin(hint) is Literal:
        return " or ".join(options)
    return " or ".join(map(_describe, options)) if options else SIMPLE[hint]
