"""The engine: a family, and a list of terms for its predictor and for its noise."""

from collections.abc import Iterator
from functools import cached_property, reduce
from operator import add
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from numpy.typing import NDArray

from ..formula.frame import Frame
from ..formula.reader import Reader
from ..predictors import storable_labels
from ..predictors.column import Floats
from ..support.numbers import check_number
from .noise import (
    NOISE_PRIORS,
    PILOT_ROWS,
    check_noise_prior,
    declare_sigma,
    noise_guess,
    pilot_rows,
)
from .priors import forest_prior, plain
from .response import Response
from .source import Graph, Source
from .terms import ForestTerm, GroupTerm, Scale, Term

_LOG_SD_SCALE = 0.7  # a priori the noise varies by a factor of about 2
_PILOT_GROUP = 10  # rows, at least, that the pilot takes from each group that has them


class Model:
    """A PyMC model that is made of terms.

    Parameters
    ----------
    reader : Reader
    response : Response
    mean, noise : list of Term
        What adds up to the predictor, and to the log of the noise's size. Each begins with a
        forest; `noise` is empty where one number serves.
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
    """

    def __init__(
        self,
        reader: Reader,
        response: Response,
        mean: list[Term],
        noise: list[Term],
        arguments: dict[str, Any],
    ) -> None:
        family = response.family
        self.formula, self.family, self.link = reader.formula, family.name, family.link.name
        self.levels, self.terms = family.levels, tuple(term.name for term in mean + noise)
        self._data, self._response, self._mean, self._noise = reader.frame, response, mean, noise
        self._check_noise(arguments.get("min_sigma"), arguments.get("noise_prior"))
        self._arguments = plain(arguments)
        with pm.Model(coords={"row": storable_labels(self._data.index)}, model=None) as self.model:
            self._declare()
            graph = Graph(self.model, self._data)
            response.observe(graph, Rows(self, graph))
        self._data = self._data.detached()

    def __repr__(self) -> str:
        event = f", event {self.levels[1]!r}" if self.levels and len(self.levels) == 2 else ""
        return f"{type(self).__name__}({self.formula!r}, {len(self._data.index):,} rows{event})"

    def _frame(self, data: Any) -> Frame:
        """The user's rows, or the training rows."""
        return self._data if data is None else self._data.new_rows(data)

    def _parts(self, kind: Any = Term) -> Iterator[Any]:
        """The plain terms of a kind."""
        parts = (part for term in self._mean + self._noise for part in term.parts())
        return (part for part in parts if isinstance(part, kind))

    def _predictors(self, frame: Frame) -> pd.DataFrame:
        """The columns that any of the forests sees."""
        first, *others = (term.table(frame) for term in self._parts(ForestTerm))
        return first.assign(
            **{name: X[name].array for X in others for name in X if name not in first}
        )

    def _check_noise(self, lowest: Any, prior: Any) -> None:
        dispersion = self._response.family.dispersion
        check_noise_prior(prior)
        if lowest is not None:
            check_number("min_sigma", lowest, 0, np.inf)
        if self._noise and dispersion is None:
            raise ValueError(f"The {self.family} family has no noise of its own. Leave `sd` out.")
        if (lowest, prior) != (None, None) and (dispersion != "sigma" or self._noise):
            raise ValueError("This model has no noise sd `sigma` for `min_sigma` or `noise_prior`.")

    def _declare(self) -> None:
        response, frame, family = self._response, self._data, self._response.family
        guess = 1.0
        if family.dispersion is not None:
            guess = frame.settle("noise", lambda: family.noise(response.seen, self._pilot))
        family.declare(self.model, response.seen)
        weights, information = response.weights(frame), np.zeros(len(frame.index))
        information[response.counted] = family.information(response.seen, guess)
        self._declare_terms(self._mean, {}, weights * information)
        if self._noise:
            defaults = {"loc": float(np.log(guess)), "scale": _LOG_SD_SCALE}
            self._declare_terms(self._noise, defaults, np.where(weights > 0, 2.0, 0.0))
        elif family.dispersion == "sigma":
            asked = self._arguments.get("noise_prior") or NOISE_PRIORS[0]
            prior = frame.settle("noise_prior", lambda: asked)
            declare_sigma(guess, prior, self._arguments.get("min_sigma"))
        elif family.dispersion is not None:  # the noise is within a factor of e of the guess
            pm.LogNormal(family.dispersion, family.power * np.log(guess), abs(family.power))

    def _declare_terms(
        self, terms: list[Term], defaults: dict[str, Any], information: Floats
    ) -> None:
        forest: Any = terms[0]
        forest.settings = forest_prior(self._data, forest.name, defaults, forest.settings)
        spread = forest.settings["scale"]
        forest.declare(self.model, self._data, Scale(spread, information))  # checks the settings
        for term in terms[1:]:
            term.declare(self.model, self._data, Scale(float(np.mean(spread)), information))

    def _pilot(self, values: Floats) -> float:
        """The residual sd of a linear fit to values at the counted rows."""
        response, parts = self._response, [part for term in self._mean for part in term.parts()]
        if self._data.settled.get("standardised"):
            parts = [part for part in parts if not isinstance(part, GroupTerm)]
        some = self._pilot_rows([part for part in parts if isinstance(part, GroupTerm)])
        rows = response.counted[some]
        frame = self._data.take(rows[pilot_rows(len(rows))])
        linear = np.hstack([part.pilot(frame) for part in parts])
        weights = response.seen.weights[some] if response.family.has_precision_weights else None
        X = next(self._parts(ForestTerm)).table(self._data)
        return noise_guess(X, values[some], weights, linear=linear, rows=rows)

    def _pilot_rows(self, terms: list[GroupTerm]) -> NDArray[np.intp]:
        """Positions among the counted rows. Noise is told from groups by several rows of each."""
        counted = self._response.counted
        if not terms or len(counted) <= PILOT_ROWS:
            return np.arange(len(counted))
        grouping = max((term.grouping for term in terms), key=lambda each: len(each.labels))
        groups = pd.Series(grouping.positions(self._data)[counted]).sample(frac=1, random_state=0)
        some = groups.groupby(groups).head(max(_PILOT_GROUP, PILOT_ROWS // len(grouping.labels)))
        return some.sort_values(kind="stable").index.to_numpy()[:PILOT_ROWS]


class Rows:
    """The `Law` of a model at the rows of a source. Each part is computed when first needed."""

    def __init__(self, model: Model, source: Source) -> None:
        self._model, self._source = model, source

    @cached_property
    def eta(self) -> Any:
        return self._sum(self._model._mean)

    @cached_property
    def dispersion(self) -> Any:
        response, source = self._model._response, self._source
        if response.family.dispersion is None:
            return None
        if self._model._noise:
            value = source.math.exp(response.family.power * self._sum(self._model._noise))
        else:
            value = source.scalar(response.family.dispersion)
        return response.weighted(source, value)

    @cached_property
    def extra(self) -> Any:
        return self._model._response.extra(self._source)

    def _sum(self, terms: list[Term]) -> Any:
        return reduce(add, (term.value(self._source) for term in terms))
