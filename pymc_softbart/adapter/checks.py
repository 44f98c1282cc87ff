"""Slips that are caught before sampling starts."""

import warnings
from typing import Any

import numpy as np
import pymc as pm
import pytensor.scalar as ps
from pytensor.graph.traversal import ancestors

from ..kernel.arrays import Vector
from ..support.memory import check_room
from ..term.spec import BINARY_PRIOR, FOREST_SUFFIX
from . import patches
from .density import Density
from .ops import Term, summarise

TRACE_COPIES = 3  # of f: PyMC holds it, by default the sampler's value too, and copies the result

_REPEATS = 4
_LINKS = (ps.Exp, ps.Sigmoid, ps.Softplus, ps.Erfc, ps.Erf)


def _is_link(variable: Any) -> bool:
    op = getattr(variable.owner, "op", None)
    is_lognormal = getattr(op, "name", None) == "lognormal"
    return is_lognormal or isinstance(getattr(op, "scalar_op", None), _LINKS)


def _is_on_link_scale(f: Any, observed: Any) -> bool:
    """Whether f reaches `observed` through links alone; for several outputs, through any link."""
    links = [v for v in ancestors([observed], blockers=[f]) if _is_link(v) and f in ancestors([v])]
    if not links or f.ndim == 2:
        return bool(links)
    return f not in ancestors([observed], blockers=links)


def check_outcome_scale(model: pm.Model, term: Term, starts_finite: bool) -> None:
    """Point out a Y that is the raw outcome while f is on a link scale."""
    is_binary = term.spec.priors[0].scale == BINARY_PRIOR["scale"]
    if term.outcome is None or (is_binary and set(term.outcome[1:3]) <= {0, 1}):
        return
    for observed in model.observed_RVs:
        if not _is_on_link_scale(model[term.name], observed):
            continue
        values = model.rvs_to_values[observed].eval(mode="FAST_COMPILE")
        if np.allclose(summarise(values), term.outcome, rtol=1e-6, atol=0):
            message = (
                f"Y of {term.name!r} is the raw outcome, but {term.name!r} reaches "
                f"{observed.name!r} through a link such as exp. Y sets the prior of f and must be "
                "on the scale of f: pass np.log(y + 0.5) for counts, or `loc` and `scale`."
            )
            if not starts_finite:
                raise ValueError(message)
            warnings.warn(message, stacklevel=2)


def check_density_repeats(density: Density, state: Vector) -> None:
    """Refuse a log-density that is random. It is tried, since a Python op may hide its draws."""
    # At the start f is level and multipliers are 0, which can hide what is drawn.
    for point in (state, state + np.random.default_rng(0).normal(0, 0.01, len(state))):
        value, gradient = density(point)
        tolerance = density.epsilon**0.5
        for again, other in (density(point) for _ in range(_REPEATS)):
            is_close = again == value or abs(again - value) <= tolerance * (1 + abs(value))
            if not is_close or np.abs(other - gradient).max() > tolerance * np.abs(gradient).max():
                raise ValueError(
                    "The model's log-density is random: it differs between two calls at one "
                    "point, as with pm.Minibatch or pm.Simulator. SoftBART forests need the exact "
                    "one. Use all rows in place of minibatches, and make any other random "
                    "quantity a variable of the model."
                )


def check_trace_fits(rows: dict[Term, int], names: list[str]) -> None:
    """Refuse a run whose draws of f cannot be held in memory.

    `rows` counts each term's values in a draw, and `names` are those of the free variables.
    """
    plan = patches.planned_trace()
    if plan is None:
        return
    draws, kept = plan
    values = sum(rows[term] for term in rows if kept is None or term.name in kept)
    check_room(
        {"draws": draws, "values of f": values},
        copies=TRACE_COPIES - (kept is not None),
        way_out=f"Leave f out with pm.sample(var_names={names}): the variables named "
        f"*{FOREST_SUFFIX} hold the whole fit, and psb.predict recomputes f at any rows.",
    )
