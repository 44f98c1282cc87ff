"""The family whose noise has a learned shape."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pymc as pm

from ...adapter.compat import new_random_variable
from ...predictors.column import Floats
from ...term.spec import COMPONENTS_NAME
from ..mixture import components, step  # noqa: F401  (importing step registers it)
from ..mixture.components import Mixed
from ..mixture.distributions import ComponentsRV, MixedDraws, MixedNormal
from ..source import PYTENSOR, Source
from .base import NOISE, NOISE_SIDE, OF_THE_MEAN, Expected, Law, Observed, Settle, Side
from .continuous import WITH_ZEROS, Robust

_CHECKED = np.array([-3, -2, -1, -0.5, 0, 0.5, 1, 2, 3])  # in sds of the noise
_LEAST_SIZE = 0.2  # times the usual one. Without it, copied rows pull their own noise to 0


class NoiseMixture(Robust):
    """``y = mu + size(log_sd) * noise``, where the noise mixes Normals and has a mean of 0."""

    name, dispersion, weighs_itself = "mixture", "noise_sd", True
    names = ("noise_sd", "noise_skewness", "noise_cdf", "noise_sds")
    instead: ClassVar[Mapping[str, str]] = WITH_ZEROS

    @property
    def sides(self) -> dict[str, Side]:
        return {NOISE: NOISE_SIDE._replace(follows=OF_THE_MEAN, is_centred=True, effort=1 / 3)}

    def expect(self, predictor: str, seen: Observed, noise: float) -> Expected:
        if predictor == NOISE:
            return Expected({"scale": 0.4, "m": 10, "leaf_scale_df": 30.0}, 2.0)
        return super().expect(predictor, seen, noise)

    def from_log_size(self, math: Any, log_size: Any) -> Any:
        return _LEAST_SIZE + (1 - _LEAST_SIZE) * math.exp(log_size)

    def declare(self, model: pm.Model, seen: Observed, noise: float, settle: Settle) -> None:
        floor = settle("floor", lambda: float(np.clip(_resolution(seen) / 2 / noise, 1e-4, 0.7)))
        variable = new_random_variable(ComponentsRV(floor), float(components.COUNT))
        parts = model.register_rv(variable, COMPONENTS_NAME)
        self._unit = noise
        weights, means, sds = mixed = Mixed.of(parts)
        pm.Deterministic("noise_sd", noise * mixed.sd)
        pm.Deterministic("noise_skewness", mixed.skewness)
        # Many sets of components give one distribution. It is this that chains must agree on.
        model.add_coord("noise_sds", _CHECKED)
        below = PYTENSOR.ndtr((_CHECKED[:, None] * mixed.sd - means) / sds)
        pm.Deterministic("noise_cdf", (below * weights).sum(axis=-1), dims="noise_sds")

    def extra(self, source: Source) -> Any:
        """The components, and the `dispersion` in their unit."""
        return source[COMPONENTS_NAME], source.scalar("noise_sd") / self._unit

    def quantities(self, source: Source) -> dict[str, Floats]:
        return {"noise_skewness": source["noise_skewness"]}

    def pymc(self, law: Law) -> tuple[Any, dict[str, Any]]:
        parts, sd = law.extra
        return MixedNormal, {"mu": self._mu(law), "unit": law.dispersion / sd, "parts": parts}

    def scipy(self, law: Law) -> MixedDraws:
        parts, sd = law.extra
        return MixedDraws(self.mean(law), law.dispersion / sd, Mixed.of(parts))


def _resolution(seen: Observed) -> float:
    """The usual gap between different outcomes. A narrower component could collapse on ties."""
    values, positions = np.unique(seen.y, return_inverse=True)
    gaps, shares = np.gradient(values), np.bincount(positions, seen.counts)
    return float(np.quantile(gaps, 0.5, weights=shares, method="inverted_cdf"))
