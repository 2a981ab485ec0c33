"""A filter's state as named arrays, which can be stored without pickle.

A number or an array is stored under its own name. Other plain data is stored as JSON, under its
name with the prefix `json:`. Version 1 had only the first kind, and no key for the version.
Version 3 added an ensemble's weights, and what APEF's two lasting trials need.
"""

import json
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

from roaf.estimator.core.checks import Array
from roaf.estimator.lowrank import LowRank

Arrays = dict[str, Array]
Kind = TypeVar("Kind", bound=type)

VERSION_KEY, VERSION = "roaf.state", 3
JSON = "json:"
RECORDS: dict[str, type] = {"LowRank": LowRank}


def record(kind: Kind) -> Kind:
    """Let a class be saved. Its attributes must be the arguments of its constructor."""
    RECORDS[kind.__name__] = kind
    return kind


def savable(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(map(savable, value))
    if isinstance(value, dict):
        return savable(list(value.items()))
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype.kind in "biufU"
    plain = isinstance(value, int | float | str | None | np.random.Generator)
    return plain or sp.issparse(value) or type(value) in RECORDS.values()


def pack(values: dict[str, Any]) -> Arrays:
    """Copies, which nothing that the filter does later can change."""
    state = {VERSION_KEY: np.array(VERSION)}
    for name, value in values.items():
        numeric = type(value) is np.ndarray or isinstance(value, int | float | np.generic)
        if numeric and np.asarray(value).dtype.kind in "biuf":
            state[name] = np.array(value)
        else:
            state[JSON + name] = np.array(to_json(value))
    return state


def unpack(state: Arrays) -> tuple[int, dict[str, Any]]:
    """The version, and new objects for the values."""
    version = int(state.get(VERSION_KEY, 1))
    if version > VERSION:
        raise ValueError("this state is from a later release of roaf")
    values = {}
    for key in state.keys() - {VERSION_KEY}:
        array = np.array(state[key])
        if key.startswith(JSON):
            values[key.removeprefix(JSON)] = from_json(array.item())
        elif array.ndim:
            values[key] = array
        else:  # Python's numbers come back as such, and NumPy's narrower ones keep their type
            native = array.dtype == np.asarray(array.item()).dtype
            values[key] = array.item() if native else array[()]
    return version, values


def to_json(value: Any) -> str:
    return json.dumps(_encode(value))


def from_json(text: str) -> Any:
    return json.loads(text, object_hook=_decode)


def _encode(value: Any) -> Any:
    def tagged(kind: str, *parts: Any) -> dict[str, Any]:
        return {"$kind": kind, "parts": [_encode(part) for part in parts]}

    if isinstance(value, np.ma.MaskedArray):
        return tagged("masked", value.data, np.ma.getmaskarray(value))
    if isinstance(value, np.ndarray | np.generic):
        return tagged("array", value.ravel().tolist(), value.dtype.str, list(value.shape))
    if isinstance(value, list):
        return [_encode(part) for part in value]
    if isinstance(value, tuple):
        return tagged("tuple", *value)
    if isinstance(value, dict):
        if all(isinstance(key, str) and key != "$kind" for key in value):
            return {key: _encode(part) for key, part in value.items()}
        return tagged("dict", *value.items())
    if isinstance(value, np.random.Generator):
        return tagged("generator", value.bit_generator.state)
    if sp.issparse(value):
        rows = sp.csr_array(value)
        return tagged("sparse", (rows.data, rows.indices, rows.indptr), rows.shape)
    return tagged(type(value).__name__, vars(value)) if type(value) in RECORDS.values() else value


def _decode(node: dict[str, Any]) -> Any:
    if "$kind" not in node:
        return node
    parts = node["parts"]
    match node["$kind"]:
        case "masked":
            return np.ma.MaskedArray(*parts)
        case "array":
            return np.array(parts[0], parts[1]).reshape(parts[2])[()]
        case "tuple":
            return tuple(parts)
        case "dict":
            return dict(parts)
        case "generator":
            kinds = {kind.__name__: kind for kind in np.random.BitGenerator.__subclasses__()}
            bits = kinds[parts[0]["bit_generator"]]()
            bits.state = parts[0]
            return np.random.Generator(bits)
        case "sparse":
            return sp.csr_array(*parts)
        case name:
            return RECORDS[name](**parts[0])
