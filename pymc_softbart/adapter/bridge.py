"""From PyMC's points to the sampler's state, and back."""

import warnings
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
import pymc as pm
from numpy.random import Generator

from ..kernel.arrays import Vector
from ..kernel.forest import LiveForest, SharedForests
from ..kernel.format import read_forest
from ..kernel.kinds import ForestState
from ..predictors import Encoding
from ..sampler.sampler import Sampler, read_sweeps
from ..sampler.site import Site
from ..term.spec import unmark_gaps
from .checks import check_density_repeats, check_outcome_scale
from .density import Density
from .graph import current_value
from .ops import FOREST_START, GUARD, Term
from .plain import dumps, loads
from .repeats import Repeats, find_repeats
from .stats import Monitor

Point = dict[str, Any]

_GOLDEN_RATIO = (5**0.5 - 1) / 2  # turns by it spread over the ring as evenly as any can


class Bridge:
    """The sampler of some terms of a model, for one chain at a time.

    Parameters
    ----------
    data : dict
        From each term to its X. None of them feeds another.
    """

    def __init__(
        self,
        model: pm.Model,
        data: dict[Term, Any],
        sweeps: Any,
        compile_kwargs: dict[str, Any] | None,
    ) -> None:
        read_sweeps(sweeps)
        self._sweeps = dict(sweeps) if isinstance(sweeps, Mapping) else sweeps
        self._data, self._density = data, Density(model, list(data), compile_kwargs)
        self.begin_chain(None)

    def begin_chain(self, tune: int | None) -> None:
        """Forget the last chain. `tune` is the length of the next one's warm-up, if it is known."""
        self._sampler: Sampler | None = None
        self._monitors: dict[Term, Monitor] = {}
        self._written: dict[str, Any] = {}
        self._repeats: Repeats | None = None
        self._tune, self._turn, self._restored = tune, 0.0, b""

    @property
    def learned(self) -> bytes:
        """All that the next draw needs beside its point and its generator."""
        if self._sampler is None:
            return self._restored
        return dumps((self._sampler.memory, self._tune, self._turn, self._sweeps))

    @learned.setter
    def learned(self, learned: bytes) -> None:
        self.begin_chain(self._tune)
        self._restored = learned
        if learned:
            sweeps = loads(learned)[-1]
            self._sweeps = self._sweeps or sweeps

    def log_density(self, point: Point) -> float:
        """At a point of this model, with the same precisions of any mixture at each call."""
        x = self._density.read(point)
        with np.errstate(all="ignore"):
            self._density.redraw(x, np.random.default_rng(0))
            return self._density(x)[0]

    def rehearse(self, model: pm.Model, point: Point) -> dict[str, str]:
        """Check the model, and load the kernel once, before chains fork. Returns the routes."""
        rng = np.random.default_rng(0)
        sampler, x = self._start(point, point.keys(), rng), self._density.read(point)
        with np.errstate(all="ignore"):
            check_density_repeats(self._density, x)
            for term in self._data:
                check_outcome_scale(model, term, self._density(x)[0] > -np.inf)
            sampler.prepare(x, rng, tuning=True)
        routes = {}
        for term, monitor in self._monitors.items():
            routes[term.name] = "gaussian" if monitor.is_gaussian else "general"
            monitor.sites[0].forest.rehearse(rng)
        self.begin_chain(None)
        return routes

    def draw(
        self,
        point: Point,
        rng: Generator,
        tuning: bool,
        on_start: Callable[[], Collection[str]],
        threads: int,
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
        x = self._density.read(point)
        for term, X in self._density.rows.items():
            self._monitors[term].note_rows(*self._move_rows(term, X))
        infos = sampler.step(x, rng, tuning, threads)

        point = dict(point)
        for name in sampler.moved_parameters:
            values = x[self._density.parameters[name]]
            point[name] = values.reshape(np.shape(point[name])).astype(point[name].dtype)
        self._turn = (self._turn + _GOLDEN_RATIO) % 1.0
        stats: dict[str, Any] = {}
        warning = None
        for term, monitor in self._monitors.items():
            name = self._density.value_names[term]
            point[name] = self._value(term, [site.forest for site in monitor.sites])
            self._written[name] = point[name][: term.fit_start]
            stats |= monitor.collect(infos, tuning)
            warning = monitor.warning() or warning
        return point, stats, warning

    def _move_rows(self, term: Term, X: Any) -> tuple[Encoding, Vector]:
        codes, points, _ = term.evaluator.read(X)
        monitor = self._monitors[term]
        for mover in monitor.movers:
            mover.trees.move_rows(points.X)
        for part in (part for site in monitor.sites for part in site.forest.added):
            part.move_rows(points.X)
        return term.spec.encoding, codes

    def _start(self, point: Point, movable: Collection[str], rng: Generator) -> Sampler:
        """Build the sampler from the forests in a point and the model's current data."""
        memory, tune, turn = (
            loads(self._restored)[:3] if self._restored else (None, self._tune, rng.random())
        )
        self.begin_chain(tune)
        density, sites, shared = self._density, {}, {}
        tables = {term: current_value(X) for term, X in self._data.items() if not term.moves}
        if not any(term.moves or term.spec.priors[0].centred for term in self._data):
            self._repeats = find_repeats(list(tables.values()))
        repeats = self._repeats
        density.lay_out(point, movable, dict.fromkeys(tables, repeats) if repeats else {})
        for term in self._data:
            codes = unmark_gaps(density.rows[term] if term.moves else tables[term])
            starts, priors = self._forests(term, point, len(codes)), term.spec.priors
            unit = term.spec.encoding.columns(codes[repeats.first] if repeats else codes)
            if priors[0].idle and unit.sums()[list(priors[0].idle)].any():
                warnings.warn(
                    f"The rows of {term.name!r} now have a level that none had when the term was "
                    "made, so its trees cannot split on it. Build the model anew on these rows.",
                    stacklevel=2,
                )
            term.evaluator.forget()  # three copies of X, from the starting point
            if term.spec.shared:
                shared[term] = SharedForests(priors, unit, starts)
                forests = shared[term].members
            else:
                forests = [LiveForest(p, unit, s) for p, s in zip(priors, starts, strict=True)]
            pairs = zip(forests, density.fits[term], strict=True)
            sites[term] = [Site(forest, density, rows, term.known) for forest, rows in pairs]
        with np.errstate(all="ignore"):  # the first survey needs precisions, and any will do
            density.redraw(density.read(point), np.random.default_rng(0))
        every = [site for own in sites.values() for site in own]
        sampler = Sampler(every, self._sweeps, list(shared.values()), tune, density.redraw, memory)
        movers = dict(zip(shared, sampler.shared, strict=True))
        self._monitors = {term: Monitor(term.name, sites[term], movers.get(term)) for term in sites}
        self._sampler, self._turn = sampler, turn
        return sampler

    def _forests(self, term: Term, point: Point, rows: int) -> list[ForestState]:
        value = point[self._density.value_names[term]]
        if len(value) != term.fit_start + term.outputs * rows * (not term.moves):
            raise ValueError(
                f"The starting point of {term.name!r} was made for another model, another "
                "number of rows or another `m` or `max_leaves`. Leave it out of `initvals`."
            )
        packed = value[FOREST_START : term.fit_start].reshape(term.outputs, -1)
        pairs = zip(packed, term.spec.priors, strict=True)
        return [read_forest(*pair, term.spec.encoding.fingerprint) for pair in pairs]

    def _value(self, term: Term, forests: list[LiveForest]) -> Any:
        parts = [np.array([GUARD])]
        turn = int(self._turn * term.length)
        for forest in forests:
            ring = forest.pack(term.spec.encoding.fingerprint)
            parts += [ring[turn:], ring[:turn]]
        rows = self._repeats.kind if self._repeats else slice(None)
        return np.concatenate(parts + [forest.fit[rows] for forest in forests if not term.moves])
