"""The model's log-density and its gradient, as a function of the forests' values."""

import math
from collections.abc import Collection, Mapping
from functools import partial
from itertools import compress, islice
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numpy.random import Generator
from numpy.typing import NDArray
from pymc.pytensorf import rewrite_pregrad
from pytensor.gradient import NullTypeGradError
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.graph.utils import MethodNotDefined

from ..kernel.arrays import Vector
from .distribution import term_of
from .graph import current_value, evaluations, feeding, made_by, term_data
from .mixtures import find_mixtures
from .ops import FOREST_START, LogPrior, Term
from .repeats import Repeats

_OTHER_ROWS = (
    "The model evaluates {!r} at rows other than its own X. Stack all rows in X and index f, or "
    "use psb.predict after sampling."
)


def _is_at_own_rows(model: pm.Model, evaluated: Any) -> bool:
    X, own = evaluated.owner.inputs[1], term_data(model).get(evaluated.owner.op.term)
    if own is None or X is own:
        return X is own
    return _are_close(current_value(X), current_value(own))


def _are_close(found: NDArray[Any], expected: NDArray[Any]) -> bool:
    """PyTensor may have rewritten an expression of the data into one that rounds differently."""
    tolerance = 100 * np.finfo(np.result_type(expected, np.float32)).eps
    floor = tolerance * np.nanmax(np.abs(expected), axis=0)
    return found.shape == expected.shape and np.allclose(found, expected, 0, floor, equal_nan=True)


def _with_fits_as_inputs(model: pm.Model, fits: dict[Term, Any], graphs: list[Any]) -> list[Any]:
    """Graphs of the model's values without the forests' priors, and with `fits` for the terms."""
    replacements = {v: pt.constant(0.0, dtype="float64") for v in made_by(LogPrior, graphs)}
    in_density = [v for v in evaluations(graphs) if v.owner.op.term in fits]
    taken_for_own = [
        v
        for v in evaluations(model.deterministics)
        if v.owner.op.term.takes_for_own(v.owner.inputs[1])
    ]
    for evaluated in in_density + taken_for_own:
        if not (evaluated.owner.op.term.moves or _is_at_own_rows(model, evaluated)):
            raise NotImplementedError(_OTHER_ROWS.format(evaluated.owner.op.term.name))
    # Downstream ones first: PyTensor 2 cannot replace a variable together with its ancestor.
    for evaluated in sorted(in_density, key=lambda v: -len(evaluations([v]))):
        fit = fits[evaluated.owner.op.term].astype(evaluated.dtype)
        graphs = graph_replace(graphs, {evaluated: fit}, strict=False)
    return graph_replace(graphs, replacements, strict=False)


def _gradients(logp: Any, inputs: list[Any]) -> list[Any]:
    """The gradient for each input, or None where there is none."""
    try:
        return pytensor.grad(logp, inputs, disconnected_inputs="ignore")
    except (NotImplementedError, NullTypeGradError, MethodNotDefined):
        if len(inputs) == 1:
            return [None]
        return [_gradients(logp, [variable])[0] for variable in inputs]


class _MovingRows:
    """The X of some terms at a point. `graphs` must evaluate them there, and nowhere else."""

    def __init__(
        self, model: pm.Model, terms: list[Term], graphs: list[Any], compile_: Any
    ) -> None:
        used = [v.owner for v in evaluations(graphs) if v.owner.op.term in terms]
        own = model.replace_rvs_by_values([term_data(model)[term] for term in terms])
        self._terms = terms + [node.op.term for node in used]
        self._names = [value.name for value in model.value_vars]
        self._function = compile_(model.value_vars, own + [node.inputs[1] for node in used])

    def __call__(self, point: dict[str, Any]) -> dict[Term, NDArray[Any]]:
        rows: dict[Term, NDArray[Any]] = {}
        found = self._function(*(point[name] for name in self._names))
        for term, X in zip(self._terms, found, strict=True):
            if not _are_close(X, rows.setdefault(term, np.array(X))):
                raise NotImplementedError(_OTHER_ROWS.format(term.name))
        return rows


