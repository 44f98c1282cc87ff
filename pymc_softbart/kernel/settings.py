"""The settings of a forest's prior, checked once."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..support.numbers import check_count, check_number

MAX_TREES = 2_000
MAX_COLUMNS = 2**20
MAX_LEAVES = 16_384
MAX_BOXES = 50_000
CAPPED_LIMIT = 0.02  # share of proposals that the caps on leaves may refuse without a warning


def default_max_leaves(m: int, rows: int) -> int:
    """Room for the prior's 2.5 leaves a tree and for the more that many rows support."""
    check_count("m", m, 1, MAX_TREES)
    return 4 * m + 32 + min(2 * math.isqrt(rows), 256)


@dataclass(frozen=True)
class Prior:
    """The prior of one forest. A hyperparameter is held at a number, and learned if None."""

    group: tuple[int, ...]  # of each column
    weight: tuple[float, ...]  # of each group, summing to 1
    max_leaves: int
    m: int = 20
    loc: float = 0.0
    scale: float = 1.0
    alpha: float | None = 0.95
    beta: float | None = 2.0
    leaf_scale: float | None = None  # in the units of f
    concentration: float | None = None  # infinite: no sparsity
    bandwidth: float | None = None
    bandwidth_mean: float | None = 0.1
    leaf_scale_df: float = 1.0  # of the half-t prior of a learned leaf scale
    rough: int = 0  # boxes
    rough_weight: tuple[float, ...] = ()  # of each column, in the boxes' rules
    smooth: int | None = None  # the column of the waves
    periodic: bool = False
    centred: bool = False  # f has a mean of 0 over the training rows
    idle: tuple[int, ...] = ()  # columns that are never split on
    keep: tuple[int, ...] = ()  # groups that every forest splits on
    monotone: tuple[int, ...] = ()  # of each column: 1 if f rises in it, -1 if it falls, or 0
    monotone_weight: tuple[float, ...] = ()  # of each column, in the ramps' later gates
    monotone_keep: tuple[int, ...] = ()  # monotone groups in which f is never flat

    def __post_init__(self) -> None:
        check_count("m", self.m, 1, MAX_TREES)
        check_count("max_leaves", self.max_leaves, self.m, MAX_LEAVES)
        check_count("the number of columns", len(self.group), 1, MAX_COLUMNS)
        check_count("rough", self.rough, 0, MAX_BOXES)
        if self.rough and not (
            len(self.rough_weight) == len(self.group)
            and all(0 <= weight < math.inf for weight in self.rough_weight)
            and any(self.rough_weight)
        ):
            raise ValueError("The rough part needs a weight for each column, and not all zero.")
        if set(self.idle) - set(range(len(self.group))) or not self.group_sizes.all():
            raise ValueError("Every group needs a column that is not idle.")
        if not all(0 <= group < len(self.weight) and self.weight[group] for group in self.keep):
            raise ValueError("A predictor in `keep` needs a weight above 0 in `split_prior`.")
        if 2 * len(self.keep) > self.m:
            raise ValueError(
                f"`keep` names {len(self.keep)} predictor(s), but {self.m} tree(s) can keep "
                f"only {self.m // 2}. Name just those that you will ask about, or raise `m`."
            )
        if self.smooth is not None:
            check_count("smooth", self.smooth, 0, len(self.group) - 1)
        if self.monotone and not (
            len(self.monotone) == len(self.monotone_weight) == len(self.group)
            and {0} != set(self.monotone) <= {-1, 0, 1}
            and all(0 <= weight < math.inf for weight in self.monotone_weight)
            and any(self.monotone_weight)
        ):
            raise ValueError("The monotone part needs a direction and a weight for each column.")
        check_number("loc", self.loc, -math.inf, math.inf)
        check_number("scale", self.scale, 0, math.inf)
        check_number("leaf_scale_df", self.leaf_scale_df, 1, 1000, closed=True)
        for name in ("alpha", "beta", "leaf_scale", "bandwidth", "bandwidth_mean"):
            if getattr(self, name) is not None:
                high = 1 if name == "alpha" else math.inf
                closed = name in ("beta", "bandwidth") or (name == "alpha" and self.cannot_split)
                check_number(name, getattr(self, name), 0, high, closed=closed)
        if self.concentration not in (None, math.inf):
            check_number("concentration", self.concentration, 0, math.inf)
        if self.bandwidth is not None and self.bandwidth_mean is None:
            raise ValueError("`bandwidth_mean` cannot be learned while `bandwidth` is held fixed.")

    @property
    def is_active(self) -> NDArray[np.bool_]:
        """Whether each column may be split on."""
        return ~np.isin(np.arange(len(self.group)), self.idle)

    @property
    def group_sizes(self) -> NDArray[np.int64]:
        """The number of such columns in each group, which share its splits equally."""
        return np.bincount(self.group, self.is_active).astype(np.int64)

    @property
    def head_start(self) -> NDArray[np.float64]:
        """What each group adds to its Dirichlet parameter, as if it had so many splits already."""
        return np.where(np.isin(np.arange(len(self.weight)), self.keep), np.ceil(self.m / 4), 0.0)

    @property
    def has_steps(self) -> bool:
        return self.rough > 0 or self.bandwidth == 0

    @property
    def monotone_groups(self) -> list[int]:
        return sorted({self.group[column] for column in np.flatnonzero(self.monotone)})

    @property
    def barred(self) -> list[int]:
        """The groups that enter in other ways than by splits and boxes."""
        return self.monotone_groups + ([] if self.smooth is None else [self.group[self.smooth]])

    @property
    def cannot_split(self) -> bool:
        """Whether all groups that have a weight are `barred`. `alpha` is 0 then."""
        return any(self.weight[group] > 0 for group in self.barred)
