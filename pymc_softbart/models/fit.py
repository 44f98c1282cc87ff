"""A ready-made model together with its draws."""

from os import PathLike
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from scipy.special import ndtr

from ..posterior.trace import group
from ..predictors.column import Floats
from .frame import Frame
from .storage import Saved, write
from .summary import summarise, warn_of_disagreement

if TYPE_CHECKING:
    from .base import FormulaModel


class Fit:
    """What `.fit()` and `load` return.

    Attributes
    ----------
    definition : Regression, Probit, VaryingCoefficient, PartialLinear or CausalForest
        What was fitted.
    idata : DataTree or InferenceData
        The result of `pm.sample`. It may be replaced by a thinned one.
    """

    def __init__(self, definition: "FormulaModel", idata: Any) -> None:
        self.definition, self.idata = definition, idata

    def __repr__(self) -> str:
        sizes = group(self.idata, "posterior").sizes
        return (
            f"<Fit of {self.definition!r}: {sizes.get('chain', 1)} x {sizes.get('draw', 1)} draws>"
        )

    @property
    def model(self) -> pm.Model:
        """The PyMC model."""
        return self.definition.model

    def predict(
        self,
        data: Any = None,
        *,
        kind: Literal["mean", "outcome", "link"] = "mean",
        new_groups: bool = False,
        random_seed: int | np.random.Generator | None = None,
    ) -> xr.DataArray:
        """Posterior draws at any rows.

        Parameters
        ----------
        data : pandas or polars frame, optional
            Its columns are matched by name. By default the training rows.
        kind : {"mean", "outcome", "link"}
            The expected outcome, which for a binary one is the event's probability; new outcomes,
            with noise, or 1 for an event; or the mean before a probit link.
        new_groups : bool
            Draw the intercept of a group that the fit has not seen, instead of refusing it.
        random_seed : int or numpy.random.Generator, optional
            For new outcomes and new groups.

        Returns
        -------
        DataArray
            (chain, draw, row), with the rows labelled by a pandas index. For a binary outcome,
            the attributes `event` and `long_name` name the event.
        """
        if kind not in ("mean", "outcome", "link"):
            raise ValueError(f"`kind` must be 'mean', 'outcome' or 'link', not {kind!r}.")
        frame, rng = self._frame(data), np.random.default_rng(random_seed)
        link = self.definition._link(self.idata, frame, rng if new_groups else None)
        values = link.values
        if kind == "outcome":
            values = values + self._noise_sd(frame) * rng.standard_normal(values.shape)
        if self.definition.levels and kind != "link":
            values = ndtr(values) if kind == "mean" else (values > 0).astype(int)
        name = self.definition._outcome.name
        result = link.copy(data=values).rename(name)
        if self.definition.levels:
            event = self.definition.levels[1]
            form = {"mean": "P({})", "outcome": "{}", "link": "probit of P({})"}[kind]
            result.attrs.update(event=str(event), long_name=form.format(f"{name} is {event!r}"))
        return result

    def predictors(self, data: Any = None) -> pd.DataFrame:
        """The table that the forests see, for `psb.predict` and `psb.partial_dependence`.

        It holds the formula's expressions, and a causal model's propensity score.
        """
        return self.definition._predictors(self._frame(data))

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """The model's parameters and its Bayesian R-squared, one to a row.

        It warns if the chains disagree on a forest, which these rows need not show.

        Parameters
        ----------
        prob : float
            The probability of the equal-tailed interval.

        Returns
        -------
        DataFrame
            With the columns `mean`, `sd`, `lower`, `upper`, `ess` (bulk) and `r_hat`.
        """
        table = summarise(self._quantities(), prob)
        warn_of_disagreement(self.idata, "fit.idata")
        return table

    def save(self, path: str | PathLike[str]) -> None:
        """Write one netCDF file for `psb.load`. It holds the training rows too.

        A file that is already there is replaced only once the new one is whole.
        """
        model = self.definition
        name = next(c.__name__ for c in type(model).__mro__ if c.__module__.startswith(__package__))
        parts = model.formula, model._arguments, model._data, model._learned()
        write(path, Saved(name, *parts, self.idata))

    def _frame(self, data: Any) -> Frame:
        training = self.definition._data
        return training if data is None else training.new_rows(data)

    def _noise_sd(self, frame: Frame) -> Floats:
        """Of the outcome or a probit's latent variable; it broadcasts to (chain, draw, row)."""
        factor = self.definition._noise_factor(frame)
        if self.definition.levels:
            return factor
        return group(self.idata, "posterior")["sigma"].values[..., None] * factor

    def _quantities(self) -> dict[str, Floats]:
        """The rows of the summary, each (chain, draw)."""
        draws, quantities = group(self.idata, "posterior"), {}
        if "coefficient" in draws:
            for position, term in enumerate(draws["term"].values):
                quantities[f"coefficient[{term}]"] = draws["coefficient"].values[..., position]
        quantities |= {name: draws[name].values for name in ("group_sd", "sigma") if name in draws}
        return quantities | {"r_squared": self._r_squared()}

    def _r_squared(self) -> Floats:
        """Var(link) / (Var(link) + noise variance) over the training rows (Gelman et al. 2019)."""
        data, origin = self.definition._data, self.definition._forest["loc"]
        moments: Any = 0.0
        for part in data.chunks():
            link = self.definition._link(self.idata, part, None).values - origin
            noise = np.broadcast_to(self._noise_sd(part), link.shape)
            moments += np.array([link.sum(-1), (link**2).sum(-1), (noise**2).sum(-1)])
        mean, square, noise = moments / len(data.index)
        return (square - mean**2) / (square - mean**2 + noise)
