"""From PyMC's points to the sampler's state, and back."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np
import pymc as pm
from numpy.random import Generator

from ..kernel.chain import Chain, SharedChain
from ..kernel.jit import is_cached
from ..kernel.packing import pack_forest, read_forest
from ..kernel.sweep import sweep
from ..sampler.sampler import Sampler
from ..support.numbers import check_number
from ..term.spec import unmark_gaps
from .checks import check_density_repeats, check_outcome_scale
from .density import Density
from .graph import current_value
from .ops import FOREST_START, GUARD, Term
from .stats import Monitor

Point = dict[str, Any]

_GOLDEN_RATIO = (5**0.5 - 1) / 2  # turns by it spread over the ring as evenly as any can


def is_compiled() -> bool:
    return is_cached(sweep)


class Bridge:
    """The sampler of some terms of a model, for one chain at a time.

    Parameters
    ----------
    data : dict
        From each term to its X.
    """

    def __init__(
        self,
        model: pm.Model,
        data: dict[Term, Any],
        sweeps: Any,
        compile_kwargs: dict[str, Any] | None,
    ) -> None:
        if sweeps is not None:
            check_number("sweeps", sweeps, 0, 10_000)
        self._data, self._sweeps, self._density = data, sweeps, Density(model, compile_kwargs)
        self.begin_chain(None)

    def begin_chain(self, tune: int | None) -> None:
        """Forget the last chain. `tune` is the length of the next one's warm-up, if it is known."""
        self._sampler: Sampler | None = None
        self._monitors: dict[Term, Monitor] = {}
        self._written: dict[str, Any] = {}
        self._turn = 0.0

    def rehearse(self, model: pm.Model, point: Point) -> dict[str, str]:
        """Check the model, and load the kernel once, before chains fork. Returns the routes."""
        rng = np.random.default_rng(0)
        sampler, state = self._start(point, point.keys(), rng), self._density.read(point, rng)
        with np.errstate(all="ignore"):
            check_density_repeats(self._density, state)
            for term in self._data:
                check_outcome_scale(model, term, self._density(state)[0] > -np.inf)
            sampler.prepare(state, rng, tuning=True)
        routes = {}
        for term, monitor in self._monitors.items():
            routes[term.name] = "gaussian" if monitor.is_gaussian else "general"
            monitor.updates[0].chain.rehearse(rng)
        self.begin_chain(None)
        return routes

    def draw(
        self, point: Point, rng: Generator, tuning: bool, on_start: Callable[[], Collection[str]]
    ) -> tuple[Point, dict[str, Any], str | None]:
        """The next point, its statistics, and any warning.

        `on_start` is called whenever the sampler is built. It names the value variables that may
        be moved besides the forests.
        """
        sampler = self._sampler
        if sampler is None or not all(
            np.array_equal(point[name][: len(head)], head) for name, head in self._written.items()
        ):
            sampler = self._start(point, on_start(), rng)
        state = self._density.read(point, rng)
        with np.errstate(all="ignore"):
            sampler.step(state, rng, tuning)

        point = dict(point)
        for name in sampler.moved_parameters:
            values = state[self._density.parameters[name]]
            point[name] = values.reshape(np.shape(point[name])).astype(point[name].dtype)
        self._turn = (self._turn + _GOLDEN_RATIO) % 1.0
        stats: dict[str, Any] = {}
        warning = None
        for term, monitor in self._monitors.items():
            name = self._density.value_names[term]
            point[name] = self._value(term, [update.chain for update in monitor.updates])
            self._written[name] = point[name][: term.fit_start]
            stats |= monitor.collect(tuning)
            warning = monitor.warning() or warning
        return point, stats, warning

    def _start(self, point: Point, movable: Collection[str], rng: Generator) -> Sampler:
        """Build the chains from the forests in a point and the model's current data."""
        self.begin_chain(None)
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
        self._sampler = Sampler(self._density, pairs, self._sweeps, list(shared.values()))
        updates = iter(self._sampler.updates)
        movers = dict(zip(shared, self._sampler.shared_updates, strict=True))
        self._monitors = {
            term: Monitor(term.name, [next(updates) for _ in chains[term]], movers.get(term))
            for term in chains
        }
        self._turn = rng.random()
        return self._sampler

    def _value(self, term: Term, chains: list[Chain]) -> Any:
        parts = [np.array([GUARD])]
        turn = int(self._turn * term.length)
        for chain in chains:
            ring = pack_forest(chain.forest, chain.prior, term.spec.encoding.fingerprint)
            parts += [ring[turn:], ring[:turn]]
        return np.concatenate(parts + [chain.fit for chain in chains])
