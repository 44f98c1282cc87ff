"""A question: what is predicted, at which rows, and how they are weighed and grouped."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...formula.frame import Frame
from ...posterior.trace import chains_of, free_name, group
from ...predictors.column import Floats
from ...predictors.levels import label_array
from ...support.memory import check_room
from ...support.options import keywords
from ..model import Model
from ..over_groups import is_population
from ..prediction import Request
from ..terms import GroupTerm
from .answer import Answer
from .cells import cells_of, read_column_or_values, subgroup_keys, subgroup_variables
from .changes import Lever
from .ignored import warn_if_ignored
from .scales import check_scale, compared
from .slopes import check_smooth, row_slopes
from .walk import Scenario, Walk

OPTIONS = (*keywords(Request), *keywords(Walk))  # those of `Fit.predict`


def read_options(
    model: Model, idata: Any, frame: Frame, options: Mapping[str, Any]
) -> tuple[Request, Walk]:
    """What to predict, and where, from some of `OPTIONS`."""
    of_walk = {name: options[name] for name in keywords(Walk) if name in options}
    others = {name: value for name, value in options.items() if name not in of_walk}
    return Request(model, **others), Walk(model, idata, frame, **of_walk)


def relabelled(
    prediction: xr.DataArray, idata: Any, values: Floats, coords: Mapping[Any, Any]
) -> xr.DataArray:
    """Values with the name and dims of a prediction, but all draws, and `coords` for its rows."""
    posterior = chains_of(idata)
    leading = {dim: prediction[dim].values for dim in prediction.dims[:-1]}
    leading |= {dim: posterior[dim].values for dim in ("chain", "draw")}
    dims = (*leading, *coords)
    return xr.DataArray(values, {**leading, **coords}, dims, prediction.name, prediction.attrs)


class Question:
    """The arguments are those of `Fit.contrast`. It is asked once, by one of its methods."""

    def __init__(
        self, fit: Any, data: Any, by: Any, weights: Any, scale: str, options: Mapping[str, Any]
    ) -> None:
        model, frame = fit.definition, fit.definition.rows(data)
        if scale == "link":
            if options.get("kind", "link") != "link":
                raise ValueError('scale="link" compares predictors. Leave `kind` out.')
            options = {**options, "kind": "link"}
        self._request, self._walk = read_options(model, fit.idata, frame, options)
        self._model, self._idata, self._by, self._scale = model, fit.idata, by, scale
        self._is_link = self._request.kind == "link" or self._request.term is not None
        subgroup_variables(frame, by)
        self._weights = np.ones(len(frame.index))
        if weights is not None:
            column = read_column_or_values(frame, weights, "weights")
            self._weights = column.checked(column.numbers() >= 0, "positive or 0")
        elif data is None:
            self._weights = self._request.counts(frame) * model.response.survey_weights(frame)

    def average(self) -> Answer:
        first = self._request.draws(self._walk.first_draw())
        means = self._means(first, lambda source: self._request.draws(source).values[..., None, :])
        return self._answer(first, means, "average", f"Mean of {_quantity(first)}", None)

    def contrast(self, column: Any, values: Any, shift: Any) -> Answer:
        check_scale(self._scale)
        if self._scale == "ratio" and self._is_link:
            raise ValueError("A ratio of predictors has no meaning. Leave `scale` or `kind` out.")
        lever, request = Lever(self._model, column), self._request
        if shift is None:
            settings, texts = lever.settings(values)
            labels = [f"{text} vs {texts[0]}" for text in texts[1:]]
            change = (
                f"goes from {texts[0]} to {texts[1] if len(texts) == 2 else 'each other value'}"
            )
        elif values is None:
            amount = lever.read_shift(shift)
            size = f"{abs(amount):g}" if lever.training.kind == "numeric" else _duration(amount)
            labels = [f"{'+' if amount > 0 else '-'}{size}"]
            change = f"{'rises' if amount > 0 else 'falls'} by {size}"
            self._leave_out_gaps(lever)
        else:
            raise ValueError(
                "Give `values` for all rows, or a `shift` of each row's own; not both."
            )

        def scenarios(source: Scenario) -> Any:
            frame = source.frame
            if shift is None:
                yield from (request.draws(source.at(lever.set(frame, each))) for each in settings)
            else:
                yield request.draws(source.at(frame))
                yield request.draws(source.at(lever.moved(frame, lever.own(frame) + amount)))

        first, *others = scenarios(self._walk.first_draw())
        means = self._means(first, lambda at: np.stack([*scenarios(at)], axis=-2), 1 + len(others))
        draws = compared(means[..., :1, :], means[..., 1:, :], self._scale)
        is_ratio = self._scale == "ratio"
        self._check_effect(column, draws, float(is_ratio))
        start = "Ratio of means of" if is_ratio else "Mean change in"
        title = f"{start} {_quantity(first)} when {column} {change}"
        return self._answer(first, draws, "contrast", title, float(is_ratio), labels)

    def slope(self, column: Any) -> Answer:
        check_scale(self._scale, ("response", "link"))
        lever, request, source = Lever(self._model, column), self._request, self._walk.first_draw()
        check_smooth(self._model, lever)
        self._leave_out_gaps(lever)
        first = request.draws(source)
        try:
            row_slopes(request, lever, source)
        except ValueError as error:
            raise ValueError(
                f"The model has no slope in {column!r} at these rows; ask for contrast({column!r}, "
                f"shift=...) instead. The cause: {error}"
            ) from None
        means = self._means(first, lambda at: row_slopes(request, lever, at)[..., None, :], 3)
        self._check_effect(column, means, 0.0)
        unit = "" if lever.training.kind == "numeric" else ", per day"
        title = f"Mean slope of {_quantity(first)} in {column}{unit}"
        return self._answer(first, means, "slope", title, 0.0)

    def _leave_out_gaps(self, lever: Lever) -> None:
        """A row that has no value cannot have it moved."""
        self._weights = self._weights * ~np.isnan(lever.own(self._walk.frame))

    def _means(self, first: xr.DataArray, measure: Callable[..., Any], width: int = 1) -> Floats:
        """From (chain, draw, ..., row) to (chain, draw, ..., cell), over the rows that count."""
        walk, counted = self._walk, np.flatnonzero(self._weights)
        if not len(counted):
            raise ValueError("No row counts in this mean: each has a weight of 0, or no value.")
        width *= first.size // len(self._weights)
        walk.frame = walk.frame.take(counted)
        cells, self._cells = cells_of(subgroup_keys(self._model, walk.frame, self._by))
        check_room({"draws": int(np.prod(walk.draws)), "subgroups": cells.shape[1]}, 3 * width)
        means = walk.means(measure, width, self._weights[counted], cells)
        self._request.warn(5)
        if not np.isfinite(means).all():
            raise ValueError(
                "Some draws of this prediction are infinite, and so have no mean. Check the rows "
                'for extreme values, or ask on the scale of the link with kind="link".'
            )
        return means

    def _check_effect(self, column: str, draws: Floats, null: float) -> None:
        if not warn_if_ignored(self._model, self._idata, column, 5) and (draws == null).all():
            warnings.warn(
                f"This prediction does not depend on {column!r} at all, so the answer is exactly "
                "no effect. Check `kind`, `term` and `groups`, and that the values lie within "
                "those that were fitted.",
                stacklevel=4,
            )

    def _answer(
        self,
        first: xr.DataArray,
        values: Floats,
        name: str,
        title: str,
        null: float | None,
        labels: list[str] | None = None,
    ) -> Answer:
        """Label values of shape (chain, draw, ..., contrast, cell). Each `by` gets a dimension."""
        if self._is_link and self._model.link == "softmax":
            warnings.warn(
                "The data fix only the differences between the classes' predictors. Take those "
                'from this answer with .compare("category").',
                stacklevel=4,
            )
        coords: dict[Any, Any] = {"contrast": labels or [name]}
        keys = self._cells.to_frame(index=False) if any(self._cells.names) else pd.DataFrame()
        places = []
        for key, cells in keys.items():
            codes, levels = pd.factorize(cells, sort=True, use_na_sentinel=False)
            coords[free_name(key, [*first.dims, *coords])] = _labels(levels)
            places.append(codes)
        shape = (*values.shape[:-1], *(codes.max() + 1 for codes in places))
        check_room({"numbers": int(np.prod(shape, dtype=float))}, 2, "Give `by` fewer columns.")
        full = np.full(shape, np.nan)
        full[..., *places] = values if places else values[..., 0]
        draws = relabelled(first, self._idata, full, coords).rename(name)
        draws = (
            draws.squeeze("contrast", drop=not labels) if draws.sizes["contrast"] == 1 else draws
        )
        sizes = group(self._idata, "posterior").sizes
        draws = draws.squeeze([dim for dim in ("chain", "draw") if dim not in sizes])
        draws.attrs["long_name"] = title
        return Answer(draws, null, self._note(), tuple(coords)[1:])

    def _note(self) -> str:
        rows, groups = len(self._walk.frame.index), self._walk.groups
        weighted = " weighted" * bool(np.ptp(self._weights[self._weights > 0]))
        note = f"Over {rows:,}{weighted} row{'s' * (rows > 1)}"
        if groups is None or not any(self._model.parts(GroupTerm)):
            return note
        if is_population(groups):
            return f"{note} and the population of groups"
        return f"{note}, with " + (
            f"the effects of {', '.join(groups)}" if groups else "no group effects"
        )


def _quantity(prediction: xr.DataArray) -> str:
    return str(prediction.attrs.get("long_name", prediction.name))


def _duration(seconds: float) -> str:
    return str(pd.Timedelta(seconds=abs(seconds))).removesuffix(" 00:00:00")


def _labels(levels: Any) -> Any:
    """The subgroups of one column, as a coordinate."""
    values = np.asarray(levels)
    if pd.isna(values).any():
        return np.array(["missing" if pd.isna(each) else each for each in levels], dtype=object)
    return label_array(values.tolist()) if values.dtype == object else values
