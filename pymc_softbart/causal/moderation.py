"""Whether an effect varies, and with which predictors."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..formula.frame import Frame
from ..predictors.column import Floats
from ..support.weighted import representative_rows
from .outcomes import Outcomes
from .study import Study
from .treatment import Pair

CERTAIN = 0.95

_ROWS = 500
_EVERYTHING = "(all)"


def variation(
    study: Study, idata: Any, contrast: Any
) -> tuple[xr.DataArray, xr.DataArray, pd.Index]:
    """Draws of the effect's sd over rows and of each moderator's part in it, and their certainty.

    A moderator's part is the root of Jansen's (1999) total effect: half the mean squared change
    of the effect when that column is shuffled.
    """
    training = study.model.frame
    frame = training.take(representative_rows(study.sizes(training), _ROWS))
    order = np.random.default_rng(0).permutation(len(frame.index))

    def outcomes(rows: Frame, groups: bool) -> Outcomes:
        return Outcomes(study, idata, rows, scale="link", contrast=contrast, groups=groups)

    def effects(pair: Pair, rows: Frame, groups: bool = False) -> Floats:
        return np.concatenate([each for _, each in outcomes(rows, groups).effects(pair)], axis=-1)

    def measure(pair: Pair) -> Floats:
        whole, own = effects(pair, frame, groups=True), effects(pair, frame)
        whole = whole - whole[..., :1]  # so that a constant leaves no rounding error
        found = [_size_and_support(whole - whole.mean(axis=-1, keepdims=True))]
        for variable in study.moderators:
            shuffled = {name: frame[name].take(order) for name in variable.columns}
            changed = effects(pair, replace(frame, columns=frame.columns | shuffled))
            found.append(_size_and_support((own - changed) / np.sqrt(2)))
        return np.stack(found, axis=-1)

    names = pd.Index([_EVERYTHING, *(each.name for each in study.moderators)], name="moderator")
    both = outcomes(frame, True).by_pair(measure, {"kind": [0, 1], "cell": np.arange(len(names))})
    return both.isel(kind=0, drop=True), both.isel(kind=1, drop=True), names


def _size_and_support(changes: Floats) -> Floats:
    """Each draw's root mean square over rows, and whether it is nearer to the mean than 0 is.

    The share of such draws is the level of the largest credible ball that leaves 0 out.
    """
    mean = changes.mean(axis=(0, 1))
    is_near = ((changes - mean) ** 2).mean(axis=-1) < (1 - 1e-9) * (mean**2).mean(axis=-1)
    return np.stack([np.sqrt((changes**2).mean(axis=-1)), is_near], axis=-1)
