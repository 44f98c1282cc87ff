"""What was given a treatment: whole groups, whole rows, or each unit that a row counts."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..formula.frame import Frame
from ..formula.groups import Grouping
from ..models.families.counts import Poisson
from ..models.response import Response
from ..predictors.column import Floats
from .treatment import Treatment

_LEAST_PAIRED = 0.1  # share of a table's rows; fewer have the same confounders by chance
_LEAST_UNITS = 100  # in a mean row of a table of exposures, whose unit is not known


def is_assigned_to(grouping: Grouping, treatment: Treatment, frame: Frame) -> bool:
    """Whether each group has one value of the treatment."""
    positions = grouping.positions(frame)
    cells = np.unique([positions, treatment.read(frame)], axis=1)
    return cells.shape[1] == len(np.unique(positions))


@dataclass(frozen=True)
class Assignment:
    """How the treatment was given out.

    Attributes
    ----------
    response : Response
    clusters : ndarray or None
        Each training row's group, if whole groups are treated.
    is_table : bool
        Whether rows are cells of a table, whose units were each treated or not by themselves.
    log_unit : float or None
        For a table of exposures, the offset of one unit.
    """

    response: Response
    clusters: NDArray[np.intp] | None = None
    is_table: bool = False
    log_unit: float | None = None

    def exposures(self, frame: Frame) -> Floats:
        """The units in each row of a table of exposures; ones for other data."""
        if self.log_unit is None or self.response.offset is None:
            return np.ones(len(frame.index))
        return np.exp(self.response.offset.read(frame) - self.log_unit)

    def sampled(self, frame: Frame) -> Floats:
        """How many independent draws from a population each row holds."""
        if self.is_table:
            return self.response.units(frame) * self.exposures(frame)
        return self.response.counts(frame)

    def choices(self, confounders: pd.DataFrame, frame: Frame) -> Floats:
        """How much each training row tells about who is treated; one independent choice tells 1.

        Outside a table, the trials or copies of a row were treated together. Counting each of them
        would let the propensity follow single rows.
        """
        units = self.response.units(frame) * self.exposures(frame)
        if self.clusters is not None:
            units = units / np.bincount(self.clusters, units).clip(1e-300)[self.clusters]
        elif not self.is_table and units.max() > 1:
            alike = _alike(confounders)
            usual = np.bincount(alike, units) / np.bincount(alike, units > 0).clip(1)
            units = units / usual.clip(1)[alike]
        return units * self.response.sampling(frame)


def read_assignment(
    confounders: pd.DataFrame,
    treatment: Treatment,
    response: Response,
    frame: Frame,
    groupings: list[Grouping],
) -> Assignment:
    """From the training rows."""
    if whole := [each for each in groupings if is_assigned_to(each, treatment, frame)]:
        return Assignment(response, min(whole, key=lambda each: len(each.labels)).positions(frame))
    seen, are_counted = response.seen, response.units(frame).max() > 1
    are_exposed = isinstance(response.family, Poisson) and np.ptp(seen.offset) > 0
    if not (are_counted or are_exposed):
        return Assignment(response)
    cells = pd.DataFrame({"alike": _alike(confounders), "treatment": treatment.read(frame)})
    is_paired = cells.groupby("alike")["treatment"].transform("nunique") > 1
    has_columns = bool(treatment.levels) or cells["treatment"].nunique() <= len(cells) / 2
    if are_counted and response.trials(frame).max() <= 1:  # such a table has a row for each outcome
        cells["y"] = response.read(frame)
    if is_paired.mean() < _LEAST_PAIRED or cells.duplicated().any() or not has_columns:
        return Assignment(response)
    if are_counted:
        return Assignment(response, is_table=True)
    log_unit = np.log(np.exp(seen.offset).mean() / max(seen.y.mean(), _LEAST_UNITS))
    return Assignment(response, is_table=True, log_unit=float(log_unit))


def _alike(confounders: pd.DataFrame) -> NDArray[np.intp]:
    """A number for each row, which is the same where all confounders are."""
    codes = [pd.factorize(confounders[name])[0] for name in confounders]
    return np.unique(codes, axis=1, return_inverse=True)[1].ravel()
