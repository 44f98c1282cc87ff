"""The engine: a family, and a list of terms for each of its linear predictors."""

from collections.abc import Iterator, Mapping
from functools import cached_property, reduce
from operator import add, mul
from typing import Any, Self

import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm

from ..adapter.distribution import term_of
from ..adapter.term import declare
from ..formula.frame import Frame
from ..formula.reader import Reader
from ..predictors import storable_labels
from ..predictors.column import Floats
from ..sampler.known import Known
from ..support.numbers import check_number
from .families import MEAN, NOISE
from .monotone import NO_DIRECTION, check_monotone
from .noise import (
    NOISE_PRIORS,
    PILOT_ROWS,
    check_noise_prior,
    declare_sigma,
    noise_guess,
    pilot_rows,
)
from .pilot_rows import choose_rows
from .priors import forest_prior, plain
from .response import Response
from .roles import check_roles, warn_of_shared_terms
from .source import Graph, Source
from .terms import ForestTerm, GroupTerm, Intercept, ModelTerm, Scale


class Model:
    """A PyMC model that is made of terms. Its methods serve the package, and are not public.

    Parameters
    ----------
    reader : Reader
    response : Response
    predictors : mapping
        The terms of some of the family's linear predictors, by name. Each begins with a forest,
        or else an intercept, unless another parameter holds its level.
    arguments : dict
        Those of the class, which a saved fit holds. `min_sigma` and `noise_prior` are read here.

    Attributes
    ----------
    formula, family, link : str
    model : pymc.Model
    levels : tuple or None
        For an outcome of classes, its values in the order of their codes.
    terms : tuple of str
        The names by which `Fit.predict` gives each term alone.
    predictors, response, arguments
        As given.
    frame : Frame
        The training rows.
    roles : dict
        What each argument reads, as in `Reader`.
    """

    def __init__(
        self,
        reader: Reader,
        response: Response,
        predictors: Mapping[str, list[ModelTerm]],
        arguments: dict[str, Any],
    ) -> None:
        family = response.family
        self.formula, self.family, self.link = reader.formula, family.name, family.link.name
        self.predictors, self.response = dict(predictors), response
        self.frame, self.roles, self.levels = reader.frame, reader.roles, family.levels
        self.terms = tuple(term.name for terms in predictors.values() for term in terms)
        check_roles(reader)
        warn_of_shared_terms(reader)
        self._check_noise(arguments.get("min_sigma"), arguments.get("noise_prior"))
        self.arguments = plain(arguments)
        with pm.Model(coords={"row": storable_labels(self.frame.index)}, model=None) as self.model:
            shifts = self._declare()
            graph = Graph(self.model, self.frame)
            response.observe(graph, ModelLaw(self, graph))
        self._check_monotone(reader)
        self._tell_sampler(shifts)
        self.frame = self.frame.detached()

    def __repr__(self) -> str:
        event = f", event {self.levels[1]!r}" if self.levels and len(self.levels) == 2 else ""
        return f"{type(self).__name__}({self.formula!r}, {len(self.frame.index):,} rows{event})"

    def __getstate__(self) -> dict[str, Any]:
        """Plain pickle cannot hold the functions inside a PyMC model."""
        return self.__dict__ | {"model": cloudpickle.dumps(self.model)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__ |= state | {"model": cloudpickle.loads(state["model"])}

    def __copy__(self) -> Self:
        """It shares the PyMC model, as a shallow copy should."""
        twin = object.__new__(type(self))
        twin.__dict__ |= self.__dict__
        return twin

    @property
    def package_class(self) -> Any:
        """The class that makes it again from its `arguments`, also if a user has derived one."""
        package = __name__.partition(".")[0]
        return next(each for each in type(self).__mro__ if each.__module__.startswith(package))

    def recipe(self) -> tuple[str, dict[str, Any], Frame]:
        """The formula, arguments and rows from which its class makes it again."""
        return self.formula, self.arguments, self.frame

    def rows(self, data: Any) -> Frame:
        """The user's rows, or the training rows."""
        return self.frame if data is None else self.frame.new_rows(data)

    def term(self, name: str) -> ModelTerm:
        """One of `terms`."""
        return next(t for terms in self.predictors.values() for t in terms if t.name == name)

    def parts(self, kind: Any = ModelTerm) -> Iterator[Any]:
        """The plain terms of a kind."""
        parts = (part for terms in self.predictors.values() for part in _plain_terms(terms))
        return (part for part in parts if isinstance(part, kind))

    def table(self, frame: Frame) -> pd.DataFrame:
        """The columns that any of the forests sees."""
        tables = [term.table(frame) for term in self.parts(ForestTerm)]
        first, *others = tables or [pd.DataFrame(index=frame.index)]
        rest = {name: X[name].array for X in others for name in X if name not in first}
        return pd.concat([first, pd.DataFrame(rest, first.index)], axis=1) if rest else first

    @property
    def noise_parameter(self) -> str | None:
        """The variable that sets the noise. Terms of `NOISE` with no level only multiply it."""
        first: Any = self.predictors.get(NOISE, [None])[0]
        is_level = _is_level(first) and not first.settings.get("centred")
        return None if is_level else self.response.family.dispersion

    def _check_noise(self, lowest: Any, prior: Any) -> None:
        check_noise_prior(prior)
        if lowest is not None:
            check_number("min_sigma", lowest, 0, np.inf)
        if (lowest, prior) != (None, None) and self.noise_parameter != "sigma":
            raise ValueError("This model has no noise sd `sigma` for `min_sigma` or `noise_prior`.")

    def _check_monotone(self, reader: Reader) -> None:
        """The main forest's constraint is meant for the predictions; so is that of a dose."""
        forests = [
            each for each in _plain_terms(self.predictors[MEAN]) if isinstance(each, ForestTerm)
        ]
        for forest in (each for each in forests if each.multiplier is None):
            if monotone := forest.settings.get("monotone"):
                if self.link == "softmax":
                    raise ValueError(NO_DIRECTION)
                others = (each.table(self.frame) for each in forests if each is not forest)
                role = "formula" if forest is forests[0] else "dose"
                check_monotone(monotone, reader, role, {name for X in others for name in X})

    def _declare(self) -> dict[str, str]:
        """Add all priors. Return the linear predictor of each variable that shifts one."""
        response, frame, family = self.response, self.frame, self.response.family
        guess = 1.0
        shifts: dict[str, str] = {}
        if family.dispersion is not None:
            guess = frame.settle("noise", lambda: family.noise(response.typical, self._pilot))
        if family.outputs:
            self.model.add_coord(family.outputs.dim, storable_labels(family.outputs.labels))
        family.declare(self.model, response.typical, guess, frame.settle)
        for name in self.predictors:
            shifts |= dict.fromkeys(self._declare_predictor(name, guess), name)
        if self.noise_parameter == "sigma":
            asked = self.arguments.get("noise_prior") or NOISE_PRIORS[0]
            prior = frame.settle("noise_prior", lambda: asked)
            declare_sigma(guess, prior, self.arguments.get("min_sigma"))
        elif self.noise_parameter not in (None, *self.model.named_vars):  # within a factor of e
            pm.LogNormal(self.noise_parameter, family.power * np.log(guess), abs(family.power))
        return shifts

    def _declare_predictor(self, name: str, noise: float) -> list[str]:
        """Add its terms; return the free variables in which it is linear."""
        response, information = self.response, np.zeros(len(self.frame.index))
        defaults, each = response.family.expect(name, response.typical, noise)
        information[response.counted] = each * response.seen.counts
        others, spread, linear = self.predictors[name], defaults["scale"], []
        if _is_level(others[0]):
            level: Any = others[0]
            level.settings = forest_prior(self.frame, level.name, defaults, level.settings)
            others, spread = others[1:], level.settings["scale"]
            level.declare(self.model, self.frame, Scale(spread, information, response.shares))
        scale = Scale(float(np.mean(spread)), information, response.shares)  # checked by now
        for term in _plain_terms(others):
            before = len(self.model.free_RVs)
            term.declare(self.model, self.frame, scale)
            linear += [v.name for v in self.model.free_RVs[before:] if term.is_linear_in(v.name)]
        return linear

    def _tell_sampler(self, shifts: dict[str, str]) -> None:
        """Say how each forest enters the log-density.

        Whether a variable that shifts a predictor can stand in for a forest with a multiplier, or
        for one of several classes, is left to probing.
        """
        others = [each.name for each in self.model.free_RVs if term_of(each) is None]
        sides = self.response.family.sides
        for name, terms in self.predictors.items():
            for forest in (each for each in _plain_terms(terms) if isinstance(each, ForestTerm)):
                offsets = {each: shifts.get(each) == name for each in others}
                if forest.multiplier or len(forest.dims) > 1:
                    offsets = {each: False for each in others if not offsets[each]}
                gaussian = None if self.link == "softmax" else self.response.is_quadratic(name)
                effort = sides[name].effort if name in sides else 1.0
                declare(self.model, forest.name, Known(gaussian, offsets, effort))

    def _pilot(self, values: Floats) -> float:
        """The residual sd of a linear fit to values at the counted rows."""
        response, parts = self.response, _plain_terms(self.predictors[MEAN])
        groupings = [part.grouping for part in parts if isinstance(part, GroupTerm)]
        some, weights = choose_rows(response, self.frame, groupings, PILOT_ROWS)
        if self.frame.settled.get("plain_pilot"):
            parts = [part for part in parts if not isinstance(part, GroupTerm)]
            some, weights = np.arange(len(values)), response.seen.precisions
        rows = response.counted[some]
        frame = self.frame.take(rows[pilot_rows(len(rows))])
        linear = np.hstack([part.pilot(frame) for part in parts])
        X = parts[0].table(self.frame) if isinstance(parts[0], ForestTerm) else None
        return noise_guess(X, values[some], weights, linear=linear, rows=rows)


def _is_level(term: Any) -> bool:
    return isinstance(term, Intercept) or (isinstance(term, ForestTerm) and not term.multiplier)


def _plain_terms(terms: list[ModelTerm]) -> list[ModelTerm]:
    return [part for term in terms for part in term.parts()]


class ModelLaw:
    """The `Law` of a model at the rows of a source. Each part is computed when first needed.

    `predictors` holds the linear predictors that have been read, and may be shared between laws.
    """

    def __init__(
        self, model: Model, source: Source, predictors: dict[str, Any] | None = None
    ) -> None:
        self._model, self._source = model, source
        self._predictors = {} if predictors is None else predictors

    def __getitem__(self, predictor: str) -> Any:
        if predictor not in self._predictors:
            values = (term.value(self._source) for term in self._model.predictors[predictor])
            self._predictors[predictor] = reduce(add, values)
        return self._predictors[predictor]

    def __contains__(self, predictor: str) -> bool:
        return predictor in self._model.predictors

    @property
    def eta(self) -> Any:
        return self[MEAN]

    @cached_property
    def dispersion(self) -> Any:
        response, source = self._model.response, self._source
        if response.family.dispersion is None:
            return None
        factors = [source.scalar(name) for name in [self._model.noise_parameter] if name]
        if NOISE in self:
            factors.append(response.family.from_log_size(source.math, self[NOISE]))
        return response.weighted(source, reduce(mul, factors))

    @cached_property
    def extra(self) -> Any:
        return self._model.response.extra(self._source)
