"""`SoftBARTStep`: the step method that PyMC assigns to forests."""

import logging
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from pymc.stats.convergence import SamplerWarning, WarningType
from pymc.step_methods.compound import Competence, StepMethodState
from pymc.step_methods.state import dataclass_state
from pymc.util import get_random_generator

from ..kernel.forest import is_compiled
from ..sampler.tuning import JUMP_CYCLES
from ..support.numbers import check_count
from . import compat, patches, probit  # noqa: F401  (importing probit registers its rewrite)
from .bridge import Bridge, Point
from .checks import check_trace_fits
from .distribution import term_of
from .graph import current_value, evaluations, feeding, outcome_flags, term_data
from .latent import Latents
from .ops import Term
from .plain import dumps, loads
from .stats import STAT_TYPES
from .tuned import report

_log = logging.getLogger("pymc")


@dataclass_state
class SoftBARTState(StepMethodState):
    tune: bool
    learned: bytes


class SoftBARTStep(compat.ChainAwareStep):
    """Sample the forests of SoftBART terms, exactly, under any log-density.

    `pm.sample` assigns this step by itself; set its options with
    ``pm.sample(softbart={"sweeps": 20})``.

    Parameters
    ----------
    vars : list of variables, optional
        Terms, as `SoftBART` returns them. By default all of the model's.
    sweeps : float or mapping, optional
        Passes over the trees in a draw. More give better mixing per draw, in proportionally more
        time. By default 3; fewer on many rows, and up to 24 on few rows if warm-up finds that
        few moves are accepted. All leaves are redrawn regardless. A number above 6 raises a rough
        part's sweeps in proportion. ``{"soft": 2, "rough": 10}`` sets either part's alone.
    threads : int, optional
        For each chain. They share the rows of a table with 32,768 or more, and change no draw. By
        default those of `pm.sample`'s `cores` that the chains leave idle.
    model, initial_point, compile_kwargs, rng
        As for PyMC's own step methods.

    Attributes
    ----------
    routes : dict
        From each term's name to "gaussian" or "general", as found at the initial point.
    """

    name = "softbart"
    _state_class = SoftBARTState

    def __new__(cls, vars: Any = None, **kwargs: Any) -> "SoftBARTStep":
        return super().__new__(cls, vars=[None] if vars is None else vars, **kwargs)

    def __getnewargs_ex__(self) -> Any:
        return (), {"model": pm.Model()}  # a placeholder: the state holds all that a chain needs

    def __init__(
        self,
        vars: Sequence[Any] | None = None,
        *,
        sweeps: float | Mapping[str, float] | None = None,
        threads: int | None = None,
        model: pm.Model | None = None,
        initial_point: Point | None = None,
        compile_kwargs: dict[str, Any] | None = None,
        rng: Any = None,
        blocked: bool = True,
    ) -> None:
        model = pm.modelcontext(model)
        if threads is not None:
            check_count("threads", threads, 1, 1024)
        self._threads, self._cores = threads, 1
        self._data = {term: term_data(model).get(term) for term in _chosen_terms(model, vars)}
        self.vars = [model.rvs_to_values[rv] for rv in model.free_RVs if term_of(rv) in self._data]
        self.sweeps, self.tune, self.rng = sweeps, True, get_random_generator(rng)
        types = {f"{term.name}_{k}": v for term in self._data for k, v in STAT_TYPES.items()}
        self._flags = {k: v for t in self._data for k, v in outcome_flags(model, t).items()}
        types |= dict.fromkeys(self._flags, bool)
        self.stats_dtypes = [types | {"warning": SamplerWarning}]
        self.stats_dtypes_shapes: dict[str, Any] = {k: (v, []) for k, v in types.items()}
        self.stats_dtypes_shapes["warning"] = (SamplerWarning, None)

        point = model.initial_point() if initial_point is None else initial_point
        for term, X in self._data.items():
            if X is None:
                raise ValueError(
                    f"{term.name!r} was replaced in this model, but its forest is still a free "
                    "variable. Pass prune_vars=True to pm.do."
                )
        self._free_names = [rv.name for rv in model.free_RVs]
        self._shapes = {name: np.shape(value) for name, value in point.items()}
        self._has_reported = False
        self._read_plan()
        self._bridges = [
            Bridge(model, each, sweeps, compile_kwargs) for each in _stages(self._data)
        ]
        latent = _latent_names(model, self._data, point)
        self._latents = [Latents(model, latent, compile_kwargs)] if latent else []
        self._movable: Collection[str] = ()
        if not is_compiled():
            _say("Compiling the SoftBART kernel. This happens once, and takes up to a minute.")
        self.routes: dict[str, str] = {}
        for bridge in self._bridges:
            self.routes |= bridge.rehearse(model, point)
        for term in self._data:
            _say(f"SoftBART {term.name!r} takes the {self.routes[term.name]} route")
            for note in term.spec.notes:
                _say(f"SoftBART {term.name!r} {note}")

    @property
    def learned(self) -> bytes:
        """What the current chain has adapted, as a part of `sampling_state`."""
        return dumps([each.learned for each in self._learners])

    @learned.setter
    def learned(self, learned: bytes) -> None:
        for each, own in zip(self._learners, loads(learned), strict=True):
            each.learned = own

    @property
    def _learners(self) -> list[Bridge | Latents]:
        return [*self._bridges, *self._latents]

    def _read_plan(self) -> None:
        """Take the cores that `pm.sample` has for a chain, and check that its trace will fit."""
        self._cores = patches.cores_for_each_chain() or self._cores
        rows = {
            term: term.outputs * (term.first_size if term.moves else len(current_value(X)))
            for term, X in self._data.items()
        }
        check_trace_fits(rows, self._free_names)

    def __getstate__(self) -> dict[str, Any]:
        self._read_plan()  # a spawned chain cannot see the arguments of `pm.sample`
        return self.__dict__

    def _begin_chain(self, tune: int | None) -> None:
        for each in self._learners:
            each.begin_chain(tune)
        self._has_reported = False

    def _has_log_density(self, point: Point, expected: float) -> bool:
        """Whether the model has this log-density at a point, which may be another model's."""
        if {name: np.shape(value) for name, value in point.items()} != self._shapes:
            return False
        tolerance = float(np.finfo(pytensor.config.floatX).eps) ** 0.5
        found = self._bridges[0].log_density(point)
        return bool(np.isclose(found, expected, tolerance, tolerance))

    def _on_start(self) -> Collection[str]:
        self._read_plan()  # again, since the step may have been built before `pm.sample`
        self._movable = patches.sampled_by_pymc()
        return self._movable

    def _cycle(self, point: Point) -> tuple[Point, dict[str, Any], str | None]:
        """The forests, and then the latent values that feed them."""
        stats: dict[str, Any] = {}
        message = None
        for bridge in self._bridges:
            threads = self._threads or self._cores
            point, own, said = bridge.draw(point, self.rng, self.tune, self._on_start, threads)
            stats, message = stats | own, said or message
        for latents in self._latents:
            with np.errstate(all="ignore"):
                point = latents.draw(point, self.rng, self.tune, self._movable)
        return point, stats, message

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        point, stats, message = self._cycle(point)
        for _ in range(JUMP_CYCLES - 1 if any(each.can_jump for each in self._latents) else 0):
            point, later, said = self._cycle(point)
            sweeps = {key: stats[key] + later[key] for key in stats if key.endswith("_sweeps")}
            stats, message = later | sweeps, said or message
        warning = message and SamplerWarning(WarningType.BAD_ACCEPTANCE, message, "warn")
        if not (self.tune or self._has_reported):
            steps, self._has_reported = patches.running_steps() or [self], True
            warning = report(steps, point, self._bridges[0].log_density(point))
        return point, [stats | self._flags | {"warning": warning}]

    @staticmethod
    def competence(var: Any, has_grad: bool) -> Competence:
        return Competence.INCOMPATIBLE if term_of(var) is None else Competence.IDEAL


