"""How strong a hidden confounder would have to be (Chernozhukov et al. 2022).

One that explains the shares `outcome` of the outcome's residual variance, and `treatment` of the
variance of the ideal weights, moves the effect by at most::

    sqrt(residual variance * variance of the weights * outcome * treatment / (1 - treatment))

In a linear model these are the partial R-squareds of Cinelli and Hazlett (2020).
"""

import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..models.questions.answer import rounding
from ..posterior import drawing
from ..posterior.intervals import bounds, percent
from ..predictors.column import Floats
from ..support.numbers import check_number
from .averages import Averages
from .outcomes import Outcomes
from .strengths import chosen, strengths, weight_variance

_GRID = 120


@dataclass(frozen=True, repr=False, eq=False)
class Sensitivity:
    """The result of `sensitivity`. It prints as its table, with the conclusion.

    Attributes
    ----------
    mean : float
        The posterior mean of the average effect as a difference, if no confounder is hidden.
    lower : float
        The lower end of its interval.
    upper : float
        The upper end.
    prob : float
        The probability of that interval.
    benchmarks : dict
        From measured confounders to their two strengths.
    ratio : tuple of float, or None
        The effect as a ratio, and its interval.
    """

    title: str
    mean: float
    lower: float
    upper: float
    prob: float
    unit: float  # the largest bias, over sqrt(outcome * treatment / (1 - treatment))
    benchmarks: dict[str, tuple[float, float]]
    ratio: tuple[float, float, float] | None

    @property
    def robustness(self) -> tuple[float, float]:
        """The strength, the same on both sides, that takes the estimate to 0; and its interval."""
        distances = np.array([abs(self.mean), max(self.lower, -self.upper, 0)]) / self.unit
        first, second = (np.sqrt(distances**4 + 4 * distances**2) - distances**2) / 2
        return float(first), float(second)

    @property
    def e_value(self) -> tuple[float, float] | None:
        """That of the ratio, and of its interval (VanderWeele and Ding 2017)."""
        if self.ratio is None:
            return None
        ratio, lower, upper = self.ratio
        sizes = np.array([max(ratio, 1 / ratio), max(lower, 1 / upper, 1)])
        first, second = sizes + np.sqrt(sizes * (sizes - 1))
        return float(first), float(second)

    def table(self) -> pd.DataFrame:
        """The two strengths of some hidden confounders, and the effect that each would leave."""
        whole, interval = self.robustness
        rows = {"none": (0.0, 0.0), "enough for the interval to reach 0": (interval, interval)}
        rows["enough for the estimate to reach 0"] = whole, whole
        rows |= {f"as strong as {name}": each for name, each in self.benchmarks.items()}
        table = pd.DataFrame.from_dict(rows, orient="index", columns=["outcome", "treatment"])
        bias = self._bias(table["outcome"], table["treatment"])
        moved = {name: getattr(self, name) - bias for name in ("mean", "lower", "upper")}
        return table.assign(**moved).rename_axis("hidden confounder")

    def plot(self, *, ax: Any = None) -> Any:
        """Plot the moved estimate as contours over both strengths; return the axes."""
        (panel,), marks = drawing.panels(ax, [""], height=4.4), self.benchmarks
        ends = 1.3 * np.max([[max(self.robustness[0], 0.02)] * 2, *marks.values()], axis=0)
        grids = (np.linspace(0, min(end, 0.99), _GRID) for end in ends[::-1])
        treatment, outcome = np.meshgrid(*grids)
        bias = self._bias(outcome, treatment)
        spread = np.quantile(self.mean - bias, np.linspace(0.1, 0.9, 7))
        levels = np.unique([float(f"{each:.2g}") for each in spread])
        thin = {"colors": "0.6", "linewidths": 0.8, "linestyles": "-"}
        lines = panel.contour(treatment, outcome, self.mean - bias, levels, **thin)
        panel.clabel(lines, fontsize="x-small")
        nearest = self.lower if self.mean > 0 else self.upper
        for value, style, label in [(self.mean, "-", "estimate"), (nearest, "--", "interval")]:
            if value * self.mean > 0:
                panel.contour(treatment, outcome, value - bias, [0], colors="C3", linestyles=style)
                panel.plot([], [], style, color="C3", label=f"the {label} reaches 0")
        for name, (up, across) in marks.items():
            panel.plot(across, up, "D", label=drawing.plain(name), clip_on=False)
        panel.set(xlabel="strength on the treatment", ylabel="strength on the outcome")
        panel.legend(fontsize="small")
        return panel

    def __repr__(self) -> str:
        (whole, interval), table = self.robustness, self.table()
        text = (
            "To explain the effect away, a hidden confounder would have to account for "
            f"{whole:.1%} of what the measured ones leave unexplained, in both the outcome and "
            "the treatment. "
        )
        text += f"With {interval:.1%}, the" if interval else "Even with none, the"
        text += f" {percent(self.prob)} interval reaches 0."
        if self.ratio and self.e_value:
            text += f" The ratio of {self.ratio[0]:.3g} has an E-value of {self.e_value[0]:.2f},"
            text += f" and its interval one of {self.e_value[1]:.2f}."
        shown = table.mask(table.abs() < 1e-12 * self.unit, 0.0)
        formats: Any = dict.fromkeys(table, rounding(pd.Series([(self.upper - self.lower) / 4])))
        formats |= dict.fromkeys(["outcome", "treatment"], "{:.1%}".format)
        return "\n\n".join(
            [self.title, shown.to_string(formatters=formats), textwrap.fill(text, 88)]
        )

    def _bias(self, outcome: Any, treatment: Any) -> Any:
        return np.sign(self.mean) * self.unit * np.sqrt(outcome * treatment / (1 - treatment))


