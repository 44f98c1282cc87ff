"""The fit of an event study.

An average is that of the gains, so no prior pulls on it. Its draws vary by a Normal multiplier on
each unit's residuals, which allows for any correlation within a unit and for unequal noise. A
treated row's residual is its gain less a draw of its effect.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from ...formula.frame import CHUNK_ROWS
from ...models.fit import Fit
from ...models.questions.cells import cells_of, subgroup_keys
from ...models.questions.walk import Walk
from ...models.summary import Sections
from ...posterior import drawing
from ...posterior.intervals import PROB
from ...posterior.trace import chains_of
from ...predictors.column import Floats
from ...support.memory import check_room
from ...support.numbers import check_number
from ..tables import tabulate

_FEW = 5  # units or clusters, below which a lead is left out of the test


class EventFit(Fit):
    """The fit of an `EventStudy`. The methods of any fit, such as `predict`, describe the gains.

    With ``population=True`` an average allows for the treated units being a sample, whose effects
    differ. Otherwise it is the effect on just these rows.
    """

    definition: Any

    def average_effect(self, *, population: bool = False) -> xr.DataArray:
        """Draws of the mean effect on the treated rows, (chain, draw)."""
        draws = self._means(self._is_on[:, None], population)[0].isel(cell=0, drop=True)
        return draws.rename("average_effect").assign_attrs(long_name=f"average {self._quantity}")

    def conditional_effect(self) -> xr.DataArray:
        """Draws of the effect at each treated row's covariates, cohort and event time."""
        effects, comparison = self.predict(groups=False), self.definition.comparison
        effects = effects + comparison.errors(self._noise(), self._treated).reshape(effects.shape)
        return effects.rename("effect").assign_attrs(long_name=self._quantity)

    def effect_table(
        self, by: Any = None, *, prob: float = PROB, population: bool = False
    ) -> pd.DataFrame:
        """The average effect among the treated rows of each subgroup.

        `by` names "cohort", "event_time" or covariates, as for `CausalFit.effect_table`. The
        columns are those of `summary`, after the number of `units` or clusters.
        """
        model = self.definition
        own, labels = cells_of(subgroup_keys(model, model.frame, by))
        return self._table(self._treated @ own, labels, prob, population)

    def event_table(self, *, prob: float = PROB, population: bool = False) -> pd.DataFrame:
        """The average effect at each event time, which counts periods from the first treated one.

        Those before it are *leads*, measured against the last untreated period. They are near 0 if
        the trends were parallel.
        """
        cells, labels = self._event_cells()
        return self._table(cells, labels, prob, population)

    def plot_event_study(
        self, *, prob: float = PROB, population: bool = False, ax: Any = None
    ) -> Any:
        """Plot `event_table`, with intervals; return the axes."""
        check_number("prob", prob, 0, 1)
        (cells, labels), (panel,) = self._event_cells(), drawing.panels(ax, [""], width=5.5)
        times, draws = labels.to_numpy(), self._means(cells, population)[0].values
        for label, part in {"before": times < 0, "treated": times >= 0}.items():
            if part.any():
                own = draws.reshape(-1, len(times))[:, part]
                drawing.draw_intervals(panel, times[part], own, prob, label)
        panel.axhline(0, color="0.3", linewidth=0.8, zorder=1)
        panel.axvline(-0.5, color="0.3", linewidth=0.8, linestyle="--", zorder=1)
        drawing.label_axis(panel.xaxis, "periods since the treatment began", times)
        panel.set_ylabel(drawing.plain(self._quantity))
        panel.legend(fontsize="small")
        return panel

    @property
    def _is_on(self) -> Any:
        return self.definition.comparison.changes.event_time >= 0

    @property
    def _treated(self) -> Any:
        """The matrix (changes, treated rows) that picks the latter."""
        return sparse.eye_array(len(self._is_on), format="csr")[:, self._is_on]

    @property
    def _quantity(self) -> str:
        formula, arguments, _ = self.definition.recipe()
        return f"effect of {arguments['treatment']} on {formula.partition('~')[0].strip()}"

    def _event_cells(self) -> tuple[Any, pd.Index]:
        return cells_of(pd.DataFrame({"event_time": self.definition.comparison.changes.event_time}))

    def _noise(self) -> Floats:
        """(draws, clusters). It is the same in all answers, so that their draws can be compared."""
        sizes, count = chains_of(self.idata).sizes, self.definition.comparison.clusters.max() + 1
        check_room({"draws": sizes["chain"] * sizes["draw"], "units": count}, 3)
        return np.random.default_rng(0).standard_normal((sizes["chain"] * sizes["draw"], count))

    def _means(self, cells: Any, population: bool) -> tuple[xr.DataArray, Any]:
        """Draws of the mean gain in each cell of the changes, and its number of clusters."""
        comparison, noise = self.definition.comparison, self._noise()
        units, gains = comparison.changes.unit, comparison.gains
        shares = sparse.csr_array(1.0 * cells) * comparison.weights[units, None]
        shares, clusters = sparse.csr_array(shares / shares.sum(axis=0)), comparison.clusters[units]
        counts = (
            sparse.csr_array((np.ones(len(units)), (clusters, range(len(units))))) @ shares > 0
        ).sum(0)

        # Sums over a cell's rows: of the multipliers, of the residuals, and of their products.
        sums = np.zeros((3, len(noise), shares.shape[1]))
        for rows, residuals in self._residuals(population):
            own = noise[:, clusters[rows]]
            sums += [
                each @ shares[rows] for each in np.broadcast_arrays(own, residuals, own * residuals)
            ]
        spread = (sums[2] - sums[0] * sums[1]) * np.sqrt(counts / np.maximum(counts - 1, 1))
        # A single unit says nothing of its own noise, so it gets that of a usual row.
        spread += (counts == 1) * sums[0] * gains[self._is_on].std()
        draws = gains @ shares + spread + comparison.errors(noise, shares)
        posterior = chains_of(self.idata)
        coords = {dim: posterior[dim].values for dim in ("chain", "draw")}
        shape = (*map(len, coords.values()), -1)
        return xr.DataArray(draws.reshape(shape), coords, (*coords, "cell")), counts

    def _residuals(self, population: bool) -> Iterator[tuple[Any, Floats]]:
        """Some changes at a time, and their gains less any effect."""
        model, gains = self.definition, self.definition.comparison.gains
        fitted = np.zeros_like(self._is_on) if population else self._is_on
        for rows in np.array_split(np.flatnonzero(~fitted), np.sum(~fitted) // CHUNK_ROWS + 1):
            yield rows, gains[rows]
        if not population:
            for at, effects in Walk(model, self.idata, model.frame).chunks(
                model.term("f").value, 4
            ):
                rows = np.flatnonzero(fitted)[at]
                yield rows, gains[rows] - effects().reshape(-1, len(rows))

    def _table(self, cells: Any, labels: pd.Index, prob: float, population: bool) -> pd.DataFrame:
        draws, counts = self._means(cells, population)
        table = tabulate(draws, prob, labels)
        table.insert(0, "units", counts)
        return table

    def _effects(self) -> dict[str, Floats]:
        return {"average_effect": self.average_effect().values}

    def _misfit(self) -> list[str]:
        """No average rests on the family."""
        return []

    def _sections(self) -> Sections:
        return {"Treatment": self._effects()} | super()._sections()

    def _notes(self) -> list[str]:
        """The leads are tested by the largest of them, in units of its sd."""
        cells, labels = self._event_cells()
        draws, counts = self._means(cells, population=True)
        leads = draws.values.reshape(-1, len(labels))[:, (labels < 0) & (counts >= _FEW)]
        verdict = "too few rows before the treatment to test the earlier trends"
        if leads.size and len(leads) > 1:
            largest = np.abs((leads - leads.mean(axis=0)) / leads.std(axis=0)).max(axis=1)
            p = np.mean(largest >= np.abs(leads.mean(axis=0) / leads.std(axis=0)).max())
            verdict = "earlier trends differ" if p < 0.05 else "no sign that earlier trends differ"
            verdict += f" (p = {p:.2f})" if p >= 0.01 else " (p < 0.01)"
        units, periods = self.definition.layout.rows.shape
        panel = f"{units:,} units in {periods:,} periods. The rows are the treated ones' gains"
        return [f"  Panel: {panel}", f" Effect: {self._quantity}", f"  Leads: {verdict}"]
