"""The log prior, part by part, with the split probabilities ``s`` integrated out."""

import math

import numpy as np

from ..arrays import Array
from ..jit import inner, keep_code_small
from .state import (
    ALPHA,
    BANDWIDTH,
    BANDWIDTH_RATE,
    BETA,
    CONCENTRATION,
    FREQUENCY_SD,
    LEAF_SCALE,
    SplitPrior,
    Trees,
)
from .trees import LEAF, body, cut_range
from .waves import wave_log_prior


@inner
def split_probability(hyper: Array, depth: int) -> float:
    level = 1.0 + depth  # a general power costs as much as the rest of a tree's prior
    return hyper[ALPHA] / (level * level if hyper[BETA] == 2.0 else level ** hyper[BETA])


@inner
def shape_log_prior(tree: Array, hyper: Array) -> float:
    keep_code_small()
    density, (top, stop) = 1.0, body(tree)
    for node in range(top, stop):
        split = split_probability(hyper, tree[node].depth - top)
        density *= 1.0 - split if tree[node].column == LEAF else split
    return math.log(density)


@inner
def cut_log_prior(tree: Array) -> float:
    """Each cut is uniform on the range that its ancestors leave."""
    volume, (top, stop) = 1.0, body(tree)
    for node in range(top, stop):
        if tree[node].column != LEAF:
            low, high = cut_range(tree, node, tree[node].column)
            if not low < tree[node].cut < high:
                return -np.inf
            volume *= high - low
    return -math.log(volume)


@inner
def group_size(prior: SplitPrior, group: int) -> int:
    return prior.starts[group + 1] - prior.starts[group]


@inner
def count_splits(tree: Array, counts: Array, prior: SplitPrior, sign: float) -> None:
    keep_code_small()
    top, stop = body(tree)
    for node in range(top, stop):
        if tree[node].column != LEAF:
            counts[prior.group[tree[node].column]] += sign
            counts[-1] += sign


@inner
def column_log_prior(tree: Array, counts: Array, concentration: float, prior: SplitPrior) -> float:
    """Polya urn: probability of a tree's columns, given the `counts` of other trees."""
    keep_code_small()
    total, (top, stop) = 0.0, body(tree)
    for node in range(top, stop):
        if tree[node].column != LEAF:
            group = prior.group[tree[node].column]
            chance = prior.weight[group]
            if concentration < np.inf:
                chance = (concentration * chance + counts[group]) / (concentration + counts[-1])
            total += math.log(chance / group_size(prior, group))
            counts[group] += 1.0
            counts[-1] += 1.0
    count_splits(tree, counts, prior, -1.0)
    return total


@inner
def drops_kept(tree: Array, candidate: Array, counts: Array, prior: SplitPrior) -> bool:
    """Whether the candidate would take the forest's last split from a kept group.

    The prior has no such forest. A chain starts from one, and so is let out of it, but never back.
    """
    keep_code_small()
    (top, stop), (first, last) = body(tree), body(candidate)
    for node in range(top, stop if prior.head_start[-1] else top):
        if tree[node].column != LEAF:
            group = prior.group[tree[node].column]
            is_lost = 0 < prior.head_start[group] == counts[group]
            for other in range(first, last):
                column = candidate[other].column
                is_lost = is_lost and (column == LEAF or prior.group[column] != group)
            if is_lost:
                return True
    return False


@inner
def tree_log_prior(forest: Trees, index: int, prior: SplitPrior) -> float:
    """Prior of one tree and its bandwidth. ``forest.counts`` must leave that tree out."""
    tree, hyper = forest.nodes[index], forest.hyper
    total = shape_log_prior(tree, hyper) + cut_log_prior(tree) + wave_log_prior(tree, hyper, prior)
    total += column_log_prior(tree, forest.counts, hyper[CONCENTRATION], prior)
    if prior.learned[BANDWIDTH]:
        total += math.log(hyper[BANDWIDTH_RATE]) - hyper[BANDWIDTH_RATE] * forest.bandwidth[index]
    return total


@inner
def leaf_squares(forest: Trees) -> tuple[int, float]:
    """The number of leaves, and the sum of their squares."""
    keep_code_small()
    leaves, squares = 0, 0.0
    for index in range(len(forest.nodes) - 1):
        tree = forest.nodes[index]
        for node in range(tree[0].end):
            if tree[node].column == LEAF:
                leaves += 1
                squares += tree[node].value * tree[node].value
    return leaves, squares


@inner
def leaf_log_prior(forest: Trees) -> float:
    leaves, squares = leaf_squares(forest)
    variance = forest.hyper[LEAF_SCALE] * forest.hyper[LEAF_SCALE]
    return -0.5 * (squares / variance + leaves * math.log(2.0 * math.pi * variance))


@inner
def hyper_log_prior(which: int, value: float, trees: int, prior: SplitPrior) -> float:
    """Up to a constant."""
    groups, df = len(prior.weight), prior.leaf_scale_df
    if which == LEAF_SCALE:  # half-t with scale 1 / sqrt(m)
        return -0.5 * (df + 1.0) * math.log1p(trees * value * value / df)
    if which == CONCENTRATION:  # a / (a + P) ~ Beta(1/2, 1)
        return math.log(0.5 * groups / math.sqrt(value)) - 1.5 * math.log(value + groups)
    if which == ALPHA:  # Uniform(1/2, 1)
        return math.log(2.0) if 0.5 < value < 1.0 else -np.inf
    if which == BETA:  # HalfNormal(2)
        return -0.5 * math.log(2.0 * math.pi) - value * value / 8.0
    if which == FREQUENCY_SD:  # LogNormal(0, 1)
        return -math.log(value) - 0.5 * math.log(value) ** 2
    return math.log(0.1) - 0.1 * value  # the bandwidth rate: Gamma(1, rate 0.1)
