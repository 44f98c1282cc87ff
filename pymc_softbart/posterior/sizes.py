"""How far apart chains are, in the units of what they disagree about."""

import math

import numpy as np
import xarray as xr

from .convergence import rhat_and_ess, varying_positions


def by_chain_text(label: str, values: xr.DataArray) -> str:
    """Such as "sigma is 0.094 to 0.097 by chain (sd 0.002, R-hat 1.21)", for the worst entry."""
    positions = varying_positions(values)
    if not len(positions):
        return f"{label} never changes"
    draws = values.values.reshape(*values.shape[:2], -1)[..., positions].astype(float)
    rhat = np.atleast_1d(rhat_and_ess(draws)[0])
    worst = int(np.argmax(rhat))
    place = zip(
        values.dims[2:], np.unravel_index(positions[worst], values.shape[2:] or 1), strict=False
    )
    if entry := ", ".join(str(values[dim].values[at]) for dim, at in place):
        name, space, scale = label.partition(" (")
        label = f"{name}[{entry}]{space}{scale}"
    chains, unit = draws[..., worst], "chain"
    if len(chains) == 1:
        chains, unit = chains[0, chains.shape[1] % 2 :].reshape(2, -1), "half"
    means, sd = chains.mean(axis=1), float(np.sqrt(chains.var(axis=1).mean()))
    step = max(min(np.ptp(means), sd), sd / 10)
    low, high, spread = (_rounded(each, step) for each in (means.min(), means.max(), sd))
    return f"{label} is {low} to {high} by {unit} (sd within one {spread}, R-hat {rhat[worst]:.2f})"


def _rounded(number: float, step: float) -> str:
    """With the digits that show a difference of `step` to within a tenth."""
    if not 0 < step < math.inf:
        return f"{number:.3g}"
    decimals = 1 - math.floor(math.log10(step))
    if decimals > 8 or abs(number) >= 1e12:
        digits = decimals + math.floor(math.log10(abs(number) or step))
        return f"{number:.{max(digits, 0)}e}"
    return f"{round(number, decimals) + 0.0:,.{max(decimals, 0)}f}"
