"""`SoftBARTStep`: the bridge between PyMC's points and the forests' updates."""

import logging
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pymc as pm
from pymc.stats.convergence import SamplerWarning, WarningType
from pymc.step_methods.compound import Competence
from pymc.util import get_random_generator

from ..kernel.chain import Chain, SharedChain
from ..kernel.jit import is_cached
from ..kernel.packing import pack_forest, read_forest
from ..kernel.settings import check_number
from ..kernel.sweep import sweep
from ..sampler.sampler import Sampler
from ..spec import unmark_gaps
from . import compat, probit  # noqa: F401  (importing probit registers its rewrite)
from .checks import check_density_repeats, check_outcome_scale, check_trace_fits
from .density import Density
from .distribution import term_of
from .graph import current_value, term_data
from .ops import FOREST_START, GUARD, Term
from .stats import STAT_TYPES, Monitor

Point = dict[str, Any]

_log = logging.getLogger("pymc")
_GOLDEN_RATIO = (5**0.5 - 1) / 2  # turns by it spread over the ring as evenly as any can


class SoftBARTStep(compat.ChainAwareStep):
    """Sample the forests of SoftBART terms, exactly, under any log-density.

    `pm.sample` assigns this step by itself; set its options with
    ``pm.sample(softbart={"sweeps": 20})``.

    Parameters
    ----------
    vars : list of variables, optional
        Terms, as `SoftBART` returns them. By default all of the model's.
    sweeps : float, optional
        Passes over the trees in a draw. More give better mixing per draw, in proportionally more
        time. By default 3; fewer on many rows, and up to 12 on few rows if warm-up finds that
        few moves are accepted. All leaves are redrawn regardless.
    model, initial_point, compile_kwargs, rng
        As for PyMC's own step methods.

    Attributes
    ----------
    routes : dict
        From each term's name to "gaussian" or "general", as found at the initial point.
    """

    name = "softbart"

    def __new__(cls, vars: Any = None, **kwargs: Any) -> "SoftBARTStep":
        return super().__new__(cls, vars=[None] if vars is None else vars, **kwargs)

    def __getnewargs_ex__(self) -> Any:
        return (), {"model": pm.Model()}  # a placeholder: the state holds all that a chain needs

    def __init__(
        self,
        vars: Sequence[Any] | None = None,
        *,
        sweeps: float | None = None,
        model: pm.Model | None = None,
        initial_point: Point | None = None,
        compile_kwargs: dict[str, Any] | None = None,
        rng: Any = None,
        blocked: bool = True,
    ) -> None:
        if sweeps is not None:
            check_number("sweeps", sweeps, 0, 10_000)
        model = pm.modelcontext(model)
        self._data = {term: term_data(model).get(term) for term in _chosen_terms(model, vars)}
        self.vars = [model.rvs_to_values[rv] for rv in model.free_RVs if term_of(rv) in self._data]
        self.sweeps, self.tune, self.rng = sweeps, True, get_random_generator(rng)
        types = {f"{term.name}_{k}": v for term in self._data for k, v in STAT_TYPES.items()}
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
        self._check_memory()
        self._density = Density(model, compile_kwargs)
        self._rehearse(model, point)

    def _check_memory(self) -> None:
        rows = {term: term.outputs * len(current_value(X)) for term, X in self._data.items()}
        check_trace_fits(rows, self._free_names)

    def __getstate__(self) -> dict[str, Any]:
        self._check_memory()  # a spawned chain cannot see the arguments of `pm.sample`
        return self.__dict__

    def _rehearse(self, model: pm.Model, point: Point) -> None:
        """Check the model, find the routes, and load the kernel once, before chains fork."""
        if not is_cached(sweep):
            _say("Compiling the SoftBART kernel. This happens once, and takes up to a minute.")
        sampler, rng = self._start(point, point.keys()), np.random.default_rng(0)
        state = self._density.read(point, rng)
        with np.errstate(all="ignore"):
            check_density_repeats(self._density, state)
            for term in self._data:
                check_outcome_scale(model, term, self._density(state)[0] > -np.inf)
            sampler.prepare(state, rng, tuning=True)
        self.routes = {}
        for term, monitor in self._monitors.items():
            self.routes[term.name] = "gaussian" if monitor.is_gaussian else "general"
            _say(f"SoftBART {term.name!r} takes the {self.routes[term.name]} route")
            monitor.updates[0].chain.rehearse(rng)
        self._begin_chain()

    def _begin_chain(self) -> None:
        self._sampler: Sampler | None = None
        self._monitors: dict[Term, Monitor] = {}
        self._written: dict[str, Any] = {}
        self._turn = 0.0

    def _start(self, point: Point, movable: Collection[str]) -> Sampler:
        """Build the chains from the forests in a point and the model's current data.

        Besides the forests, they may move the value variables that are named in `movable`.
        """
        self._check_memory()  # again, since the step may have been built before `pm.sample`
        self._begin_chain()
        chains, shared = {}, {}
        for term, X in self._data.items():
            unit = term.spec.encoding.unit(unmark_gaps(current_value(X)))
            value = point[self._density.value_names[term]]
            if len(value) != term.fit_start + term.outputs * unit.shape[1]:
                raise ValueError(
                    f"The starting point of {term.name!r} was made for another model, another "
                    "number of rows or another `m` or `max_leaves`. Leave it out of `initvals`."
                )
            packed = value[FOREST_START : term.fit_start].reshape(term.outputs, -1)
            priors, fingerprint = term.spec.priors, term.spec.encoding.fingerprint
            forests = [read_forest(*pair, fingerprint) for pair in zip(packed, priors, strict=True)]
            if term.spec.shared:
                shared[term] = SharedChain(priors, unit, forests)
                chains[term] = shared[term].members
            else:
                chains[term] = [Chain(p, unit, f) for p, f in zip(priors, forests, strict=True)]
        self._density.lay_out(point, movable)
        fits = self._density.fits
        pairs = [pair for term in chains for pair in zip(chains[term], fits[term], strict=True)]
        self._sampler = Sampler(self._density, pairs, self.sweeps, list(shared.values()))
        updates = iter(self._sampler.updates)
        movers = dict(zip(shared, self._sampler.shared_updates, strict=True))
        self._monitors = {
            term: Monitor(term.name, [next(updates) for _ in chains[term]], movers.get(term))
            for term in chains
        }
        self._turn = self.rng.random()
        return self._sampler

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        sampler = self._sampler
        if sampler is None or not all(
            np.array_equal(point[name][: len(head)], head) for name, head in self._written.items()
        ):
            sampler = self._start(point, compat.sampled_by_pymc())
        state = self._density.read(point, self.rng)
        with np.errstate(all="ignore"):
            sampler.step(state, self.rng, self.tune)

        point = dict(point)
        for name in sampler.moved_parameters:
            values = state[self._density.parameters[name]]
            point[name] = values.reshape(np.shape(point[name])).astype(point[name].dtype)
        self._turn = (self._turn + _GOLDEN_RATIO) % 1.0
        stats: dict[str, Any] = {"warning": None}
        for term, monitor in self._monitors.items():
            name = self._density.value_names[term]
            point[name] = self._value(term, [update.chain for update in monitor.updates])
            self._written[name] = point[name][: term.fit_start]
            stats |= monitor.collect(self.tune)
            if message := monitor.warning():
                stats["warning"] = SamplerWarning(WarningType.BAD_ACCEPTANCE, message, "warn")
        return point, [stats]

    def _value(self, term: Term, chains: list[Chain]) -> Any:
        parts = [np.array([GUARD])]
        turn = int(self._turn * term.length)
        for chain in chains:
            ring = pack_forest(chain.forest, chain.prior, term.spec.encoding.fingerprint)
            parts += [ring[turn:], ring[:turn]]
        return np.concatenate(parts + [chain.fit for chain in chains])

    @staticmethod
    def competence(var: Any, has_grad: bool) -> Competence:
        return Competence.INCOMPATIBLE if term_of(var) is None else Competence.IDEAL


def _say(message: str) -> None:
    if not compat.is_sampling_quietly():
        _log.info(message)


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
