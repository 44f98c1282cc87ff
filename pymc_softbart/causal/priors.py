"""The priors of a causal model's forests, and how they adapt to the data."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..formula.expression import Variable, to_table
from ..formula.frame import Frame
from ..formula.groups import Grouping
from ..models.families.continuous import Gaussian
from ..models.pilot_rows import capped
from ..models.response import Response
from ..models.source import Table
from ..predictors.convert import take_rows
from ..predictors.levels import preview
from ..support.weighted import mean_and_spread
from .pilot import Pilot
from .stand_in import stand_in
from .treatment import Treatment

EFFECT_PRIORS = ("adaptive", "fixed")

_FREE = {"m": 40, "leaf_scale_df": 30.0}
_SHRUNK = {"m": 50, "alpha": 0.25, "beta": 3.0, "sparse": False}  # most trees are constants
_NO_SPLITS = {"m": 2, "alpha": 1e-9, "rough": False}  # the prognostic forest does their work
_FOR_CLUSTERS = 2.5  # times the scale: a few groups say too little to outweigh a pull towards 0
_FLAT = 0.3  # noise sds: an effect whose sd over rows is below that gets the shrunk prior


class CausalPrior:
    """The default settings of a model's forests, and the centres of its effects.

    A forest with a learned leaf scale follows differences of any size. But where it has nothing
    else to explain, it takes single outliers for vast effects, and pulls a weak effect towards 0.
    So an effect that the pilot finds flat gets shallow trees of a fixed size.

    Parameters
    ----------
    name : str
        One of `EFFECT_PRIORS`.
    frame, response, treatment
    prognostic : callable
        Gives the predictors of that forest.
    shaping : list of Variable
        The predictors of the effect.
    groupings : list of Grouping
    clusters : ndarray or None
        Each row's group, if whole groups are treated.
    """

    def __init__(
        self,
        name: str,
        frame: Frame,
        response: Response,
        treatment: Treatment,
        prognostic: Table,
        shaping: list[Variable],
        groupings: list[Grouping],
        clusters: NDArray[np.intp] | None,
    ) -> None:
        if name not in EFFECT_PRIORS:
            raise ValueError(
                f"`effect_prior` must be one of {preview(EFFECT_PRIORS)}, not {name!r}."
            )
        self.name = name
        seen, family, latent = response.typical, response.family, response.family.link.noise
        Z = np.array([read(frame) for read in treatment.coding().values()])
        means, sds = mean_and_spread(Z.T, response.shares)
        step = 1.0 if treatment.levels else 2 * float(sds[0])  # a typical change of treatment
        self.step, self._scale = step, float(np.mean(family.prior(seen)["scale"])) / 2 / step
        # A probability's prior leaves room for separated classes. A flat effect needs none.
        self._flat_scale = min(self._scale, latent.std() / step) if latent else self._scale
        self._room = _FOR_CLUSTERS if clusters is not None and name == "adaptive" else 1.0
        self.even = even = (
            [1 / len(treatment.levels)] * len(Z) if treatment.levels else means.tolist()
        )

        def choose() -> tuple[list[float], list[bool]]:
            """Each effect's centre, and whether it is flat."""
            if self.name == "fixed" or not shaping or family.outputs:
                return even, [True] * len(Z)
            X = prognostic(frame)
            rows, y, weights, noise_left = stand_in(response, frame, X, Z, groupings, clusters)
            if not np.ptp(y):
                return even, [True] * len(Z)
            moderators = take_rows(to_table(shaping, frame), rows)
            pilot = partial(Pilot, take_rows(X, rows), moderators, Z[:, rows], y, weights, step)
            flat = (pilot().variation() * noise_left < _FLAT).tolist()
            if all(flat) or not treatment.levels:
                return even, flat
            return np.where(flat, even, pilot().best_centres()).tolist(), flat

        self.centres, self._flat = frame.settle("effect", choose)
        self.constant_sd = frame.settle("effect_sd", lambda: 4 * self._scale)
        is_adaptive = self.name == "adaptive"
        # A counterfactual often lies in a predictor's tail, which ranks alone would squeeze.
        self._common = {
            "scaling": frame.settle("scaling", lambda: "both" if is_adaptive else "smooth")
        }
        self.curve = self._common | _NO_SPLITS | {"scale": 2 * step * self._scale}  # if monotone
        self.prognostic: dict[str, Any] = dict(self._common)
        if is_adaptive and family.link.name == "identity" and isinstance(family, Gaussian):
            # From a skewed outcome's midrange, leaves grow large enough to fit single outliers.
            self.prognostic["loc"] = float(
                np.average(family.linearised(seen), weights=seen.counts * capped(seen.precisions))
            )

    def beside(self) -> dict[str, Any]:
        """The settings of an effect's forest on a logit beside the mean."""
        scale = 1 / self.step
        sizes = {"scale": scale, "leaf_scale": scale / _SHRUNK["m"] ** 0.5}
        return self._common | _SHRUNK | sizes | {"rough": False}

    def effect(self, position: int, given: Mapping[str, Any]) -> dict[str, Any]:
        """The defaults of one effect's forest, to suit the settings that the user has `given`."""
        common = self._common | ({} if "m" in given else {"rough": False})  # as any `m` implies
        if not self._flat[position]:
            return common | _FREE | {"scale": self._room * self._scale}
        scale = given.get("scale") or float(self._room * self._flat_scale)
        leaf_scale = scale / max(given.get("m") or _SHRUNK["m"], 1) ** 0.5
        return common | _SHRUNK | {"scale": scale, "leaf_scale": leaf_scale}
