"""One trace from a trace and its continuation."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from ..posterior.trace import by_chain, chains_of
from ..predictors.levels import preview
from .compat import as_trace, groups_of
from .tuned import read_tuned, with_tuned

_OF_THE_DRAWS = ("log_likelihood", "log_prior", "posterior_predictive", "predictions")


def joined(first: Any, second: Any) -> Any:
    """What was computed from the draws of `first` alone is left out, with a warning."""
    groups, later = groups_of(first), groups_of(second)
    posterior = chains_of(first)
    labels = posterior["draw"].values
    labels = np.append(labels, labels.max() + 1 + np.arange(later["posterior"].sizes["draw"]))
    groups["posterior"] = _end_to_end(posterior, later["posterior"], labels)
    lost = [str(name) for name in posterior.data_vars if name not in groups["posterior"]]
    for name in _OF_THE_DRAWS:
        if (earlier := groups.pop(name, None)) is not None and name in later:
            groups[name] = _end_to_end(by_chain(earlier), later[name], labels)
        elif earlier is not None:
            lost.append(name)
    if lost:
        warnings.warn(
            f"The longer trace lacks {preview(lost)}, which covered the earlier draws only. "
            "Compute that again from the longer one.",
            stacklevel=2,
        )
    stats = groups.pop("sample_stats", None)
    if stats and all(by_chain(stats).sizes[d] == posterior.sizes[d] for d in ("chain", "draw")):
        groups["sample_stats"] = _end_to_end(by_chain(stats), later["sample_stats"], labels)

    chains = posterior["chain"].values.tolist()
    if tuned := {chains[number]: each for number, each in read_tuned(second).items()}:
        groups["constant_data"] = with_tuned(groups["constant_data"], tuned)
    return as_trace(groups)


def _end_to_end(first: xr.Dataset, second: xr.Dataset, labels: Any) -> xr.Dataset:
    """The variables that both have, under the names and labels of the first."""
    result = first.drop_dims("draw").drop_vars(first.data_vars, errors="ignore")
    for name, values in first.data_vars.items():
        if name in second and values.dtype != object and values.shape[2:] == second[name].shape[2:]:
            both = np.concatenate([values.values, second[name].values], axis=1)
            result[name] = values.dims, both, values.attrs
    result.attrs = {key: value for key, value in first.attrs.items() if key != "stopped_by"}
    if isinstance(seconds := first.attrs.get("sampling_time"), float):
        result.attrs["sampling_time"] = seconds + second.attrs.get("sampling_time", 0.0)
    return result.assign_coords(draw=labels)
