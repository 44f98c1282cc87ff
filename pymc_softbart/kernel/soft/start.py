"""From a prior's settings to the arrays of its soft trees."""

import numpy as np

from ..arrays import Vector
from ..settings import Prior
from .state import SplitPrior, Trees
from .trees import MAX_NODES, NODE


def initial_hyper(prior: Prior) -> Vector:
    """Fixed values, and central ones for what is learned, as in `Trees.hyper`."""
    return np.array(
        [
            prior.m**-0.5 if prior.leaf_scale is None else prior.leaf_scale / prior.scale,
            prior.concentration or 1.0,
            0.95 if prior.alpha is None else prior.alpha,
            2.0 if prior.beta is None else prior.beta,
            1 / (prior.bandwidth_mean or 0.1),
            1.0,
        ]
    )


def split_prior(prior: Prior) -> SplitPrior:
    group, weight = np.array(prior.group), np.array(prior.weight, dtype=float)
    cumulative = np.cumsum(weight)
    held = (prior.leaf_scale, prior.concentration, prior.alpha, prior.beta, prior.bandwidth_mean)
    learned = [*(value is None for value in held), prior.smooth is not None]
    return SplitPrior(
        group=group,
        members=np.argsort(np.where(prior.is_active, group, len(weight)), kind="stable"),
        starts=np.concatenate([[0], np.cumsum(prior.group_sizes)]),
        weight=weight,
        cumulative=cumulative / cumulative[-1],
        head_start=np.append(prior.head_start, prior.head_start.sum()),
        learned=np.array([*learned, prior.bandwidth is None]),
        max_leaves=int(prior.max_leaves),
        leaf_scale_df=float(prior.leaf_scale_df),
        smooth=-1 if prior.smooth is None else int(prior.smooth),
        periodic=bool(prior.periodic),
    )


def blank_trees(prior: Prior) -> Trees:
    """Single leaves at zero."""
    nodes = np.zeros((prior.m + 1, MAX_NODES), NODE)
    nodes["column"] = nodes["slot"] = nodes["parent"] = -1
    nodes["end"] = 1
    bandwidth = (prior.bandwidth_mean or 0.1) if prior.bandwidth is None else prior.bandwidth
    bandwidths = np.full(prior.m + 1, float(bandwidth))
    return Trees(nodes, bandwidths, initial_hyper(prior), np.zeros(len(prior.weight) + 1))
