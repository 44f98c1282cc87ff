"""More draws of the chains in a trace, by the very steps that made them."""

import logging
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
from pymc.step_methods.compound import CompoundStep
from pytensor.graph.replace import graph_replace

from ..kernel.format import repacked
from ..posterior.trace import chains_of
from . import compat
from .bridge import Point
from .distribution import term_of
from .graph import has_dims
from .interrupt import sample
from .joining import joined
from .matching import SAME_MODEL, check_match, conformed
from .ops import FOREST_START
from .plain import filled, loads
from .step import SoftBARTStep
from .tuned import Tuned, read_tuned, step_key

_log = logging.getLogger("pymc")


class ResumedSteps(CompoundStep):
    """Steps that take up a chain's state at its first draw, after PyMC has reset them.

    PyMC does not say which chain that is, so it is known by the forest that it starts from.
    """

    def __init__(self, methods: list[Any], value_name: str) -> None:
        super().__init__(methods)
        self.starts: list[tuple[Any, Point, Tuned | None]] = []  # forest, other values, state
        self._value_name, self._is_new = value_name, True

    def set_rng(self, rng: Any) -> None:  # PyMC 5
        self._is_new = True
        super().set_rng(rng)

    def setup_chain(self, *arguments: Any, **options: Any) -> None:  # PyMC 6
        self._is_new = True
        super().setup_chain(*arguments, **options)

    def restore(self, tuned: Tuned) -> None:
        for step in compat.single_steps(self):
            stored = loads(tuned.steps[step_key(step)] or b"")
            step.sampling_state = filled(step.sampling_state, stored)

    def step(self, point: Point) -> tuple[Point, Any]:
        if self._is_new and self.starts:
            value = point[self._value_name][FOREST_START:]
            _, values, tuned = next(
                s for s in self.starts if np.array_equal(s[0], value[: len(s[0])])
            )
            point = point | values
            if tuned is not None:
                self.restore(tuned)
        self._is_new = False
        return super().step(point)


class Continuation:
    """Checks that `model` made `idata`, and compiles its steps once for any number of calls.

    `options` are those of `pm.sample`. With `tune`, the first call warms up anew. A model with no
    forest has no step that would record a state, so each call warms up.
    """

    def __init__(self, model: pm.Model, idata: Any, options: Mapping[str, Any]) -> None:
        self._model, self._options = model, dict(options)
        check_match(model, idata)
        self._tune, seed = self._options.pop("tune", 0), self._options.pop("random_seed", None)
        self._entropy = np.random.default_rng(seed).integers(2**62, size=2).tolist()
        is_chosen = self._options.get("step") is not None
        start = _last_draws(model, conformed(model, idata))[0]
        methods = compat.build_steps(model, _initvals(model, start), self._options)
        self._forest = next((rv for rv in model.free_RVs if term_of(rv)), None)
        self._steps = ResumedSteps(
            methods, "" if self._forest is None else model.rvs_to_values[self._forest].name
        )
        states = list(read_tuned(idata).values())
        if states:
            self._check_steps(states[0], is_chosen)
        self._lacks_state = not self._tune and not (states and all(map(self._can_restore, states)))

    def _check_steps(self, tuned: Tuned, is_chosen: bool) -> None:
        """A step of the user's own may know a prior that the model does not."""
        steps = compat.single_steps(self._steps)
        ours = next(step for step in steps if isinstance(step, SoftBARTStep))
        if not ours._has_log_density(tuned.point, tuned.log_density):
            raise ValueError(
                "This model gives the trace's draws another log-density than they had, so a prior, "
                f"the likelihood or some data have changed. {SAME_MODEL}"
            )
        if not is_chosen and set(tuned.steps) != set(map(step_key, steps)):
            raise ValueError(
                f"This trace was sampled by {' and '.join(tuned.steps)}, which is not what PyMC "
                "chooses here. Pass the same `step` again."
            )

    def _can_restore(self, tuned: Tuned) -> bool:
        blank = self._steps.sampling_state
        try:
            self._steps.restore(tuned)
        except (KeyError, ValueError):
            return False
        finally:
            self._steps.sampling_state = blank
        return tuned.is_usable

    def __call__(self, idata: Any, draws: int) -> Any:
        """`idata` with more draws; with fewer than `draws` more if it is interrupted."""
        idata, tune = conformed(self._model, idata), self._tune
        posterior = chains_of(idata)
        if self._lacks_state:
            tune = int(np.max(posterior.attrs.get("tuning_steps", 1000))) or 1000
        if self._lacks_state and self._forest is not None:
            _log.warning(
                "This trace does not hold what these steps learn in warm-up, as when another "
                f"version made it. Its chains go on from their last draws after {tune} of warm-up."
            )
        starts, self._steps.starts = _last_draws(self._model, idata), []
        states = {} if tune else read_tuned(idata)
        # Any chain's state is exact for any other, should chains have been joined or renamed.
        spare = next(iter(states.values()), None)
        for chain, start in zip(posterior["chain"].values.tolist(), starts, strict=True):
            if self._forest is not None:
                forest = repacked(start[self._forest.name]).ravel()
                values = _with_dims(self._model, start)
                self._steps.starts.append((forest, values, states.get(chain, spare)))
        initvals = [_initvals(self._model, start) for start in starts]
        names = [each.name for each in self._model.unobserved_RVs if each.name in posterior]
        # With its seed alone, a second call would replay the random numbers of the first.
        rng = np.random.default_rng([*self._entropy, posterior.sizes["draw"]])
        fixed: dict[str, Any] = {"chains": len(starts), "initvals": initvals, "var_names": names}
        fixed |= {"step": self._steps, "random_seed": rng, "compute_convergence_checks": False}
        _log.addFilter(_is_not_about_length)
        try:
            with self._model, warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Found chain dimension|More chains")
                more = sample(draws=draws, tune=tune, **self._options | fixed)
        finally:
            _log.removeFilter(_is_not_about_length)
        if chains_of(more).sizes["chain"] < len(starts):
            raise KeyboardInterrupt
        self._tune = 0
        self._lacks_state = not any(each.is_usable for each in read_tuned(more).values())
        return joined(idata, more)


def _is_not_about_length(record: logging.LogRecord) -> bool:
    """PyMC warns of a short run, but this one is part of a longer."""
    return "samples per chain" not in record.getMessage()


def _last_draws(model: pm.Model, idata: Any) -> list[dict[str, Any]]:
    last = chains_of(idata).isel(draw=-1)
    return [
        {each.name: last[each.name].values[chain] for each in model.free_RVs}
        for chain in range(last.sizes["chain"])
    ]


def _initvals(model: pm.Model, start: dict[str, Any]) -> dict[str, Any]:
    """`pm.sample` takes none for a variable of `pymc.dims`."""
    return {name: value for name, value in start.items() if not has_dims(model[name])}


def _with_dims(model: pm.Model, start: dict[str, Any]) -> Point:
    """The sampler's values of those variables."""
    given = {rv: rv.type.make_constant(start[rv.name]) for rv in model.free_RVs if has_dims(rv)}
    point = {}
    for rv, value in given.items():
        if (transform := model.rvs_to_transforms[rv]) is not None:
            value = graph_replace(transform.forward(value, *rv.owner.inputs), given, strict=False)
        point[model.rvs_to_values[rv].name] = value.values.eval(mode="FAST_COMPILE")
    return point
