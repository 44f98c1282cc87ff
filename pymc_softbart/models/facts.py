"""What a ready-made fit tells the readers of its trace."""

import re
import warnings
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..posterior.facts import Facts
from ..posterior.noise import MAX_ROWS, Noise, measure_noise, some_draws
from ..posterior.trace import StoredTerm, chains_of, group
from ..posterior.training import spread_rows
from ..posterior.wording import READY_MADE, Wording
from ..predictors.column import Floats
from ..predictors.table import read_table
from ..support.weighted import representative_rows
from . import plots
from .families import MEAN
from .model import Model, ModelLaw
from .source import StoredDraws
from .terms import ForestTerm


class FitFacts(Facts):
    """Nothing here is guessed. `source` is a `Fit`."""

    @property
    def _model(self) -> Model:
        return self.source.definition

    def forests(self) -> list[str]:
        return super().forests() if any(self._model.parts(ForestTerm)) else []

    def quantity(self, name: str) -> str:
        model = self._model
        if not self._is_main(name) or model.link == "identity":
            return name
        levels = model.levels or ()
        event = f", event {levels[1]!r}" if len(levels) == 2 else ""
        return f"{name} ({model.link} scale{event})"

    @property
    def wording(self) -> Wording:
        return READY_MADE

    def effects(self) -> dict[str, Floats]:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # nobody asked yet
            return self.source._effects()

    def is_internal(self, variable: str) -> bool:
        return bool(re.search(r"_(raw(_\d+)?|standard)$", variable))

    def others(self, name: str) -> list[str]:
        return [other for other in self._model.terms if other != name]

    @property
    def is_softmax(self) -> bool:
        return self._model.link == "softmax"

    def table(self, name: str, X: Any) -> Any:
        """A frame with the model's columns gives them, whatever else it holds.

        Only what `Fit.predictors` returns, or a part of it, is taken as it is.
        """
        model, names = self._model, read_table(X).names
        if names is None:
            return X
        forest = next(term for term in model.parts(ForestTerm) if term.name == name)
        first = model.frame.take(slice(1))
        needed, every = set(forest.table(first)), set(model.table(first))
        computed = needed - set(model.frame.columns)
        if computed and not needed <= set(names):
            return forest.table(model.rows(X))
        if not computed or (set(names) <= every and not computed & set(model.frame.names)):
            return X
        try:
            return forest.table(model.rows(X))
        except ValueError:  # it has the computed columns in place of their sources
            return X

    def row_labels(self, term: StoredTerm) -> NDArray[Any]:
        return self._model.frame.index.to_numpy()

    def typical_rows(self, count: int, limit: int) -> NDArray[np.intp]:
        return representative_rows(self._model.response.shares, limit)

    def outcome(self, name: str, codes: Floats | None) -> Floats | None:
        model = self._model
        if not (self._is_main(name) and model.noise_parameter == "sigma"):
            return None
        y = model.response.read(model.frame)
        return np.where(model.response.evidence(model.frame) > 0, y, np.nan)

    def noise(self, name: str, y: Floats | None) -> Noise | None:
        model, response = self._model, self._model.response
        if y is None or not response.family.is_quadratic(MEAN):
            return None  # sigma is not in the units of this term
        if model.family != "gaussian":
            return Noise("sigma")
        rows = response.counted[spread_rows(len(response.counted), MAX_ROWS)]
        groups = {"posterior": some_draws(chains_of(self.source))}
        trace = xr.DataTree.from_dict(
            groups | {"constant_data": group(self.source, "constant_data")}
        )
        source = StoredDraws(trace, model.frame.take(rows))
        f, law = model.term(name).value(source), ModelLaw(model, source)
        roots, mean = source.scalar("sigma") / law.dispersion, law.eta
        return measure_noise("sigma", source["sigma"], f * roots, (y[rows] - mean) * roots)

    def misfit(self) -> list[str]:
        return self.source._misfit()

    def mean(self) -> xr.DataArray:
        return self.source.predict()

    def plot(self, prob: float, ax: Any) -> Any:
        return plots.draw_fit(self._model, self.source.idata, prob, ax)

    def _is_main(self, name: str) -> bool:
        return name == self._model.predictors[MEAN][0].name
