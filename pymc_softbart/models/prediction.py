"""What a model's draws say about some rows."""

from collections.abc import Collection
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..posterior.trace import group
from ..predictors import storable_labels
from ..predictors.column import to_times
from ..predictors.convert import DAY
from ..predictors.levels import preview
from ..predictors.text import suggestion
from ..support.memory import check_room
from .families import Survival
from .follow_up import FollowUp
from .model import Model, ModelLaw
from .source import StoredDraws
from .terms import GroupTerm

KINDS = ("mean", "outcome", "link", "probability", "survival")


def chosen_groups(model: Model, groups: Any) -> Collection[str] | None:
    """The groupings that the argument `groups` keeps; None for all."""
    if isinstance(groups, bool | np.bool_):
        return None if groups else ()
    known = list(dict.fromkeys(term.grouping.name for term in model.parts(GroupTerm)))
    names = list(groups) if isinstance(groups, list | tuple | set) else [groups]
    if odd := [name for name in names if name not in known]:
        raise ValueError(
            f"`groups` must be True, False or some of the groupings {known}, not {odd[0]!r}."
        )
    return names


def predicted(
    model: Model,
    source: StoredDraws,
    kind: str,
    term: str | None,
    times: Any,
    rng: np.random.Generator,
    follow_up: FollowUp,
) -> xr.DataArray:
    """Draws of what `Fit.predict` is asked for, with all dimensions labelled but the rows."""
    is_survival = isinstance(model.response.family, Survival)
    if kind not in (kinds := KINDS + ("median",) * is_survival):
        raise ValueError(f"`kind` must be one of {preview(kinds, len(kinds))}, not {kind!r}.")
    if (times is None) == (kind == "survival"):
        raise ValueError('kind="survival" and `times` go together, as in times=[1, 5, 10].')
    check_size(model, source, np.size(times))
    if follow_up.horizon is not None and (kind, term) != ("mean", None):
        raise ValueError("`horizon` restricts the mean time. Leave `kind` and `term` out.")
    coords: dict[str, Any] = {}
    law = ModelLaw(model, source)
    if term is not None:
        values = _term(model, source, term, kind)
    elif kind == "survival":
        times = model.response.times(times, "times")
        coords["time"] = to_times(times * DAY, "duration") if model.response.is_duration else times
        values = follow_up.survival(law, times)
    elif kind == "median":
        values = follow_up.median(law)
    elif kind == "mean" and (is_survival or follow_up.horizon is not None):
        values = follow_up.mean(law)
    else:
        values = _values(model, law, kind, rng)
    if values.ndim == 4 and not coords:
        coords["category"] = storable_labels(model.levels)
    result = labelled(source, values, coords).rename(term or model.response.variable.name)
    return result if term else result.assign_attrs(_description(model, kind, follow_up.horizon))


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


def _values(model: Model, law: ModelLaw, kind: str, rng: np.random.Generator) -> NDArray[Any]:
    family = model.response.family
    if kind == "link":
        return law.eta
    if kind == "outcome":
        return family.draw(law, rng)
    if kind == "mean":
        return family.mean(law)
    if not hasattr(family, "probability"):
        raise ValueError(f'The {family.name} family has no classes. Ask for kind="mean".')
    return family.probability(law)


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
