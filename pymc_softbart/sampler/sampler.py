"""One chain of all forests of a model: the one sampler, with PyMC or without."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.random import Generator

from ..kernel.arrays import Vector
from ..kernel.forest import SharedForests
from ..kernel.kinds import KINDS
from ..support.numbers import check_number
from ..support.threads import chain_threads
from .memory import Memory
from .moves.simple import Augment
from .plan import Planner
from .shared import SharedSite
from .site import Site
from .state import Info, Move, State
from .warmup import SHORTEST, WarmUp


def read_sweeps(sweeps: Any) -> dict[str, float]:
    """Check `sweeps`: None, a number, or a mapping from the names of parts to numbers."""
    names = [kind.name for kind in KINDS]
    if isinstance(sweeps, Mapping) and not set(sweeps) <= set(names):
        raise ValueError(f"`sweeps` can name the parts {names}, but names {list(sweeps)}.")
    pairs = sweeps.items() if isinstance(sweeps, Mapping) else [("all", sweeps)]
    given = {name: number for name, number in pairs if number is not None}
    for number in given.values():
        check_number("sweeps", number, 0, 10_000)
    return given


class Sampler:
    """Draws of some forests under one log-density.

    Parameters
    ----------
    sites : list of Site
    sweeps : float, mapping or None
        As for `SoftBARTStep`.
    shared : sequence of SharedForests
        Those whose members are among the `sites`, each with adjacent rows.
    tune : int, optional
        The length of warm-up, if it is known.
    augment : callable, optional
        Redraws the log-density's own latent variables, given the state and a generator.
    memory : Memory, optional
        That of an earlier sampler of the same model, to go on from.
    """

    def __init__(
        self,
        sites: list[Site],
        sweeps: Any = None,
        shared: Sequence[SharedForests] = (),
        tune: int | None = None,
        augment: Callable[[Vector, Generator], None] | None = None,
        memory: Memory | None = None,
    ) -> None:
        self.density, self.sites = sites[0].target.density, sites
        self.shared = [SharedSite(s, [i for i in sites if i.forest in s.members]) for s in shared]
        every, is_blank = [*sites, *self.shared], all(s.forest.trees.is_blank for s in sites)
        self.memory = memory or Memory([site.anchor for site in every], is_blank)
        for site, anchor in zip(every, self.memory.anchors, strict=True):
            site.anchor = anchor
        redraw = augment and Augment(augment)
        self._planner = Planner(sites, self.shared, self.memory, read_sweeps(sweeps), redraw)
        self._warm_up = WarmUp(self._planner, tune)
        self.moves: list[Move] = []  # of every draw after warm-up
        self.moved_parameters: list[str] = []  # the other parameters that a draw may change

    @chain_threads(1)
    def prepare(self, x: Vector, rng: Generator, tuning: bool) -> None:
        """Put each forest at the level of the data, if `tuning`, and survey the log-density."""
        for site in self.sites:
            x[site.target.rows] = site.forest.fit
        if tuning:
            self._warm_up.reach_level(x)
        self.memory.mean = x.copy()
        self._warm_up.survey(x, rng)

    def step(self, x: Vector, rng: Generator, tuning: bool, threads: int = 1) -> list[Info]:
        """Make one draw, in place. Without `tuning` it leaves the posterior invariant.

        Blank forests are no place to start, so a warm-up that was too short is first made up.
        """
        while not tuning and self.memory.started_blank and self.memory.draw < SHORTEST:
            self.step(x, rng, True, threads)
        with np.errstate(all="ignore"), chain_threads(threads):
            if not len(self.memory.mean):
                self.prepare(x, rng, tuning)
            if tuning or not self.moves:
                stage = self._warm_up.begin(x, rng) if tuning else self._warm_up.end()
                self.moves = self._planner.plan(stage)
                moved = np.isin(np.arange(len(x)), np.concatenate(self._planner.moved_entries()))
                parameters = self.density.parameters.items()
                self.moved_parameters = [name for name, at in parameters if moved[at].any()]
            state = State(self.density, x)
            infos = [move.step(state, rng) for move in self.moves]
            if tuning:
                self._warm_up.learn(x, stage, infos)
                self.moves = []
        return infos
