"""The model in plain NumPy, and comparisons whose tolerance is Monte Carlo error."""

import itertools
import math

import numpy as np
from scipy.special import expit

from pymc_softbart.kernel.settings import Prior
from pymc_softbart.kernel.soft.part import SoftTrees
from pymc_softbart.kernel.soft.start import blank_trees
from pymc_softbart.kernel.soft.sweeper import make_workspace

# Each comparison fails by chance about once in 100,000 runs, whatever the seed.
LIMIT = 5.0
BATCHES = 40
_HYPER_SCALES = np.array([1.0, 3, 1, 3, 10, 2])


def make_prior(columns=2, **settings):
    defaults = {
        "group": tuple(range(columns)),
        "weight": (1 / columns,) * columns,
        "max_leaves": 100,
        "m": 2,
    }
    defaults["rough_weight"] = tuple(range(1, columns + 1))
    return Prior(**defaults | settings)


def soft_trees(prior, X, trees=None):
    return SoftTrees(make_workspace([prior], X, [trees or blank_trees(prior)]))


def leaf_basis(tree, bandwidth, X):
    """(leaves, rows) probabilities of reaching each leaf, by recursion over the preorder."""
    nodes = zip(tree["column"].tolist(), tree["cut"].tolist(), tree["frequency"], strict=True)

    def walk(reach):
        column, cut, frequency = next(nodes)
        if column < 0:
            return [reach]
        gate = expit((cut - X[column]) / bandwidth) if bandwidth else 1.0 * (X[column] <= cut)
        if frequency:
            gate = np.cos(2 * np.pi * (frequency * (X[column] - 0.5) + cut))
        return walk(reach * gate) + walk(reach * (1 - gate))

    return np.array(walk(np.ones(X.shape[1])))


def forest_basis(forest, X):
    pairs = zip(forest.nodes[:-1], forest.bandwidth[:-1], strict=True)
    return np.concatenate([leaf_basis(tree, bandwidth, X) for tree, bandwidth in pairs])


def marginal(forest, X, y, weight):
    """The log-likelihood with the leaves integrated out densely, and the posterior mean of f."""
    basis, seen = forest.hyper[0] * forest_basis(forest, X), weight > 0
    kernel = basis.T @ basis
    covariance = kernel[seen][:, seen] + np.diag(1 / weight[seen])
    solved = np.linalg.solve(covariance, y[seen])
    return -0.5 * (np.linalg.slogdet(covariance)[1] + y[seen] @ solved), kernel[:, seen] @ solved


def used_nodes(forest):
    nodes = forest.nodes[:-1]
    return nodes[np.arange(nodes.shape[1]) < nodes["end"][:, :1]]


def tree_values(forest, X):
    nodes = forest.nodes[:-1]
    is_leaf = (nodes["column"] < 0) & (np.arange(nodes.shape[1]) < nodes["end"][:, :1])
    return nodes["value"][is_leaf] @ forest_basis(forest, X)


def forest_values(forest, X):
    """The sum of a forest's parts, in units of its scale."""
    values = {
        "soft": tree_values,
        "rough": lambda boxes, X: boxes.values @ box_basis(boxes.rules, X),
        "monotone": ramp_values,
    }
    return sum(values[name](part, X) for name, part in forest.items())


def ramp_values(ramps, X):
    total = np.zeros(X.shape[1])
    for height, gates in zip(ramps.values * ramps.signs, ramps.gates.tolist(), strict=True):
        for column, cut, bandwidth in (gate for gate in gates if gate[0]):
            z = np.sign(column) * (X[int(abs(column)) - 1] - cut) / bandwidth
            height = height * (1 + np.tanh(z / 2)) / 2
        total += height
    return total


def box_basis(rules, X):
    """(boxes, rows) whether each row passes all of a box's rules."""
    column, cut, side = rules // 2048, rules // 2 % 1024, rules % 2
    passes = (X[column] < cut[..., None] / 1024) != side[..., None]
    return (passes | (rules < 0)[..., None]).all(axis=1)


def structure(forest):
    """Bounded features of the trees that a wrong acceptance ratio would shift."""
    total = np.zeros(13)
    columns, depths, cuts = (forest.nodes[field] for field in ("column", "depth", "cut"))
    frequencies = forest.nodes["frequency"][:, 0].tolist()
    for tree, size in enumerate(forest.nodes["end"][:-1, 0].tolist()):
        column = columns[tree, :size].tolist()
        cut = [c for c, j in zip(cuts[tree, :size].tolist(), column, strict=True) if j >= 0]
        left_splits = [(a, b) for a, b in itertools.pairwise(column) if a >= 0 and b >= 0]
        total += (
            len(cut),
            size == 1,
            max(depths[tree, :size].tolist()),
            len(left_splits),
            sum(a == b for a, b in left_splits),  # a column repeated along a path
            column.count(0),
            column.count(1),
            column[0] == 0,
            sum(abs(c - 0.3) for c in cut),
            math.tanh(5 * forest.bandwidth[tree]),
            frequencies[tree] > 0,
            math.tanh(frequencies[tree] / 2),
            (frequencies[tree] > 0) * math.sin(2 * math.pi * cuts[tree, 0]),
        )
    return total


def summaries(forest):
    """`structure`, and the hyperparameters."""
    return np.concatenate([structure(forest), np.tanh(forest.hyper / _HYPER_SCALES)])


def chain_mean(draws):
    """Mean and standard error of each column of a Markov chain, by batch means."""
    draws = np.asarray(draws, dtype=float)
    batches = np.array([batch.mean(axis=0) for batch in np.array_split(draws, BATCHES)])
    return batches.mean(axis=0), batches.std(axis=0, ddof=1) / np.sqrt(BATCHES)


def weighted_mean(draws, log_weight):
    """Mean and standard error by self-normalised importance sampling."""
    weight = np.exp(log_weight - np.max(log_weight))
    weight /= weight.sum()
    assert 1 / (weight**2).sum() > 200, "too few effective draws to trust the standard error"
    mean = weight @ np.asarray(draws)
    return mean, np.sqrt(weight**2 @ (np.asarray(draws) - mean) ** 2)


def discrepancy(first, second):
    """The largest difference between two (mean, standard error) pairs, in standard errors."""
    return np.max(np.abs(first[0] - second[0]) / (np.hypot(first[1], second[1]) + 1e-9))
