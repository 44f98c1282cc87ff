"""Summaries of a survival time, and a warning where they rest on times that nobody was seen at."""

import warnings
from numbers import Real
from typing import Any

import numpy as np

from ..predictors.column import Floats
from .families import Law, Survival
from .response import Response

_WELL_BEYOND = 1.25  # times the follow-up
_MOST_UNSEEN = 0.2  # of a mean, or of the draws of a quantile


def read_horizon(response: Response, horizon: Any) -> float:
    """In the unit of the model's outcome."""
    if response.is_duration and horizon != np.inf:
        horizon = response.times([horizon], "horizon")[0]
    if not (isinstance(horizon, Real) and float(horizon) > 0):
        raise ValueError(f"`horizon` must be a positive time, not {horizon!r}.")
    return float(horizon)


def survival_family(response: Response) -> Survival:
    if not isinstance(family := response.family, Survival):
        raise ValueError(
            'A question about survival needs the family "hazard", "weibull" or "lognormal", '
            f"not {family.name!r}."
        )
    return family


class FollowUp:
    """It gives draws, in any number of parts, and then warns at most once.

    A `horizon` of infinity asks for the whole mean, and so brings no warning.
    """

    def __init__(self, response: Response, horizon: Any = None) -> None:
        self._response, seen = response, response.seen
        self.horizon = None if horizon is None else read_horizon(response, horizon)
        self._end = np.inf if seen.event.all() else float(seen.y.max())
        self._latest = self.horizon if self.horizon and self.horizon < np.inf else 0.0
        self._unseen, self._count = 0.0, 0

    @property
    def _family(self) -> Survival:
        return survival_family(self._response)

    def mean(self, law: Law) -> Floats:
        """Up to the horizon, if there is one."""
        if self.horizon is not None and self.horizon < np.inf:
            return self._family.restricted_mean(law, self.horizon)
        mean = self._family.mean(law)
        if self.horizon is None and self._end < np.inf:
            self._note(1 - self._family.restricted_mean(law, self._end) / mean)
        return mean

    def quantile(self, law: Law, share: float) -> Floats:
        times = self._family.quantile(law, share)
        self._note(times > _WELL_BEYOND * self._end)
        return times

    def curve(self, law: Law, kind: str, times: Floats) -> Floats:
        """The survival, hazard or incidence: (chain, draw[, cause], time, row)."""
        family, self._latest = self._family, float(times.max())
        if kind == "survival":
            distribution = family.scipy(law)
            return np.stack([distribution.sf(time) for time in times], axis=-2)
        values = (family.hazards if kind == "hazard" else family.incidence)(law, times)
        return values if family.causes else values[:, :, 0]

    def warn(self, stacklevel: int = 3) -> None:
        if self._unseen > _MOST_UNSEEN * self._count or self._latest > _WELL_BEYOND * self._end:
            end = f"{self._end:.4g}"
            end = f"pd.Timedelta(days={end})" if self._response.is_duration else end
            warnings.warn(
                f"Follow-up ends at {end}, and much of this answer lies beyond it. That "
                f"part is extrapolated by the {self._family.name} family's tail, which the data "
                f"cannot check. Ask for the mean up to horizon={end}, or for "
                'kind="survival" at `times` up to then. To have the whole mean with no warning, '
                "pass horizon=np.inf.",
                stacklevel=stacklevel,
            )

    def _note(self, unseen: Any) -> None:
        self._unseen += float(np.nansum(unseen))
        self._count += unseen.size
