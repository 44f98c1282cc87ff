"""How the treatment depends on the confounders: given by the user, or estimated by a forest."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy import special, stats

from ..formula.expression import Variable, to_table
from ..formula.frame import Frame
from ..formula.reader import Reader
from ..models.gibbs import event_sweeps, run_chains, sample_forest
from ..models.priors import event_prior
from ..models.saving.storage import LEARNED
from ..posterior.trace import free_name, group, read_term
from ..predictors.column import Floats
from ..predictors.levels import preview
from ..term.spec import DATA_SUFFIX
from .quick import posterior_mean
from .treatment import Treatment

# A row lacks overlap where a value of the treatment is both this unlikely, and this much less
# likely than among all rows. The second keeps a treatment that is rare for everyone from counting.
LEAST_CHANCE, LEAST_RATIO = 0.05, 0.1

_RUN = {"draws": 100, "tune": 500, "thin": 10}
# As in a fit, more rows get fewer sweeps. There the scores' error hardly falls after a few hundred.
_FULL_RUN_ROWS, _LEAST_SHARE = 2_000, 0.3


class Propensity(ABC):
    """Scores: the probability of each arm but the control, or the expected dose.

    It reads its argument at once, so that a dot leaves those columns out, and is then `prepare`d.

    Attributes
    ----------
    argument
        What was given, as a saved fit holds it.
    """

    def __init__(self, treatment: Treatment, reader: Reader, given: Any) -> None:
        self._treatment = treatment
        self._given: list[Any] = []
        self.argument = (
            {str(k): v for k, v in given.items()} if isinstance(given, Mapping) else given
        )
        for each in [] if given is None else self._entries(self.argument):
            is_number = isinstance(each, Real) and not isinstance(each, bool)
            self._given.append(float(each) if is_number else reader.column(each, "propensity"))

    def prepare(
        self,
        frame: Frame,
        confounders: list[Variable],
        counts: Floats,
        rough: bool | int | None,
        progressbar: bool,
    ) -> None:
        """Estimate what was not given, from rows that each count as much as `counts` says.

        The seed is fixed, so that the same data give the same causal model. The forest has a rough
        part only if `rough` asks for one, which would follow single rows' treatments.
        """
        self._confounders, values = confounders, self._treatment.read(frame)

        def estimate() -> xr.Dataset:
            share = min(max(_FULL_RUN_ROWS / len(values), _LEAST_SHARE), 1.0)
            options: dict[str, Any] = {key: round(share * _RUN[key]) for key in ("tune", "thin")}
            options |= {"draws": _RUN["draws"], "rough": rough or False}
            options |= {"rng": np.random.default_rng(0)}
            options |= {"progressbar": progressbar, "description": "Propensity score"}
            trace = self._sample(to_table(confounders, frame), values, counts, options)
            description = group(trace, "constant_data").drop_vars(f"f{DATA_SUFFIX}")
            return group(trace, "posterior").merge(description)

        if not self._given:
            stored = frame.settle(LEARNED, estimate)
            self._term = read_term(
                xr.DataTree.from_dict({"posterior": stored, "constant_data": stored})
            )
            codes = self._codes(frame)
            self._known, first = np.unique(_keys(codes), return_index=True)
            self._known_scores = self._estimated(codes[first])
        self._learn_margin(frame, values, counts)

    def scores(self, frame: Frame) -> Floats:
        """Shape (n, scores). Estimates for the confounders of a training row are looked up."""
        if self._given:
            return self._checked(np.column_stack([self._read(x, frame) for x in self._given]))
        codes = self._codes(frame)
        keys = _keys(codes)
        at = np.searchsorted(self._known, keys).clip(max=len(self._known) - 1)
        scores, is_new = self._known_scores[at], self._known[at] != keys
        if is_new.any():
            scores[is_new] = self._estimated(codes[is_new])
        return scores

    def table(self, variables: list[Variable], frame: Frame) -> pd.DataFrame:
        """Some of the confounders, and the scores that differ between rows."""
        X = to_table(variables, frame)
        for at, (ending, score) in enumerate(
            zip(self._treatment.coding(), self.scores(frame).T, strict=True)
        ):
            if not self._given:
                X[free_name(f"propensity{ending}", X.columns)] = score
            elif isinstance(self._given[at], Variable):
                X[self._given[at].name] = score
        return X

    @abstractmethod
    def chances(self, frame: Frame, values: Sequence[Any]) -> Floats:
        """Each row's probability, or density, of each of some values: (n, values)."""

    @abstractmethod
    def limits(self, values: Sequence[Any]) -> Floats:
        """The least chance of each value at which a row still overlaps."""

    def overlaps(self, frame: Frame, values: Sequence[Any]) -> NDArray[np.bool_]:
        """Whether rows like each one get all of these values."""
        return np.all(self.chances(frame, values) >= self.limits(values), axis=1)

    def overlap_weights(self, frame: Frame, values: Sequence[Any]) -> Floats:
        """``1 / sum(1 / chance)`` (Li and Li 2019), which for two arms is ``e (1 - e)``."""
        with np.errstate(divide="ignore", over="ignore"):
            return 1 / (1 / self.chances(frame, values)).sum(axis=1)

    def _codes(self, frame: Frame) -> Floats:
        return self._term.spec.encoding.codes(to_table(self._confounders, frame))

    def _entries(self, given: Any) -> list[Any]:
        return [given]

    def _read(self, given: float | Variable, frame: Frame) -> Floats:
        if isinstance(given, Variable):
            return given.read_as("propensity", frame).numbers()
        return np.full(len(frame.index), given)

    def _checked(self, scores: Floats) -> Floats:
        return scores

    @abstractmethod
    def _sample(self, X: pd.DataFrame, values: Floats, counts: Floats, options: Any) -> Any:
        """The trace of a forest f."""

    @abstractmethod
    def _estimated(self, codes: Floats) -> Floats:
        """The forest's scores at some rows, (n, scores)."""

    @abstractmethod
    def _learn_margin(self, frame: Frame, values: Floats, counts: Floats) -> None:
        """Take in how the treatment is distributed over all rows."""


