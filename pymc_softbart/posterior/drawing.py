"""What the plots share. matplotlib is imported only when a plot is drawn."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from .intervals import bounds, percent
from .link import Transform
from .trace import output_dims

_INNER = 0.5  # the probability of the inner of two intervals
_WIDTHS = (1.2, 4)  # of their bars
_MOST_LABELS = 60
_LETTERS_PER_INCH = 14


def by_output(values: xr.DataArray, trailing: int) -> dict[str, NDArray[Any]]:
    """From each output's title to its draws, (samples, ...), keeping the `trailing` dims."""
    dims = output_dims(values, trailing)
    shape, parts = values.shape[values.ndim - trailing :], {}
    for cell in np.ndindex(*(values.sizes[dim] for dim in dims)):
        part = values.isel(dict(zip(dims, cell, strict=True)))
        title = ", ".join(f"{dim} {part[dim].values[()]}" for dim in dims)
        parts[title] = part.values.reshape(-1, *shape)
    return parts


def tables_by_output(table: pd.DataFrame, levels: int) -> dict[str, pd.DataFrame]:
    """From each output's title to its part of a table, whose index keeps the last `levels`."""
    if table.index.nlevels <= levels:
        return {"": table}
    dim, labels = table.index.names[0], table.index.unique(0)
    return {f"{dim} {label}": table[table.index.isin([label], 0)].droplevel(0) for label in labels}


def panels(
    ax: Any,
    titles: Sequence[str],
    height: float = 3.8,
    columns: int | None = None,
    width: float = 4.4,
) -> NDArray[Any]:
    """One matplotlib Axes for each title: the user's, or those of a new figure."""
    if ax is None:
        try:
            import matplotlib.pyplot as plt
        except ImportError as error:
            raise ImportError(
                "Plots need matplotlib. Install it with `pip install matplotlib`."
            ) from error
        columns = columns or min(len(titles), 2 if len(titles) == 4 else 3)
        rows = -(-len(titles) // columns)
        figure = plt.figure(figsize=(1.2 + width * columns, height * rows), layout="constrained")
        ax = [figure.add_subplot(rows, columns, 1 + at) for at in range(len(titles))]
    axes = np.ravel(np.array(ax, dtype=object))
    if len(axes) != len(titles):
        raise ValueError(f"This plot has {len(titles)} panel(s), but `ax` holds {len(axes)} axes.")
    for panel, title in zip(axes, titles, strict=True):
        if title:
            panel.set_title(plain(title))
    return axes


def one_or_all(axes: NDArray[Any]) -> Any:
    return axes[0] if len(axes) == 1 else axes


def plain(text: Any) -> str:
    """A label in which matplotlib finds no formula."""
    return "missing" if pd.isna(text) else str(text).replace("$", r"\$")


def quantity(name: str, transform: Transform) -> str:
    """The label of a variable that may have passed through a link."""
    return plain(name if transform is None else f"transformed {name}")


def numbers(values: NDArray[Any]) -> NDArray[Any]:
    """Values that matplotlib can place: it knows dates, but not durations."""
    return values / np.timedelta64(1, "s") if values.dtype.kind == "m" else values


def label_axis(axis: Any, name: str, values: NDArray[Any], *, discrete: bool = False) -> None:
    """Name an axis that shows `values`: as a range, or if `discrete` at positions 0, 1, ..."""
    in_seconds = values.dtype.kind == "m" and not discrete
    axis.set_label_text(plain(name) + (" (seconds)" if in_seconds else ""))
    if discrete:
        label_levels(axis, values)
    elif values.dtype.kind == "M":
        from matplotlib.dates import ConciseDateFormatter

        axis.set_major_formatter(ConciseDateFormatter(axis.get_major_locator()))
    elif values.dtype.kind in "fi" and axis.get_scale() == "linear" and not (values % 1).any():
        from matplotlib.ticker import MaxNLocator

        axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))