def sensitivity(
    averages: Averages, idata: Any, benchmarks: Any, prob: float, is_ratio: bool, **options: Any
) -> Sensitivity:
    """`averages` are those of a difference. `options` choose the quantity, as for `Outcomes`."""
    check_number("prob", prob, 0, 1)
    study, outcomes, pair = averages.study, averages.outcomes, averages.outcomes.pairs[0]
    values, seen = outcomes.observed()
    if len(outcomes.pairs) > 1 or values.size > len(averages.frame.index):
        raise ValueError(
            "A sensitivity analysis is of one number. Choose two arms by `contrast`, and one of "
            "`times`. For a class or a cause, fit a model of that one against the rest."
        )
    sets = chosen(averages, idata, benchmarks)
    everyone = np.ones((len(averages.frame.index), 1))
    before, after = (each.ravel() for each in averages.means(pair, pair, everyone, whole=True))
    ratio: Any = None
    if before.min() > 0 and after.min() > 0 and (is_ratio or study.model.link != "identity"):
        ratio = float(np.median(after / before)), *bounds(after / before, prob).tolist()

    # A hidden confounder can be one of whole groups, so their effects count as unexplained.
    marginal = Outcomes(study, idata, averages.frame, groups="population", **options)
    squares = [
        ((values[..., rows] - means) ** 2).mean(axis=(0, 1)) for rows, means in marginal.fitted()
    ]
    sizes = study.sizes(averages.frame)
    noise = np.average(np.concatenate(squares, axis=-1).ravel(), weights=sizes * seen.ravel())
    lower, upper = bounds(after - before, prob).tolist()
    return Sensitivity(
        f"Average {outcomes.description}",
        float(np.mean(after - before)),
        lower=lower,
        upper=upper,
        prob=prob,
        unit=float(np.sqrt(noise * _weight_variance(averages, sizes))),
        benchmarks=strengths(averages, sets),
        ratio=ratio,
    )


def _weight_variance(averages: Averages, sizes: Floats) -> float:
    """For a dose, that of a straight line's slope, times the change that is compared."""
    study, frame, (pair,) = averages.study, averages.frame, averages.outcomes.pairs
    if study.treatment.levels:
        before, after = chances = study.propensity.chances(frame, pair).T
        target = averages.expected_weights(pair, chances) / np.where(sizes > 0, sizes, 1.0)
        return weight_variance(before, after, target, sizes)
    residuals = study.treatment.read(frame) - study.propensity.scores(frame)[:, 0]
    return float((pair[1] - pair[0]) ** 2 / np.average(residuals**2, weights=sizes))
