"""What a model's draws say about some rows."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..formula.frame import Frame
from ..posterior.trace import group
from ..predictors import storable_labels
from ..predictors.column import Floats, read_column, to_times
from ..predictors.convert import DAY
from ..predictors.levels import preview
from ..predictors.roles import RoleColumn
from ..predictors.text import suggestion
from ..support.memory import check_room
from .families import Law, Survival
from .follow_up import FollowUp
from .model import Model, ModelLaw
from .over_groups import expected, refuse_population
from .response import Response
from .source import StoredDraws

KINDS = ("mean", "outcome", "link", "probability", "quantile", "density", "survival")
_OF_TIMES = ("median", "hazard", "incidence")
# The keyword that holds the points at which a kind is wanted.
_POINTS = dict.fromkeys(("survival", "hazard", "incidence"), "times")
_POINTS |= {"quantile": "q", "density": "outcomes"}
_DIMS = {"times": "time", "q": "q", "outcomes": "outcome"}
_EXAMPLES = {"times": "[1, 5, 10]", "q": "[0.1, 0.9]", "outcomes": "[0, 1, 2]"}


class Request:
    """What `Fit.predict` is asked for, by its keywords. Call `warn` once all rows are done."""

    def __init__(
        self,
        model: Model,
        *,
        kind: str = "mean",
        term: str | None = None,
        times: Any = None,
        q: Any = None,
        outcomes: Any = None,
        horizon: Any = None,
    ) -> None:
        self._follow_up = FollowUp(model.response, horizon)
        self._is_survival = isinstance(model.response.family, Survival)
        if kind not in (kinds := KINDS + _OF_TIMES * self._is_survival):
            raise ValueError(f"`kind` must be one of {preview(kinds, len(kinds))}, not {kind!r}.")
        self.points, self._along = np.zeros(1), {}
        for name, given in {"times": times, "q": q, "outcomes": outcomes}.items():
            if (given is None) == (_POINTS.get(kind) == name):
                own = kind if given is None else next(k for k in _POINTS if _POINTS[k] == name)
                raise ValueError(
                    f'kind="{own}" and `{name}` go together, as in {name}={_EXAMPLES[name]}.'
                )
            if given is not None:
                self.points, self._along[_DIMS[name]] = _read_points(model.response, name, given)
        if horizon is not None and (kind, term) != ("mean", None):
            raise ValueError("`horizon` restricts the mean time. Leave `kind` and `term` out.")
        self.model, self.kind, self.term, self.warn = model, kind, term, self._follow_up.warn

    def draws(self, source: StoredDraws, rng: np.random.Generator | None = None) -> xr.DataArray:
        """With all dimensions labelled but the rows. New outcomes need `rng`."""
        model, term = self.model, self.term
        check_size(model, source, len(self.points))
        if term is not None:
            values = _term(model, source, term, self.kind)
        elif self.kind != "outcome":
            values = expected(model, source, self.of_law)
        elif rng is None:
            raise ValueError('New outcomes average to their mean. Ask for kind="mean".')
        else:
            refuse_population(source.groups, "new outcomes")
            values = model.response.family.draw(ModelLaw(model, source), rng)
        name = self.kind if self._along and self.kind != "survival" else None
        result = labelled(source, values, self.coords(values.ndim - 3))
        attrs = {} if term else _description(model, self.kind, self._follow_up.horizon)
        return result.rename(term or name or model.response.variable.name).assign_attrs(attrs)

    def coords(self, axes: int) -> dict[str, Any]:
        """The labels of so many axes between the draws and the rows."""
        dim, labels = self.model.response.family.axis
        return ({dim: storable_labels(labels)} if axes > len(self._along) else {}) | self._along

    def counts(self, frame: Frame) -> Floats:
        """How often each training row counts in a mean. A row's mean is that of all its trials."""
        is_whole = self.kind in ("mean", "quantile", "density") and self.term is None
        return self.model.response.counts(frame) if is_whole else self.model.response.units(frame)

    def of_law(self, law: Law) -> Floats:
        """Any kind but new outcomes."""
        family, kind, follow_up = self.model.response.family, self.kind, self._follow_up
        if "time" in self._along:
            return follow_up.curve(law, kind, self.points)
        if kind == "quantile":
            quantile = follow_up.quantile if self._is_survival else family.quantile
            return np.stack([quantile(law, share) for share in self.points], axis=-2)
        if kind == "density":
            each = (np.full(law.eta.shape[-1], value) for value in self.points)
            return np.exp(np.stack([family.log_density(law, y) for y in each], axis=-2))
        if kind == "link":
            return law.eta
        if kind == "median":
            return follow_up.quantile(law, 0.5)
        if kind == "mean":
            is_time = self._is_survival or follow_up.horizon is not None
            return follow_up.mean(law) if is_time else family.mean(law)
        if not hasattr(family, "probability"):
            raise ValueError(
                f'The {family.name} family has no classes. Ask for kind="mean", or for '
                'kind="density" at some `outcomes`.'
            )
        return family.probability(law)


