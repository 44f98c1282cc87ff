"""A ready-made model together with its draws."""

from collections.abc import Sequence
from functools import partial
from os import PathLike
from typing import Any, Self

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from ..adapter.compat import as_trace, groups_of
from ..posterior.facts import facts_of
from ..posterior.intervals import PROB
from ..posterior.trace import group
from ..predictors import storable_labels
from ..predictors.column import Floats
from ..support.options import check_options
from . import comparison, dependence, plots
from .checks.misfit import misfit
from .checks.replication import draw_check
from .facts import FitFacts
from .model import Model, ModelLaw
from .over_groups import chosen_groups, refuse_population
from .prediction import Request, check_size, labelled, with_rows
from .questions.ask import OPTIONS
from .questions.ignored import warn_if_ignored
from .questions.methods import Questions
from .questions.walk import Walk
from .rounds import Rounds
from .saving.storage import Saved, write
from .source import StoredDraws
from .summary import Sections, leading_lines, model_sections, summarise, warn_of_problems

Groups = bool | str | Sequence[str]
Seed = int | np.random.Generator | None


class Fit(Questions):
    """What `.fit()` and `load` return.

    Attributes
    ----------
    definition : Regression, Probit, VaryingCoefficient, PartialLinear, CausalForest or EventStudy
        What was fitted.
    idata : DataTree or InferenceData
        The result of `pm.sample`. It may be replaced by a thinned one.
    """

    def __init__(self, definition: Model, idata: Any) -> None:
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
        kind: str = "mean",
        term: str | None = None,
        times: Any = None,
        q: Any = None,
        outcomes: Any = None,
        horizon: Any = None,
        groups: Groups = True,
        new_groups: bool = False,
        random_seed: Seed = None,
    ) -> xr.DataArray:
        """Posterior draws at any rows.

        Parameters
        ----------
        data : pandas or polars frame, optional
            Its columns are matched by name. By default the training rows.
        kind : str
            "mean" is the expected outcome, which for classes is their probability. "outcome" gives
            new outcomes, with 1 for a binary event; "link" the predictor; "probability" that of a
            success or of each class; "quantile" the quantiles `q`; and "density" the density or
            probability of `outcomes`. A time also has a "median", and at `times` its "survival",
            "hazard" and cumulative "incidence".
        term : str, optional
            One of `fit.definition.terms`, for what it alone adds to the predictor.
        times : sequence, optional
            Numbers in the outcome's unit, or durations if the outcome is one.
        q : float or sequence, optional
            Shares above 0 and below 1.
        outcomes : sequence, optional
            Values of the outcome, as the formula writes it.
        horizon : float or duration, optional
            For survival, the time up to which the mean is taken. Without it, a mean that lies
            largely beyond follow-up brings a warning.
        groups : bool, "population", or names of groupings
            Whose effects count. The others are 0, and their columns are not needed. "population"
            gives the mean over the distribution of groups.
        new_groups : bool
            Draw the effects of a group that the fit has not seen, instead of refusing it.
        random_seed : int or numpy.random.Generator, optional
            For new outcomes and new groups.

        Returns
        -------
        DataArray
            (chain, draw[, category or cause][, time, q or outcome], row), with the rows labelled by
            a pandas index. For a binary outcome, the attributes `event` and `long_name` name the
            event.
        """
        rng = np.random.default_rng(random_seed)
        source = self._draws(data, groups, rng if new_groups else None)
        points = {"times": times, "q": q, "outcomes": outcomes, "horizon": horizon}
        request = Request(self.definition, kind=kind, term=term, **points)
        values = request.draws(source, rng)
        request.warn()
        return with_rows(values, source)

    def log_likelihood(
        self,
        data: Any = None,
        *,
        groups: Groups = True,
        new_groups: bool = False,
        random_seed: Seed = None,
        jacobian: bool = True,
    ) -> xr.DataArray:
        """Draws of each row's log-likelihood, (chain, draw, row), with all its weight and trials.

        Parameters
        ----------
        data, groups, new_groups, random_seed
            As for `predict`.
        jacobian : bool
            For an outcome such as ``log(y)``, give the density of y itself, so that models with
            different transformations can be compared.
        """
        source = self._draws(
            data, groups, np.random.default_rng(random_seed) if new_groups else None
        )
        check_size(self.definition, source)
        refuse_population(source.groups, "log-likelihood")
        values = self.definition.response.log_likelihood(
            source.frame, ModelLaw(self.definition, source)
        )
        if jacobian:
            values = values + comparison.log_jacobian(self.definition, source.frame)
        return with_rows(labelled(source, values, {}), source).rename("y")

    def with_log_likelihood(self, *, jacobian: bool = True, copies: bool = True) -> Any:
        """The trace with the log-likelihood of each counted row, for `az.loo` or `az.compare`.

        Parameters
        ----------
        jacobian : bool
            As for `log_likelihood`.
        copies : bool
            Give a row that occurs w times w entries, so that one copy is left out at a time.
        """
        model = self.definition
        values = self.log_likelihood(model.frame.take(model.response.counted), jacobian=jacobian)
        values = values.assign_coords(row=storable_labels(values["row"].values))
        values = comparison.by_copy(model, values) if copies else values
        if model.family == "binomial":
            values.attrs["long_name"] = "log-likelihood of a row with all its trials"
        return as_trace(groups_of(self.idata) | {"log_likelihood": values.to_dataset()})

    def partial_dependence(
        self, feature: Any, data: Any = None, grid: Any = None, **options: Any
    ) -> xr.DataArray:
        """The mean of `predict` over rows, with one column or a pair set to each grid value.

        Parameters
        ----------
        feature : str, or a pair of them
            A column of the data. It changes in every term that uses it.
        data : pandas or polars frame, optional
            The rows to average over. By default the training rows, or 1,000 of them, each as often
            as it occurs.
        grid : sequence, or a pair of sequences, optional
            As for `psb.partial_dependence`.
        **options
            Those of `predict`.

        Returns
        -------
        DataArray
            (chain, draw[, category or time], grid); for a pair, `grid_0` and `grid_1`.
        """
        check_options(self.partial_dependence, options, OPTIONS)
        rows = None if data is None else self.definition.rows(data)
        points, means = dependence.average(
            self.definition, self.idata, rows, feature, grid, **options
        )
        for predictor in points.predictors:
            warn_if_ignored(self.definition, self.idata, predictor.name)
        return means

    def plot_partial_dependence(
        self,
        feature: Any = None,
        data: Any = None,
        grid: Any = None,
        *,
        prob: float = PROB,
        ax: Any = None,
        **options: Any,
    ) -> Any:
        """Plot `partial_dependence`, with a panel for each class or time; return the axes.

        With no `feature`, each column that predicts gets a panel instead.
        """
        check_options(self.plot_partial_dependence, options, OPTIONS)
        rows = None if data is None else self.definition.rows(data)
        return plots.draw_dependence(
            self.definition, self.idata, rows, feature, grid, prob, ax, **options
        )

    def plot_check(
        self,
        data: Any = None,
        *,
        prob: float = PROB,
        groups: Groups = True,
        new_groups: bool = False,
        random_seed: Seed = None,
        ax: Any = None,
    ) -> Any:
        """Plot outcomes that the fit replicates beside the observed ones; return the axes.

        Numbers get overlaid densities, small counts a rootogram, censored times Kaplan-Meier
        curves, and classes their shares among rows with a like probability. The arguments are
        those of `predict`. It uses up to 2,000 rows, each as often as it occurs.
        """
        model, rng = self.definition, np.random.default_rng(random_seed)
        options: dict[str, Any] = {"groups": groups, "new_groups": new_groups, "random_seed": rng}
        return draw_check(Walk(model, self.idata, model.rows(data), **options), rng, prob, ax)

    def plot_density(
        self, data: Any, outcomes: Any = None, *, prob: float = PROB, ax: Any = None, **options: Any
    ) -> Any:
        """Plot the distribution of the outcome at up to 12 rows, with intervals; return the axes.

        `outcomes` are the values to show. `options` are `groups`, `new_groups` and `random_seed`.
        """
        check_options(self.plot_density, options, Walk)
        walk = Walk(self.definition, self.idata, self.definition.rows(data), **options)
        refuse_population(walk.groups, "plot of single rows")
        return plots.draw_density(walk, outcomes, prob, ax)

    def plot_survival(
        self,
        by: Any = None,
        data: Any = None,
        *,
        prob: float = PROB,
        ax: Any = None,
        **options: Any,
    ) -> Any:
        """Plot the mean survival curve of each subgroup over Kaplan-Meier's; return the axes.

        Several causes get their cumulative incidences, over Aalen-Johansen's. `by` is as for
        `average`, and `options` are `groups`, `new_groups` and `random_seed`.
        """
        check_options(self.plot_survival, options, Walk)
        walk = Walk(self.definition, self.idata, self.definition.rows(data), **options)
        refuse_population(walk.groups, "curves of the rows that were followed")
        return plots.draw_survival(walk, by, prob, ax)

    def predictors(self, data: Any = None) -> pd.DataFrame:
        """The table that the forests see, for `psb.predict` and `psb.partial_dependence`.

        It holds the formula's expressions, and a causal model's propensity score.
        """
        return self.definition.table(self.definition.rows(data))

    def summary(self, prob: float = PROB) -> pd.DataFrame:
        """The model's parameters and its Bayesian R-squared, one to a row.

        It warns of what `psb.diagnose` finds, which these rows need not show. Beyond about 10,000
        training rows, R-squared comes from a sample of them, and its interval errs wide.

        Parameters
        ----------
        prob : float
            The probability of the equal-tailed interval.

        Returns
        -------
        DataFrame
            With the columns `mean`, `sd`, `lower`, `upper`, `ess` (bulk) and `r_hat`. It prints
            in sections, under the formula, the family, the numbers of rows and groups, and the
            predictors that matter most, each with a rough `effect` of `effect_importance`.
        """
        notes = self._notes() + leading_lines(self.idata)
        table = summarise(self.definition, self._sections(), prob, notes)
        warn_of_problems(self)
        return table

    def extend(
        self,
        draws: int | None = None,
        *,
        min_ess: float | str | None = None,
        minutes: float | None = None,
        checkpoint: str | PathLike[str] | None = None,
        **sample_kwargs: Any,
    ) -> Self:
        """A longer fit, whose chains go on from their last draws. This one stays as it is.

        The arguments are those of `psb.extend`.
        """
        as_fit = partial(type(self), self.definition)
        rounds = Rounds(self.model, as_fit, draws, min_ess, minutes, checkpoint, sample_kwargs)
        return rounds.extend(self.idata)

    def save(self, path: str | PathLike[str]) -> None:
        """Write one netCDF file for `psb.load`. It holds the training rows too.

        A file that is already there is replaced only once the new one is whole.
        """
        model = self.definition
        write(path, Saved(model.package_class.__name__, *model.recipe(), self.idata))

    def _draws(self, data: Any, groups: Groups, rng: np.random.Generator | None) -> StoredDraws:
        return StoredDraws(
            self.idata, self.definition.rows(data), chosen_groups(self.definition, groups), rng
        )

    def _effects(self) -> dict[str, Floats]:
        """The quantities that the verdict leads with."""
        return {}

    def _misfit(self) -> list[str]:
        return misfit(self.definition, self.idata)

    def _sections(self) -> Sections:
        return model_sections(self.definition, self.idata)

    def _notes(self) -> list[str]:
        """Further lines for the header of the summary."""
        return []


facts_of.register(Fit, FitFacts)
