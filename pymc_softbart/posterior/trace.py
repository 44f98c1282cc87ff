"""Finding a term in a trace, whether that is a DataTree or an InferenceData."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..kernel.packing import Draws, unpack
from ..spec import FOREST_SUFFIX, SPEC_SUFFIX, Spec


def group(idata: Any, name: str) -> xr.Dataset:
    """One group of a trace; empty if there is none."""
    if not hasattr(idata, "groups"):
        raise TypeError(
            f"Expected the whole result of pm.sample, not a {type(idata).__name__}: the "
            "predictors' names and scaling are in its `constant_data` group."
        )
    found = getattr(idata, name, None)
    if isinstance(found, xr.DataTree):
        return found.to_dataset()
    return xr.Dataset() if found is None else found


def term_names(idata: Any) -> list[str]:
    """The SoftBART terms of the model that a trace came from."""
    return [
        str(name).removesuffix(SPEC_SUFFIX)
        for name, values in group(idata, "constant_data").data_vars.items()
        if str(name).endswith(SPEC_SUFFIX) and values.dtype == np.uint8
    ]


@dataclass(frozen=True)
class StoredTerm:
    """A term's description and its packed forests, (chain, draw[, output], entry)."""

    name: str
    spec: Spec
    forests: xr.DataArray

    @property
    def count(self) -> int:
        """The number of forests: all draws of all outputs."""
        return int(np.prod(self.forests.shape[:-1]))

    def chunks(self, size: int = 256) -> Iterator[tuple[slice, Draws]]:
        """Validated forests, `size` at a time, with their positions among all `count`."""
        packed = self.forests.values.reshape(self.count, -1)
        columns, fingerprint = len(self.spec.encoding.owner), self.spec.encoding.fingerprint
        for start in range(0, self.count, size):
            part = slice(start, start + size)
            yield part, unpack(packed[part], columns, fingerprint)

    def label(self, values: NDArray[Any], coords: dict[str, Any]) -> xr.DataArray:
        """Label (count, ...) values: the forests' dims, then one for each entry of `coords`."""
        leading = self.forests.isel({self.forests.dims[-1]: 0}, drop=True)
        values = values.reshape(*leading.shape, *values.shape[1:])
        labelled = xr.DataArray(values, leading.coords, (*leading.dims, *coords), name=self.name)
        return labelled.assign_coords(coords)


def read_term(idata: Any, var_name: str | None = None) -> StoredTerm:
    """The posterior draws of a term, or its prior draws in a trace with no posterior."""
    names = term_names(idata)
    if not names:
        raise ValueError(
            "This trace describes no SoftBART term. Pass the whole result of pm.sample, with its "
            "`constant_data` group, for a model that has one."
        )
    if var_name is None and len(names) > 1:
        raise ValueError(
            f"This trace has several SoftBART terms. Set `var_name` to one of {names}."
        )
    name = names[0] if var_name is None else var_name
    if name not in names:
        raise ValueError(f"This trace has no SoftBART term {name!r}. It has {names}.")
    draws = group(idata, "posterior") or group(idata, "prior")
    if name + FOREST_SUFFIX not in draws:
        raise ValueError(
            f"This trace holds no forest for {name!r}. Sample again with "
            f"{name + FOREST_SUFFIX!r} among `var_names`."
        )
    forests = draws[name + FOREST_SUFFIX]
    if not forests.size:
        raise ValueError(f"This trace holds no draws of {name!r}.")
    entry = [dim for dim in forests.dims if str(dim).startswith(name + FOREST_SUFFIX)]
    if entry:  # stacking chains and draws moves them to the end
        forests = forests.transpose(..., *sorted(entry, key=str))
    if len(entry) == 2:
        forests = forests.rename({min(entry, key=str): "output"})
    spec = Spec.from_bytes(group(idata, "constant_data")[name + SPEC_SUFFIX].values)
    return StoredTerm(name, spec, forests)
