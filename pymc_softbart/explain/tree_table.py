"""One soft tree as a table."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from ..kernel.soft.stored import Split
from ..posterior.trace import read_term
from ..predictors import Encoding, Predictor
from ..predictors.column import Floats
from ..predictors.curve import Curve
from ..support.numbers import check_count
from .labels import as_text
from .subject import Subject

_FAIRLY_SURE = 0.9
_DAY = 86_400  # seconds


def _codes_at(curve: Curve, heights: Floats) -> Floats:
    """The largest codes in the training range that are scaled to at most `heights`."""
    knots = np.array(curve.knots)
    above = np.searchsorted(curve.heights, heights, side="right")
    low, high = knots[(above - 1).clip(0)], knots[above.clip(max=len(knots) - 1)]
    for _ in range(60):
        middle = (low + high) / 2
        is_below = curve(middle) <= heights
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    return low


def _describe_wave(predictor: Predictor, frequency: float, cut: float) -> list[str]:
    """As `_describe`. The predictor's scale is a straight line from its first knot."""
    assert predictor.curve is not None
    name, knots = predictor.name, np.array(predictor.curve.knots)
    length, phase = (predictor.period or np.ptp(knots)) / frequency, (cut - frequency / 2) % 1
    cycle = f"{length:.4g}" if predictor.kind == "numeric" else f"{length / _DAY:.4g} days"
    wave = f"cos(2 pi (({name} - {as_text(predictor, knots[:1])[0]}) / {cycle} + {phase:.3f}))"
    return [f"wave in {name}", "the rest", wave, "1 - the wave"]


def _describe(encoding: Encoding, split: Split) -> list[str]:
    """The condition of a split's left child and of its right child, and the weights of each."""
    owner, cut, bandwidth = encoding.owner[split.column], split.cut, split.bandwidth
    predictor = encoding.predictors[owner]
    if split.frequency:
        return _describe_wave(predictor, split.frequency, cut)
    position = split.column - int(np.argmax(encoding.owner == owner))
    name, is_range = predictor.name, position < len(predictor.curves)
    if is_range and predictor.kind != "boolean":
        heights = cut + bandwidth * logit(_FAIRLY_SURE) * np.array([-1, 0, 1])
        codes = _codes_at(predictor.curves[position], heights)
        low, middle, high = as_text(predictor, codes)
        conditions = [f"{name} <= {middle}", f"{name} > {middle}"]
        ends, x = [f"at {low}", f"at {high}"], predictor.unit(codes[[0, 2]])[position]
    else:
        levels = predictor.levels[-predictor.width :]  # of two levels, a column marks the second
        level = "True" if is_range else (*levels, "missing")[min(position, len(levels))]
        conditions = [f"{name} is not {level}", f"{name} is {level}"]
        ends, x = ["otherwise", f"if {level}"], np.array([0.0, 1.0])
        x = predictor.unit(x)[0] if is_range else x
    if not bandwidth:
        return [*conditions, "all", "all"]
    left = expit((cut - x) / bandwidth)
    return conditions + [f"{w[0]:.2f} {ends[0]}, {w[1]:.2f} {ends[1]}" for w in (left, 1 - left)]


def tree_table(
    idata: Any,
    tree: int = 0,
    var_name: str | None = None,
    *,
    chain: int = 0,
    draw: int = 0,
    output: Any = None,
) -> pd.DataFrame:
    """One soft tree of one draw, with its splits in the predictors' own units.

    Parameters
    ----------
    idata : DataTree, InferenceData, Fit or fitted estimator
        The result of `pm.sample`, also thinned or reloaded.
    tree, chain, draw : int
        Positions, from 0. Trees of the same number in different draws need not be alike.
    var_name : str, optional
        The term; needed only where there are several.
    output : optional
        The label of an output; needed only where the term has several.

    Returns
    -------
    DataFrame
        A row for each node, followed by those below it. `parent` is the node above, and
        `condition` leads from there to here. `weight` is the part of a row that comes this way, at
        two values of the predictor. `value` is what a leaf adds to f, and NaN for other nodes.
    """
    dim, terms = Subject(idata, read_term(idata, var_name)).outputs()
    if output not in terms:
        raise ValueError(
            f"Set `output` to one of {list(terms)}."
            if dim is not None
            else "This term has one output. Leave `output` out."
        )
    term = terms[output]
    forests = term.forests
    if not set(forests.dims[:-1]) <= {"chain", "draw"}:
        raise ValueError("Chains and draws are stacked in this trace. Unstack them first.")
    for name, position in {"chain": chain, "draw": draw}.items():
        check_count(name, position, 0, forests.sizes.get(name, 1) - 1)
        forests = forests.isel({name: position}, missing_dims="ignore")
    check_count("tree", tree, 0, term.spec.priors[0].m - 1)
    ((_, draws),) = replace(term, forests=forests).chunks()

    nodes = draws.trees.tree(0, tree)
    text, values = np.full((len(nodes), 2), "", object), np.full(len(nodes), np.nan)
    text[0, 0], parent = "all rows", pd.array([None] * len(nodes), dtype="Int64")
    for position, node in enumerate(nodes):
        if isinstance(node, Split):
            text[list(node.children)] = np.reshape(_describe(term.spec.encoding, node), (2, 2)).T
            parent[list(node.children)] = position
        else:
            values[position] = draws.scale[0] * node
    columns = {"parent": parent, "condition": text[:, 0], "weight": text[:, 1], "value": values}
    return pd.DataFrame(columns).rename_axis("node")
