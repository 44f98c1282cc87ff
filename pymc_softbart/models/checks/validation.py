"""The scores of a cross-validation, with standard errors."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...posterior.intervals import PROB, percent
from ...predictors.column import Floats
from ...support.numbers import check_number
from ..questions.answer import rounding

Estimates = dict[str, tuple[float, Floats]]  # each score, and what each row adds to its error


@dataclass(frozen=True, repr=False, eq=False)
class Validation:
    """The result of `cross_validate`. It prints as its table.

    Attributes
    ----------
    rows : DataFrame
        For each row that counts: its `fold`, `unit` and `weight`; its `log_score`, `crps` and
        squared `error`; the predicted probabilities `below` and `at_or_below` of its outcome `y`;
        `followed`, by which censoring multiplies its weight in all but the log score; and `kind`,
        which is 0 where that is of a probability, and else numbers the cause whose density it is.
    horizon : float
        Where times were cut off; infinite with no censoring.
    disputed : tuple of int
        The folds whose chains disagree.
    """

    rows: pd.DataFrame
    title: str
    classes: int  # their number; 0 for an outcome of numbers
    horizon: float
    disputed: tuple[int, ...]

    def table(self, prob: float = PROB) -> pd.DataFrame:
        """The mean scores of the held-out rows.

        Parameters
        ----------
        prob : float
            The probability of the predictive intervals whose `coverage` is given.

        Returns
        -------
        DataFrame
            With the columns `estimate` and `se`. A higher `log_score` is better, and so is a lower
            `crps`, and `rmse` or `error_rate`. Classes have no `coverage`, and times with an
            `entry` have only the log score.
        """
        return self._tabulated(self._estimates(prob), "estimate")

    def compare(self, other: "Validation", prob: float = PROB) -> pd.DataFrame:
        """These scores less those of another model, on the same rows and folds.

        Returns
        -------
        DataFrame
            With the columns `difference` and `se`, which pairs the rows. A score that the two
            models have on different scales is left out.
        """
        if not isinstance(other, Validation):
            raise TypeError("Pass the result of the other model's `cross_validate`.")
        design, mine, theirs = ["fold", "unit", "weight", "followed"], self.rows, other.rows
        if not mine[design].equals(theirs[design]) or self.horizon != other.horizon:
            raise ValueError(
                "The two were validated on different rows, weights or folds. Give both models the "
                "same rows in the same order, and the same `folds`, `by` and `horizon`."
            )
        first, second = self._estimates(prob), other._estimates(prob)
        names = [name for name in first if name in second]
        if not mine["y"].equals(theirs["y"]):
            if not np.array_equal(mine["untransformed"], theirs["untransformed"]):
                raise ValueError("The two models have different outcomes, so no score compares.")
            names = [name for name in names if name in ("log_score", "coverage")]
        if not mine["kind"].equals(theirs["kind"]):
            names.remove("log_score")
        paired = {k: (first[k][0] - second[k][0], first[k][1] - second[k][1]) for k in names}
        return self._tabulated(paired, "difference")

    def __repr__(self) -> str:
        table = self.table()
        text = table.apply(lambda row: row.map(rounding(row[["se"]])), axis=1).to_string(
            col_space=8
        )
        notes = [f"Coverage is that of {percent(PROB)} predictive intervals."]
        notes *= "coverage" in table.index
        if self.horizon < np.inf:
            notes.append(f"All but the log score are of the time up to {self.horizon:.4g}.")
        if self.disputed:
            notes.append(
                f"The chains disagree in the folds {list(self.disputed)}. Sample for longer."
            )
        return "\n".join([self.title, "", text, *[""] * bool(notes), *notes])

    def _estimates(self, prob: float) -> Estimates:
        check_number("prob", prob, 0, 1)
        rows = self.rows
        weights = (rows["weight"] * rows["followed"]).to_numpy()
        found = {"log_score": _mean(rows["log_score"].to_numpy(), rows["weight"].to_numpy())}
        if rows["crps"].isna().all():
            return found
        found["crps"] = _mean(rows["crps"].to_numpy(), weights)
        error, parts = _mean(rows["error"].to_numpy(), weights)
        if self.classes > 2:
            return found | {"error_rate": (error, parts)}
        found["rmse"] = error**0.5, parts / (2 * error**0.5)
        return found if self.classes else found | {"coverage": _mean(self._covered(prob), weights)}

    def _covered(self, prob: float) -> Floats:
        """An outcome with a probability of its own counts by the part of that which is inside."""
        low, high = self.rows["below"].to_numpy(), self.rows["at_or_below"].to_numpy()
        ends = (1 - prob) / 2, (1 + prob) / 2
        inside = 1.0 * (low.clip(*ends) == low)
        return np.divide(high.clip(*ends) - low.clip(*ends), high - low, inside, where=high > low)

    def _tabulated(self, estimates: Estimates, name: str) -> pd.DataFrame:
        """The rows of one unit are not independent, so their parts of an error are summed."""
        units, count = self.rows["unit"].to_numpy(), self.rows["unit"].nunique()
        factor = (count / (count - 1)) ** 0.5
        rows = {
            score: (value, factor * np.linalg.norm(np.bincount(units, parts)))
            for score, (value, parts) in estimates.items()
        }
        return pd.DataFrame.from_dict(rows, orient="index", columns=[name, "se"])


def _mean(values: Floats, weights: Floats) -> tuple[float, Floats]:
    values, shares = np.where(weights > 0, values, 0.0), weights / weights.sum()
    mean = float(shares @ values)
    with np.errstate(invalid="ignore"):  # an impossible outcome has a log score of minus infinity
        return mean, shares * (values - mean)
