"""Which predictors the trees split on."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.special import betaln

from ..kernel.packing import Draws
from ..kernel.trees import LEAF
from ..predictors.levels import preview
from .trace import StoredTerm, output_dim, read_term


def split_counts(draws: Draws, owner: ArrayLike) -> NDArray[np.int64]:
    """Splits in each forest, (draws, owners), where `owner` numbers each column's owner."""
    owner, columns = np.asarray(owner), draws.nodes["column"]
    forest, node = np.nonzero(columns != LEAF)
    counts = np.zeros((len(columns), owner.max() + 1), np.int64)
    np.add.at(counts, (forest, owner[columns[forest, node]]), 1)
    return counts


def _warn_of_chance(term: StoredTerm, splits: float) -> None:
    """Warn where a prior that cannot learn sparsity would select predictors by itself."""
    prior, encoding = term.spec.priors[0], term.spec.encoding
    if prior.concentration is None:
        return
    group = np.array(prior.group)
    share = np.bincount(encoding.owner, (prior.weight / np.bincount(group))[group])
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
    idata : DataTree or InferenceData
        The result of `pm.sample`, also thinned or reloaded.
    var_name : str, optional
        The term; needed only where there are several.

    Returns
    -------
    DataFrame
        Indexed by predictor in the order of X, or by (output, predictor). `pip` is the share of
        draws that split on it, `splits` the mean number of splits, and `selected` marks the
        median probability model, ``pip >= 0.5``.

    Warns
    -----
    UserWarning
        If the term does not learn its sparsity, and chance alone would select a predictor.
    """
    term = read_term(idata, var_name)
    encoding = term.spec.encoding
    values = np.concatenate([split_counts(draws, encoding.owner) for _, draws in term.chunks()])
    _warn_of_chance(term, values.sum(axis=1).mean())
    counts = term.label(values, {"predictor": list(encoding.names)})
    kept = (output_dim(counts, 1), "predictor")
    samples = [dim for dim in counts.dims if dim not in kept]
    pip, splits = (counts > 0).mean(samples).to_series(), counts.mean(samples).to_series()
    return pd.DataFrame({"pip": pip, "splits": splits, "selected": pip >= 0.5})
