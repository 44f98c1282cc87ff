"""Whether a model is the one that made a trace, and that trace as the model would write it now."""

import math
from dataclasses import fields
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pymc.backends.arviz import find_constants, find_observations

from ..kernel.format import repacked
from ..kernel.ring import FINGERPRINT, other_predictors, sign
from ..posterior.trace import chains_of, forest_names, group, read_term
from ..predictors.levels import preview
from ..term.spec import FOREST_SUFFIX, SPEC_SUFFIX, unmark_gaps
from .compat import as_trace, groups_of
from .graph import term_data

SAME_MODEL = "Chains can go on only in the model that made them, with the same data."

_ROUNDING = 1e-11  # another machine may round a computed column, such as a propensity, differently


def check_match(model: pm.Model, idata: Any) -> None:
    """Raise ValueError if the variables, the terms' settings or the data differ."""
    _check_variables(model, idata)
    _check_data(model, idata)


def conformed(model: pm.Model, idata: Any) -> Any:
    """A trace that matches, with its forests in today's format and under the model's own terms."""
    groups, posterior = groups_of(idata), chains_of(idata)
    for term in term_data(model):
        name, described = term.name + FOREST_SUFFIX, term.name + SPEC_SUFFIX
        constants, spec, forests = groups["constant_data"], term.spec.to_bytes(), posterior[name]
        if np.array_equal(constants[described], spec):
            continue
        rings = repacked(forests.values.reshape(-1, forests.shape[-1]))
        if (rings[:, FINGERPRINT] != read_term(idata, term.name).spec.encoding.fingerprint).any():
            raise other_predictors()
        rings[:, FINGERPRINT] = term.spec.encoding.fingerprint
        for ring in rings:
            sign(ring)
        posterior = _replaced(posterior, name, rings.reshape(*forests.shape[:-1], -1))
        groups["constant_data"] = _replaced(constants, described, spec)
    return as_trace(groups | {"posterior": posterior})


def _replaced(dataset: xr.Dataset, name: str, values: Any) -> xr.Dataset:
    """With other values for a variable, whose last dimension is its own and may change in size."""
    dims = dataset[name].dims
    dataset = dataset.drop_dims([dims[-1]]).assign({name: (dims, values)})
    return dataset.assign_coords({dims[-1]: np.arange(values.shape[-1])})


def _is_close(old: Any, new: Any) -> bool:
    """Whether two values of JSON differ by rounding alone."""
    if isinstance(old, dict) and isinstance(new, dict):
        return old.keys() == new.keys() and all(_is_close(old[key], new[key]) for key in old)
    if isinstance(old, list | tuple) and isinstance(new, list | tuple):
        return len(old) == len(new) and all(map(_is_close, old, new))
    if isinstance(old, float) and isinstance(new, float):
        return math.isclose(old, new, rel_tol=_ROUNDING)
    return bool(old == new)


def _check_variables(model: pm.Model, idata: Any) -> None:
    posterior, terms = chains_of(idata), {term.name: term for term in term_data(model)}
    if set(terms) != set(forest_names(idata)):
        raise ValueError(
            f"The trace has the SoftBART terms {forest_names(idata)}, and the model has "
            f"{list(terms)}. {SAME_MODEL}"
        )
    if lacking := [each.name for each in model.free_RVs if each.name not in posterior]:
        raise ValueError(
            f"The trace has no draws of {preview(lacking)}, so its chains have nowhere to go on "
            "from. It needs every free variable of the model among `var_names`."
        )
    for name, term in terms.items():
        old, new = read_term(idata, name).spec, term.spec
        is_same = old.encoding.fingerprint == new.encoding.fingerprint
        if not (is_same or _is_close(old.encoding.to_dict(), new.encoding.to_dict())):
            raise ValueError(f"{name!r} was made on other rows or predictors. {SAME_MODEL}")
        changed = {
            each.name
            for pair in zip(old.priors, new.priors, strict=False)
            for each in fields(pair[0])
            if getattr(pair[0], each.name) != getattr(pair[1], each.name)
        }
        changed |= {"shared"} if old.shared != new.shared else set()
        changed |= {"shape"} if len(old.priors) != len(new.priors) else set()
        if changed:
            raise ValueError(
                f"{name!r} had other settings in the trace: {preview(sorted(changed))}. "
                f"{SAME_MODEL}"
            )


def _check_data(model: pm.Model, idata: Any) -> None:
    pairs = {"constant_data": find_constants(model), "observed_data": find_observations(model)}
    for label, current in pairs.items():
        stored: xr.Dataset = group(idata, label)
        for name, values in current.items():
            if name in stored and not name.endswith(SPEC_SUFFIX):
                both = (np.ravel(each).astype(float) for each in (stored[name].values, values))
                old, new = map(unmark_gaps, both)
                if old.shape != new.shape or not np.allclose(
                    old, new, _ROUNDING, 0, equal_nan=True
                ):
                    raise ValueError(
                        f"The values of {name!r} are not those in the trace. {SAME_MODEL} If you "
                        "set new data for a prediction, set the old again."
                    )