def _read_points(response: Response, name: str, given: Any) -> tuple[Floats, Any]:
    """One of the `_DIMS` as numbers, and its labels."""
    values, levels = np.atleast_1d(np.asarray(given)), response.family.levels
    if name == "times" or (name == "outcomes" and response.is_duration):
        times = response.times(given, name)
        return times, to_times(times * DAY, "duration") if response.is_duration else times
    if values.ndim > 1 or not values.size:
        raise ValueError(f"`{name}` takes one value or a list, and holds for all rows.")
    column = RoleColumn(read_column(values, name), name, "argument")
    if name == "q":
        shares = column.checked(abs(column.numbers() - 0.5) < 0.5, "above 0 and below 1")
        return shares, shares
    if levels:
        codes = column.codes(levels)
        return codes, storable_labels([levels[int(code)] for code in codes])
    is_count = response.family.is_discrete
    return column.counts("a whole number from 0 up") if is_count else column.numbers(), values


def check_size(model: Model, source: StoredDraws, times: int = 1) -> None:
    """Refuse draws at more rows than memory holds, beside the predictor that they come from."""
    sizes, family = source.posterior.sizes, model.response.family
    classes = len(family.axis[1])
    shape = {"draws": sizes["chain"] * sizes["draw"], "rows": len(source.frame.index)}
    check_room(shape | {"classes": classes if classes > 2 else 1, "times": times}, family.copies)


def _description(model: Model, kind: str, horizon: float | None) -> dict[str, str]:
    """Attributes that name the quantity, where the outcome's name alone would mislead."""
    name, unit = model.response.variable.name, " in days" * model.response.is_duration
    names = {
        "survival": f"P({name} > time)",
        "hazard": "hazard" + " per day" * model.response.is_duration,
        "incidence": "P(event by that time)",
        "median": f"median {name}{unit}",
        "quantile": f"quantile of {name}{unit}",
        "density": f"{'probability' if model.response.family.is_discrete else 'density'} of {name}",
    }
    if kind in names:
        return {"long_name": names[kind]}
    if model.levels and len(model.levels) == 2:
        event = model.levels[1]
        form = {"outcome": "{}", "link": f"{model.link} of P({{}})"}.get(kind, "P({})")
        return {"event": str(event), "long_name": form.format(f"{name} is {event!r}")}
    if horizon is not None and horizon < np.inf:
        return {"long_name": f"mean {name}{unit} up to {horizon:g}"}
    if kind == "probability" or (model.levels and kind == "mean"):
        return {"long_name": f"P({name})"}
    if kind == "link":
        return {"long_name": f"{model.link} predictor of {name}"}
    return {"long_name": name + unit} if unit else {}


def labelled(source: StoredDraws, values: NDArray[Any], coords: dict[str, Any]) -> xr.DataArray:
    """Values of shape (chain, draw, *coords, row)."""
    leading = {dim: source.posterior[dim].values for dim in ("chain", "draw")}
    return xr.DataArray(values, leading | coords, (*leading, *coords, "row"))


def with_rows(values: xr.DataArray, source: StoredDraws) -> xr.DataArray:
    """Label the rows, and drop again the dimension of a chain or draw that was picked."""
    sizes = group(source.idata, "posterior").sizes
    picked = [dim for dim in ("chain", "draw") if dim not in sizes]
    return values.assign_coords(row=source.frame.index.to_numpy()).squeeze(picked)


def _term(model: Model, source: StoredDraws, name: str, kind: str) -> NDArray[Any]:
    if name not in model.terms:
        raise ValueError(
            f"The model has no term {name!r}.{suggestion(name, model.terms)} It has "
            f"{preview(model.terms, 20)}."
        )
    if kind not in ("mean", "link"):
        raise ValueError("A term alone is on the scale of the link. Leave `kind` out.")
    values = model.term(name).value(source)
    sizes = source.posterior.sizes
    return values if values.ndim > 1 else np.tile(values, (sizes["chain"], sizes["draw"], 1))
