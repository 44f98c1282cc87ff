"""Independent draws from the prior, in plain NumPy and sharing no formula with the sampler."""

from functools import partial

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ..arrays import Array
from ..jit import entry
from ..settings import Prior
from .start import blank_trees, initial_hyper
from .state import ALPHA, BANDWIDTH_RATE, BETA, CONCENTRATION, FREQUENCY_SD, LEAF_SCALE, Trees
from .trees import CUT_GRID, LEAF, MAX_NODES, MAX_TREE_LEAVES, link
from .waves import WAVE_CHANCE

_ATTEMPTS = 1_000


def draw_dirichlet(rng: Generator, shape: NDArray[np.float64]) -> NDArray[np.float64]:
    """Dirichlet draws along the last axis, on the log scale, since shapes can be tiny or 0."""
    with np.errstate(divide="ignore", over="ignore"):
        log_gamma = np.log(rng.gamma(shape + 1)) - rng.exponential(size=shape.shape) / shape
    relative = np.exp(log_gamma - log_gamma.max(axis=-1, keepdims=True))
    return relative / relative.sum(axis=-1, keepdims=True)


def _draw_leaf_scale(rng: Generator, prior: Prior) -> float:
    if prior.leaf_scale is not None:
        return prior.leaf_scale / prior.scale
    return abs(rng.standard_t(prior.leaf_scale_df)) / np.sqrt(prior.m)


def _draw_hyper(rng: Generator, prior: Prior) -> NDArray[np.float64]:
    hyper, ratio = initial_hyper(prior), rng.beta(0.5, 1)
    hyper[LEAF_SCALE] = _draw_leaf_scale(rng, prior)
    if prior.concentration is None:
        hyper[CONCENTRATION] = len(prior.weight) * ratio / (1 - ratio)
    if prior.alpha is None:
        hyper[ALPHA] = rng.uniform(0.5, 1)
    if prior.beta is None:
        hyper[BETA] = abs(rng.normal(0, 2))
    if prior.bandwidth_mean is None:
        hyper[BANDWIDTH_RATE] = rng.exponential(10)
    if prior.smooth is not None:
        hyper[FREQUENCY_SD] = rng.lognormal()
    return hyper


def _draw_tree(rng: Generator, prior: Prior, hyper: Array, cumulative: Array, tree: Array) -> bool:
    """Fill `tree` but for its links; false if it outgrows its cap."""
    waiting: list[tuple[int, dict[int, tuple[float, float]]]] = [(0, {})]
    nodes: list[tuple[int, float, float]] = []
    tree["frequency"][0] = 0.0
    if prior.smooth is not None and rng.random() < WAVE_CHANCE:
        frequency = abs(rng.normal(0, hyper[FREQUENCY_SD]))
        tree["frequency"][0] = np.ceil(frequency) if prior.periodic else frequency
        nodes.append((prior.smooth, rng.integers(int(CUT_GRID)) / CUT_GRID, 0.0))
        waiting.insert(0, (-1, {}))  # the leaf beside the body
    while waiting:
        depth, ranges = waiting.pop()
        if len(nodes) == MAX_NODES:
            return False
        if depth >= 0 and rng.random() < hyper[ALPHA] / (1 + depth) ** hyper[BETA]:
            column = int(cumulative.searchsorted(rng.random() * cumulative[-1], side="right"))
            low, high = ranges.get(column, (0.0, 1.0))
            cut = round(rng.uniform(low, high) * CUT_GRID) / CUT_GRID
            if not low < cut < high:
                return False
            nodes.append((column, cut, 0.0))
            waiting.append((depth + 1, ranges | {column: (cut, high)}))
            waiting.append((depth + 1, ranges | {column: (low, cut)}))
        else:
            nodes.append((LEAF, 0.0, rng.normal(0, hyper[LEAF_SCALE])))
    size = len(nodes)
    tree["column"][:size], tree["cut"][:size], tree["value"][:size] = zip(*nodes, strict=True)
    tree["end"][0] = size
    return True


def _splits_on(trees: Array, is_member: NDArray[np.bool_]) -> bool:
    columns = trees["column"][np.arange(MAX_NODES) < trees["end"][:, :1]]
    return bool(is_member[columns[columns != LEAF]].any())


def draw_trees(rng: Generator, prior: Prior) -> Trees:
    """The soft trees from the prior, truncated by rejection to the caps on leaves and to `keep`."""
    group, weight = np.array(prior.group), np.array(prior.weight)
    # With the depth prior held, trees meet their cap independently and can be redrawn singly.
    tries = 1 if None in (prior.alpha, prior.beta) else _ATTEMPTS
    for _ in range(_ATTEMPTS):
        hyper = _draw_hyper(rng, prior)
        forest = blank_trees(prior)._replace(hyper=hyper)
        if prior.bandwidth is None:
            forest.bandwidth[:] = rng.exponential(1 / hyper[BANDWIDTH_RATE], prior.m + 1)
        sparse = np.isfinite(hyper[CONCENTRATION])
        s = (
            draw_dirichlet(rng, hyper[CONCENTRATION] * weight + prior.head_start)
            if sparse
            else weight
        )
        cumulative = np.cumsum((s / prior.group_sizes)[group] * prior.is_active)
        trees = forest.nodes[:-1]
        draw = partial(_draw_tree, rng, prior, hyper, cumulative)
        drawn = all(any(draw(tree) for _ in range(tries)) for tree in trees)
        fits = drawn and (trees["end"][:, 0] + 1).sum() // 2 <= prior.max_leaves
        if fits and all(_splits_on(trees, group == kept) for kept in prior.keep):
            link_forest(forest)
            return forest
    raise ValueError(
        f"The depth prior hardly ever gives a forest within the caps of {MAX_TREE_LEAVES} leaves "
        f"a tree and {prior.max_leaves} in all. Raise `max_leaves` or `beta`, or lower `alpha`."
        + " Or else it hardly ever splits on all of `keep`: give those more `split_prior`."
        * bool(prior.keep)
    )


def with_new_leaves(rng: Generator, prior: Prior, trees: Trees) -> Trees:
    """The same trees, with a leaf scale and leaves from the prior."""
    nodes, hyper = trees.nodes.copy(), trees.hyper.copy()
    hyper[LEAF_SCALE] = _draw_leaf_scale(rng, prior)
    nodes["value"] = rng.normal(0, hyper[LEAF_SCALE], nodes.shape)
    return trees._replace(nodes=nodes, hyper=hyper)


@entry
def link_forest(forest: Trees) -> None:
    for index in range(len(forest.nodes)):
        link(forest.nodes[index], forest.nodes[index, 0].end)
