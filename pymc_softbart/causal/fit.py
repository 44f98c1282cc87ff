"""The fit of a causal model: what it says about the treatment's effects."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..models.fit import Fit, Groups, Seed
from ..models.summary import Sections
from ..posterior.intervals import PROB
from ..posterior.training import spread_rows
from ..predictors import storable_labels
from ..predictors.column import Floats
from ..support.options import check_options
from . import moderation, plots, tables
from .averages import Averages
from .checks import Checks, lacking_overlap
from .outcomes import Outcomes
from .robust import Correction
from .sensitivity import Sensitivity, sensitivity

_PLOTTED_ROWS = 1_000
_FEW_LACKING = 0.25  # of the treated rows


class CausalFit(Fit, Checks):
    """The fit of a `CausalForest`. Several arms add a dimension `arm`, and classes `category`."""

    def __init__(self, definition: Any, idata: Any) -> None:
        super().__init__(definition, idata)
        self.study = definition.study

    def conditional_effect(
        self,
        data: Any = None,
        *,
        scale: str = "difference",
        horizon: Any = None,
        times: Any = None,
        contrast: Any = None,
        groups: Groups = True,
        new_groups: bool = False,
        random_seed: Seed = None,
    ) -> xr.DataArray:
        """Draws of the effect at each row, (chain, draw[, arm][, category], row).

        Parameters
        ----------
        data : pandas or polars frame, optional
            By default the training rows. For a difference under the identity link, or on the
            scale of the link, the moderators are enough.
        scale : {"difference", "ratio", "link"}
            Of the expected outcomes or probabilities; or the difference of the predictors.
        horizon : float or duration, optional
            For survival, the time up to which the mean is taken. With censoring, by default the
            longest time for which every arm was followed.
        times : sequence, optional
            For survival, compare the risk of the event, or of each cause, by these times instead.
        contrast : pair, optional
            Two values of the treatment, from and to. By default the control and each other arm,
            or the quartiles of the dose.
        groups, new_groups, random_seed
            As for `predict`.
        """
        outcomes = Outcomes(
            self.study,
            self.idata,
            self.definition.rows(data),
            scale=scale,
            horizon=horizon,
            times=times,
            contrast=contrast,
            groups=groups,
            new_groups=new_groups,
            random_seed=random_seed,
        )
        return outcomes.as_given(outcomes.by_row())

    def average_effect(
        self,
        data: Any = None,
        *,
        over: str = "all",
        trim: bool = False,
        population: bool = False,
        treated: bool = False,
        **options: Any,
    ) -> xr.DataArray:
        """Draws of the contrast of the rows' mean outcomes, (chain, draw[, arm][, category]).

        Parameters
        ----------
        data : pandas or polars frame, optional
            By default the training rows. Each counts by its weight, trials and survey weight.
        over : {"all", "treated", "untreated", "overlap"}
            Which rows. "overlap" weighs each by how likely it is to get either treatment.
        trim : bool
            Leave out the rows that lack overlap.
        population : bool
            Allow for the rows, or their groups, being a sample, by the Bayesian bootstrap.
        treated : bool
            Short for ``over="treated"``.
        **options
            Those of `conditional_effect`.
        """
        check_options(self.average_effect, options, Averages, Outcomes)
        if treated and over not in ("all", "treated"):
            raise ValueError(f"treated=True contradicts over={over!r}. Give `over` alone.")
        over = "treated" if treated else over
        averages = self._averages(data, over=over, trim=trim, population=population, **options)
        effect = averages.outcomes.by_pair(averages.effect, {})
        effect = effect.assign_attrs(long_name=f"average {effect.attrs['long_name']}")
        name = "average_effect" if over == "all" else f"average_effect_{over}"
        return averages.outcomes.as_given(effect.rename(name))

    def doubly_robust(self, data: Any = None, **options: Any) -> xr.DataArray:
        """Draws of `average_effect`, corrected by the propensity. It takes the same arguments.

        The result is right in large samples if either the outcome's model or the propensity is, and
        its interval does not rest on the family's noise. `data` needs the treatment and the
        outcome.
        """
        check_options(self.doubly_robust, options, Averages, Outcomes)
        averages = self._averages(data, **options)
        effect = averages.outcomes.by_pair(Correction(averages).effect, {})
        effect = effect.assign_attrs(long_name=f"doubly robust average {effect.attrs['long_name']}")
        return averages.outcomes.as_given(effect.rename("doubly_robust"))

    def sensitivity(
        self, benchmarks: Any = None, *, prob: float = PROB, **options: Any
    ) -> Sensitivity:
        """How strong an unmeasured confounder would have to be to explain the average effect away.

        Parameters
        ----------
        benchmarks : list, optional
            Confounders to compare it with, each a name or a list of names that count together. By
            default five that matter to the outcome or the treatment. Each takes two short fits.
        prob : float
            The probability of the equal-tailed interval.
        **options
            Those of `average_effect`. The table is always of a difference; ``scale="ratio"`` adds
            the E-value under the identity link too.

        Returns
        -------
        Sensitivity
            Print it, or use its `table`, `plot`, `robustness` and `e_value`.
        """
        check_options(self.sensitivity, options, Averages, Outcomes)
        if is_ratio := options.get("scale") == "ratio":
            del options["scale"]
        own = {name: options[name] for name in ("horizon", "times") if name in options}
        averages = self._averages(None, **options)
        return sensitivity(averages, self.idata, benchmarks, prob, is_ratio, **own)

    def average_outcome(self, data: Any = None, grid: Any = None, **options: Any) -> xr.DataArray:
        """Draws of the rows' mean outcome if all got one arm or dose: the dose-response curve.

        Parameters
        ----------
        data : pandas or polars frame, optional
        grid : sequence, optional
            Values of the treatment. By default all arms, or doses across their range.
        **options
            Those of `average_effect`.

        Returns
        -------
        DataArray
            (chain, draw[, category], arm or dose). Its coordinate `overlap` is the share of the
            rows that could well get each value.
        """
        check_options(self.average_outcome, options, Averages, Outcomes)
        averages = self._averages(data, **options)
        return averages.outcomes.as_given(self._curve(averages, grid))

    def effect_table(
        self, by: Any = None, data: Any = None, *, prob: float = PROB, **options: Any
    ) -> pd.DataFrame:
        """The average effect in each subgroup, or in all rows.

        Parameters
        ----------
        by : str or list of str, optional
            Columns or expressions, such as ``"age > 60"``. Numbers with more than ten values are
            cut at their quartiles.
        data : pandas or polars frame, optional
        prob : float
            The probability of the equal-tailed interval.
        **options
            Those of `average_effect`.

        Returns
        -------
        DataFrame
            The columns of `summary`, after the number of `rows`. A subgroup with none is left out.
        """
        check_options(self.effect_table, options, Averages, Outcomes)
        draws, labels, counts = tables.subgroups(self._averages(data, **options), by)
        table = tables.tabulate(draws, prob, labels)
        table.insert(0, "rows", counts)
        return table[counts > 0]

    def effect_projection(
        self, terms: str, data: Any = None, *, prob: float = PROB, **options: Any
    ) -> pd.DataFrame:
        """The best linear projection of the rows' effects on `terms`, such as ``"age + sex"``.

        It has a row for the intercept and each slope. The rest is as for `effect_table`.
        """
        check_options(self.effect_projection, options, Averages, Outcomes)
        draws, labels = tables.projection(self._averages(data, **options), terms)
        return tables.tabulate(draws, prob, labels)

    def top_effects(
        self,
        shares: Any = (0.1, 0.25, 0.5, 1.0),
        data: Any = None,
        *,
        priority: str | None = None,
        lowest: bool = False,
        prob: float = PROB,
        **options: Any,
    ) -> pd.DataFrame:
        """The average effect among those who would be treated first.

        Parameters
        ----------
        shares : float or sequence of float
            Of the rows; each gives a row of the table.
        priority : str, optional
            A column or expression that ranks the rows. By default their estimated effects do.
        lowest : bool
            Begin with the lowest, as where the outcome is a harm.
        data, prob, **options
            As for `effect_table`.
        """
        check_options(self.top_effects, options, Averages, Outcomes)
        averages = self._averages(data, **options)
        draws, labels = tables.top_shares(averages, shares, priority, lowest)
        return tables.tabulate(draws, prob, labels)

    def moderation(self, *, contrast: Any = None, prob: float = PROB) -> pd.DataFrame:
        """How much the effect varies between training rows, on the scale of the link.

        Returns
        -------
        DataFrame
            The row "(all)" is the effect's sd, and each other row the sd that one moderator
            causes. Beside the columns of `summary`, `certainty` is the level of the widest
            credible region that excludes no variation, and `varies` marks 0.95 or more.
        """
        sizes, support, labels = moderation.variation(self.study, self.idata, contrast)
        certainty = support.mean(("chain", "draw")).values.ravel()
        table = tables.tabulate(sizes, prob, labels, warn=False)
        return table.assign(certainty=certainty, varies=certainty >= moderation.CERTAIN)

    def plot_effects(
        self, data: Any = None, *, prob: float = PROB, ax: Any = None, **options: Any
    ) -> Any:
        """Plot the rows' effects in order, with intervals; return the axes.

        By default it shows up to 1,000 training rows, and marks those that lack overlap.
        `options` are those of `conditional_effect`.
        """
        check_options(self.plot_effects, options, Outcomes)
        study, frame = self.study, self.definition.rows(data)
        if data is None:
            counted = np.flatnonzero(study.units(frame))
            frame = frame.take(counted[spread_rows(len(counted), _PLOTTED_ROWS)])
        outcomes = Outcomes(study, self.idata, frame, **options)
        lacking = np.zeros(len(frame.index), bool)
        if data is None:
            lacking = ~study.propensity.overlaps(frame, outcomes.compared)
        return plots.draw_sorted(outcomes.by_row(), lacking, outcomes.null, prob, ax)

    def plot_subgroups(
        self, by: Any, data: Any = None, *, prob: float = PROB, ax: Any = None, **options: Any
    ) -> Any:
        """Plot `effect_table`, with intervals; return the axes."""
        check_options(self.plot_subgroups, options, Averages, Outcomes)
        averages = self._averages(data, **options)
        draws, labels, _ = tables.subgroups(averages, by)
        return plots.draw_subgroups(draws, labels, averages.outcomes.null, prob, ax)

    def plot_dose_response(
        self,
        data: Any = None,
        grid: Any = None,
        *,
        prob: float = PROB,
        ax: Any = None,
        **options: Any,
    ) -> Any:
        """Plot `average_outcome`, with intervals; return the axes."""
        check_options(self.plot_dose_response, options, Averages, Outcomes)
        curve = self._curve(self._averages(data, **options), grid)
        return plots.draw_dose_response(self.study, curve, prob, ax)

    def plot_survival(
        self,
        by: Any = None,
        data: Any = None,
        *,
        prob: float = PROB,
        ax: Any = None,
        **options: Any,
    ) -> Any:
        """As for any fit, and by default by arm. It checks the fit to the rows that each arm has.

        For the curves if all rows got one arm, use ``average_outcome(times=...)``.
        """
        by = self.study.treatment.variable.name if by is None else by
        return super().plot_survival(by, data, prob=prob, ax=ax, **options)

    def _averages(self, data: Any, **options: Any) -> Averages:
        return Averages(self.study, self.idata, self.definition.rows(data), **options)

    def _curve(self, averages: Averages, grid: Any) -> xr.DataArray:
        study, outcomes = self.study, averages.outcomes
        values = study.treatment.grid() if grid is None else np.ravel(np.array(grid, dtype=object))
        values = [study.treatment.checked(value) for value in values]
        dim = "arm" if study.treatment.levels else "dose"
        curve = outcomes.label(averages.curve(values), {dim: storable_labels(values)})
        weights, propensity = averages.weights(outcomes.pairs[0]), study.propensity
        overlaps = propensity.chances(averages.frame, values) >= propensity.limits(values)
        curve = curve.assign_coords(overlap=(dim, weights @ overlaps / weights.sum()))
        return curve.rename("average_outcome").assign_attrs(long_name=outcomes.quantity)

    def _effects(self) -> dict[str, Floats]:
        return self._by_name(self._leading())

    def _leading(self) -> dict[str, dict[str, Any]]:
        """The average over all rows; or where most lack overlap, one that the data can support."""
        study, frame = self.study, self.definition.frame
        lacking, sizes = lacking_overlap(study), study.people(frame)
        if np.average(lacking, weights=sizes) <= 0.5:
            return {"average_effect": {}}
        treated = sizes * study.treatment.read(frame)
        if len(study.treatment.levels) == 2 and lacking @ treated < _FEW_LACKING * treated.sum():
            return {"average_effect_treated": {"over": "treated"}}
        if study.propensity.overlap_weights(frame, study.treatment.compared()).any():
            return {"average_effect_overlap": {"over": "overlap"}}
        return {"average_effect": {}}

    def _sections(self) -> Sections:
        asked: dict[str, dict[str, Any]] = self._leading() | {"average_effect": {}}
        if self.study.treatment.levels:
            asked["average_effect_treated"] = {"over": "treated"}
        if self.definition.link != "identity":
            asked["average_ratio"] = {"scale": "ratio"}
        return {"Treatment": self._by_name(asked)} | super()._sections()

    def _by_name(self, asked: dict[str, dict[str, Any]]) -> dict[str, Floats]:
        quantities = {}
        for name, options in asked.items():
            averages = self._averages(None, **options)
            effect = averages.outcomes.by_pair(averages.effect, {})
            for cell in np.ndindex(*effect.shape[2:]):
                entry = effect[:, :, *cell]
                labels = ", ".join(str(entry[dim].item()) for dim in effect.dims[2:])
                quantities[f"{name}[{labels}]" if labels else name] = entry.values
        return quantities

    def _notes(self) -> list[str]:
        description = self._averages(None).outcomes.description.removeprefix("effect of ")
        lacking = int(lacking_overlap(self.study).sum())
        notes, (leading,) = [f" Effect: {description}"], self._leading()
        advice = f", so report {leading}" * (leading != "average_effect")
        return notes + [f"Overlap: lacking in {lacking:,} row(s){advice}"] * (lacking > 0)
