"""The rows from which a quick fit sets a default."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..formula.frame import Frame
from ..formula.groups import Grouping
from ..predictors.column import Floats
from ..support.weighted import is_whole, representative_rows
from .response import Response

_GROUP = 10  # rows, at least, from each group that has them
_MOST_COPIES = 50_000
_HEAVIEST = 25  # times the precision of the lightest twentieth of the rows


class PilotRows(NamedTuple):
    """Positions among the counted rows, which may repeat, and the precision of each."""

    positions: NDArray[np.intp]
    weights: Floats


def choose_rows(
    response: Response, frame: Frame, groupings: Sequence[Grouping], limit: int
) -> PilotRows:
    """Rows that occur several times are repeated. With groups, at most `limit` rows are chosen."""
    seen, copies = response.seen, response.counts(frame)[response.counted]
    positions, shares = np.arange(len(copies)), seen.counts
    if is_whole(copies) and copies.max() > 1:
        positions, shares = representative_rows(copies, _MOST_COPIES), shares / copies
    if groupings and len(positions) > limit:  # noise is told from groups by several rows of each
        grouping = max(groupings, key=lambda each: len(each.labels))
        groups = pd.Series(grouping.positions(frame)[response.counted[positions]])
        groups = groups.sample(frac=1, random_state=0)
        some = groups.groupby(groups).head(max(_GROUP, limit // len(grouping.labels)))
        positions = positions[some.sort_values(kind="stable").index.to_numpy()[:limit]]
    shares = shares[positions] / shares[positions].mean()
    return PilotRows(positions, capped(seen.precisions)[positions] * shares)


def capped(precisions: Floats) -> Floats:
    """A quick fit misses some signal, which would pass for vast noise at a very precise row."""
    return precisions.clip(max=_HEAVIEST * np.quantile(precisions, 0.05, method="lower"))