class Density:
    """The log-density over one flat vector: f of the terms, then the continuous variables.

    A term whose rows move is in the vector only if it is among those that are `sampled`. What
    feeds its X is then held. Otherwise its forest is held, and evaluated.

    Attributes
    ----------
    fits : dict
        From each term to the slices of the vector that hold its outputs.
    parameters : dict
        From the name of each other continuous value variable that may be moved to its slice.
    rows : dict
        From each such term in the vector to its X, at the point that was last read.
    differentiable : array of bool
        Which entries have a gradient. That of the others is given as 0.
    epsilon : float
        The relative precision of the model's arithmetic.
    """

    def __init__(
        self, model: pm.Model, sampled: list[Term], compile_kwargs: dict[str, Any] | None = None
    ) -> None:
        pairs = [(term_of(rv), model.rvs_to_values[rv]) for rv in model.free_RVs]
        own = {t: v for t, v in pairs if t is not None and (t in sampled or not t.moves)}
        self.value_names = {term: value.name for term, value in own.items()}
        others = [value for term, value in pairs if term is None]
        held_forests = [value for term, value in pairs if term is not None and term not in own]
        moving = [term for term in own if term.moves]
        self._feeding = {name for term in moving for name in feeding(model, term_data(model)[term])}
        self._continuous = {v.name: v.dtype for v in others if v.dtype.startswith("float")}
        held = [v for v in others if v.name not in self._continuous] + held_forests
        self._held_types = {v.name: v.dtype for v in held}
        self.epsilon = float(np.finfo(pytensor.config.floatX).eps)

        fits = {term: term.tensor("float64") for term in self.value_names}
        found = dict(find_mixtures(model))
        mixtures, replaced = list(found.values()), [y for y in found if found[y].is_joint]
        rest = model.logp(
            [each for each in model.basic_RVs + model.potentials if each not in replaced]
        )
        logp = rewrite_pregrad(sum((each.log_density for each in mixtures), rest))
        conditionals = [parameter for each in mixtures for parameter in each.parameters]
        graphs = [logp, *conditionals]
        logp, *conditionals = _with_fits_as_inputs(model, fits, graphs)
        self._draws = [(each.draw, len(each.parameters)) for each in mixtures]
        self._precisions: list[Vector] = []
        if set(own.values()) & set(ancestors([logp])):
            raise NotImplementedError(
                "The model uses a packed SoftBART forest directly. Use the variable that "
                "psb.SoftBART returns, and pass it to a scan as an explicit input."
            )
        smooth = [*fits.values(), *(v for v in others if v.name in self._continuous)]
        gradients = _gradients(logp, smooth)
        self._has_gradient = [gradient is not None for gradient in gradients]
        inputs = smooth + held
        outputs = [logp, *(gradient for gradient in gradients if gradient is not None)]
        compile_ = partial(pm.compile, on_unused_input="ignore", **(compile_kwargs or {}))
        with model:
            self._function = compile_(inputs + [each.precisions for each in mixtures], outputs)
            self._conditionals = compile_(inputs, conditionals) if mixtures else None
            self._rows_at = _MovingRows(model, moving, graphs, compile_) if moving else None
        self._function.trust_input = True

    def _arrays(self, point: dict[str, Any]) -> list[NDArray[Any]]:
        self.rows = self._rows_at(point) if self._rows_at else {}
        fits = [
            term.evaluator.values(term.shaped(point[name][FOREST_START:]), self.rows[term])
            if term.moves
            else term.shaped(point[name][term.fit_start :])
            for term, name in self.value_names.items()
        ]
        fits = [
            fit[..., own.first] if own else fit
            for fit, own in zip(fits, self._repeats, strict=False)
        ]
        return fits + [np.asarray(point[name], dtype) for name, dtype in self._continuous.items()]

    def lay_out(
        self, point: dict[str, Any], movable: Collection[str], repeats: Mapping[Term, Repeats]
    ) -> None:
        """Take the variables' shapes from a point; those not in `movable` are no `parameters`.

        Of a term with `repeats`, the vector has one row of each kind.
        """
        self._repeats = [*map(repeats.get, self.value_names), *[None] * len(self._continuous)]
        arrays = self._arrays(point)
        ends = np.cumsum([array.size for array in arrays]).tolist()
        parts = [slice(end - array.size, end) for array, end in zip(arrays, ends, strict=True)]
        self._layout = [(p, a.shape, a.dtype) for p, a in zip(parts, arrays, strict=True)]
        self._with_gradient = list(
            compress(zip(parts, self._repeats, strict=True), self._has_gradient)
        )
        self.differentiable = np.repeat(self._has_gradient, [array.size for array in arrays])
        others = zip(self._continuous, parts[len(self.value_names) :], strict=True)
        movable = set(movable) - self._feeding
        self.parameters = {name: part for name, part in others if name in movable}
        self.fits: dict[Term, list[slice]] = {}
        for term, part in zip(self.value_names, parts, strict=False):
            rows = (part.stop - part.start) // term.outputs
            self.fits[term] = [slice(at, at + rows) for at in range(part.start, part.stop, rows)]

    def read(self, point: dict[str, Any]) -> Vector:
        """A point's continuous variables as a new vector. All others are held."""
        self._held = [np.asarray(point[name], dtype) for name, dtype in self._held_types.items()]
        return np.concatenate([array.ravel() for array in self._arrays(point)], dtype=np.float64)

    def redraw(self, x: Vector, rng: Generator) -> None:
        """Draw the precisions of heavy-tailed outcomes, which are then held too."""
        if self._conditionals is not None:
            values = iter(self._conditionals(*self._split(x), *self._held))
            self._precisions = [
                np.asarray(draw(rng, *islice(values, n))) for draw, n in self._draws
            ]

    def _split(self, x: Vector) -> list[NDArray[Any]]:
        found = [x[at].reshape(shape).astype(kind, copy=False) for at, shape, kind in self._layout]
        pairs = zip(found, self._repeats, strict=True)
        return [values.take(own.kind, axis=-1) if own else values for values, own in pairs]

    def __call__(self, x: Vector) -> tuple[float, Vector]:
        """The log-density, with NaN as minus infinity, and its gradient, with 0 if not finite."""
        try:
            value, *parts = self._function(*self._split(x), *self._held, *self._precisions)
        except ZeroDivisionError:  # numba's answer where NumPy would give NaN
            return -np.inf, np.zeros(len(x))
        gradient = np.empty(len(x)) if all(self._has_gradient) else np.zeros(len(x))
        for (part, repeats), values in zip(self._with_gradient, parts, strict=True):
            gradient[part] = repeats.summed(values) if repeats else values.ravel()
        if not math.isfinite(gradient @ gradient):
            gradient[~np.isfinite(gradient)] = 0.0
        return float(value) if value < np.inf else -np.inf, gradient
