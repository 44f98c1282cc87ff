"""What a question returns."""

import textwrap
import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...posterior import drawing
from ...posterior.convergence import ESS_LIMIT, RHAT_LIMIT, rhat_and_ess
from ...posterior.intervals import PROB, bounds, percent
from ...posterior.trace import by_chain
from ...predictors.column import Floats
from ...predictors.levels import preview
from .scales import check_scale, compared

_MOST_LINES = 60  # that are printed


@dataclass(frozen=True, repr=False, eq=False)
class Answer:
    """The draws of a contrast, a slope or an average. It prints as a table, with a verdict.

    Attributes
    ----------
    draws : DataArray
        (chain, draw[, category or time][, contrast][, each of `by`]). A combination of subgroups
        that has no rows is NaN. The attribute `long_name` says what the quantity is.
    by : tuple of str
        The dimensions of the subgroups.
    """

    draws: xr.DataArray
    null: float | None  # the value that means no effect
    note: str  # what was averaged over
    by: tuple[str, ...]

    def table(self, prob: float = PROB) -> pd.DataFrame:
        """One row for each subgroup, class, time and contrast. It warns if chains disagree.

        Parameters
        ----------
        prob : float
            The probability of the equal-tailed interval.

        Returns
        -------
        DataFrame
            `mean`, `sd`, `lower` and `upper`; and of this very quantity `ess` (bulk), `r_hat`,
            and `mcse`, the Monte Carlo error of the mean.
        """
        table = self._table(prob)
        if (table["r_hat"] > RHAT_LIMIT).any() and self.draws.sizes.get("chain", 1) > 1:
            warnings.warn(self.verdict, stacklevel=2)
        return table

    @property
    def ok(self) -> bool:
        """Whether every row has an R-hat of at most 1.05, and an ESS of at least 100."""
        return bool(
            ((self._mixing["r_hat"] <= RHAT_LIMIT) & (self._mixing["ess"] >= ESS_LIMIT)).all()
        )

    @property
    def verdict(self) -> str:
        """Whether the draws can be relied on for this quantity, and what to do if not."""
        rhat, ess = self._mixing["r_hat"], self._mixing["ess"]
        if rhat.isna().any():
            return "There are too few draws to judge this answer. Sample for longer."
        figures = f"R-hat is at most {rhat.max():.2f}, and ESS at least {ess.min():.0f}"
        if self.ok:
            is_alone = self.draws.sizes.get("chain", 1) == 1
            return (
                f"{'The halves of the one chain' if is_alone else 'The chains'} agree: {figures}."
            )
        is_disputed = rhat > RHAT_LIMIT
        rows = rhat.index[is_disputed if is_disputed.any() else ess < ESS_LIMIT]
        subject = preview(list(rows), 3) if len(rhat) > 1 else "this answer"
        cause = "The chains disagree on" if is_disputed.any() else "Too few draws are effective for"
        return (
            f"{cause} {subject}: R-hat reaches {rhat.max():.2f}, and ESS falls to {ess.min():.0f}. "
            "Sample for longer, as by fit.extend(), before you rely on it."
        )

    def compare(
        self, by: str | None = None, reference: Any = None, *, scale: str | None = None
    ) -> "Answer":
        """Each subgroup against one of them, draw by draw.

        Parameters
        ----------
        by : str, optional
            A dimension of `draws`; needed only where there is not exactly one of subgroups.
        reference : optional
            The label to compare with; by default the first.
        scale : {"difference", "ratio"}, optional
            By default ratios are divided, and all else is subtracted.

        Returns
        -------
        Answer
            With labels such as "north vs south" along that dimension.
        """
        dims = self._dims
        if by is None and len(self.by or dims) == 1:
            (by,) = self.by or dims
        if by not in dims or self.draws.sizes[by] < 2:
            raise ValueError(
                f"`by` must be a dimension with several entries, not {by!r}. This answer has "
                f"{dims or 'none'}. Ask the question with by=..., and name one such column here."
            )
        scale = ("ratio" if self.null == 1 else "difference") if scale is None else scale
        check_scale(scale, ("difference", "ratio"))
        labels, axis = self.draws.get_index(by), self.draws.get_axis_num(by)
        if reference is not None and reference not in labels:
            raise ValueError(
                f"`reference` must be one of {preview(labels.tolist())}, not {reference!r}."
            )
        at = 0 if reference is None else labels.get_loc(reference)
        texts = labels.astype(str)
        others = self.draws.isel({by: np.delete(np.arange(len(labels)), at)})
        values = compared(self.draws.values.take([at], axis), others.values, scale)
        if np.isnan(values).all():
            raise ValueError(f"No other {by} has rows in the subgroups of {labels[at]!r}.")
        names = [f"{text} vs {texts[at]}" for text in texts.delete(at)]
        title = f"{self.draws.attrs['long_name']}: {scale} by {by}"
        draws = others.copy(data=values).assign_coords({by: names}).assign_attrs(long_name=title)
        return replace(self, draws=draws, null=float(scale == "ratio"))

    def plot(self, *, prob: float = PROB, ax: Any = None) -> Any:
        """Plot each row of the table as a dot on its intervals; return the axes.

        Subgroups get a panel for each class, time and contrast.
        """
        values, index = self._entries
        outer = [dim for dim in self._dims if dim not in self.by] if self.by else []
        keys = index.to_frame(index=False)[outer].astype(str).to_dict("index").values()
        titles = np.array([", ".join(f"{dim} {at}" for dim, at in key.items()) for key in keys])
        flat, labels = values.reshape(-1, len(index)), index.droplevel(outer)
        panels = {at: (flat[:, titles == at], labels[titles == at]) for at in dict.fromkeys(titles)}
        return drawing.draw_lines(panels, self.draws.attrs["long_name"], self.null, prob, ax)

    def __repr__(self) -> str:
        table = self._table(PROB)
        formats = {"ess": "{:.0f}".format, "r_hat": "{:.2f}".format, "mcse": _one_digit}
        formats |= dict.fromkeys(["mean", "sd", "lower", "upper"], rounding(table["sd"]))
        text = table.to_string(formatters=formats, col_space=7, max_rows=_MOST_LINES)
        header = [self.draws.attrs["long_name"], f"{self.note}; {percent(PROB)} credible intervals"]
        return "\n".join([*header, "", text, "", textwrap.fill(self.verdict, 88)])

    @property
    def _dims(self) -> list[Any]:
        return [dim for dim in self.draws.dims if dim not in ("chain", "draw")]

    @cached_property
    def _entries(self) -> tuple[Floats, pd.Index]:
        """(chain, draw, entry) of the entries that have rows, and their labels."""
        draws = by_chain(self.draws)
        levels = [draws.get_index(dim) for dim in self._dims]
        if not levels:
            levels = [
                pd.Index([draws["contrast"].item() if "contrast" in draws.coords else draws.name])
            ]
        index = levels[0] if len(levels) == 1 else pd.MultiIndex.from_product(levels)
        values = draws.values.reshape(*draws.shape[:2], -1)
        has_rows = ~np.isnan(values).any(axis=(0, 1))
        return values[..., has_rows], index[has_rows]

    @cached_property
    def _mixing(self) -> pd.DataFrame:
        """Imputations differ by design, so the chains of each are judged on their own."""
        values, index = self._entries
        fits = self.draws["imputation"].values if "imputation" in self.draws.coords else [0]
        parts = np.split(values, len(np.unique(fits)))
        rhat, ess = (np.array(each) for each in zip(*map(rhat_and_ess, parts), strict=True))
        mcse = np.linalg.norm([_error_of_mean(part) for part in parts], axis=0) / len(parts)
        return pd.DataFrame(
            {"ess": ess.sum(axis=0), "r_hat": rhat.max(axis=0), "mcse": mcse}, index
        )

    def _table(self, prob: float) -> pd.DataFrame:
        values, index = self._entries
        flat = values.reshape(-1, len(index))
        lower, upper = bounds(flat, prob)
        columns = {
            "mean": flat.mean(axis=0),
            "sd": flat.std(axis=0),
            "lower": lower,
            "upper": upper,
        }
        table = pd.DataFrame(columns | {k: v.to_numpy() for k, v in self._mixing.items()}, index)
        table.attrs = dict(self.draws.attrs)
        return table


def _error_of_mean(values: Floats) -> Floats:
    """Of (chain, draw, entry) draws; NaN if they are too few."""
    import arviz  # slow to import

    if values.shape[1] < 4:
        return np.full(values.shape[-1], np.nan)
    data: Any = xr.Dataset({"value": (("chain", "draw", "entry"), values)})
    with np.errstate(all="ignore"):
        return values.std(axis=(0, 1)) / np.sqrt(arviz.ess(data, method="mean")["value"].values)


def rounding(errors: pd.Series) -> Any:
    """A format with the decimals that give the smallest of some errors two digits."""
    smallest = errors[errors > 0].min()
    decimals = 1 - int(np.floor(np.log10(smallest))) if smallest > 0 else 3
    return ("{:.3g}" if decimals > 8 else f"{{:,.{max(decimals, 0)}f}}").format


def _one_digit(value: float) -> str:
    return (
        np.format_float_positional(value, 1, fractional=False, trim="-")
        if value > 1e-6
        else f"{value:.0g}"
    )
