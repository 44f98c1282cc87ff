"""Draws of a treatment's effects."""

from typing import Any

import xarray as xr

from ..formula.frame import CHUNK_ROWS
from ..models.fit import Fit
from ..models.summary import Sections
from ..posterior.predict import predict


class CausalFit(Fit):
    """The fit of a `CausalForest`, with draws of the treatment's effects."""

    definition: Any

    def conditional_effect(self, data: Any = None) -> xr.DataArray:
        """Draws of the effect at each row, (chain, draw, row).

        Parameters
        ----------
        data : pandas or polars frame, optional
            Rows with the moderators. By default the training rows.
        """
        effect = predict(self.idata, self.definition._effect.table(self._frame(data)), "effect")
        return effect.assign_attrs(long_name=str(self.definition._treatment))

    def average_effect(self, data: Any = None, *, treated: bool = False) -> xr.DataArray:
        """Draws of the mean of the conditional effect over rows, (chain, draw).

        Parameters
        ----------
        data : pandas or polars frame, optional
            Rows with the moderators. By default the training rows.
        treated : bool
            Average over the treated rows alone.
        """
        frame, treatment = self._frame(data), self.definition._treatment
        X = self.definition._effect.table(frame)
        if treated:
            X = X[treatment.treated(frame) == 1]
            if X.empty:
                raise ValueError("`data` has no treated row to average over.")
        parts = (X.iloc[start : start + CHUNK_ROWS] for start in range(0, len(X), CHUNK_ROWS))
        sums = [predict(self.idata, part, "effect").sum("row") for part in parts]
        name = "average_effect_treated" if treated else "average_effect"
        average = (sum(sums[1:], sums[0]) / len(X)).rename(name)
        return average.assign_attrs(long_name=f"average {treatment}")

    def _sections(self) -> Sections:
        effects = self.average_effect(), self.average_effect(treated=True)
        return {
            "Treatment": {str(each.name): each.values for each in effects}
        } | super()._sections()
