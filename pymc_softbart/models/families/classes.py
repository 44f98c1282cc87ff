"""Families for several classes, in order or not."""

from abc import abstractmethod
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray

from ...predictors.column import Floats
from ...predictors.levels import Level, label_array, preview
from ...predictors.roles import RoleColumn
from ..priors import class_prior, class_shares
from ..source import NUMPY, PYTENSOR, Source
from ..terms import OutputAxis
from .base import Family, Law, Observed, Settle

_MAX_CLASSES = 50


class Classes(Family):
    """The outcome is coded by its position in `levels`. Its mean is each class's probability."""

    is_discrete = True
    levels: tuple[Level, ...]

    def learn(self, column: RoleColumn) -> None:
        self.levels = column.class_levels()
        if not 2 < len(self.levels) <= _MAX_CLASSES:
            advice = (
                'Use "bernoulli"' if len(self.levels) == 2 else "Merge some, or treat it as numbers"
            )
            raise ValueError(
                f"{column} has {len(self.levels):,} different values, but the {self.name} family "
                f"takes 3 to {_MAX_CLASSES} classes. {advice}."
            )

    def read(self, column: RoleColumn) -> Floats:
        return column.codes(self.levels)

    @abstractmethod
    def _probabilities(self, math: Any, law: Law) -> Any:
        """(..., class, row)."""

    def pymc(self, law: Law) -> tuple[Any, dict[str, Any]]:
        return pm.Categorical, {"p": self._probabilities(PYTENSOR, law).T}

    def mean(self, law: Law) -> Floats:
        return self._probabilities(NUMPY, law)

    probability = mean

    def draw(self, law: Law, rng: np.random.Generator) -> NDArray[Any]:
        below = np.cumsum(self.mean(law), axis=-2)[..., :-1, :]
        codes = (below < rng.random(below[..., :1, :].shape)).sum(axis=-2)
        return label_array(self.levels)[codes]

    def log_density(self, law: Law, y: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(self.mean(law)[..., y.astype(int), np.arange(len(y))])


class Categorical(Classes):
    """A softmax of one predictor for each class."""

    name, links = "categorical", ("softmax",)

    @property
    def outputs(self) -> OutputAxis:
        return OutputAxis("category", self.levels, are_relative=True)

    def prior(self, seen: Observed) -> dict[str, Any]:
        return class_prior(seen.y, seen.counts, len(self.levels))

    def information(self, seen: Observed, noise: float) -> Any:
        return 1 / len(self.levels) - 1 / len(self.levels) ** 2

    def quantile(self, law: Law, share: float) -> NDArray[Any]:
        raise ValueError('Classes in no order have no quantile. Ask for kind="probability".')

    def signal_and_noise(self, law: Law) -> None:
        return None

    def _probabilities(self, math: Any, law: Law) -> Any:
        return self.link.inverse(math, law.eta)


class Ordinal(Classes):
    """``P(y > class k) = inverse link(eta - cutpoint[k])``. The cutpoints have a mean of 0."""

    name, links = "ordinal", ("logit", "probit")

    def learn(self, column: RoleColumn) -> None:
        super().learn(column)
        if not column.column.order and any(isinstance(level, str) for level in self.levels):
            raise ValueError(
                f"{column} holds {preview(self.levels)} in no declared order. Give it one, as in "
                'pd.Categorical(y, ["low", "medium", "high"], ordered=True).'
            )

    def prior(self, seen: Observed) -> dict[str, Any]:
        cuts = self._cuts(seen)
        scale = np.ptp(cuts) / 4 + self.link.noise.std()
        return {"loc": float(-cuts.mean() - seen.mean(seen.offset)), "scale": float(scale)}

    def information(self, seen: Observed, noise: float) -> Any:
        return 0.9 / self.link.noise.var()

    def declare(self, model: pm.Model, seen: Observed, noise: float, settle: Settle) -> None:
        model.add_coord("cut", self._cut_names())
        gaps = pm.LogNormal("cutpoint_gap", np.log(1.5 * np.diff(self._cuts(seen))), 1)
        cuts = pt.concatenate([pt.zeros(1), pt.cumsum(gaps)])
        pm.Deterministic("cutpoint", cuts - cuts.mean(), dims="cut")

    def extra(self, source: Source) -> Any:
        return source["cutpoint"]

    def quantities(self, source: Source) -> dict[str, Floats]:
        draws = source["cutpoint"]
        return {f"cutpoint[{name}]": draws[..., at] for at, name in enumerate(self._cut_names())}

    def quantile(self, law: Law, share: float) -> NDArray[Any]:
        below = np.cumsum(self.mean(law), axis=-2)[..., :-1, :]
        return label_array(self.levels)[(below < share).sum(axis=-2)]

    def signal_and_noise(self, law: Law) -> tuple[Floats, Any]:
        return law.eta, self.link.noise.var()

    def _probabilities(self, math: Any, law: Law) -> Any:
        above = self.link.inverse(math, law.eta[..., None, :] - law.extra[..., None])
        between = above[..., :-1, :] - above[..., 1:, :]
        return math.concatenate([1 - above[..., :1, :], between, above[..., -1:, :]], axis=-2)

    def _cuts(self, seen: Observed) -> Floats:
        """The cutpoints that give the observed shares where the predictor is 0."""
        shares = class_shares(seen.y, seen.counts, len(self.levels))
        return self.link.forward(np.cumsum(shares)[:-1])

    def _cut_names(self) -> list[str]:
        return [f"{low}|{high}" for low, high in zip(self.levels, self.levels[1:], strict=False)]
