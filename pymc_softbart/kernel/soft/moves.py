"""Proposals for one tree.

Each writes a candidate into the last row of the forest and returns
``log q(current | candidate) - log q(candidate | current)``, or minus infinity where it has nothing
to propose. While they run, ``forest.counts`` leaves the visited tree out. All moves but one work on
a tree's body, and leave its wave alone.
"""

import math

import numpy as np

from ..arrays import Array
from ..jit import inner, keep_code_small
from ..stream import Stream, exponential, log_uniform_step, uniform
from .prior import cut_log_prior, group_size, shape_log_prior, split_probability
from .state import BANDWIDTH, BANDWIDTH_RATE, CONCENTRATION, SplitPrior, Trees
from .trees import (
    LEAF,
    MAX_NODES,
    body,
    copy_nodes,
    copy_tree,
    cut_range,
    has_wave,
    invalidate,
    link,
    set_leaf,
    set_rule,
)
from .waves import put_under_root, redraw_wave, shift_wave

MOVES = ("grow", "prune", "change", "cut", "bandwidth", "redraw", "swap", "flip", "wave")
GROW, PRUNE, CHANGE, CUT, RESCALE, REDRAW, SWAP, FLIP, WAVE = range(len(MOVES))

_EXPLORATION = 0.15  # share of proposed columns that ignore sparsity, so that none is locked out
_AT_LEAF = 0.8  # share of grow and prune moves that work at the bottom of the tree

# Kinds of node to pick from.
_ANY_LEAF, _ANY_SPLIT, _TWO_LEAVES, _ONE_LEAF, _LOWER_SPLIT = range(5)


@inner
def _is_kind(tree: Array, node: int, kind: int) -> bool:
    if tree[node].column == LEAF:
        return kind == _ANY_LEAF
    leaves = int(tree[node + 1].column == LEAF) + int(tree[tree[node].right].column == LEAF)
    return (
        kind == _ANY_SPLIT
        or (kind == _TWO_LEAVES and leaves == 2)
        or (kind == _ONE_LEAF and leaves == 1)
        or (kind == _LOWER_SPLIT and node > int(has_wave(tree)))
    )


@inner
def _count(tree: Array, kind: int) -> int:
    keep_code_small()
    total, (top, stop) = 0, body(tree)
    for node in range(top, stop):
        total += _is_kind(tree, node, kind)
    return total


@inner
def _pick(stream: Stream, tree: Array, kind: int) -> int:
    """A uniformly chosen node of one kind, or -1."""
    keep_code_small()
    remaining = int(uniform(stream) * _count(tree, kind))
    top, stop = body(tree)
    for node in range(top, stop):
        remaining -= _is_kind(tree, node, kind)
        if remaining < 0:
            return node
    return -1


@inner
def _reuse_probability(forest: Trees) -> float:
    splits = forest.counts[-1]
    return (1.0 - _EXPLORATION) * splits / (splits + forest.hyper[CONCENTRATION])


@inner
def _draw_rule(stream: Stream, forest: Trees, prior: SplitPrior, tree: Array, node: int) -> None:
    """Reuse the group of another tree's split or take one by its weight; cut uniformly."""
    group, pick = 0, uniform(stream)
    if uniform(stream) < _reuse_probability(forest):
        remaining = pick * forest.counts[-1]
        while remaining >= forest.counts[group]:
            remaining -= forest.counts[group]
            group += 1
    else:
        while pick >= prior.cumulative[group]:
            group += 1
    column = prior.members[prior.starts[group] + int(uniform(stream) * group_size(prior, group))]
    low, high = cut_range(tree, node, column)
    set_rule(tree, node, column, low + (high - low) * uniform(stream))


@inner
def _rule_log_density(forest: Trees, prior: SplitPrior, tree: Array, node: int) -> float:
    """Density with which `_draw_rule` proposes the rule at `node`."""
    group, reuse = prior.group[tree[node].column], _reuse_probability(forest)
    chance = (1.0 - reuse) * prior.weight[group]
    chance += reuse * forest.counts[group] / max(forest.counts[-1], 1.0)
    low, high = cut_range(tree, node, tree[node].column)
    return math.log(chance / (group_size(prior, group) * (high - low)))


@inner
def _grow_log_ratio(forest: Trees, prior: SplitPrior, grown: Array, node: int) -> float:
    """Proposal ratio of adding the split at `node`; pruning it has the opposite."""
    leaves = _count(grown, _ANY_LEAF) - 1  # before it was added
    if _is_kind(grown, node, _TWO_LEAVES):
        choices = leaves / _count(grown, _TWO_LEAVES)
    else:
        choices = 2.0 * (leaves - 1) / _count(grown, _ONE_LEAF)
    return math.log(choices) - _rule_log_density(forest, prior, grown, node)


@inner
def _grow(stream: Stream, forest: Trees, prior: SplitPrior, tree: Array) -> float:
    """Put a new split above a node, with a new leaf on its other side."""
    keep_code_small()
    candidate, size = forest.nodes[-1], tree[0].end
    node = _pick(stream, tree, _ANY_LEAF if uniform(stream) < _AT_LEAF else _ANY_SPLIT)
    if node < 0 or size == MAX_NODES:
        return -np.inf
    _draw_rule(stream, forest, prior, candidate, node)
    end, goes_right = tree[node].end, uniform(stream) < 0.5
    copy_nodes(tree, node, end, candidate, node + 1 + goes_right)
    set_leaf(candidate, node + 1 if goes_right else end + 1)
    link(candidate, copy_nodes(tree, end, size, candidate, end + 2))
    invalidate(candidate, node)
    return _grow_log_ratio(forest, prior, candidate, node)


