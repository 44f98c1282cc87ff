"""Columns by name, where PyMC would read a frame for a term's `pm.Data` by position."""

import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
from pytensor.graph.basic import Variable

from ..predictors.levels import preview
from ..predictors.table import find_columns, read_table
from ..term.spec import DATA_SUFFIX
from . import patches
from .dims import column_names
from .graph import shared_inputs, term_data
from .ops import Term

Labels = Sequence[str]


def _names_of(value: Any) -> Labels:
    """The column names of a frame; none where they say no more than positions do."""
    if isinstance(value, Variable | np.ndarray | list) or len(getattr(value, "shape", ())) != 2:
        return ()
    names = (read_table(value).names or ()) if all(value.shape) else ()
    return () if names == tuple(map(str, range(len(names)))) else names


def _labels_of(model: pm.Model, term: Term, data: Any) -> Labels:
    encoding = term.spec.encoding
    if data.name == term.name + DATA_SUFFIX and encoding.by_name:
        return encoding.names
    return tuple(map(str, column_names(model, data) or ()))


def _has_each_once(names: Labels, labels: Labels) -> bool:
    counts = Counter(names)
    return bool(labels) and all(counts[label] == 1 for label in labels)


def _in_order(name: str, value: Any, labels: Labels, names: Labels) -> Any:
    """`value`, whose columns have `names`, with them in the order of `labels` if it has those."""
    if not _has_each_once(names, labels):
        if len(names) > 1:
            warnings.warn(
                f"The columns {preview(names)} are read by position, since {name!r} was not made "
                "with these names. Another order than in training gives wrong predictions. To "
                "match by name, pass a frame itself to psb.SoftBART, or label the second dimension "
                "of its pm.Data in the model's coords. If the order is right, pass an array.",
                stacklevel=3,
            )
    elif tuple(names) != tuple(labels):
        table = read_table(value)
        return np.column_stack([np.asarray(table.source(at)) for at in find_columns(labels, names)])
    return value


def _by_name(name: str, labels: Labels, value: Any) -> Any:
    return _in_order(name, value, labels, _names_of(value))


def watch_columns(model: pm.Model, term: Term, data: Any) -> None:
    """Match the frames that `pm.do` and `set_value` give to `data`."""
    if getattr(data, "ndim", None) == 2:
        patches.filter_new_values(data, partial(_by_name, data.name, _labels_of(model, term, data)))


def _set_data(
    original: Callable[..., Any], self: pm.Model, name: str, values: Any, coords: Any
) -> Any:
    model, data = self, self[name]
    users = [term for term, X in term_data(model).items() if data in shared_inputs(X)]
    if users and data.ndim == 2:
        labels, names = _labels_of(model, users[0], data), _names_of(values)
        dim = model.named_vars_to_dims.get(data.name, (None, None))[1]
        relabelled = tuple(map(str, (coords or {}).get(dim, ())))
        if _has_each_once(relabelled, labels):  # the columns keep their order, so must the labels
            names, coords = names or relabelled, {k: v for k, v in coords.items() if k != dim}
        values = _in_order(data.name, values, labels, names)
    return original(model, name, values, coords)


patches.around_set_data(_set_data)
