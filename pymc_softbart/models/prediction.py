"""What a model's draws say about some rows."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..formula.frame import Frame
from ..posterior.trace import group
from ..predictors import storable_labels
from ..predictors.column import Floats, to_times
from ..predictors.convert import DAY
from ..predictors.levels import preview
from ..predictors.text import suggestion
from ..support.memory import check_room
from .families import Law, Survival
from .follow_up import FollowUp
from .model import Model, ModelLaw
from .over_groups import expected, refuse_population
from .source import StoredDraws

KINDS = ("mean", "outcome", "link", "probability", "survival")


class Request:
    """What `Fit.predict` is asked for, by its keywords. Call `warn` once all rows are done."""

    def __init__(
        self,
        model: Model,
        *,
        kind: str = "mean",
        term: str | None = None,
        times: Any = None,
        horizon: Any = None,
    ) -> None:
        self._follow_up = FollowUp(model.response, horizon)
        self._is_survival = isinstance(model.response.family, Survival)
        if kind not in (kinds := KINDS + ("median",) * self._is_survival):
            raise ValueError(f"`kind` must be one of {preview(kinds, len(kinds))}, not {kind!r}.")
        if (times is None) == (kind == "survival"):
            raise ValueError('kind="survival" and `times` go together, as in times=[1, 5, 10].')
        if horizon is not None and (kind, term) != ("mean", None):
            raise ValueError("`horizon` restricts the mean time. Leave `kind` and `term` out.")
        self._times = None if times is None else model.response.times(times, "times")
        self.model, self.kind, self.term, self.warn = model, kind, term, self._follow_up.warn

    def draws(self, source: StoredDraws, rng: np.random.Generator | None = None) -> xr.DataArray:
        """With all dimensions labelled but the rows. New outcomes need `rng`."""
        model, term, times = self.model, self.term, self._times
        check_size(model, source, 1 if times is None else len(times))
        coords: dict[str, Any] = {}
        if term is not None:
            values = _term(model, source, term, self.kind)
        elif self.kind != "outcome":
            values = expected(model, source, self._of_law)
        elif rng is None:
            raise ValueError('New outcomes average to their mean. Ask for kind="mean".')
        else:
            refuse_population(source.groups, "new outcomes")
            values = model.response.family.draw(ModelLaw(model, source), rng)
        if times is not None:
            coords["time"] = (
                to_times(times * DAY, "duration") if model.response.is_duration else times
            )
        elif values.ndim == 4:
            coords["category"] = storable_labels(model.levels)
        result = labelled(source, values, coords).rename(term or model.response.variable.name)
        attrs = {} if term else _description(model, self.kind, self._follow_up.horizon)
        return result.assign_attrs(attrs)

    def counts(self, frame: Frame) -> Floats:
        """How often each training row counts in a mean. A row's mean is that of all its trials."""
        response, is_whole = self.model.response, (self.kind, self.term) == ("mean", None)
        return response.counts(frame) if is_whole else response.units(frame)

    def _of_law(self, law: Law) -> Floats:
        family, kind, follow_up = self.model.response.family, self.kind, self._follow_up
        if self._times is not None:
            return follow_up.survival(law, self._times)
        if kind == "link":
            return law.eta
        if kind == "median":
            return follow_up.median(law)
        if kind == "mean":
            is_time = self._is_survival or follow_up.horizon is not None
            return follow_up.mean(law) if is_time else family.mean(law)
        if not hasattr(family, "probability"):
            raise ValueError(f'The {family.name} family has no classes. Ask for kind="mean".')
        return family.probability(law)


def check_size(model: Model, source: StoredDraws, times: int = 1) -> None:
    """Refuse draws at more rows than memory holds, beside the predictor that they come from."""
    sizes, classes = source.posterior.sizes, len(model.levels or ())
    shape = {"draws": sizes["chain"] * sizes["draw"], "rows": len(source.frame.index)}
    check_room(shape | {"classes": classes if classes > 2 else 1, "times": times}, copies=2)


def _description(model: Model, kind: str, horizon: float | None) -> dict[str, str]:
    """Attributes that name the quantity, where the outcome's name alone would mislead."""
    name = model.response.variable.name
    if model.levels and len(model.levels) == 2:
        event = model.levels[1]
        form = {"outcome": "{}", "link": f"{model.link} of P({{}})"}.get(kind, "P({})")
        return {"event": str(event), "long_name": form.format(f"{name} is {event!r}")}
    if kind == "survival":
        return {"long_name": f"P({name} > time)"}
    unit = " in days" * model.response.is_duration
    if kind == "median":
        return {"long_name": f"median {name}{unit}"}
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
