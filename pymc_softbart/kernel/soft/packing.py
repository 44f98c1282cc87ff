"""The soft trees as a block of the stored format (docs/format.md)."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, Vector
from ..jit import entry, inner, keep_code_small
from ..settings import MAX_COLUMNS, MAX_LEAVES, MAX_TREES, Prior
from .state import CONCENTRATION, FREQUENCY_SD, Trees
from .trees import LEAF, MAX_TREE_LEAVES, NODE, leaf_count, link

_HYPER, _HEAD = 1, 7  # the number of trees, then `Trees.hyper`, begin the block
_LONGEST = _HEAD + 2 * (MAX_TREES + MAX_LEAVES)


class TreeDraws(NamedTuple):
    """Many validated draws of the soft trees."""

    hyper: Array  # (draws, 6); the sd of the frequencies is 0 without waves
    bandwidth: Array  # (draws, m)
    leaves: Array  # (draws, m) leaf count of each tree
    nodes: Array  # (draws, any) NODE: the trees end to end, then leaves that belong to none


def block_length(prior: Prior) -> int:
    """The head, any frequencies, the bandwidths and leaf counts, the splits and the leaves."""
    return _HEAD + prior.m * (1 + (prior.smooth is not None)) + 2 * prior.max_leaves


@entry
def _write(forest: Trees, out: Array) -> None:
    keep_code_small()
    trees = len(forest.nodes) - 1
    rule = leaf = 2 * trees
    for index in range(trees):
        out[index], out[trees + index] = forest.bandwidth[index], leaf_count(forest.nodes[index])
        leaf += leaf_count(forest.nodes[index]) - 1
    for index in range(trees):
        tree = forest.nodes[index]
        for node in range(tree[0].end):
            if tree[node].column == LEAF:
                out[leaf] = tree[node].value
                leaf += 1
            else:
                code = 4 * tree[node].column + 2 * (tree[node + 1].column != LEAF)
                code += tree[tree[node].right].column != LEAF
                out[rule] = code + tree[node].cut
                rule += 1


def pack_trees(trees: Trees, prior: Prior, out: Vector) -> None:
    """Fill a block of zeros."""
    out[0], out[_HYPER:_HEAD], start = prior.m, trees.hyper, _HEAD
    if trees.hyper[CONCENTRATION] == np.inf:
        out[_HYPER + CONCENTRATION] = 0.0
    if prior.smooth is None:
        out[_HYPER + FREQUENCY_SD] = 0.0
    else:
        start += prior.m
        out[_HEAD:start] = trees.nodes["frequency"][:-1, 0]
    _write(trees, out[start:])


@inner
def _read_tree(rules: Array, leaves: Array, tree: Array) -> bool:
    """Rebuild one tree; false if the rules and leaves do not make one."""
    keep_code_small()
    pending, waiting = int(len(rules) > 0), 1  # a stack of bits: is each awaited node a split?
    rule = leaf = 0
    for node in range(len(tree)):
        is_split, pending, waiting = pending & 1, pending >> 1, waiting - 1
        if waiting < 0 or (rule == len(rules) if is_split else leaf == len(leaves)):
            return False
        if is_split:
            if not 0 <= rules[rule] < 4 * MAX_COLUMNS:
                return False
            code = int(rules[rule])
            tree[node].column, tree[node].cut = code >> 2, rules[rule] - code
            pending = (pending << 2) | ((code & 1) << 1) | ((code >> 1) & 1)
            rule, waiting = rule + 1, waiting + 2
        else:
            tree[node].column, tree[node].value = LEAF, leaves[leaf]
            leaf += 1
    link(tree, len(tree))
    return True


@entry
def _read(entries: Array, leaves: Array, nodes: Array) -> bool:
    """`entries` holds each draw's splits and then its leaves, with room for both."""
    keep_code_small()
    for draw in range(len(entries)):
        rule = leaf = start = 0
        for count in leaves[draw]:
            leaf += count - 1
        for count in leaves[draw]:
            tree, row = nodes[draw, start : start + 2 * count - 1], entries[draw]
            if not _read_tree(row[rule : rule + count - 1], row[leaf : leaf + count], tree):
                return False
            rule, leaf, start = rule + count - 1, leaf + count, start + len(tree)
    return True


def _read_waves(frequencies: Array, leaves: Array, nodes: Array) -> bool:
    """Give the roots their frequencies; false if these do not suit the trees."""
    sizes = 2 * leaves - 1
    roots = np.arange(len(nodes))[:, None], sizes.cumsum(axis=1) - sizes
    nodes["frequency"][roots] = frequencies
    return bool(((sizes > 1) & (nodes["right"][roots] == sizes - 1))[frequencies > 0].all())


def unpack_trees(blocks: Array) -> TreeDraws | None:
    """Read one block of finite numbers for each draw; None if they describe no trees."""
    if not _HEAD < blocks.shape[1] <= _LONGEST:
        return None
    m, hyper = int(blocks[0, 0]), blocks[:, _HYPER:_HEAD].copy()
    has_waves = hyper[:, FREQUENCY_SD] > 0
    first = _HEAD + m * int(has_waves[0])
    end = first + 2 * m
    if not (m > 0 and end < blocks.shape[1] and blocks[:, :end].min() >= 0):
        return None
    counts, entries = blocks[:, first + m : end], blocks[:, end:].copy()
    is_alike = (blocks[:, 0] == m).all() and (has_waves == has_waves[0]).all()
    if not (is_alike and 1 <= counts.min() <= counts.max() <= MAX_TREE_LEAVES):
        return None
    leaves, nodes = counts.astype(np.int64, order="C"), np.zeros(entries.shape, NODE)
    nodes["column"] = LEAF
    if not (
        2 * leaves.sum(axis=1).max() - m <= entries.shape[1]
        and _read(entries, leaves, nodes)
        and (not has_waves[0] or _read_waves(blocks[:, _HEAD:first], leaves, nodes))
    ):
        return None
    hyper[hyper[:, CONCENTRATION] == 0, CONCENTRATION] = np.inf
    return TreeDraws(hyper, blocks[:, first : first + m].copy(), leaves, nodes)


def from_format_2(m: Array, hyper: Array, trees: Array, waves: Array) -> Array:
    """Blocks from the pieces that formats 1 and 2 kept apart. `waves` may have no entries."""
    return np.hstack([m, hyper, waves if waves.size else np.zeros_like(m), trees])
