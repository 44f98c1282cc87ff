"""Plots of a fit as a whole."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from . import drawing
from .dependence import Transform, transformed
from .importance import variable_importance
from .trace import chains_of, group, read_term
from .training import fitted_values, spread_rows

_MAX_BARS = 30
_MAX_DOTS = 1_000


def plot_variable_importance(idata: Any, var_name: str | None = None, *, ax: Any = None) -> Any:
    """Plot the inclusion probabilities of the 30 leading predictors, with their mean splits.

    Parameters
    ----------
    idata, var_name
        As for `variable_importance`.
    ax : matplotlib Axes, optional
        Where to draw; one for each output of the term.

    Returns
    -------
    Axes, or an array of them for several outputs
    """
    table = variable_importance(idata, var_name)
    outputs = {"": table}
    if table.index.nlevels == 2:
        dim, labels = table.index.names[0], table.index.unique(0)
        outputs = {f"{dim} {label}": table.xs(label) for label in labels}
    count = len(table) // len(outputs)
    axes = drawing.panels(ax, list(outputs), height=1.4 + 0.22 * min(count, _MAX_BARS))
    for panel, rows in zip(axes, outputs.values(), strict=True):
        top = rows.sort_values(["pip", "splits"], ascending=False).head(_MAX_BARS)
        bars = panel.barh(range(len(top)), top["pip"], color=np.where(top["selected"], "C0", "0.7"))
        notes = [f"{splits:.1f} splits" for splits in top["splits"]]
        backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.5}
        panel.bar_label(bars, notes, padding=4, fontsize="x-small", color="0.3", bbox=backing)
        panel.axvline(0.5, color="0.3", linewidth=0.8, linestyle=":")
        drawing.label_levels(panel.yaxis, top.index.to_numpy())
        rest = f" (top {len(top)} of {count})" if count > len(top) else ""
        panel.set(xlim=(0, 1.2), xticks=np.linspace(0, 1, 5), ylim=(len(top) - 0.4, -0.6))
        panel.set_xlabel(f"inclusion probability{rest}")
    return drawing.one_or_all(axes)


def _observed(idata: Any, observed: Any) -> tuple[str, NDArray[np.float64]]:
    if observed is not None and not isinstance(observed, str):
        return "outcome", np.asarray(observed, dtype=float)
    data = group(idata, "observed_data")
    names = [str(name) for name in data.data_vars]
    name = names[0] if observed is None and len(names) == 1 else observed
    if name not in names:
        raise ValueError(f"Set `observed` to an array of outcomes, or to one of {names}.")
    return str(name), data[name].values.astype(float)


def _fitted(idata: Any, posterior: xr.Dataset, var_name: str | None) -> xr.DataArray:
    if var_name in posterior.data_vars:
        return posterior[var_name]
    term = read_term(idata, var_name)
    fitted = fitted_values(idata, posterior, term)
    if fitted is None:
        raise ValueError(
            f"This trace holds neither {term.name!r} nor its training rows. Sample again with "
            f"{term.name!r} among `var_names`."
        )
    return fitted


def plot_fit(
    idata: Any,
    var_name: str | None = None,
    *,
    observed: Any = None,
    transform: Transform = None,
    ax: Any = None,
) -> Any:
    """Plot each chain's trace of `sigma`, and fitted against observed values with 90% intervals.

    In a model with no scalar named `sigma`, the trace is that of the mean fitted value.

    Parameters
    ----------
    idata : DataTree or InferenceData
        The result of `pm.sample`.
    var_name : str, optional
        The fitted values: a term, or any variable of the posterior with a value per outcome.
    observed : str or array, optional
        The outcomes or their name; needed only where the model has not exactly one.
    transform : callable, optional
        An elementwise inverse link, applied to the fitted values.
    ax : pair of matplotlib Axes, optional

    Returns
    -------
    array of two Axes
    """
    posterior = chains_of(idata)
    fitted, (name, outcome) = _fitted(idata, posterior, var_name), _observed(idata, observed)
    if fitted.shape[2:] != outcome.shape:
        outcome = outcome.T
    if fitted.shape[2:] != outcome.shape:
        raise ValueError(
            f"{fitted.name!r} has shape {fitted.shape[2:]} in each draw, but the outcome has "
            f"{outcome.T.shape}. Set `var_name` to a pm.Deterministic that holds the outcome's "
            "mean, or pass matching values as `observed`."
        )
    shown = spread_rows(outcome.size, _MAX_DOTS)
    draws = transformed(fitted.values.reshape(*fitted.shape[:2], -1)[..., shown], transform)
    label, series = "mean fitted value", draws.mean(axis=-1)
    if "sigma" in posterior.data_vars and posterior["sigma"].ndim == 2:
        label, series = "sigma", posterior["sigma"].values

    trace, scatter = axes = drawing.panels(ax, ["", ""])
    trace.plot(posterior["draw"].values, series.T, linewidth=0.6, alpha=0.7)
    trace.set(xlabel="draw", ylabel=label)
    x = outcome.ravel()[shown]
    drawing.draw_cloud(scatter, x, draws.reshape(-1, len(shown)))
    scatter.plot(*[[np.nanmin(x), np.nanmax(x)]] * 2, color="0.3", linewidth=0.8, linestyle="--")
    scatter.set_xlabel(drawing.plain(f"observed {name}"))
    scatter.set_ylabel(drawing.plain(f"fitted {name}"))
    return axes