def _say(message: str) -> None:
    if not patches.is_sampling_quietly():
        _log.info(message)


def _stages(data: dict[Term, Any]) -> list[dict[Term, Any]]:
    """Sets of terms that can be sampled together: a term has more forests upstream than those."""
    depth = {term: len({v.owner.op.term for v in evaluations([X])}) for term, X in data.items()}
    levels = sorted(set(depth.values()))
    return [{term: X for term, X in data.items() if depth[term] == level} for level in levels]


def _latent_names(model: pm.Model, data: dict[Term, Any], point: Point) -> list[str]:
    """The continuous variables with several entries that feed the terms' predictors."""
    fed = {name for X in data.values() for name in feeding(model, X)}
    values = (model.rvs_to_values[rv] for rv in model.free_RVs if term_of(rv) is None)
    floats = (value.name for value in values if value.dtype.startswith("float"))
    return [name for name in floats if name in fed and np.size(point[name]) > 1]


def _chosen_terms(model: pm.Model, variables: Any) -> list[Term]:
    terms = {term.name: term for term in map(term_of, model.free_RVs) if term is not None}
    if variables is None:
        if not terms:
            raise ValueError("The model has no SoftBART term for SoftBARTStep to sample.")
        return list(terms.values())
    chosen = []
    for variable in variables if isinstance(variables, Sequence) else [variables]:
        term = terms.get(variable.name) or term_of(model.values_to_rvs.get(variable, variable))
        if term is None:
            raise ValueError(f"SoftBARTStep samples only SoftBART terms, and not {variable}.")
        chosen.append(term)
    return [term for term in terms.values() if term in chosen]


compat.register_step(SoftBARTStep)
