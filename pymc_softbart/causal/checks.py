"""Overlap and balance: what can be checked before any outcome is looked at."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..formula.frame import Frame
from ..models.questions.cells import shown_values
from ..predictors.column import Column, Floats
from ..predictors.levels import preview
from . import plots
from .averages import target_weights
from .study import Study
from .treatment import Pair, shown

_TOLERATED = 0.01  # the share of rows that may lack overlap without a warning
_TELLING = 0.6  # the least Jaccard index of a rule that describes those rows


class Checks:
    """The methods that a causal model shares with its fit."""

    study: Study

    def overlap(self, data: Any = None) -> pd.DataFrame:
        """Each row's propensity, and whether rows like it get each value of the treatment.

        Parameters
        ----------
        data : pandas or polars frame, optional
            Rows with the confounders. By default the training rows.

        Returns
        -------
        DataFrame
            With the boolean column `overlaps`, beside `propensity`, or `propensity_<arm>` for each
            of several arms, or `expected_dose`.
        """
        return overlap_table(self.study, self.study.model.rows(data))

    def balance(self, *, over: str = "all", trim: bool = False) -> pd.DataFrame:
        """How alike the arms are in each confounder, before and after weighting by the propensity.

        Parameters
        ----------
        over, trim
            The rows that the arms are weighted to resemble, as for `average_effect`.

        Returns
        -------
        DataFrame
            `raw` and `adjusted` differences of means from the control's, in pooled sds. For a
            dose: correlations with it, and with its departure from the expected dose.
        """
        study = self.study
        X, pairs = _numbers(study, study.model.frame), study.treatment.usual_pairs()
        measure = _differences if study.treatment.levels else _dose_correlations
        tables = {
            pair[1]: pd.concat(
                measure(study, X, pair, over, trim), axis=1, keys=["raw", "adjusted"]
            )
            for pair in pairs
        }
        return pd.concat(tables, names=["arm"]) if len(pairs) > 1 else tables[pairs[0][1]]

    def plot_overlap(self, *, ax: Any = None) -> Any:
        """Plot the propensity in each arm, or the dose against the expected one; return the axes.

        With several arms there is a panel for the propensity of each.
        """
        return plots.draw_overlap(self.study, ax)


def overlap_table(study: Study, frame: Frame) -> pd.DataFrame:
    levels, propensity = study.treatment.levels, study.propensity
    if len(levels) > 2:
        scores, names = propensity.chances(frame, levels), [f"propensity_{x}" for x in levels]
    else:
        scores, names = propensity.scores(frame), ["propensity" if levels else "expected_dose"]
    overlaps = propensity.overlaps(frame, study.treatment.compared())
    return pd.DataFrame(scores, frame.index, names).assign(overlaps=overlaps)


def lacking_overlap(study: Study) -> NDArray[np.bool_]:
    """Which training rows count, and lack overlap."""
    frame = study.model.frame
    return ~study.propensity.overlaps(frame, study.treatment.compared()) & (study.units(frame) > 0)


def warn_of_no_overlap(study: Study) -> None:
    frame, lacking = study.model.frame, lacking_overlap(study)
    units = study.people(frame)
    if units @ lacking < _TOLERATED * units.sum():
        return
    compared, propensity = study.treatment.compared(), study.propensity
    least = propensity.chances(frame, compared)[lacking].min(axis=0)
    is_rare = least < propensity.limits(compared)
    rare = " or ".join(shown(value) for value, x in zip(compared, is_rare, strict=True) if x)
    warnings.warn(
        f"{lacking.sum():,} of {np.count_nonzero(units):,} rows lack overlap"
        f"{_rule(study, frame, lacking)}: {preview(frame.index[lacking].tolist())}. Hardly any "
        f"rows like them have the {study.treatment.role} {rare}, so their effects are "
        "extrapolations, whatever their intervals say. `overlap()` marks them, and "
        "`average_effect(trim=True)` leaves them out.",
        stacklevel=3,
    )


def _rule(study: Study, frame: Frame, lacking: NDArray[np.bool_]) -> str:
    """The one condition on a confounder that best picks these rows, if it does so well."""
    best, text = _TELLING, ""
    for variable in study.confounders:
        for rule, holds in _conditions(variable.name, variable.read(frame)):
            if (index := (holds & lacking).sum() / (holds | lacking).sum()) > best:
                best, text = index, f", mostly those where {rule}"
    return text


def _conditions(name: str, column: Column) -> Iterator[tuple[str, NDArray[np.bool_]]]:
    values, (labels, positions) = column.values, column.distinct()
    yield f"{name} is missing", np.isnan(values)
    if column.levels or column.kind == "boolean":
        yield from ((f"{name} is {label!r}", positions == at) for at, label in enumerate(labels))
    elif labels:
        cuts = np.unique(np.nanquantile(values, np.linspace(0.01, 0.99, 99), method="lower"))
        for cut, text in zip(cuts, shown_values(cuts, column), strict=True):
            yield from ((f"{name} > {text}", values > cut), (f"{name} <= {text}", values <= cut))


def _numbers(study: Study, frame: Frame) -> pd.DataFrame:
    """The confounders that vary, with a column for each level, and one for being missing."""
    columns = {}
    for variable in study.confounders:
        column = variable.read(frame)
        gaps = np.isnan(column.values)
        for at, level in enumerate(column.levels):
            columns[f"{variable.name}[{level}]"] = 1.0 * (column.values == at)
        if not (column.levels or gaps.all()):
            columns[variable.name] = np.where(gaps, np.nanmean(column.values), column.values)
        columns[f"{variable.name} is missing"] = 1.0 * gaps
    table = pd.DataFrame(columns).rename_axis(columns="confounder")
    return table.loc[:, table.nunique() > 1]


def _differences(study: Study, X: pd.DataFrame, pair: Pair, over: str, trim: bool) -> list[Any]:
    """Between two arms, as they are and weighted by the inverse of each row's chance."""
    frame, levels = study.model.frame, study.treatment.levels
    chances = study.propensity.chances(frame, pair).T.clip(1e-12)
    if over in ("treated", "untreated"):  # a row is like that arm as far as its chance says
        target = target_weights(study, frame, "all", trim, pair, levels)
        target = target * chances[int(over == "treated")]
    else:
        target = target_weights(study, frame, over, trim, pair, levels)
    is_in = np.array([study.treatment.read(frame) == levels.index(arm) for arm in pair])
    raw = is_in * study.people(frame)
    sd = np.sqrt((_variance(X, raw[0]) + _variance(X, raw[1])) / 2)
    return [(_mean(X, w[1]) - _mean(X, w[0])) / sd for w in (raw, raw * target / chances)]


def _dose_correlations(
    study: Study, X: pd.DataFrame, pair: Pair, over: str, trim: bool
) -> list[Any]:
    frame = study.model.frame
    sizes, doses = study.people(frame), study.treatment.read(frame)
    target = sizes * target_weights(study, frame, over, trim, pair, pair)
    rest = doses - study.propensity.scores(frame)[:, 0]
    return [_correlations(X, doses, sizes), _correlations(X, rest, target)]


def _mean(X: Any, weights: Floats) -> Any:
    if not weights.any():
        raise ValueError("No row of an arm has overlap, so none is left to compare.")
    return weights @ X / weights.sum()


def _variance(X: Any, weights: Floats) -> Any:
    return _mean((X - _mean(X, weights)) ** 2, weights)


def _correlations(X: pd.DataFrame, values: Floats, weights: Floats) -> pd.Series:
    products = (X - _mean(X, weights)).mul(values - _mean(values, weights), axis=0)
    return _mean(products, weights) / np.sqrt(_variance(X, weights) * _variance(values, weights))