def label_levels(axis: Any, levels: NDArray[Any]) -> None:
    """Name the positions 0, 1, ... of an axis, or every few of them."""
    step = -(-len(levels) // 40)
    labels = [plain(level) for level in levels[::step]]
    room = _LETTERS_PER_INCH * axis.axes.bbox.width / axis.axes.figure.dpi
    crowded = axis.axis_name == "x" and len(labels) * (2 + max(map(len, labels))) > room
    axis.set_ticks(range(0, len(levels), step), labels, rotation=90 if crowded else 0)


def name_intervals(ax: Any, *probs: float) -> None:
    """Say above a panel which intervals it shows."""
    text = f"{' and '.join(map(percent, sorted(probs)))} interval{'s' * (len(probs) > 1)}"
    ax.set_title(text, loc="right", fontsize="x-small", color="0.35")


def _nested(ax: Any, draws: NDArray[Any], prob: float) -> list[NDArray[Any]]:
    """The bounds of the interval of `prob`, and of the central half if that lies within it."""
    found = {prob: bounds(draws, prob)}
    found |= {_INNER: bounds(draws, _INNER)} if prob > _INNER else {}
    name_intervals(ax, *found)
    return list(found.values())


def draw_band(
    ax: Any,
    x: NDArray[Any],
    draws: NDArray[Any],
    prob: float,
    label: str | None = None,
    centre: Any = np.mean,
) -> None:
    """The centre of (samples, points) draws as a line, within bands."""
    order = np.argsort(x)
    x, draws = numbers(x[order]), draws[:, order]
    (line,) = ax.plot(x, centre(draws, axis=0), label=label, linewidth=2, zorder=3)
    for ends in _nested(ax, draws, prob):
        ax.fill_between(x, *ends, color=line.get_color(), alpha=0.2, linewidth=0, zorder=2)


def draw_intervals(
    ax: Any, x: NDArray[Any], draws: NDArray[Any], prob: float, label: str | None = None
) -> None:
    """The means of (samples, points) draws as dots, on bars."""
    (dots,) = ax.plot(x, draws.mean(axis=0), "o", markerfacecolor="white", label=label, zorder=4)
    for ends, width in zip(_nested(ax, draws, prob), _WIDTHS, strict=False):
        ax.vlines(x, *ends, color=dots.get_color(), linewidth=width, zorder=3)


def draw_cloud(
    ax: Any, x: NDArray[Any], draws: NDArray[Any], prob: float, centre: Any = np.mean
) -> None:
    """The centres of (samples, rows) draws as small dots, on faint bars."""
    (dots,) = ax.plot(numbers(x), centre(draws, axis=0), ".", markersize=4, zorder=3)
    ax.vlines(numbers(x), *bounds(draws, prob), color=dots.get_color(), alpha=0.25, linewidth=1)
    name_intervals(ax, prob)


def draw_lines(
    parts: Mapping[str, tuple[NDArray[Any], pd.Index]],
    quantity: str,
    null: float | None,
    prob: float,
    ax: Any,
) -> Any:
    """A panel for each title, whose (samples, lines) draws are labelled dots on bars."""
    most = max(len(labels) for _, labels in parts.values())
    axes = panels(ax, list(parts), height=min(max(1.6 + 0.22 * most, 2.4), 14))
    for panel, (draws, labels) in zip(axes, parts.values(), strict=True):
        lines = np.arange(len(labels))
        (dots,) = panel.plot(draws.mean(axis=0), lines, "o", markerfacecolor="white", zorder=4)
        for ends, width in zip(_nested(panel, draws, prob), _WIDTHS, strict=False):
            panel.hlines(lines, *ends, color=dots.get_color(), linewidth=width, zorder=3)
        if null is not None:
            panel.axvline(null, color="0.3", linewidth=0.8, zorder=1)
        names = [", ".join(map(plain, x)) if isinstance(x, tuple) else plain(x) for x in labels]
        step = -(-len(names) // _MOST_LABELS)
        panel.set_yticks(lines[::step], names[::step])
        panel.set(xlabel=textwrap.fill(plain(quantity), 55), ylim=(len(labels) - 0.5, -0.5))
        panel.set_ylabel(", ".join(plain(name) for name in labels.names if name))
    return one_or_all(axes)
