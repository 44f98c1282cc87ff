"""The family with a free hazard."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray

from ...predictors.column import Floats
from ..distributions import FirstEvent
from ..hazards import Hazards, choose_starts
from ..source import NUMPY, PYTENSOR, Source
from ..terms import OutputAxis
from ..terms.effects import declare_effects
from .base import MEAN, OF_THE_FOREST, Expected, Law, Observed, Settle, Side
from .survival import Followed, Survival

_PERIODS = np.linspace(-1, 1, 5)  # from the first interval to the last
# Two ways for a log hazard ratio to change, each with a mean of about 0 and an sd of about 1.
_SHAPES = {"trend": 3**0.5 * _PERIODS, "bend": 5**0.5 * (1.5 * _PERIODS**2 - 0.56)}
_SIZES = {"trend": 0.3, "bend": 0.15}  # of their coefficients, a priori
_DRIFT = 2.0  # the prior scale of how far the log baseline wanders in all


class Hazard(Survival):
    """``log hazard = baseline(t) + eta + trend(x) * line(t) + bend(x) * parabola(t)``.

    That holds at five times, between which the hazard ratios are interpolated. The log baseline is
    a random walk over intervals, with a mean of 0.
    """

    name, has_causes, copies = "hazard", True, 3 * len(_PERIODS)
    names = ("baseline", "baseline_sd", "cause", "interval", "baseline_wave")

    @property
    def sides(self) -> dict[str, Side]:
        return {
            key: Side("nonproportional", f"hazard_{key}", OF_THE_FOREST, True, 0, 2 * size)
            for key, size in _SIZES.items()
        }

    @property
    def outputs(self) -> OutputAxis | None:
        return OutputAxis("cause", self.causes, are_relative=False) if self.causes else None

    def expect(self, predictor: str, seen: Observed, noise: float) -> Expected:
        if predictor == MEAN:
            return super().expect(predictor, seen, noise)
        prior = {"scale": _SIZES[predictor], "m": 10, "leaf_scale_df": 3.0}
        return Expected(prior, self.information(seen, noise))

    def linearised(self, seen: Observed) -> Floats:
        """Each row's events, less those of the mean rate."""
        exposure = self._exposure(seen)
        return seen.event - exposure * seen.mean(seen.event) / seen.mean(exposure)

    def prior(self, seen: Observed) -> dict[str, Any]:
        rates = np.log((self._events(seen) + 0.5) / (seen.counts @ self._exposure(seen)))
        loc = rates.tolist() if self.causes else rates.item()
        return {"loc": loc, "scale": 1.0, "leaf_scale_df": 8.0}

    def information(self, seen: Observed, noise: float) -> Any:
        return (seen.event + seen.mean(seen.event)) / 2 / max(len(self.causes), 1)

    def declare(self, model: pm.Model, seen: Observed, noise: float, settle: Settle) -> None:
        """The walk is sampled by its cosine waves, which the data inform about equally."""
        starts = settle("intervals", lambda: choose_starts(seen.y, seen.event * seen.counts))
        self._starts, count, events = np.array(starts), len(starts), self._events(seen)
        angles = np.pi * np.arange(1, count) / count
        waves = np.cos(np.outer(angles, np.arange(count) + 0.5)) * (2 / count) ** 0.5
        model.add_coords({"interval": starts, "baseline_wave": range(1, count)})
        dims = ("cause",) if self.causes else ()
        sd = pm.HalfNormal("baseline_sd", _DRIFT, dims=dims or None)
        widths = pt.atleast_1d(sd)[:, None] / (2 * count**0.5 * np.sin(angles / 2))
        factor, information = np.eye(len(events)), np.tile(events[:, None] / count, count - 1)
        sizes = declare_effects(
            "baseline", widths, factor, information, "baseline_wave", many=False
        )
        baseline = (sizes if self.causes else sizes[0]) @ waves
        pm.Deterministic("baseline", baseline, dims=(*dims, "interval"))

    def extra(self, source: Source) -> Any:
        return source["baseline"]

    def quantities(self, source: Source) -> dict[str, Floats]:
        draws = source["baseline_sd"]
        each = {f"baseline_sd[{name}]": draws[..., at] for at, name in enumerate(self.causes)}
        return each or {"baseline_sd": draws}

    def pymc(self, law: Law) -> tuple[Any, dict[str, Any]]:
        hazards = self._hazards(PYTENSOR, law)
        rates = pt.tensordot(hazards.ratios, hazards.table, [[0, 1], [0, 1]])
        return FirstEvent, {"rates": rates, "widths": hazards.widths}

    def scipy(self, law: Law) -> Hazards:
        return self._hazards(NUMPY, law)

    def log_followed(self, law: Law, rows: Followed) -> Floats:
        return self._log_followed(NUMPY, law, rows)

    def counted(self, law: Law, rows: Followed, event: Any) -> tuple[Any, Any, Any]:
        return 0, self._log_followed(PYTENSOR, law, rows), 0.0

    def _log_followed(self, math: Any, law: Law, rows: Followed) -> Any:
        hazards, causes = self._hazards(math, law), np.arange(max(len(self.causes), 1))
        own = (hazards.rate(rows.time) * (rows.cause == 1 + causes[:, None])).sum(axis=-2)
        spent = hazards.cumulative(rows.time, rows.entry).sum(axis=-2)
        return math.log(own + (rows.cause == 0)) - spent

    def mean(self, law: Law) -> Floats:
        return self.restricted_mean(law, np.inf)

    def restricted_mean(self, law: Law, horizon: float) -> Floats:
        return self.scipy(law).restricted_mean(horizon)

    def hazards(self, law: Law, times: Floats) -> Floats:
        return np.stack(list(map(self.scipy(law).rate, times)), axis=-2)

    def cumulative_hazards(self, law: Law, times: Floats) -> Iterator[Floats]:
        return map(self.scipy(law).cumulative, times)

    def incidence(self, law: Law, times: Floats) -> Floats:
        return self.scipy(law).incidence(times)

    def draw(self, law: Law, rng: np.random.Generator) -> NDArray[Any]:
        return self.scipy(law).ppf(rng.random((*law.eta.shape[:2], law.eta.shape[-1])))

    def _hazards(self, math: Any, law: Law) -> Hazards:
        logs, blend = law.eta[..., None, :], np.ones((1, len(self._starts)))
        for key in (key for key in _SHAPES if key in law):
            logs = logs + law[key][..., None, :] * _SHAPES[key][:, None]
            places = np.linspace(-1, 1, len(self._starts))
            blend = np.array([np.interp(places, _PERIODS, own) for own in np.eye(len(_PERIODS))])
        parts = math.exp(law.extra)[..., None, :] * blend, math.exp(logs)
        table, ratios = parts if self.causes else (part[..., None, :, :] for part in parts)
        return Hazards(math, self._starts, table, ratios)

    def _events(self, seen: Observed) -> NDArray[Any]:
        """Those of each cause."""
        return np.bincount(seen.cause.astype(int), seen.counts, 1 + max(len(self.causes), 1))[1:]

    def _exposure(self, seen: Observed) -> Floats:
        return (seen.y - seen.entry) * np.exp(seen.offset)
