"""All that a chain has learned. It is plain data, so a copy of it saves the sampler's state."""

from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np

from ..kernel.arrays import Vector
from .site import Anchor
from .survey.ties import Ties
from .tuning import Dial, Rule


@dataclass
class Memory:
    anchors: list[Anchor]  # one for each site
    started_blank: bool
    draw: int = 0  # of warm-up
    mean: Vector = field(default_factory=lambda: np.zeros(0))  # of the state over warm-up
    ties: Ties = field(default_factory=Ties)
    dials: dict[Hashable, Dial] = field(default_factory=dict)
    reversed: set[Hashable] = field(default_factory=set)  # the parts that are swept backwards

    def dial(self, rule: Rule, *name: Hashable) -> Dial:
        if (rule, name) not in self.dials:
            self.dials[rule, name] = Dial(rule, rule.start)
        return self.dials[rule, name]
