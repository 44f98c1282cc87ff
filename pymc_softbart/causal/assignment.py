"""What was given a treatment: whole groups, whole rows, or each unit that a row counts."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..formula.frame import Frame
from ..formula.groups import Grouping
from ..models.response import Response
from ..predictors.column import Floats
from .treatment import Treatment

_LEAST_PAIRED = 0.1  # share of a table's rows; fewer have the same confounders by chance


def is_assigned_to(grouping: Grouping, treatment: Treatment, frame: Frame) -> bool:
    """Whether each group has one value of the treatment."""
    positions = grouping.positions(frame)
    cells = np.unique([positions, treatment.read(frame)], axis=1)
    return cells.shape[1] == len(np.unique(positions))


def find_clusters(
    groupings: list[Grouping], treatment: Treatment, frame: Frame
) -> NDArray[np.intp] | None:
    """Each row's position among the largest groups that are treated as a whole, if any are."""
    whole = [each for each in groupings if is_assigned_to(each, treatment, frame)]
    return min(whole, key=lambda each: len(each.labels)).positions(frame) if whole else None


def assignments(
    confounders: pd.DataFrame,
    treatment: Treatment,
    response: Response,
    frame: Frame,
    clusters: NDArray[np.intp] | None,
) -> Floats:
    """How much each row tells about who is treated, where one independent choice tells 1.

    In a table of counts each unit was treated or not by itself. Elsewhere the trials or copies of
    a row were treated together. Counting each of them would let the propensity follow single rows.
    """
    units = response.units(frame)
    if clusters is not None:
        return units / np.bincount(clusters, units).clip(1e-300)[clusters]
    if units.max() <= 1:
        return units
    codes = [pd.factorize(confounders[name])[0] for name in confounders]
    alike = np.unique(codes, axis=1, return_inverse=True)[1].ravel()
    cells = pd.DataFrame({"alike": alike, "treatment": treatment.read(frame)})
    is_paired = cells.groupby("alike")["treatment"].transform("nunique") > 1
    if response.trials(frame).max() <= 1:  # such a table has a row for each outcome
        cells["y"] = response.read(frame)
    if is_paired.mean() >= _LEAST_PAIRED and not cells.duplicated().any():
        return units
    usual = np.bincount(alike, units) / np.bincount(alike, units > 0).clip(1)
    return units / usual.clip(1)[alike]
