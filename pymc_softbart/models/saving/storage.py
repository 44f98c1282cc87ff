"""A fit as one netCDF file. The format is described in docs/format.md."""

import json
import os
from io import BytesIO
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ...adapter.compat import as_trace, groups_of
from ...formula.frame import FORMAT_VERSION, Frame
from ...predictors import storable_labels
from ...predictors.column import DOUBLE, Column, Floats
from ...support.extras import require
from .seal import check_seal, write_sealed

# Keys of `Frame.settled` that the description leaves out: a Dataset, and the forests' settings.
LEARNED, FORESTS = IN_OTHER_GROUPS = "learned", "forests"

_DATA, _LEARNED = "softbart_data", "softbart_learned"
_COMPRESS_FROM = 4096  # bytes; below that the index of chunks outweighs the gain


class Saved(NamedTuple):
    """What a file holds: enough to define the model again, and the draws."""

    model: str
    formula: str
    arguments: dict[str, Any]
    data: Frame
    idata: Any


def write(path: str | PathLike[str], saved: Saved) -> None:
    """Write a file, or leave the one at `path` as it was."""
    _require_netcdf()
    columns = saved.data.columns
    description = {
        "model": saved.model,
        "formula": saved.formula,
        "arguments": saved.arguments,
        "settled": {k: v for k, v in saved.data.settled.items() if k not in IN_OTHER_GROUPS},
        "names": saved.data.names,
        "columns": [_describe(name, column) for name, column in columns.items()],
    }
    data = xr.Dataset(
        {
            "description": ("byte", np.frombuffer(json.dumps(description).encode(), np.uint8)),
            "values": (("column", "row"), np.array([c.values for c in columns.values()])),
        },
        {"row": storable_labels(saved.data.index).to_numpy()},
    )
    learned = saved.data.settled.get(LEARNED, xr.Dataset())
    groups = groups_of(saved.idata) | {_DATA: data, _LEARNED: learned}
    _write_groups(path, groups, softbart_format=saved.data.version)


def write_trace(path: str | PathLike[str], idata: Any) -> None:
    """Write a plain trace in the same way."""
    _write_groups(path, groups_of(idata))


def read_trace(path: Path) -> Any:
    """Read what `write_trace` wrote."""
    check_seal(path)
    with xr.open_datatree(path, engine="h5netcdf", decode_timedelta=True) as tree:
        if _DATA in tree.children:
            raise ValueError(f"{path} is a saved fit. Use psb.load(path).extend(...).")
        return as_trace({name: node.to_dataset().load() for name, node in tree.children.items()})


def check_writable(path: str | PathLike[str]) -> Path:
    """Find out before a long run that its checkpoints cannot be written."""
    _require_netcdf()
    if not isinstance(path, str | PathLike):
        raise TypeError(f"`checkpoint` must be the path of a file, not {path!r}.")
    path = Path(path).expanduser()
    if path.is_dir() or not os.access(path.resolve().parent, os.W_OK):
        raise OSError(f"Cannot write checkpoints to {path}. Name a file in a writable folder.")
    return path


def _write_groups(path: str | PathLike[str], groups: dict[str, xr.Dataset], **attrs: Any) -> None:
    tree = xr.DataTree.from_dict({name: _storable(each) for name, each in groups.items()})
    tree.attrs |= attrs
    content = BytesIO()  # HDF5 never sees the disk: a write that fails there crashes the process
    tree.to_netcdf(content, engine="h5netcdf")
    write_sealed(Path(path).expanduser(), content)


def read(path: str | PathLike[str]) -> Saved:
    """Read a whole file into memory, and close it."""
    _require_netcdf()
    path = Path(path).expanduser()
    check_seal(path)
    try:
        with xr.open_datatree(path, engine="h5netcdf", decode_timedelta=True) as tree:
            if (version := int(tree.attrs["softbart_format"])) <= FORMAT_VERSION:
                groups = {name: node.to_dataset().load() for name, node in tree.children.items()}
                return _unpack(groups, version)
    except (KeyError, OSError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged: it lacks parts of a saved fit.") from error
    raise ValueError(f"{path} was saved in a newer format. Upgrade pymc-softbart to read it.")


def _describe(name: str, column: Column) -> dict[str, Any]:
    exact = None if column.exact is None else column.exact.tolist()
    fields = {
        key: getattr(column, key) for key in ("kind", "levels", "declared", "order", "precision")
    }
    return {"name": name, **fields, "exact": exact}


def _restore(entry: dict[str, Any], values: Floats) -> Column:
    levels, order = tuple(entry["levels"]), tuple(entry.get("order", ()))
    exact = None if entry.get("exact") is None else np.array(entry["exact"], dtype=object)
    precision = entry.get("precision", DOUBLE)
    return Column(entry["kind"], values, levels, entry["declared"], order, exact, precision)


def _unpack(groups: dict[str, xr.Dataset], version: int) -> Saved:
    data, learned = groups.pop(_DATA), groups.pop(_LEARNED)
    description = json.loads(data["description"].values.tobytes())
    columns = {
        entry["name"]: _restore(entry, values)
        for entry, values in zip(description["columns"], data["values"].values, strict=True)
    }
    names, index = tuple(description["names"]), pd.Index(data["row"].values)
    settled = dict(description.get("settled", {}))
    settled |= {LEARNED: learned} if learned else {}
    frame = Frame(names, index, columns, accepted=True, version=version, settled=settled)
    parts = description["model"], description["formula"], description["arguments"]
    return Saved(*parts, frame, as_trace(groups))


def _storable(dataset: xr.Dataset) -> xr.Dataset:
    """A copy without Python objects, such as the sampler's warnings, and set to be compressed."""
    objects = [name for name, values in dataset.data_vars.items() if values.dtype == object]
    dataset = dataset.drop_vars(objects).drop_encoding()
    labels = {dim: storable_labels(index).to_numpy() for dim, index in dataset.indexes.items()}
    dataset = dataset.assign_coords(labels)
    dataset.attrs = {
        name: value if np.asarray(value).dtype.kind in "iufU" else str(value)
        for name, value in dataset.attrs.items()
    }
    for variable in dataset.data_vars.values():
        if variable.nbytes >= _COMPRESS_FROM and variable.dtype.kind in "biuf":
            variable.encoding["zlib"] = True
    return dataset


def _require_netcdf() -> None:
    require("h5netcdf", "models")
    require("h5py", "models")
