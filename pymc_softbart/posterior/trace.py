"""Finding a term in a trace, whether that is a DataTree or an InferenceData."""

import re
from collections.abc import Collection, Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ..kernel.format import unpack
from ..kernel.reading import Points
from ..kernel.stored import StoredForests
from ..support.memory import allocate
from ..term.spec import FOREST_SUFFIX, SPEC_SUFFIX, Spec

Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset)

_FOREST_CHUNK = 2**16  # numbers in the packed forests of one chunk
_ROW_CHUNK = 2**22  # numbers that go with the rows of one chunk
_WIDE = 2**11  # more columns make a chunk no shorter, since each chunk pays a call for each column


def group(idata: Any, name: str) -> xr.Dataset:
    """One group of a trace, or of that of a fit or an estimator; empty if there is none."""
    idata = getattr(idata, "idata", getattr(idata, "idata_", idata))
    if callable(getattr(idata, "fit", None)):
        raise TypeError(
            f"This {type(idata).__name__} holds no draws. Pass what its `fit` method returns; "
            "of a pipeline or a search, pass the fitted SoftBART estimator inside it."
        )
    if not hasattr(idata, "groups"):
        raise TypeError(
            f"Expected the whole result of pm.sample, not a {type(idata).__name__}: the "
            "predictors' names and scaling are in its `constant_data` group."
        )
    found = getattr(idata, name, None)
    if isinstance(found, xr.DataTree):
        return found.to_dataset()
    return xr.Dataset() if found is None else found


def holds_draws(source: Any) -> bool:
    """Whether it is a trace, a fit or a fitted estimator, and no table of results."""
    is_table = isinstance(source, pd.DataFrame | pd.Series | xr.DataArray | xr.Dataset)
    return not is_table and any(hasattr(source, name) for name in ("idata", "idata_", "groups"))


def by_chain(draws: Labelled) -> Labelled:
    """With `chain` and `draw` as the first dims, also where one of either was picked."""
    for dim in ("draw", "chain"):
        if dim not in draws.dims:
            if dim in draws.coords and draws[dim].ndim:
                raise ValueError("Chains and draws are stacked in this trace. Unstack them first.")
            draws = draws.expand_dims(dim)
    return draws.transpose("chain", "draw", ...)


def chains_of(idata: Any) -> xr.Dataset:
    """The posterior, by chain and draw."""
    posterior = group(idata, "posterior")
    if not posterior or not (posterior.sizes.get("chain", 1) and posterior.sizes.get("draw", 1)):
        raise ValueError("This trace has no posterior draws. Pass the result of pm.sample.")
    return by_chain(posterior)


def forest_names(idata: Any) -> list[str]:
    """The SoftBART terms of the model that a trace came from, if it has any."""
    return [
        str(name).removesuffix(SPEC_SUFFIX)
        for name, values in group(idata, "constant_data").data_vars.items()
        if str(name).endswith(SPEC_SUFFIX) and values.dtype == np.uint8
    ]


def term_names(idata: Any) -> list[str]:
    """`forest_names`, of which there must be one."""
    if not (names := forest_names(idata)):
        raise ValueError(
            "This trace describes no SoftBART term. Pass the whole result of pm.sample, with its "
            "`constant_data` group, for a model that has a forest."
        )
    return names


def free_name(name: Hashable, taken: Collection[Hashable]) -> Hashable:
    """`name`, with underscores appended until it is not among `taken`."""
    while name in taken:
        name = f"{name}_"
    return name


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

    def chunks(self) -> Iterator[tuple[slice, StoredForests]]:
        """Validated forests, a few at a time, with their positions among all `count`."""
        packed = self.forests.values.reshape(self.count, -1)
        columns, fingerprint = len(self.spec.encoding.owner), self.spec.encoding.fingerprint
        counts = _ROW_CHUNK // len(self.spec.encoding.names)  # readers count each predictor's uses
        size = max(min(_FOREST_CHUNK // packed.shape[1], counts), 1)
        for start in range(0, self.count, size):
            part = slice(start, start + size)
            draws = unpack(packed[part], columns, fingerprint)
            if draws.trees.count != self.spec.priors[0].m:
                raise ValueError(
                    f"The forests of {self.name!r} have {draws.trees.count} trees, but "
                    f"`constant_data` describes {self.spec.priors[0].m}. Use groups of one fit."
                )
            yield part, draws

    def row_chunks(
        self, codes: NDArray[np.float64], width: int = 256
    ) -> Iterator[tuple[slice, Points]]:
        """Rows in the unit cube, so few at a time that `width` numbers for each fit in memory."""
        encoding = self.spec.encoding
        size = max(_ROW_CHUNK // max(min(encoding.sources[-1].stop, _WIDE), width), 1)
        for start in range(0, len(codes), size):
            rows = slice(start, start + size)
            yield rows, Points(encoding.columns(codes[rows]))

    def label(
        self, values: NDArray[Any], coords: Mapping[Any, Any], reserved: Collection[str] = ()
    ) -> xr.DataArray:
        """Label (count, ...) values: the forests' dims, then one for each entry of `coords`.

        A dimension of the forests yields its name to one of `coords` or `reserved`.
        """
        leading = self.forests.isel({self.forests.dims[-1]: 0}, drop=True)
        names = {*leading.dims, *leading.coords}
        for name in names & {*coords, *reserved}:
            leading = leading.rename({name: free_name(name, {*names, *coords, *reserved})})
        values = values.reshape(leading.shape + values.shape[1:])
        labelled = xr.DataArray(values, leading.coords, (*leading.dims, *coords), name=self.name)
        return labelled.assign_coords(coords)


def values_at(term: StoredTerm, codes: NDArray[np.float64]) -> NDArray[np.float64]:
    """Every forest at every row of `codes`: (count, rows)."""
    values = allocate({"draws": term.count, "rows": len(codes)})
    for rows, unit in term.row_chunks(codes):
        for part, draws in term.chunks():
            values[part, rows] = draws.values(unit)
    return values


def output_dims(values: xr.DataArray, trailing: int) -> list[Hashable]:
    """The dimensions of `values` other than those of the draws, and the `trailing` ones."""

    def is_of_draws(dim: Hashable) -> bool:
        stacked = values.indexes[dim].names if dim in values.indexes else ()
        return bool({"chain", "draw"} & {dim, *stacked})

    return [dim for dim in values.dims[: values.ndim - trailing] if not is_of_draws(dim)]


def output_dim(values: xr.DataArray, trailing: int) -> Hashable | None:
    """That of a term's outputs, if it has several."""
    return next(iter(output_dims(values, trailing)), None)


def read_term(idata: Any, var_name: str | None = None) -> StoredTerm:
    """The posterior draws of a term, or its prior draws in a trace with no posterior."""
    names = term_names(idata)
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
    if not forests.ndim or forests.dtype.kind != "f":
        raise ValueError(
            f"{name + FOREST_SUFFIX!r} holds no forests, but {forests.dtype} values of shape "
            f"{forests.shape}. Use the draws as sampling returned them."
        )
    # PyMC names the dims that the model did not; stacking chains and draws reorders them.
    pattern = re.escape(name + FOREST_SUFFIX) + r"_(dim_\d+|entry)"
    unnamed = sorted(dim for dim in map(str, forests.dims) if re.fullmatch(pattern, dim))
    forests = forests.transpose(..., *unnamed)
    if len(unnamed) == 2:
        forests = forests.rename({unnamed[0]: free_name("output", forests.coords)})
    spec = Spec.from_bytes(group(idata, "constant_data")[name + SPEC_SUFFIX].values)
    return StoredTerm(name, spec, forests.compute())
