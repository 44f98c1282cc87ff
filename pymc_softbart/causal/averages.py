"""Averages of outcomes and effects over the rows of a population."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ..formula.frame import Frame
from ..models.questions.walk import cell_means
from ..models.terms import GroupTerm
from ..predictors.column import Floats
from ..predictors.levels import preview
from .outcomes import Outcomes, Under
from .study import Study
from .treatment import Pair

POPULATIONS = ("all", "treated", "untreated", "overlap")
LEAST_CHANCE = 0.005  # in an inverse weight


def target_weights(
    study: Study, frame: Frame, over: str, trim: bool, pair: Pair, compared: Sequence[Any]
) -> Floats:
    """What a population multiplies each row's size by: (n,)."""
    if over not in POPULATIONS:
        raise ValueError(f"`over` must be one of {preview(POPULATIONS)}, not {over!r}.")
    if not isinstance(trim, bool | np.bool_):
        raise TypeError(
            "`trim` must be True or False. For a limit of your own, choose the rows of `data` by "
            "the propensities in `overlap()`."
        )
    treatment, weights = study.treatment, np.ones(len(frame.index))
    if over == "overlap":
        weights = study.propensity.overlap_weights(frame, compared)
    elif over != "all":
        if not treatment.levels:
            raise ValueError(
                f"A dose has no {over} rows. Choose rows yourself, and pass them as `data`."
            )
        weights = 1.0 * (treatment.read(frame) == treatment.levels.index(pair[over == "treated"]))
    return weights * study.propensity.overlaps(frame, compared) if trim else weights


def tilt(over: str, before: Floats, after: Floats) -> Any:
    """The expectation of a population's weights, from the chances of the two arms compared."""
    return {"treated": after, "untreated": before}.get(over, 1.0)


class Averages:
    """The keywords are those of `average_effect`; the other `options` go to `Outcomes`."""

    def __init__(
        self,
        study: Study,
        idata: Any,
        frame: Frame,
        *,
        over: str = "all",
        trim: bool = False,
        population: bool = False,
        **options: Any,
    ) -> None:
        self.outcomes = Outcomes(study, idata, frame, **options)
        self.study, self.frame = study, frame
        self.over, self._trim, self.population = over, trim, population
        self._seed = self.outcomes.rng.integers(2**63)  # all pairs see the same populations

    def weights(self, pair: Pair) -> Floats:
        """Each row's weight in the sample: (n,)."""
        study, compared = self.study, self.outcomes.compared
        target = target_weights(study, self.frame, self.over, self._trim, pair, compared)
        if not (weights := target * study.sizes(self.frame)).any():
            kind = f"{self.over} " if self.over in ("treated", "untreated") else ""
            overlap = " with overlap" if self._trim or self.over == "overlap" else ""
            raise ValueError(f"`data` has no {kind}row{overlap} to average over.")
        return weights

    def inverse_weights(self, pair: Pair) -> Floats:
        """For each arm of the pair, what makes its rows resemble the population: (2, n)."""
        chances = self.study.propensity.chances(self.frame, pair).T
        return self.expected_weights(pair, chances) / chances.clip(LEAST_CHANCE)

    def expected_weights(self, pair: Pair, chances: Floats) -> Floats:
        """`weights`, with a row's `chances` of the two arms in the place of its own arm."""
        study, frame, over = self.study, self.frame, self.over
        own = over if over == "overlap" else "all"
        target = target_weights(study, frame, own, self._trim, pair, self.outcomes.compared)
        return target * study.sizes(frame) * tilt(over, *chances)

    def chunks(self, pair: Pair, *, whole: bool = False) -> Iterator[tuple[slice, Under, Floats]]:
        """Rows, their outcomes, and their weights in each draw: (chain or 1, draw or 1, row)."""
        weights = self.weights(pair)
        resample = self.bootstrap() if self.population else lambda _: np.ones((1, 1, 1))
        for rows, under in self.outcomes.chunks(whole=whole):
            yield rows, under, weights[rows] * resample(rows)

    def means(
        self, pair: Pair, values: Sequence[Any], cells: Any, *, whole: bool = False
    ) -> list[Floats]:
        """The mean outcome under each value, (chain, draw[, category], cell).

        `cells` is a matrix (n, cell), sparse or not, of each row's part in each cell.
        """
        chunks = self.chunks(pair, whole=whole)
        return cell_means(((rows, map(at, values), each) for rows, at, each in chunks), cells)

    def effect(self, pair: Pair, cells: Any = None) -> Floats:
        """The contrast of the mean outcomes in each cell, or else of all rows."""
        parts = np.ones((len(self.frame.index), 1)) if cells is None else cells
        effects = self.outcomes.contrast(*self.means(pair, pair, parts))
        return effects[..., 0] if cells is None else effects

    def curve(self, values: Sequence[Any]) -> Floats:
        """The mean outcome under each value, on the last axis."""
        pair, *others = self.outcomes.pairs
        if others and self.over == "treated":
            raise ValueError(
                "Several arms are treated. Choose one by `contrast`, or pass its rows."
            )
        if self.outcomes.scale == "ratio":
            raise ValueError(
                "A mean outcome is no ratio. Divide two of them, or leave `scale` out."
            )
        everyone = np.ones((len(self.frame.index), 1))
        return np.concatenate(self.means(pair, values, everyone, whole=True), axis=-1)

    def bootstrap(self) -> Callable[[slice], Floats]:
        """Rubin's (1981) random factors on the rows' weights. Groups are resampled whole.

        Crossed groupings multiply their factors (Owen and Eckles 2012), and a nested one follows
        the grouping that it lies in.
        """
        rng, units = np.random.default_rng(self._seed), self.study.assignment.sampled(self.frame)
        counted, draws = self.outcomes.groups, self.outcomes.draws
        groupings = {t.grouping.name: t.grouping for t in self.study.model.parts(GroupTerm)}
        positions = [
            grouping.positions(self.frame, allow_new=True)
            for name, grouping in groupings.items()
            if counted is None or name in counted or grouping.columns <= set(self.frame.names)
        ]
        outer: list[Any] = []
        for each in sorted(positions, key=lambda each: len(np.unique(each))):
            if not any(_is_nested(each, other) for other in outer):
                outer.append(each)
        factors = [rng.exponential(size=(*draws, each.max() + 1)) for each in outer]

        def resample(rows: slice) -> Floats:
            if outer:
                return np.prod([f[..., at[rows]] for f, at in zip(factors, outer, strict=True)], 0)
            own = np.where(units[rows] > 0, units[rows], 1.0)
            return rng.gamma(own, size=(*draws, len(own))) / own

        return resample


def _is_nested(inner: Any, outer: Any) -> bool:
    return np.unique([inner, outer], axis=1).shape[1] == len(np.unique(inner))