@inner
def _prune(stream: Stream, forest: Trees, prior: SplitPrior, tree: Array) -> float:
    """Remove a split and a leaf child of it."""
    keep_code_small()
    candidate = forest.nodes[-1]
    node = _pick(stream, tree, _TWO_LEAVES if uniform(stream) < _AT_LEAF else _ONE_LEAF)
    if node < 0:
        return -np.inf
    kept = tree[node].right if tree[node + 1].column == LEAF else node + 1
    position = copy_nodes(tree, kept, tree[kept].end, candidate, node)
    link(candidate, copy_nodes(tree, tree[node].end, tree[0].end, candidate, position))
    invalidate(candidate, node)
    return -_grow_log_ratio(forest, prior, tree, node)


@inner
def _tree_log_density(forest: Trees, prior: SplitPrior, index: int) -> float:
    """Density with which `_redraw` proposes a tree and its bandwidth."""
    tree = forest.nodes[index]
    total = shape_log_prior(tree, forest.hyper)
    top, stop = body(tree)
    for node in range(top, stop):
        if tree[node].column != LEAF:
            total += _rule_log_density(forest, prior, tree, node)
    return total - forest.hyper[BANDWIDTH_RATE] * forest.bandwidth[index]


@inner
def _redraw(stream: Stream, forest: Trees, prior: SplitPrior, index: int) -> float:
    """A whole new body and bandwidth, nearly from the prior."""
    keep_code_small()
    candidate = forest.nodes[-1]
    size, parent = 0, -1
    while size == 0 or parent >= 0:
        if size == MAX_NODES:
            return -np.inf
        candidate[size].parent = parent
        candidate[size].depth = candidate[parent].depth + 1 if size else 0
        if uniform(stream) < split_probability(forest.hyper, candidate[size].depth):
            _draw_rule(stream, forest, prior, candidate, size)
            candidate[size].right = MAX_NODES + 1  # until its left subtree is complete
            parent = size
        else:
            set_leaf(candidate, size)
            while parent >= 0 and candidate[parent].right <= size:
                parent = candidate[parent].parent
            if parent >= 0:
                candidate[parent].right = size + 1
        size += 1
    link(candidate, size)
    if has_wave(forest.nodes[index]):
        if not put_under_root(candidate):
            return -np.inf
        copy_nodes(forest.nodes[index], 0, 1, candidate, 0)
        link(candidate, size + 2)
    if prior.learned[BANDWIDTH]:
        forest.bandwidth[-1] = exponential(stream) / forest.hyper[BANDWIDTH_RATE]
    if cut_log_prior(candidate) == -np.inf:  # a cut was rounded onto the edge of its range
        return -np.inf
    last = len(forest.nodes) - 1
    return _tree_log_density(forest, prior, index) - _tree_log_density(forest, prior, last)


@inner
def propose(stream: Stream, move: int, forest: Trees, prior: SplitPrior, index: int) -> float:
    keep_code_small()
    tree, candidate = forest.nodes[index], forest.nodes[-1]
    copy_tree(tree, candidate)
    bandwidth = forest.bandwidth[-1] = forest.bandwidth[index]
    if move == GROW:
        return _grow(stream, forest, prior, tree)
    if move == PRUNE:
        return _prune(stream, forest, prior, tree)
    if move == REDRAW:
        return _redraw(stream, forest, prior, index)
    if move == RESCALE:
        if not prior.learned[BANDWIDTH]:
            return -np.inf
        log_factor = log_uniform_step(stream, 0.1, 1.5)
        forest.bandwidth[-1] *= math.exp(log_factor)
        invalidate(candidate, body(tree)[0])
        return log_factor
    if move == WAVE:
        if uniform(stream) < 0.5:
            return shift_wave(stream, prior, candidate)
        return redraw_wave(stream, forest.hyper, prior, tree, candidate)

    node = _pick(stream, tree, _LOWER_SPLIT if move == SWAP else _ANY_SPLIT)
    if node < 0:
        return -np.inf
    invalidate(candidate, node)
    if move == CHANGE:
        _draw_rule(stream, forest, prior, candidate, node)
        reverse = _rule_log_density(forest, prior, tree, node)
        return reverse - _rule_log_density(forest, prior, candidate, node)
    if move == CUT:
        step = log_uniform_step(stream, 0.002 + 0.1 * bandwidth, 0.4 + bandwidth)
        set_rule(candidate, node, tree[node].column, tree[node].cut + step)
    elif move == SWAP:
        parent = tree[node].parent
        set_rule(candidate, node, tree[parent].column, tree[parent].cut)
        set_rule(candidate, parent, tree[node].column, tree[node].cut)
        invalidate(candidate, parent)
    else:
        if tree[node].end == node + 3:
            return -np.inf
        position = copy_nodes(tree, tree[node].right, tree[node].end, candidate, node + 1)
        copy_nodes(tree, node + 1, tree[node].right, candidate, position)
        link(candidate, tree[0].end)
        invalidate(candidate, node)
    return 0.0
