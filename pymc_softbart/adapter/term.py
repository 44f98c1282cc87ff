"""`SoftBART`: a term's variables in a model."""

import inspect
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numpy.typing import ArrayLike, NDArray

from ..kernel.background import begin_compiling
from ..predictors import Encoding, read_outcome
from ..predictors.text import suggestion
from ..sampler.known import Known
from ..term.monotone import Directions
from ..term.spec import (
    DATA_SUFFIX,
    FOREST_SUFFIX,
    REFERENCE_SUFFIX,
    SPEC_SUFFIX,
    Groups,
    Kept,
    Weights,
    make_spec,
    mark_gaps,
)
from . import compat, patches
from .columns import watch_columns
from .dims import add_row_dim, column_names, output_count, read_dims
from .distribution import ForestRV, WithFit, term_of
from .graph import as_given, current_value, has_dims, is_random, shared_inputs
from .ops import Evaluate, Term
from .reference import NEEDS_REFERENCE, check_settings, read_reference, starting_value

_PYMC_BART = {  # its arguments that ours lacks
    "separate_trees": " Use `shared`, which says the opposite: outputs have separate trees by "
    "default, and one set of trees with `shared=True`.",
    "response": " Leaves are constants, and soft splits make f smooth. Leave it out.",
    "split_rules": " A column of text or of categorical dtype is split by its levels.",
}


