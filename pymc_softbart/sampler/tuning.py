"""The constants that govern mixing, and the one rule of adaptation. None affects exactness."""

import math
from dataclasses import dataclass
from typing import NamedTuple


class Rule(NamedTuple):
    """After each reading, a dial is multiplied by ``exp(gain * (goal - reading))``."""

    start: float
    least: float
    most: float
    goal: float
    gain: float


@dataclass
class Dial:
    """A positive setting of a move, which warm-up turns."""

    rule: Rule
    value: float

    def learn(self, reading: float) -> None:
        _, least, most, goal, gain = self.rule
        self.value = min(max(self.value * math.exp(gain * (goal - reading)), least), most)


# These read the share of proposals that were accepted.
DAMPING = Rule(0.01, 0.01, 30.0, 0.4, 0.2)  # an anchored sweep's pseudo-data, over the curvature
TETHER = Rule(4.0, 0.1, 1e12, 0.4, 0.2)  # those of a local sweep
BLOCKS = Rule(1.0, 1.0, 12.0, 0.65, 0.5)  # of an added part: fewer features stray less far
LEAP = Rule(0.5, 1e-12, 1.0, 0.7, -0.2)  # the step of a Hamiltonian path
RADIUS = Rule(1.0, 1e-9, 1e9, 2 / 3, -2.0)  # how far a climb may move f, in units of its scale
# An anchor follows the variables that f is tied to. This reads by how much f went further still.
FOLLOW = Rule(0.5, 0.02, 1.0, 0.0, -0.2)
# A slice's interval reads the step over the width. Shrinking is cheap, so it errs on the wide side.
WIDTH = Rule(2.0, 1e-12, 16.0, 1 / 8, -0.8)
SCALAR_WIDTH = Rule(1.0, 1e-12, 1e12, 1 / 8, -0.8)  # in another parameter's own units

STRAINED = 0.3  # the damping beyond which the surrogate is a poor guide
STRAINED_MORE, STRAINED_MOST = 3, 12  # damped sweeps are short, so they are multiplied
PINNED, PINNED_CHANCE = 0.2, 0.1  # a narrower stretch adds little to Gaussian sweeps, and is rare
ROUND = 6  # Gaussian sweeps between updates of the hyperparameters
PACE = 0.16  # sweeps of an added part in a draw, for each unit of its stiffness
NEEDED = 0.5  # sweeps of a part that is not optional, for each sweep of the soft trees
BUSY = 0.5  # the stiffness beyond which the data clearly have a use for an added part
BUSY_SHARE = 0.2  # of the soft sweeps that remain beside a busy added part, which covers for them
PATH_LENGTH, PATH_STEPS = 1.8, 12  # a little over a quarter of a period
PATH_LEAVES = 600  # beyond that a path's mass matrix costs more than the sweeps
SCALARS = 8  # entries of other parameters that get slice updates


def soft_sweeps(rows: int, cheap: bool = False) -> Rule:
    """Sweeps of the soft trees in a draw. It reads the changes that they make to the average tree.

    Three sweeps outweigh the fixed cost of a draw, and many rows get a part of the trees. On few
    rows sweeps are cheap, and a forest that seldom changes needs more to average over structures.
    They are twice as `cheap` where a whole round of them needs one test.
    """
    least = min(max(10_000 / rows, 0.3), 3.0)
    return Rule(least, least, max((1 + cheap) * min(3_000 / rows, 12.0), least), 4.0, 0.01)


def most_added_sweeps(rows: int) -> float:
    return min(max(120_000 / rows, 0.25), 6.0)


def added_sweeps(rows: int, stiffness: float, blocks: int, given: float = 0.0) -> float:
    """Sweeps of an added part in a draw. A `given` number of soft sweeps can only raise them.

    A value moves by its sd given all others, so the sweeps that it needs grow with its prior sd
    over that one: the `stiffness`. Where the data have no use for the part, it costs little.
    """
    most = max(most_added_sweeps(rows), given)
    overhead = math.sqrt(blocks)  # blocks are dearer, and often rejected
    return min(PACE * max(most / 6, 1.0) * stiffness * overhead, most / overhead)


# Jumps of latent predictors, in a cycle. Their sizes, in sds of the values over the rows, run from
# the width of a mode to the distance between modes.
JUMP_ROUNDS, JUMP_SIZES = 3, (0.1, 1.5)
JUMP_CYCLES = 4  # of sweeps and jumps: each pins the other, and NUTS costs far more than both
JUMP_SURVEYS = (20, 60, 200)  # the cycles of warm-up at which their independence is probed
