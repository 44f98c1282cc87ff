"""Exact Shapley values of a term."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..posterior.trace import free_name, output_dim, values_at
from ..predictors import Predictor
from ..predictors.column import Floats
from ..support.extras import require
from ..support.memory import allocate
from ..support.progress import track
from . import products
from .labels import as_text
from .shares import each_share
from .subject import read_subject

_MAX_BYTES = 2**32  # of a result


def shapley_values(
    idata: Any, X: Any = None, background: Any = None, var_name: str | None = None
) -> xr.DataArray:
    """How much each predictor moves f at each row, away from its mean over background rows.

    These are exact interventional Shapley values (Lundberg and Lee 2017), for each draw. They are
    in the units of the term, before any inverse link.

    Parameters
    ----------
    idata : DataTree, InferenceData, Fit or fitted estimator
        The result of `pm.sample`, also thinned or reloaded.
    X : array, or pandas or polars frame, optional
        The rows to explain; by default the training rows. A fit takes rows of its data.
    background : array, or pandas or polars frame, optional
        The rows to compare with; by default the training rows, or 1,000 of them.
    var_name : str, optional
        The term; needed only where there are several.

    Returns
    -------
    DataArray
        (chain, draw[, output], row, predictor). The sum over predictors, plus the coordinate
        `baseline`, is f. The coordinates `text` and `number` hold each row's predictors; the
        second is NaN for gaps and for categories without an order.

    Warns
    -----
    UserWarning
        If `var_name` is not given, and the model has parts beside the term.
    """
    subject = read_subject(idata, var_name)
    term, encoding = subject.term, subject.term.spec.encoding
    codes, rows = subject.rows(X)
    if background is None:
        others = subject.some_rows(None, "background")
    else:
        others = subject.rows(background, "background")[0]
    if (size := 8 * term.count * codes.size) > _MAX_BYTES:
        raise ValueError(
            f"Shapley values of {term.count:,} forests at {len(codes):,} rows would take "
            f"{size / 1e9:.1f} GB. Pass fewer rows as X, or thin the trace, as in "
            "idata.isel(draw=slice(None, None, 20))."
        )
    values = allocate({"draws": term.count, "rows": len(codes), "predictors": codes.shape[1]})
    unit = encoding.columns(others)
    players, width = np.arange(codes.shape[1]), max(term.spec.priors[0].max_leaves, 2048)
    steps = (
        (index, part, shares)
        for part, points in term.row_chunks(codes, width)
        for index, shares in enumerate(each_share(term, points.X, unit, products.shapley, players))
    )
    chunks = sum(1 for _ in term.row_chunks(codes, width))
    for index, part, shares in track(steps, "Shapley values", chunks * term.count):
        values[index, part] = shares.T

    extra = ("predictor", "baseline", "text", "number")
    ((dim, labels),) = rows.items()
    cells: dict[Any, Any] = {free_name(dim, extra): labels, "predictor": list(encoding.names)}
    result = term.label(values, cells, extra)
    baseline = values_at(term, others).mean(axis=1).reshape(result.shape[:-2])
    columns = list(zip(encoding.predictors, codes.T, strict=True))
    return result.assign_coords(
        baseline=(result.dims[:-2], baseline),
        text=(tuple(cells), np.column_stack([as_text(*column) for column in columns])),
        number=(tuple(cells), np.column_stack([_as_number(*column) for column in columns])),
    ).assign_attrs(long_name=subject.quantity)


def _as_number(predictor: Predictor, codes: Floats) -> Floats:
    """Numbers that rise with a predictor's values; NaN where these have no order."""
    if not predictor.levels:
        return codes
    ranks = dict(zip(predictor.level_codes, range(len(predictor.levels)), strict=True))
    return pd.Series(codes).map(ranks if predictor.order else {}).to_numpy(float)


def read_values(values: Any) -> xr.DataArray:
    """Check a result of `shapley_values`, and order it as (..., row, predictor)."""
    needed = {"baseline", "text", "number", "predictor"}
    if not isinstance(values, xr.DataArray) or not needed <= set(values.coords):
        raise TypeError(
            "Expected the result of psb.shapley_values. You may select from it, but leave its "
            "draws unaveraged."
        )
    if "predictor" not in values.dims or values["text"].ndim != 2:
        raise ValueError(
            "These Shapley values lack the dimension of their rows or predictors. Select with a "
            "list, as in values.isel(row=[0])."
        )
    (row,) = set(values["text"].dims) - {"predictor"}
    return values.transpose(..., row, "predictor")


def to_shap(values: xr.DataArray) -> Any:
    """The posterior means of Shapley values, for the plots of the `shap` package.

    Parameters
    ----------
    values : DataArray
        The result of `shapley_values`.

    Returns
    -------
    shap.Explanation
        Of shape (row, predictor), or (row, predictor, output).
    """
    values, shap = read_values(values), require("shap", "shap")
    output = output_dim(values, 2)
    samples = [dim for dim in values.dims[:-2] if dim != output]
    baseline = values["baseline"].mean(samples).values
    mean = values.mean(samples).transpose(*values.dims[-2:], ...)
    numbers, text = values["number"].values, values["text"].values.astype(object)
    data = np.where(np.isnan(numbers).all(axis=0) & (text != "missing").any(axis=0), text, numbers)
    # shap takes any text for a category, so only levels and times are shown as text.
    written = pd.DataFrame(text).apply(pd.to_numeric, errors="coerce").to_numpy(float)
    is_plain = (np.isclose(written, numbers, rtol=1e-3) | (text == "missing")).all(axis=0)
    return shap.Explanation(
        mean.values,
        base_values=np.tile(baseline, (len(numbers),) + (1,) * baseline.ndim),
        data=data,
        display_data=np.where(is_plain, data, text),
        feature_names=values["predictor"].values.tolist(),
        output_names=None if output is None else [str(each) for each in values[output].values],
    )
