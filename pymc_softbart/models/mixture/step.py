"""The step that PyMC assigns to the components of a noise mixture."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.step_methods.compound import Competence
from pymc.util import get_random_generator

from ...adapter import compat
from ...adapter.bridge import Point
from . import components
from .distributions import ComponentsRV, MixedNormalRV

_WAIT = 30  # draws of warm-up. Before f has its shape, components would stand in for predictors


class ComponentsStep(compat.ChainAwareStep):
    """Gibbs sweeps, given all other variables. NUTS would need hundreds of steps for one."""

    name = "components"

    def __getnewargs_ex__(self) -> Any:
        return ([None],), {"model": pm.Model()}  # a placeholder: the state holds all that it needs

    def __init__(
        self,
        vars: list[Any],
        *,
        model: pm.Model | None = None,
        compile_kwargs: dict[str, Any] | None = None,
        rng: Any = None,
        **_others: Any,
    ) -> None:
        model = pm.modelcontext(model)
        self.vars, self.rng, self.tune, self._made = vars, get_random_generator(rng), True, 0
        self.stats_dtypes: list[dict[str, type]] = [{}]
        self._floor = model.values_to_rvs[vars[0]].owner.op.floor
        (y,) = (each for each in model.observed_RVs if isinstance(each.owner.op, MixedNormalRV))
        _, mu, unit, counted, _ = y.owner.op.dist_params(y.owner)
        noise = (model.rvs_to_values[y] - mu) / unit
        graphs = model.replace_rvs_by_values([noise, pt.broadcast_to(counted > 0, noise.shape)])
        self._names, options = [value.name for value in model.value_vars], compile_kwargs or {}
        self._noise = pm.compile(model.value_vars, graphs, on_unused_input="ignore", **options)

    def _begin_chain(self, tune: int | None) -> None:
        self._made = 0

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        name, self._made = self.vars[0].name, self._made + 1
        if self.tune and self._made <= _WAIT:
            return point, [{}]
        (noise, counted), parts = self._noise(*(point[each] for each in self._names)), point[name]
        parts = components.update(self.rng, parts, noise[counted].astype(np.float64), self._floor)
        return point | {name: parts}, [{}]

    @staticmethod
    def competence(var: Any, has_grad: bool) -> Competence:
        is_own = isinstance(getattr(var.owner, "op", None), ComponentsRV)
        return Competence.IDEAL if is_own else Competence.INCOMPATIBLE


compat.register_step(ComponentsStep)
