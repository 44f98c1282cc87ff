"""How many sweeps make a draw."""

from ..kernel.moves import CHANGE, GROW, PRUNE, REDRAW
from ..kernel.sweep import ACCEPTED
from ..kernel.sweeper import Sweeper
from .schedule import PACE_FROM, learning_rate

_USUAL, _FEWEST, _MOST = 3.0, 0.3, 12.0  # three sweeps outweigh the fixed cost of a draw
_WANTED = 4.0  # accepted changes of shape or rule, for each tree in a draw


def count_changes(chain: Sweeper) -> int:
    return int(chain.tally[ACCEPTED, [GROW, PRUNE, CHANGE, REDRAW]].sum())


class Effort:
    """The sweeps of one forest: as given, or chosen in warm-up and fixed after it.

    Many rows get a part of the trees a draw. On few rows, where sweeps are cheap, a forest whose
    moves are seldom accepted gets more: its chain would otherwise average over too few structures.
    So does one that `is_tied` to another forest, since each must wait for the other's trees.
    """

    def __init__(self, rows: int, sweeps: float | None) -> None:
        self.given, self.is_tied = sweeps, False
        self.sweeps = self._least = sweeps or min(max(10_000 / rows, _FEWEST), _USUAL)
        self._most = sweeps or min(max(3_000 / rows, self._least), _MOST)
        self._rate = 1.0  # running mean of the changes to a tree in a sweep

    @property
    def planned(self) -> float:
        return self.sweeps * (2 if self.is_tied and self.given is None else 1)

    def learn(self, changes: float, draw: int) -> None:
        """Take in the `changes` that a draw of warm-up made to the average tree."""
        self._rate += learning_rate(draw) * (changes / self.planned - self._rate)
        if draw >= PACE_FROM:
            wanted = _WANTED // max(self._rate, 1e-3)
            self.sweeps = min(max(wanted, self._least), self._most)
