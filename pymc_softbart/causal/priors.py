"""The priors of a causal model's forests, and how they adapt to the data."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..formula.expression import Variable, to_table
from ..formula.frame import Frame
from ..models.families.continuous import Gaussian
from ..models.response import Response
from ..models.source import Table
from ..posterior.training import spread_rows
from ..predictors.column import Floats
from ..predictors.levels import preview
from .pilot import Pilot
from .treatment import Treatment

EFFECT_PRIORS = ("adaptive", "fixed")

_FREE = {"m": 40, "leaf_scale_df": 30.0}
_SHRUNK = {"m": 50, "alpha": 0.25, "beta": 3.0, "sparse": False}  # most trees are constants
_FLAT = 0.3  # noise sds: an effect whose sd over rows is below that gets the shrunk prior
_PILOT_ROWS = 5_000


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
        clusters: NDArray[np.intp] | None,
    ) -> None:
        if name not in EFFECT_PRIORS:
            raise ValueError(
                f"`effect_prior` must be one of {preview(EFFECT_PRIORS)}, not {name!r}."
            )
        self.name = name
        rows, seen, family = response.counted, response.seen, response.family
        latent = family.link.noise
        Z = np.array([read(frame)[rows] for read in treatment.coding().values()])
        step = 1.0 if treatment.levels else 2 * float(Z.std())  # a typical change of treatment
        self._scale = float(np.mean(family.prior(seen)["scale"])) / 2 / step
        # A probability's prior leaves room for separated classes. A flat effect needs none.
        self._flat_scale = min(self._scale, latent.std() / step) if latent else self._scale

        def choose() -> tuple[list[float], list[bool]]:
            """Each effect's centre, and whether it is flat."""
            means = np.average(Z, axis=1, weights=response.counts(frame)[rows]).tolist()
            even = [1 / len(treatment.levels)] * len(Z) if treatment.levels else means
            if self.name == "fixed" or not shaping or family.link.name == "softmax":
                return even, [True] * len(Z)
            some = spread_rows(len(rows), _PILOT_ROWS)
            X, moderators = (
                x.iloc[rows[some]] for x in (prognostic(frame), to_table(shaping, frame))
            )
            y, weights = (each[some] for each in _as_gaussian(response))
            if clusters is not None:  # the groups' levels would pass for a varying effect
                y = y - pd.Series(y).groupby(clusters[rows[some]]).transform("mean").to_numpy()
            pilot = partial(Pilot, X, moderators, Z[:, some], y, weights, step)
            flat = (pilot().variation() < _FLAT).tolist() if np.ptp(y) else [True] * len(Z)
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
        self.prognostic: dict[str, Any] = dict(self._common)
        if is_adaptive and family.link.name == "identity" and isinstance(family, Gaussian):
            # From a skewed outcome's midrange, leaves grow large enough to fit single outliers.
            self.prognostic["loc"] = float(
                np.average(family.linearised(seen), weights=seen.weights)
            )

    def effect(self, position: int, given: Mapping[str, Any]) -> dict[str, Any]:
        """The defaults of one effect's forest, to suit the settings that the user has `given`."""
        common = self._common | ({} if "m" in given else {"rough": False})  # as any `m` implies
        if not self._flat[position]:
            return common | _FREE | {"scale": self._scale}
        scale = given.get("scale") or float(self._flat_scale)
        leaf_scale = scale / max(given.get("m") or _SHRUNK["m"], 1) ** 0.5
        return common | _SHRUNK | {"scale": scale, "leaf_scale": leaf_scale}


def _as_gaussian(response: Response) -> tuple[Floats, Floats]:
    """Stand-ins for the outcome, and their weights: shares, ranks or values on the link's scale."""
    seen, family = response.seen, response.family
    is_discrete, weights = hasattr(family, "probability"), seen.weights * seen.trials
    y = seen.y / seen.trials.clip(1) if is_discrete else family.linearised(seen)
    return y, weights / weights.mean()