def SoftBART(
    name: str,
    X: Any,
    Y: Any = None,
    m: int | None = None,
    alpha: float | None = 0.95,
    beta: float | None = 2.0,
    *,
    reference: Any = None,
    rough: bool | int | None = None,
    shared: bool = False,
    centred: bool = False,
    smooth_over: str | int | None = None,
    period: Any = None,
    monotone: Directions = None,
    loc: ArrayLike | None = None,
    scale: ArrayLike | None = None,
    sparse: bool = True,
    keep: Kept = None,
    split_prior: Weights = None,
    groups: Groups = None,
    concentration: float | None = None,
    leaf_scale: float | None = None,
    leaf_scale_df: float | None = None,
    bandwidth: float | None = None,
    bandwidth_mean: float | None = 0.1,
    scaling: str = "smooth",
    max_leaves: int | None = None,
    dims: str | Sequence[str] | None = None,
    shape: Any = None,
    **foreign: Any,
) -> pt.TensorVariable:
    """Add a sum of soft regression trees (Linero and Yang 2018) to the current model.

    The result is a random function f at the rows of X, to be used in any likelihood. Its splits
    are gradual, so f is smooth, and it learns which predictors to split on.

    Each of `alpha`, `beta`, `concentration`, `leaf_scale`, `bandwidth` and `bandwidth_mean` is
    held fixed if it is a number, and learned if it is None.

    Parameters
    ----------
    name : str
        Name of f. The forest itself is the free variable ``name + "_forest"``.
    X : array, pandas or polars frame, pm.Data or any tensor
        Predictors, (n, P) or (n,). A frame may hold categories, dates and missing values.
        A tensor may depend on random variables, if `reference` is given.
        With data of `pymc.dims`, rows come first, and f is a variable of `pymc.dims` too.
    Y : array or Series, optional
        The outcome on the scale of f, used only for the defaults of `loc` and `scale`.
    m : int, optional
        Number of soft trees; 20 by default. Giving it also turns the default of `rough` off.
    alpha, beta : float or None
        A node at depth d splits with probability ``alpha / (1 + d)**beta``.
    reference : array or frame, optional
        Rows that fix the scaling and the names of the predictors, in the place of X. Beyond their
        range f is level. With a tensor X the term then has no rough part.
    rough : bool or int, optional
        Whether to add a rough part, which is many weak hard trees for fine detail, or how many.
        By default a term with 500 rows or more, and no `m`, gets one for each row, up to 2,400.
    shared : bool
        Whether several outputs have one set of soft trees, and so one selection of predictors.
        Each keeps its own leaves, leaf scale and rough part (Linero, Sinha and Lipsitz 2020).
    centred : bool
        Whether f has a mean of 0 over the rows that it is fitted on, so that a separate intercept
        has a meaning. At other rows f is the same function, and so need not average to 0.
    smooth_over : str or int, optional
        A numeric or time predictor, by name or position, along which f is a Gaussian process with
        a learned length scale. The trees let its shape vary with the other predictors.
    period : float, str or timedelta, optional
        Makes f repeat along `smooth_over`, also beyond the training range. A number in that
        predictor's units; for times, a length such as "7D".
    monotone : mapping, optional
        From predictors, by name or position, to 1 if f must rise in them or -1 if it must fall,
        whatever the other predictors are. f may also be flat. A category needs an order.
    loc, scale : float or one float per output, optional
        Prior centre and typical spread of f. By default the midrange and a quarter of the range
        of `Y`; for a binary `Y`, the probit of its mean and 3; 0 and 1 without one.
    sparse : bool
        Learn which predictors to split on. If False, their probabilities stay at `split_prior`.
    keep : str, int or a list of them, optional
        Predictors, or groups, that sparsity may not drop. Name any whose effect you will report.
    split_prior : sequence or mapping, optional
        Relative prior weight of each predictor, or of each group. Equal by default.
    groups : sequence or mapping, optional
        A label for each predictor; those with the same label are selected together.
    concentration : float, optional
        The Dirichlet concentration of the split probabilities. Smaller is sparser.
    leaf_scale : float, optional
        Prior sd of a leaf, in the units of f.
    leaf_scale_df : float, optional
        Degrees of freedom of the half-t prior of a learned `leaf_scale`. By default 1, the paper's
        half-Cauchy, or 5 beside a rough part.
    bandwidth : float, optional
        How gradual every split is, on predictors scaled to [0, 1]. 0 gives ordinary hard trees.
    bandwidth_mean : float or None
        Prior mean of each tree's bandwidth.
    scaling : {"smooth", "quantile", "minmax", "both"}
        How numeric predictors are mapped to [0, 1].
    max_leaves : int, optional
        Cap on the leaves of the whole forest; ``4 m + 32 + min(2 sqrt(n), 256)`` by default.
    dims, shape : optional
        Of f: rows alone, or (outputs, rows) for several forests on the same X. A
        dimension that the model lacks is added, and the rows take the labels of a pandas index.
    **foreign
        Always an error, whose message names the counterpart of a misspelt or pymc-bart argument.

    Returns
    -------
    TensorVariable
        f at the rows of X, a Deterministic of shape (n,) or (k, n).
    """
    _refuse(foreign)
    model = pm.modelcontext(None)
    if with_dims := has_dims(X):
        if dims is None and shape is not None:
            raise ValueError("X comes from pymc.dims, so give the term `dims` in place of `shape`.")
        X, dims = X.values, dims or X.dims[:1]
    Y = Y.values if has_dims(Y) else Y
    symbolic = isinstance(X, pt.TensorVariable)
    if symbolic and not (shared_inputs(X) or is_random(X)):
        X, symbolic = current_value(X), False  # PyMC would not notice that a constant has changed
    if symbolic and reference is None and is_random(X):
        starting_value(model, X)  # which has a better error for what no reference would help
        raise ValueError(NEEDS_REFERENCE)
    table = starting_value(model, X) if symbolic else X
    names = column_names(model, as_given(X)) if symbolic else None
    reference = _plain(reference, "`reference`")
    if moves := symbolic and reference is not None:
        check_settings(rough, centred, bandwidth)
        encoding, reference = read_reference(reference, table, scaling, names)
        codes, rough = np.resize(reference, (len(table), len(encoding.names))), False
    else:
        encoding = Encoding.learn(table if reference is None else reference, scaling, names=names)
        codes = encoding.codes(table)
    if Y is not None:
        Y = read_outcome(_plain(Y, "Y"), table)
    dims = read_dims(dims)
    outputs = output_count(model, dims, shape, len(codes))
    spec = make_spec(
        encoding,
        codes,
        Y,
        outputs=outputs or 1,
        row_dim=dims[-1] if dims else None,
        m=m,
        rough=rough,
        shared=shared,
        centred=centred,
        smooth_over=smooth_over,
        period=period,
        monotone=monotone,
        alpha=alpha,
        beta=beta,
        loc=loc,
        scale=scale,
        sparse=sparse,
        keep=keep,
        split_prior=split_prior,
        groups=groups,
        concentration=concentration,
        leaf_scale=leaf_scale,
        leaf_scale_df=leaf_scale_df,
        bandwidth=bandwidth,
        bandwidth_mean=bandwidth_mean,
        max_leaves=max_leaves,
    )
    of_rows = [REFERENCE_SUFFIX] if moves else [] if symbolic else [DATA_SUFFIX]
    for suffix in ("", FOREST_SUFFIX, SPEC_SUFFIX, *of_rows):
        if model.name_for(name + suffix) in model.named_vars:
            raise ValueError(f"The term {name!r} needs the name {name + suffix!r}, which is taken.")

    if outputs and dims and dims[0] not in model.dim_lengths:
        model.add_coord(dims[0], length=outputs)
    if dims:
        add_row_dim(model, dims[-1], None if moves else X, len(codes))
    if not symbolic:
        X = _add_data(model, name + DATA_SUFFIX, mark_gaps(codes), spec.row_dim)
    if moves:
        _add_data(model, name + REFERENCE_SUFFIX, mark_gaps(reference))
    used_Y = Y if (loc is None and not centred) or scale is None else None
    rows = table if symbolic else current_value(X)
    term = Term(model.name_for(name), spec, outputs is not None, X, rows, used_Y, moves)
    f = _add_term(model, name, term, X, dims)
    if with_dims:
        from pytensor.xtensor import as_xtensor  # loaded already, by the user's X

        return as_xtensor(f, dims=dims, name=f.name)
    return f


