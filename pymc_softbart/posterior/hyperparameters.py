"""Draws of a forest's hyperparameters."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..kernel.packing import CHECKSUM, HYPER, SCALE, Draws
from ..kernel.rough import boxes
from ..kernel.settings import Prior
from ..kernel.simulate import draw_dirichlet
from ..kernel.state import ALPHA, BANDWIDTH_RATE, BETA, CONCENTRATION, LEAF_SCALE
from ..predictors import Encoding
from ..term.spec import Spec
from .importance import split_counts
from .trace import read_term


def _seed(draws: Draws, draw: int, is_shared: bool) -> Any:
    """From one forest; with shared trees, from what all outputs have in common."""
    if is_shared:
        shared = np.append(draws.header[draw, HYPER + CONCENTRATION], draws.nodes["cut"][draw])
        return shared[shared != 0].view(np.uint64)
    return int(draws.header[draw, CHECKSUM])


def _split_probabilities(draws: Draws, prior: Prior, is_shared: bool) -> NDArray[np.float64]:
    """Draw s from Dirichlet(a * weight + counts), as a function of each forest alone."""
    weight, counts = np.array(prior.weight), split_counts(draws, prior.group)
    counts[:, weight == 0] = 0  # waves are no splits
    s = np.tile(weight, (len(counts), 1))
    for draw, header in enumerate(draws.header):
        if concentration := header[HYPER + CONCENTRATION]:
            rng = np.random.default_rng(_seed(draws, draw, is_shared))
            s[draw] = draw_dirichlet(rng, concentration * weight + counts[draw])
    return s


def _length_scale(draws: Draws, encoding: Encoding, column: int) -> NDArray[np.float64]:
    predictor = encoding.predictors[encoding.owner[column]]
    assert predictor.curve is not None
    unit = predictor.period or predictor.curve.knots[-1] - predictor.curve.knots[0]
    return unit / (2 * np.pi * draws.frequency_sd)


def _read(draws: Draws, spec: Spec) -> dict[str, NDArray[np.float64]]:
    hyper, prior = draws.header[:, HYPER:].T, spec.priors[0]
    found = {
        "s": _split_probabilities(draws, prior, spec.shared),
        "leaf_scale": hyper[LEAF_SCALE] * draws.header[:, SCALE],
        "bandwidth": draws.bandwidth,
        "concentration": np.where(hyper[CONCENTRATION] == 0, np.inf, hyper[CONCENTRATION]),
        "alpha": hyper[ALPHA],
        "beta": hyper[BETA],
        "bandwidth_mean": 1 / hyper[BANDWIDTH_RATE],
        "rough_scale": draws.boxes.units[:, boxes.SCALE] * draws.header[:, SCALE],
    }
    if prior.smooth is not None:
        found["length_scale"] = _length_scale(draws, spec.encoding, prior.smooth)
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
