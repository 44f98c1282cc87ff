"""The state of a step as bytes, with no pickle: a zip of NumPy arrays, of which the first is JSON.

Reading runs no code. It builds only containers and the sampler's own records. Any other dataclass
comes back as a `Foreign`, whose values `filled` puts into a live object of its class.
"""

import json
import sys
from dataclasses import fields, is_dataclass, replace
from io import BytesIO
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array

from .. import sampler

_CONTAINERS = {kind.__name__: kind for kind in (list, tuple, set)}


class Foreign(NamedTuple):
    kind: str
    values: dict[str, Any]


def _field_names(kind: Any) -> list[str]:
    """Those of a record, less its generator and what PyMC does not let a state change."""
    if not is_dataclass(kind):
        return list(getattr(kind, "_fields", ()))
    return [f.name for f in fields(kind) if f.name != "rng" and not f.metadata.get("frozen")]


def _own_records() -> dict[str, Any]:
    modules = [m for name, m in sys.modules.copy().items() if name.startswith(sampler.__name__)]
    kinds = [(m, each) for m in modules for each in vars(m).values() if isinstance(each, type)]
    return {k.__name__: k for m, k in kinds if k.__module__ == m.__name__ and _field_names(k)}


def dumps(state: Any, *, compress: bool = False) -> bytes:
    """Raises TypeError for anything but numbers, text, arrays, containers and records."""
    arrays: list[Any] = []
    records: dict[int, int] = {}

    def write(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if value is None or isinstance(value, int | float | str):
            return value
        if isinstance(value, bytes):
            return ["bytes", write(np.frombuffer(value, np.uint8))]
        if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
            arrays.append(value)
            return ["array", len(arrays)]
        if isinstance(value, slice):
            return ["slice", *map(write, (value.start, value.stop, value.step))]
        if isinstance(value, coo_array):
            return ["sparse", *map(write, (value.data, value.coords, value.shape))]
        if is_dataclass(value) or hasattr(value, "_fields"):
            if id(value) in records:
                return ["again", records[id(value)]]
            values = {name: write(getattr(value, name)) for name in _field_names(type(value))}
            records[id(value)] = len(records)
            return ["record", type(value).__name__, values]
        if isinstance(value, dict):
            return ["dict", *([write(key), write(each)] for key, each in value.items())]
        if type(value) in _CONTAINERS.values():
            ordered = sorted(value, key=repr) if isinstance(value, set) else value
            return [type(value).__name__, *map(write, ordered)]
        raise TypeError(f"A {type(value).__name__} is not plain data.")

    text, file = json.dumps(write(state), separators=(",", ":")), BytesIO()
    save = np.savez_compressed if compress else np.savez
    save(file, np.frombuffer(text.encode(), np.uint8), *arrays)
    return file.getvalue()


def loads(content: bytes) -> Any:
    """Raises ValueError if it is damaged, or if the sampler's records have other fields now."""
    own, records = _own_records(), []

    def record(name: str, values: dict[str, Any]) -> Any:
        values = {key: read(each) for key, each in values.items()}
        if name in own and list(values) != _field_names(own[name]):
            raise TypeError(f"{name} has other fields.")
        records.append(own[name](**values) if name in own else Foreign(name, values))
        return records[-1]

    def read(node: Any) -> Any:
        match node:
            case ["array", number]:
                return arrays[f"arr_{number}"]
            case ["bytes", array]:
                return read(array).tobytes()
            case ["slice", *bounds]:
                return slice(*bounds)
            case ["sparse", data, coords, shape]:
                return coo_array((read(data), read(coords)), read(shape))
            case ["record", name, values]:
                return record(name, values)
            case ["again", number]:
                return records[number]
            case ["dict", *pairs]:
                return {read(key): read(each) for key, each in pairs}
            case [kind, *items]:
                return _CONTAINERS[kind](map(read, items))
        return node

    try:
        with np.load(BytesIO(content), allow_pickle=False) as arrays:
            return read(json.loads(arrays["arr_0"].tobytes()))
    except Exception as error:  # zip, zlib and NumPy each have errors of their own
        raise ValueError("The sampler's state is damaged, or is of another version.") from error


def filled(live: Any, stored: Any) -> Any:
    """A copy of a `live` dataclass with the `stored` values of all fields that both have."""
    if not isinstance(stored, Foreign):
        return stored
    if stored.kind != type(live).__name__:
        raise ValueError(f"The sampler had a {stored.kind}, and now has a {type(live).__name__}.")
    shared = (name for name in _field_names(type(live)) if name in stored.values)
    return replace(live, **{n: filled(getattr(live, n), stored.values[n]) for n in shared})
