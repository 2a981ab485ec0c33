"""Make the object that a config node describes, after checking its keys and their types."""

import difflib
import inspect
import types
import typing
from collections.abc import Callable, Iterable
from pkgutil import resolve_name
from typing import Any, Literal

from roaf.experiments.errors import UserError, one_line


def suggest(word: str, choices: Iterable[str]) -> str:
    names = sorted(choices)
    close = difflib.get_close_matches(word, names, 1)
    return f"did you mean {close[0]}?" if close else f"choose from {', '.join(names) or 'none'}"


def target(key: str, node: Any) -> Callable[..., Any]:
    if not isinstance(node, dict) or "_target_" not in node:
        raise UserError(f"{key} needs a _target_, the dotted name of a class or function")
    try:
        return resolve_name(node["_target_"])
    except Exception as error:  # a user's module may raise anything on import
        raise UserError(
            f"{key}._target_: cannot load {node['_target_']}: {one_line(error)}"
        ) from error


def build(key: str, node: dict[str, Any]) -> Any:
    """Call `_target_` with the node's other keys, building nested nodes first."""
    make = target(key, node)
    parameters = inspect.signature(make).parameters
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    arguments = {}
    for name, value in node.items():
        if name == "_target_":
            continue
        if name not in parameters and not takes_any:
            raise UserError(f"unknown key {key}.{name}; {suggest(name, parameters)}")
        if isinstance(value, dict) and "_target_" in value:
            value = build(f"{key}.{name}", value)
        elif name in parameters and not _fits(value, hint := parameters[name].annotation):
            raise UserError(f"{key}.{name} must be {_describe(hint)}, not {value!r}")
        arguments[name] = value
    try:
        return make(**arguments)
    except (TypeError, ValueError) as error:
        raise UserError(f"{key}: {one_line(error)}") from error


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