def declare(model: pm.Model, name: str, known: Known) -> None:
    """Tell the sampler how the term `name` enters the model. `known` names free variables."""
    term = term_of(model[name + FOREST_SUFFIX])
    assert term is not None
    offsets = {model.rvs_to_values[model[rv]].name: is_one for rv, is_one in known.offsets.items()}
    term.known = replace(known, offsets=offsets)


def _plain(given: Any, label: str) -> Any:
    return current_value(given, label) if isinstance(given, pt.TensorVariable) else given


def _refuse(foreign: dict[str, Any]) -> None:
    for name in foreign:
        hint = suggestion(name, list(inspect.signature(SoftBART).parameters)[:-1])
        raise TypeError(f"SoftBART has no argument {name!r}.{_PYMC_BART.get(name, hint)}")


def _add_data(model: pm.Model, name: str, array: NDArray[Any], row_dim: str | None = None) -> Any:
    """Like `pm.Data`, which would round to `floatX`."""
    data, dims = pytensor.shared(array, model.name_for(name)), None
    if row_dim is not None:
        dims = (row_dim, f"{data.name}_column")
        model.add_coord(dims[1], length=array.shape[1])
    model.register_data_var(data, dims=dims)
    return data


def _add_term(
    model: pm.Model, name: str, term: Term, X: Any, dims: tuple[str, ...]
) -> pt.TensorVariable:
    """Add the description, the forest and f."""
    patches.warn_of_losses()
    begin_compiling()
    _add_data(model, name + SPEC_SUFFIX, term.spec.to_bytes())
    forest_dims = None
    for data in shared_inputs(X):
        watch_columns(model, term, data)
    if term.batched and dims:
        forest_dims = (dims[0], f"{term.name}{FOREST_SUFFIX}_entry")
        model.add_coord(forest_dims[1], length=term.length)
    forest = model.register_rv(
        compat.new_random_variable(ForestRV(term), float(term.spec.priors[0].m)),
        name + FOREST_SUFFIX,
        dims=forest_dims,
        default_transform=WithFit(term, X),
    )
    return pm.Deterministic(name, Evaluate(term)(forest, X), dims=dims or None)
