"""More draws for a trace or a fit."""

from os import PathLike
from typing import Any

import pymc as pm

from .fit import Fit
from .rounds import Rounds


def extend(
    idata: Any,
    draws: int | None = None,
    *,
    min_ess: float | str | None = None,
    minutes: float | None = None,
    checkpoint: str | PathLike[str] | None = None,
    model: pm.Model | None = None,
    **sample_kwargs: Any,
) -> Any:
    """Let the chains of a trace go on from their last draws, with no new warm-up.

    Parameters
    ----------
    idata : DataTree, InferenceData or Fit
        The result of `pm.sample`, also reloaded, with every free variable. It stays as it is.
    draws : int, optional
        Further draws for each chain: 1,000 if neither `min_ess` nor `minutes` is given.
    min_ess : float or "auto", optional
        Go on until the chains agree, and the smallest ESS that `diagnose` finds is this large.
        With "auto", until it finds no fault with any R-hat or ESS.
    minutes : float, optional
        Stop after about this long. If it is the only goal, sample for that long.
    checkpoint : path, optional
        A file that is rewritten about once a minute. If it exists, the call goes on from it.
    model : pymc.Model, optional
        The model that made the trace, with the same data. By default that of the `with` block.
    **sample_kwargs
        For `pm.sample`, such as `cores`, `random_seed` or `progressbar`. With `tune`, the chains
        warm up anew from their last draws.

    Returns
    -------
    DataTree, InferenceData or Fit
        The earlier draws and then the new ones. With `min_ess` or `minutes`, the attribute
        `stopped_by` of its posterior says what ended the run.

    Raises
    ------
    ValueError
        If the model or its data are not those of the trace.
    """
    if isinstance(idata, Fit):
        goal: dict[str, Any] = {"min_ess": min_ess, "minutes": minutes, "checkpoint": checkpoint}
        return idata.extend(draws, **goal, **sample_kwargs)
    if hasattr(idata, "idata_"):
        raise TypeError("An estimator cannot go on. Raise its `draws`, and fit it again.")
    if (model := model or pm.Model.get_context(error_if_none=False)) is None:
        raise TypeError(
            "A trace holds no model. Call psb.extend in the `with` block of the model that made "
            "it, or pass `model`. For a ready-made model, call fit.extend()."
        )
    return Rounds(model, None, draws, min_ess, minutes, checkpoint, sample_kwargs).extend(idata)
