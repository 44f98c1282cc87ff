"""Draws of a forest's hyperparameters."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..kernel.stored import StoredForests
from ..term.spec import Spec
from .trace import read_term


def _read(draws: StoredForests, spec: Spec) -> dict[str, NDArray[np.float64]]:
    prior, encoding = spec.priors[0], spec.encoding
    s = draws.trees.split_probabilities(prior, None if spec.shared else draws.checksum)
    found = {"s": s, **draws.hyperparameters()}
    if prior.smooth is not None:
        predictor = encoding.predictors[encoding.owner[prior.smooth]]
        assert predictor.curve is not None
        unit = predictor.period or predictor.curve.knots[-1] - predictor.curve.knots[0]
        found["length_scale"] = unit * draws.trees.length_scale
    return found


def hyperparameters(idata: Any, var_name: str | None = None) -> xr.Dataset:
    """Draws of a term's hyperparameters. One that was held fixed is constant.

    Parameters
    ----------
    idata : DataTree, InferenceData, Fit or fitted estimator
        The result of `pm.sample`, also thinned or reloaded.
    var_name : str, optional
        The term; needed only where there are several.

    Returns
    -------
    Dataset
        Over (chain, draw[, output]): `s`, the probability of splitting on each `predictor` (or
        group); `leaf_scale`, in the units of f; the `bandwidth` of each `tree`, on predictors
        scaled to [0, 1]; `concentration`, infinite without sparsity; `alpha`; `beta`;
        `bandwidth_mean`; and `rough_scale`, the prior sd of a box's value, 0 with no rough part.
        With `monotone` also `monotone_scale`, the scale of a ramp's value.
        With `smooth_over` also `length_scale`, in that predictor's units (seconds for times).

    Notes
    -----
    The sampler integrates `s` out. It is drawn here from its exact conditional distribution, with
    a seed taken from each forest, so a draw has the same `s` in every call and after thinning.
    """
    term = read_term(idata, var_name)
    prior = term.spec.priors[0]
    parts = [_read(draws, term.spec) for _, draws in term.chunks()]
    coords: dict[str, dict[str, Any]] = {
        "s": {"predictor": list(term.spec.groups)},
        "bandwidth": {"tree": np.arange(prior.m)},
    }
    reserved = [*parts[0], "predictor", "tree"]
    values = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return xr.Dataset(
        {name: term.label(values[name], coords.get(name, {}), reserved) for name in values}
    )
