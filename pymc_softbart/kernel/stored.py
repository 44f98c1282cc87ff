"""Many validated draws of a forest, read in the units of f."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import cast

import numpy as np
from numpy.typing import NDArray

from .arrays import Indices, Vector
from .kinds import KINDS, SOFT
from .reading import Crossing, Game, Points, StoredPart
from .soft.stored import StoredTrees


@dataclass(frozen=True)
class StoredForests:
    """``loc + scale * sum(parts)``. The methods are those of `StoredPart`."""

    loc: Vector
    scale: Vector
    checksum: Vector
    parts: dict[str, StoredPart]

    @property
    def trees(self) -> StoredTrees:
        return cast(StoredTrees, self.parts[SOFT.name])

    def values(self, points: Points) -> Vector:
        total, *others = (part.values(points) for part in self.parts.values())
        for other in others:
            total += other
        total *= self.scale[:, None]
        total += self.loc[:, None]
        return total

    def slopes(self, points: Points, column: int) -> Vector:
        return self.scale[:, None] * sum(p.slopes(points, column) for p in self.parts.values())

    def gradient(self, points: Points, weights: Vector) -> Vector:
        weights = weights * self.scale[:, None]
        return np.sum([part.gradient(points, weights) for part in self.parts.values()], axis=0)

    def on_grid(self, crossing: Crossing) -> Iterator[Vector]:
        rows = crossing.rows.count if crossing.summed else 1
        for draw, (loc, scale) in enumerate(zip(self.loc, self.scale, strict=True)):
            yield rows * loc + scale * sum(p.on_grid(draw, crossing) for p in self.parts.values())

    def shares(self, game: Game) -> Iterator[Vector]:
        for draw, scale in enumerate(self.scale):
            out = np.zeros((game.size, game.rows.count))
            for part in self.parts.values():
                part.add_shares(draw, game, out)
            yield np.multiply(out, scale, out=out)

    def uses(self, owner: Indices) -> NDArray[np.bool_]:
        return np.logical_or.reduce([part.uses(owner) for part in self.parts.values()])

    def hyperparameters(self) -> dict[str, Vector]:
        found: dict[str, Vector] = {}
        for kind in KINDS:
            if kind.name in self.parts:
                found |= self.parts[kind.name].hyperparameters(self.scale)
            else:
                found |= {name: np.full(len(self.loc), at) for name, at in kind.absent.items()}
        return found
