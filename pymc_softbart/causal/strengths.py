"""How strongly the measured confounders act on the outcome and on the treatment."""

from typing import Any

import numpy as np
import pandas as pd

from ..explain.effects import leading_predictors
from ..formula.expression import to_table
from ..posterior.trace import free_name
from ..posterior.training import spread_rows
from ..predictors import Encoding
from ..predictors.column import Floats
from ..predictors.convert import take_rows
from ..predictors.levels import preview
from ..predictors.text import suggestion
from . import quick
from .averages import LEAST_CHANCE, Averages, tilt

_ROWS = 3_000
_FOR_THE_OUTCOME, _IN_ALL = 3, 5  # confounders that are measured by default


def weight_variance(before: Floats, after: Floats, target: Any, sizes: Floats) -> float:
    """The mean square of the inverse-propensity weights, for a population that is tilted so."""
    inverse = 1 / before.clip(LEAST_CHANCE) + 1 / after.clip(LEAST_CHANCE)
    square, mean = (
        np.average(each, weights=sizes) for each in (target**2 * inverse, target + 0 * sizes)
    )
    return float(square / mean**2)


def chosen(averages: Averages, idata: Any, given: Any) -> dict[str, list[str]]:
    """From a label to the confounders that it stands for."""
    X = to_table(averages.study.confounders, averages.frame)
    if given is None:
        encoding, treatment = (
            Encoding.learn(X, "minmax"),
            averages.study.treatment.read(averages.frame),
        )
        columns, count = encoding.columns(encoding.codes(X)), len(treatment)
        variances = columns.sums(power=2) / count - (columns.sums() / count) ** 2
        products = columns.sums(treatment - treatment.mean()) / np.sqrt(variances.clip(1e-12))
        links = pd.Series(abs(products)).groupby(encoding.owner).max().set_axis(X.columns)
        leading = [name for name in leading_predictors(idata, "prognostic").index if name in X]
        order = [*leading[:_FOR_THE_OUTCOME], *links.sort_values(ascending=False).index]
        given = list(dict.fromkeys(order))[:_IN_ALL]
    listed = [given] if isinstance(given, str) else given
    sets = [[each] if isinstance(each, str) else list(each) for each in listed]
    if odd := [name for each in sets for name in each if name not in X]:
        raise ValueError(
            f"`benchmarks` names {odd[0]!r}, which is no confounder of the model."
            f"{suggestion(odd[0], list(X))} It has {preview(list(X), 20)}."
        )
    return {" and ".join(each): each for each in sets}


def strengths(averages: Averages, sets: dict[str, list[str]]) -> dict[str, tuple[float, float]]:
    """What leaving out each set adds to the outcome's noise, and takes from the weights' variance.

    Both are shares of what is left with all confounders, from short fits with and without the set.
    """
    if not sets:
        return {}
    study, frame, (pair,) = averages.study, averages.frame, averages.outcomes.pairs
    treatment, levels = study.treatment.read(frame), study.treatment.levels
    sizes = study.sizes(frame) * (
        np.isin(treatment, list(map(levels.index, pair))) if levels else 1
    )
    rows = np.flatnonzero(sizes)[spread_rows(int(np.count_nonzero(sizes)), _ROWS)]
    values, seen = (np.ravel(each)[rows] for each in averages.outcomes.observed())
    X, sizes = take_rows(to_table(study.confounders, frame), rows), sizes[rows]
    treatment = 1.0 * (treatment[rows] == levels.index(pair[1])) if levels else treatment[rows]

    def variances(X: pd.DataFrame) -> tuple[float, float]:
        both = X.assign(**{str(free_name("treatment", X.columns)): treatment})
        noise = quick.noise_variance(both[seen > 0], values[seen > 0], (sizes * seen)[seen > 0])
        if not levels:
            return noise, 1 / quick.noise_variance(X, treatment, sizes)
        after = quick.chances(X, treatment, sizes)
        target = (
            after * (1 - after)
            if averages.over == "overlap"
            else tilt(averages.over, 1 - after, after)
        )
        return noise, weight_variance(1 - after, after, target, sizes)

    (noise, weights), found = variances(X), {}
    for label, names in sets.items():
        more, less = variances(X.drop(columns=names))
        shares = np.clip([more / noise - 1, weights / less - 1], 0, 0.99)
        found[label] = float(shares[0]), float(shares[1])
    return found
