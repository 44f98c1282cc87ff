"""The kinds of part. A new kind is a folder like `boxes`, and an entry here."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from numpy.random import Generator

from .arrays import Array, Vector
from .boxes import packing as box_packing
from .boxes import part as box_part
from .boxes.stored import read_boxes
from .columns import AnyColumns
from .part import AddedPart, Level
from .ramps import table as ramp_table
from .ramps.part import Monotone
from .ramps.stored import read_ramps
from .reading import StoredPart
from .settings import Prior
from .soft import packing as tree_packing
from .soft.simulate import draw_trees, with_new_leaves
from .soft.start import blank_trees
from .soft.stored import read_trees

ForestState = dict[str, Any]  # the parameters of each part of one forest, by the name of its kind


class Kind(NamedTuple):
    name: str
    tag: int  # of its block in the stored format
    length: Callable[[Prior], int]  # of that block; 0 if the prior has no such part
    blank: Callable[[Prior], Any]  # the state that is zero everywhere
    draw: Callable[[Generator, Prior], Any]  # a state from the prior
    pack: Callable[[Any, Prior, Vector], None]  # into a block of zeros
    read: Callable[[Array, int], StoredPart | None]  # from blocks, and the number of columns
    absent: Mapping[str, float] = {}  # its hyperparameters in a forest that lacks it


SOFT = Kind(
    "soft",
    1,
    tree_packing.block_length,
    blank_trees,
    draw_trees,
    tree_packing.pack_trees,
    read_trees,
)
ROUGH = Kind(
    "rough",
    2,
    box_packing.block_length,
    box_part.blank,
    box_part.draw,
    box_packing.pack_boxes,
    read_boxes,
    {"rough_scale": 0.0},
)
MONOTONE = Kind(
    "monotone",
    3,
    ramp_table.block_length,
    ramp_table.blank,
    ramp_table.draw,
    ramp_table.pack_ramps,
    read_ramps,
)
KINDS = (SOFT, ROUGH, MONOTONE)

# How each added kind is put on (columns, rows) points, beside the soft trees.
ADDED: dict[str, Callable[[Any, Prior, AnyColumns, Level], AddedPart]] = {
    ROUGH.name: box_part.Rough,
    MONOTONE.name: Monotone,
}


def kinds_of(prior: Prior) -> list[Kind]:
    return [kind for kind in KINDS if kind.length(prior)]


def blank_forest(prior: Prior) -> ForestState:
    """The constant function `loc`."""
    return {kind.name: kind.blank(prior) for kind in kinds_of(prior)}


def draw_forest(rng: Generator, prior: Prior) -> ForestState:
    return {kind.name: kind.draw(rng, prior) for kind in kinds_of(prior)}


def draw_shared(rng: Generator, priors: Sequence[Prior]) -> list[ForestState]:
    """Forests with one set of soft trees, and their own leaves, leaf scales and added parts."""
    forests = [draw_forest(rng, priors[0])]
    for prior in priors[1:]:
        trees = with_new_leaves(rng, prior, forests[0][SOFT.name])
        added = {kind.name: kind.draw(rng, prior) for kind in kinds_of(prior)[1:]}
        forests.append({SOFT.name: trees, **added})
    return forests
