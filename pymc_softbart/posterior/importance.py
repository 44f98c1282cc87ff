"""Which predictors the trees split on."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import betaln

from ..predictors.levels import preview
from .trace import StoredTerm, output_dim, read_term


def _warn_of_chance(term: StoredTerm, splits: float) -> None:
    """Warn where a prior that cannot learn sparsity would select predictors by itself."""
    prior, encoding = term.spec.priors[0], term.spec.encoding
    if prior.concentration is None:
        return
    group = np.array(prior.group)
    share = np.bincount(encoding.owner, (prior.weight / prior.group_sizes)[group] * prior.is_active)
    share = share.clip(1e-12, 1 - 1e-12)
    if np.isinf(prior.concentration):
        unused = (1 - share) ** splits
    else:  # the share is Beta(own, rest)
        own, rest = prior.concentration * share, prior.concentration * (1 - share)
        unused = np.exp(betaln(own, rest + splits) - betaln(own, rest))
    if names := [name for name, p in zip(encoding.names, unused, strict=True) if p <= 0.5]:
        warnings.warn(
            f"`selected` and `pip` say little for {term.name!r}: it does not learn its sparsity, "
            f"so chance alone would split on {preview(names)} in most draws. Compare `splits`, or "
            "refit this term with sparse=True and no fixed `concentration`.",
            stacklevel=3,
        )


def variable_importance(idata: Any, var_name: str | None = None) -> pd.DataFrame:
    """How often the forest uses each predictor. A categorical counts as one predictor.

    Parameters
    ----------
    idata : DataTree, InferenceData, Fit or fitted estimator
        The result of `pm.sample`, also thinned or reloaded.
    var_name : str, optional
        The term; needed only where there are several.

    Returns
    -------
    DataFrame
        Indexed by predictor in the order of X, or by (output, predictor). `pip`, the posterior
        inclusion probability, is the share of draws in which a soft tree splits on it, or the
        rough part leans on it beyond chance. `splits` is the soft trees' mean number of splits on
        it, and `selected` is ``pip >= 0.5``, the median probability model.

    Warns
    -----
    UserWarning
        If the term does not learn its sparsity, and chance alone would select a predictor.
    """
    term = read_term(idata, var_name)
    encoding = term.spec.encoding
    splits, used = [], []
    for _, draws in term.chunks():
        splits.append(draws.trees.split_counts(encoding.owner))
        used.append(draws.uses(encoding.owner))
    _warn_of_chance(term, np.concatenate(splits).sum(axis=1).mean())

    def mean(parts: list[NDArray[Any]]) -> pd.Series:
        values = term.label(np.concatenate(parts), {"predictor": list(encoding.names)})
        kept = (output_dim(values, 1), "predictor")
        return values.mean([dim for dim in values.dims if dim not in kept]).to_series()

    pip = mean(used)
    return pd.DataFrame({"pip": pip, "splits": mean(splits), "selected": pip >= 0.5})