class ArmPropensity(Propensity):
    """The posterior mean of a probit forest; with several arms, one for each against the rest."""

    def chances(self, frame: Frame, values: Sequence[Any]) -> Floats:
        scores = self.scores(frame)
        every = np.column_stack([(1 - scores.sum(axis=1)).clip(0), scores])
        return every[:, self._positions(values)]

    def limits(self, values: Sequence[Any]) -> Floats:
        return np.minimum(LEAST_RATIO * self._shares[self._positions(values)], LEAST_CHANCE)

    def _positions(self, values: Sequence[Any]) -> list[int]:
        return [self._treatment.levels.index(value) for value in values]

    def _entries(self, given: Any) -> list[Any]:
        arms = [str(level) for level in self._treatment.levels[1:]]
        if not isinstance(given, Mapping) and (len(arms) == 1 or isinstance(given, Real)):
            return [given] * len(arms)
        if len(arms) == 1 or not isinstance(given, Mapping) or set(given) != set(arms):
            mapping = f"a mapping from each of {preview(arms, 20)} to a column or a number"
            raise ValueError(
                f"`propensity` must be a number, or {'a column' if len(arms) == 1 else mapping}. "
                "The control gets the probability that is left."
            )
        return [given[arm] for arm in arms]

    def _read(self, given: float | Variable, frame: Frame) -> Floats:
        values = super()._read(given, frame)
        if isinstance(given, Variable):
            column = given.read_as("propensity", frame)
            return column.checked((values >= 0) & (values <= 1), "a probability")
        if not 0 < given < 1:
            raise ValueError(f"`propensity` must be a probability above 0 and below 1: {given:g}.")
        return values

    def _checked(self, scores: Floats) -> Floats:
        if (over := scores.sum(axis=1) > 1 + 1e-6).any():
            raise ValueError(
                f"The propensities of the arms add up to more than 1 at row position "
                f"{over.argmax()}. Give each arm's own probability, and leave the control out."
            )
        return scores

    def _sample(self, X: pd.DataFrame, values: Floats, counts: Floats, options: Any) -> Any:
        count = len(self._treatment.levels)
        events = [1.0 * (values == arm) for arm in (range(count) if count > 2 else [1])]
        priors = [event_prior(each * counts / counts.mean()) for each in events]
        loc = [prior["loc"] for prior in priors] if count > 2 else priors[0]["loc"]
        sweeps = partial(event_sweeps, np.array(events), counts, options["tune"])
        return run_chains(X, sweeps, **priors[0] | {"loc": loc} | options)

    def _estimated(self, codes: Floats) -> Floats:
        chances = posterior_mean(self._term, codes, special.ndtr)
        return (chances if len(chances) == 1 else chances[1:] / chances.sum(axis=0)).T

    def _learn_margin(self, frame: Frame, values: Floats, counts: Floats) -> None:
        self._shares = np.bincount(values.astype(int), counts) / counts.sum()
        if not self._shares.all():
            raise ValueError(
                f"All rows of the arm {self._treatment.levels[self._shares.argmin()]!r} have a "
                "weight of 0, so nothing can be learned about it. Drop those rows."
            )


class DosePropensity(Propensity):
    """The posterior mean of a Gaussian forest. Doses are taken to be Normal around it."""

    def chances(self, frame: Frame, values: Sequence[Any]) -> Floats:
        return stats.norm.pdf(values, self.scores(frame), self._residual_sd)

    def limits(self, values: Sequence[Any]) -> Floats:
        return LEAST_RATIO * stats.norm.pdf(values, *self._margin)

    def _sample(self, X: pd.DataFrame, values: Floats, counts: Floats, options: Any) -> Any:
        return sample_forest(X, values, binary=False, counts=counts, **options)

    def _estimated(self, codes: Floats) -> Floats:
        return posterior_mean(self._term, codes, np.positive).T

    def _learn_margin(self, frame: Frame, values: Floats, counts: Floats) -> None:
        def spread(centre: Any) -> float:
            return float(np.sqrt(np.average((values - centre) ** 2, weights=counts)))

        mean = np.average(values, weights=counts)
        self._margin = mean, spread(mean)
        self._residual_sd = max(spread(self.scores(frame)[:, 0]), 1e-6 * spread(mean))


def _keys(codes: Floats) -> NDArray[np.bytes_]:
    """Each row as one value that can be sorted."""
    return np.ascontiguousarray(codes).view(f"S{codes[0].nbytes}").ravel()
