"""Plots of a fit as a whole."""

import warnings
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..predictors.levels import preview
from . import drawing
from .convergence import ESS_LIMIT, MAX_ENTRIES, RHAT_LIMIT, rhat_and_ess, varying_entries
from .facts import facts_of
from .importance import variable_importance
from .intervals import PROB
from .link import Transform, transformed
from .misfit import other_parts, residual_sign
from .trace import chains_of, group, read_term, term_names
from .training import fitted_values, spread_rows

_MAX_BARS = 30
MAX_DOTS = 1_000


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
    outputs = drawing.tables_by_output(table, 1)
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


def _fitted(
    idata: Any, posterior: xr.Dataset, var_name: str | None, limit: int | None = None
) -> xr.DataArray:
    if var_name in posterior.data_vars:
        return posterior[var_name]
    term = read_term(idata, var_name)
    fitted = fitted_values(idata, posterior, term, limit)
    if fitted is None:
        raise ValueError(
            f"This trace holds neither {term.name!r} nor its training rows. Sample again with "
            f"{term.name!r} among `var_names`."
        )
    return fitted


def _shown(fitted: xr.DataArray, transform: Transform) -> tuple[NDArray[np.intp], NDArray[Any]]:
    """The flat positions of all outputs at some rows, and (chain, draw, position) linked draws."""
    outputs = fitted.shape[2] if fitted.ndim > 3 else 1
    values = fitted.values.reshape(fitted.shape[0] * fitted.shape[1], outputs, -1)
    rows = spread_rows(values.shape[-1], max(MAX_DOTS // outputs, 1))
    linked = transformed(values[..., rows].swapaxes(0, 1), transform)
    positions = np.arange(outputs)[:, None] * values.shape[-1] + rows
    return positions.ravel(), linked.swapaxes(0, 1).reshape(*fitted.shape[:2], -1)


def _weights(idata: Any, outcome: NDArray[np.float64]) -> NDArray[np.float64]:
    """Each outcome's relative precision, as a weighted `Regression` stores it."""
    weights = group(idata, "constant_data").get("weights")
    is_given = weights is not None and weights.shape == outcome.shape
    return np.ravel(np.asarray(weights) if is_given else np.ones_like(outcome))


def _warn_if_not_mean(name: str, sign: str | None, others: list[str]) -> None:
    if sign or others:
        cause = sign or f"the model also has {preview(others)}"
        warnings.warn(
            f"The plot shows the term {name!r} alone, which may not be the outcome's mean: "
            f"{cause}. Pass a ready-made model's fit in place of its trace, or set `var_name` to "
            "the variable that holds the mean, or `transform` to the inverse link.",
            stacklevel=3,
        )


def plot_fit(
    idata: Any,
    var_name: str | None = None,
    *,
    observed: Any = None,
    transform: Transform = None,
    prob: float = PROB,
    ax: Any = None,
) -> Any:
    """Plot each chain's trace of `sigma`, and fitted against observed values with intervals.

    In a model with no scalar named `sigma`, the trace is that of the mean fitted value. It
    warns if it shows a term, and the trace suggests that the outcome's mean is something else.

    Parameters
    ----------
    idata : DataTree, InferenceData or Fit
        The result of `pm.sample`; or a ready-made model's fit, whose whole mean is shown. For
        classes that is a calibration curve, and for survival times a Kaplan-Meier comparison.
    var_name : str, optional
        The fitted values: a term, or any variable of the posterior with a value per outcome.
    observed : str or array, optional
        The outcomes or their name; needed only where the model has not exactly one.
    transform : callable, optional
        An inverse link, applied to the fitted values, as for `partial_dependence`.
    prob : float
        The probability of the equal-tailed interval.
    ax : pair of matplotlib Axes, optional

    Returns
    -------
    array of two Axes
    """
    posterior, facts = chains_of(idata), facts_of(idata)
    is_plain = var_name is None and observed is None and transform is None
    if is_plain and (axes := facts.plot(prob, ax)) is not None:
        return axes
    whole = facts.mean() if var_name is None else None
    is_whole = whole is not None
    fitted = _fitted(idata, posterior, var_name) if whole is None else whole
    name, outcome = _observed(idata, observed)
    if fitted.shape[2:] != outcome.shape:
        outcome = outcome.T
    if fitted.shape[2:] != outcome.shape:
        raise ValueError(
            f"{fitted.name!r} has shape {fitted.shape[2:]} in each draw, but the outcome has "
            f"{outcome.T.shape}. Set `var_name` to a pm.Deterministic that holds the outcome's "
            "mean, or pass matching values as `observed`."
        )
    shown, draws = _shown(fitted, transform)
    x, quantity = outcome.ravel()[shown], str(fitted.name)
    if is_whole and observed is None:
        name = quantity
    elif not is_whole and quantity in term_names(idata):
        sign = residual_sign(posterior, draws.mean(axis=(0, 1)), x, _weights(idata, outcome)[shown])
        _warn_if_not_mean(quantity, sign, [] if var_name else other_parts(posterior, quantity))
    trace, scatter = axes = drawing.panels(ax, ["", ""])
    draw_trace(trace, posterior, draws, "mean fitted value", "sigma")
    draw_scatter(scatter, x, draws, prob, name, drawing.quantity(quantity, transform))
    return axes


def plot_convergence(idata: Any, var_name: str | None = None, *, ax: Any = None) -> Any:
    """Plot how R-hat and the effective sample size of f are spread over the training rows.

    Each term has a curve of the share of rows at or below a value, from the up to 300 rows that
    `diagnose` checks. Dotted lines mark its limits for the median row.

    Parameters
    ----------
    idata : DataTree, InferenceData, Fit or fitted estimator
        The result of `pm.sample`, also reloaded.
    var_name : str, optional
        A term, or any other variable of the posterior. By default all terms.
    ax : pair of matplotlib Axes, optional

    Returns
    -------
    array of two Axes
    """
    posterior, found = chains_of(idata), {}
    for name in term_names(idata) if var_name is None else [var_name]:
        draws = varying_entries(_fitted(idata, posterior, name, MAX_ENTRIES))
        if not draws.size:
            raise ValueError(f"{name!r} is the same in every draw, so it has no R-hat or ESS.")
        found[name] = rhat_and_ess(draws)
        if np.isnan(found[name]).all():
            raise ValueError(
                f"R-hat and ESS need finite values and more draws than {name!r} has. Sample longer."
            )
    axes = drawing.panels(ax, ["", ""])
    limits = {"R-hat": RHAT_LIMIT, "effective sample size": ESS_LIMIT}
    for at, (panel, (label, limit)) in enumerate(zip(axes, limits.items(), strict=True)):
        for name, values in found.items():
            panel.ecdf(values[at], label=drawing.plain(name))
        panel.axvline(limit, color="0.3", linewidth=0.8, linestyle=":")
        panel.set(xlabel=label, ylabel="share of rows at or below")
    axes[0].legend(fontsize="small")
    return axes


def draw_trace(ax: Any, posterior: xr.Dataset, draws: Any, label: str, scalar: str | None) -> None:
    """Each chain of a scalar; if there is no such, of the mean of (chain, draw, row) draws."""
    series = draws.mean(axis=-1)
    if scalar in posterior.data_vars and posterior[scalar].ndim == 2:
        label, series = str(scalar), posterior[scalar].values
    ax.plot(posterior["draw"].values, series.T, linewidth=0.6, alpha=0.7)
    ax.set(xlabel="draw", ylabel=label)


def draw_scatter(ax: Any, x: Any, draws: Any, prob: float, observed: str, fitted: str) -> None:
    """(chain, draw, row) draws against observed values, around the diagonal."""
    drawing.draw_cloud(ax, x, draws.reshape(-1, len(x)), prob)
    ax.plot(*[[np.nanmin(x), np.nanmax(x)]] * 2, color="0.3", linewidth=0.8, linestyle="--")
    ax.set(xlabel=drawing.plain(f"observed {observed}"), ylabel=f"fitted {fitted}")
