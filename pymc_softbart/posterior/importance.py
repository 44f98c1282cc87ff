"""Which predictors the trees split on."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from ..kernel.packing import Draws
from ..kernel.trees import LEAF
from .trace import output_dim, read_term


def split_counts(draws: Draws, owner: ArrayLike) -> NDArray[np.int64]:
    """Splits in each forest, (draws, owners), where `owner` numbers each column's owner."""
    owner, columns = np.asarray(owner), draws.nodes["column"]
    forest, node = np.nonzero(columns != LEAF)
    counts = np.zeros((len(columns), owner.max() + 1), np.int64)
    np.add.at(counts, (forest, owner[columns[forest, node]]), 1)
    return counts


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
    """
    term = read_term(idata, var_name)
    encoding = term.spec.encoding
    values = np.concatenate([split_counts(draws, encoding.owner) for _, draws in term.chunks()])
    counts = term.label(values, {"predictor": list(encoding.names)})
    kept = (output_dim(counts, 1), "predictor")
    samples = [dim for dim in counts.dims if dim not in kept]
    pip, splits = (counts > 0).mean(samples).to_series(), counts.mean(samples).to_series()
    return pd.DataFrame({"pip": pip, "splits": splits, "selected": pip >= 0.5})
