"""`SoftBART` and `set_data`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numpy.typing import ArrayLike, NDArray
from pymc.pytensorf import rvs_in_graph

from ..kernel.settings import check_count
from ..predictors import Encoding, read_outcome, row_labels
from ..spec import DATA_SUFFIX, FOREST_SUFFIX, SPEC_SUFFIX, Groups, Weights, make_spec
from . import compat
from .distribution import ForestRV, WithFit, data_of, term_of
from .ops import Evaluate, Term


def current_value(variable: Any, label: str = "X") -> NDArray[Any]:
    """The value of data in a graph."""
    if hasattr(variable, "get_value"):
        return variable.get_value(borrow=True)
    if rvs_in_graph([variable]):
        raise ValueError(
            f"{label} of a SoftBART term depends on a random variable. It must be data: an "
            "array, a frame, pm.Data or an expression of pm.Data."
        )
    return variable.eval(mode="FAST_COMPILE")


def _output_count(model: pm.Model, dims: tuple[str, ...], shape: Any, rows: int) -> int | None:
    """The number of forests asked for by `dims` or `shape`; None where f is a vector."""
    lengths = [model.dim_lengths.get(dim) for dim in dims]
    if shape is not None:
        given = list(shape) if isinstance(shape, Sequence) or np.ndim(shape) else [shape]
        if dims and len(dims) != len(given):
            raise ValueError("`shape` and `dims` must have the same number of entries.")
        lengths = [a if b is None else b for a, b in zip(given, lengths or given, strict=True)]
    sizes = [n if n is None else int(current_value(pt.as_tensor(n), "shape")) for n in lengths]
    if len(sizes) > 2 or (sizes and sizes[-1] not in (rows, None)):
        raise ValueError(
            f"A SoftBART term has shape (n,) or (k, n), where n = {rows} is the number of rows "
            f"of X, but `shape` or `dims` gives {tuple(sizes)}. For rows first, use f.T."
        )
    if len(sizes) < 2:
        return None
    if sizes[0] is None:
        raise ValueError(f"Dimension {dims[0]!r} has no length. Add it to the model's coords.")
    check_count("the number of outputs", sizes[0], 1, 1000)
    return sizes[0]


def _add_data(model: pm.Model, name: str, array: NDArray[Any], dims: Any = None) -> Any:
    """Like `pm.Data`, which refuses NaN and would round to `floatX`."""
    data = pytensor.shared(array, model.name_for(name))
    model.register_data_var(data, dims=dims)
    return data


def SoftBART(
    name: str,
    X: Any,
    Y: Any = None,
    m: int = 20,
    alpha: float | None = 0.95,
    beta: float | None = 2.0,
    *,
    loc: ArrayLike | None = None,
    scale: ArrayLike | None = None,
    sparse: bool = True,
    split_prior: Weights = None,
    groups: Groups = None,
    concentration: float | None = None,
    leaf_scale: float | None = None,
    bandwidth: float | None = None,
    bandwidth_mean: float | None = 0.1,
    scaling: str = "smooth",
    max_leaves: int | None = None,
    dims: str | Sequence[str] | None = None,
    shape: Any = None,
) -> pt.TensorVariable:
    """Add a sum of soft regression trees (Linero and Yang 2018) to the current model.

    Each of `alpha`, `beta`, `concentration`, `leaf_scale`, `bandwidth` and `bandwidth_mean` is
    held fixed if it is a number, and learned if it is None.

    Parameters
    ----------
    name : str
        Name of f. The forest itself is the free variable ``name + "_forest"``.
    X : array, pandas or polars frame, or pm.Data
        Predictors, (n, P) or (n,). A frame may hold categories, dates and missing values.
    Y : array or Series, optional
        The outcome on the scale of f, used only for the defaults of `loc` and `scale`.
    m : int
        Number of trees.
    alpha, beta : float or None
        A node at depth d splits with probability ``alpha / (1 + d)**beta``.
    loc, scale : float or one float per output, optional
        Prior centre and typical spread of f. By default the midrange and a quarter of the range
        of `Y`; 0 and 3 for a binary `Y`; 0 and 1 without one.
    sparse : bool
        Learn which predictors to split on. If False, their probabilities stay at `split_prior`.
    split_prior : sequence or mapping, optional
        Relative prior weight of each predictor, or of each group. Equal by default.
    groups : sequence or mapping, optional
        A label for each predictor; those with the same label are selected together.
    concentration : float, optional
        The Dirichlet concentration of the split probabilities. Smaller is sparser.
    leaf_scale : float, optional
        Prior sd of a leaf, in the units of f.
    bandwidth : float, optional
        Width of every gate, on predictors scaled to [0, 1]. 0 gives ordinary hard trees.
    bandwidth_mean : float or None
        Prior mean of each tree's bandwidth.
    scaling : {"smooth", "quantile", "minmax"}
        How numeric predictors are mapped to [0, 1].
    max_leaves : int, optional
        Cap on the leaves of the whole forest; ``4 m + 32 + min(2 sqrt(n), 256)`` by default.
    dims, shape : optional
        Of f: rows alone, or (outputs, rows) for several independent forests on the same X.

    Returns
    -------
    TensorVariable
        f at the rows of X, a Deterministic of shape (n,) or (k, n).
    """
    model = pm.modelcontext(None)
    symbolic = isinstance(X, pt.TensorVariable)
    table = current_value(X) if symbolic else X
    encoding = Encoding.learn(table, scaling, names=_column_names(model, X) if symbolic else None)
    codes = encoding.codes(table)
    if Y is not None:
        Y = read_outcome(current_value(Y, "Y") if isinstance(Y, pt.TensorVariable) else Y, table)
    dims = (dims,) if isinstance(dims, str) else tuple(dims or ())
    outputs = _output_count(model, dims, shape, len(codes))
    spec = make_spec(
        encoding,
        len(codes),
        Y,
        outputs=outputs or 1,
        row_dim=dims[-1] if dims else None,
        m=m,
        alpha=alpha,
        beta=beta,
        loc=loc,
        scale=scale,
        sparse=sparse,
        split_prior=split_prior,
        groups=groups,
        concentration=concentration,
        leaf_scale=leaf_scale,
        bandwidth=bandwidth,
        bandwidth_mean=bandwidth_mean,
        max_leaves=max_leaves,
    )
    for suffix in ("", FOREST_SUFFIX, SPEC_SUFFIX, *([] if symbolic else [DATA_SUFFIX])):
        if model.name_for(name + suffix) in model.named_vars:
            raise ValueError(f"The term {name!r} needs the name {name + suffix!r}, which is taken.")

    if outputs and dims and dims[0] not in model.dim_lengths:
        model.add_coord(dims[0], length=outputs)
    if dims and dims[-1] not in model.dim_lengths:
        model.add_coord(dims[-1], length=X.shape[0] if symbolic else len(codes))
    if not symbolic:
        X = _add_data(model, name + DATA_SUFFIX, codes, (dims[-1], None) if dims else None)
    _add_data(model, name + SPEC_SUFFIX, spec.to_bytes())

    used_Y = Y if loc is None or scale is None else None
    term = Term(model.name_for(name), spec, outputs is not None, X, used_Y)
    forest_dims = None
    if outputs and dims:
        forest_dims = (dims[0], f"{term.name}{FOREST_SUFFIX}_entry")
        model.add_coord(forest_dims[1], length=term.length)
    forest = model.register_rv(
        compat.new_random_variable(ForestRV(term)),
        name + FOREST_SUFFIX,
        dims=forest_dims,
        default_transform=WithFit(term, X),
    )
    return pm.Deterministic(name, Evaluate(term)(forest, X), dims=dims or None)


def _column_names(model: pm.Model, X: Any) -> Any:
    """The labels of the second dimension of `pm.Data`, if it has any."""
    dims = model.named_vars_to_dims.get(X.name, ())
    return model.coords.get(dims[1]) if len(dims) == 2 else None


def set_data(
    new_data: Mapping[str, Any],
    model: pm.Model | None = None,
    *,
    coords: Mapping[str, Sequence[Any]] | None = None,
) -> None:
    """`pm.set_data` that also takes a SoftBART term's name, with its new rows.

    Parameters
    ----------
    new_data : mapping
        From the name of a term to an array or frame like its X, and from the name of any
        `pm.Data` to its new value.
    model : pm.Model, optional
        By default the model on the context stack.
    coords : mapping, optional
        New labels of dimensions. The labels of a term's rows default to the frame's index, or to
        0, 1, ... where their number changes.
    """
    model = pm.modelcontext(model)
    terms = {term.name: term for term in map(term_of, model.free_RVs) if term is not None}
    plain, encoded, labels = {}, {}, dict(coords or {})
    for name, value in new_data.items():
        term = terms.get(name, terms.get(model.name_for(name)))
        if term is None:
            plain[name] = value
            continue
        X = data_of(model, term)
        if not hasattr(X, "set_value") or X.name not in model.named_vars:
            raise TypeError(f"X of {name!r} is no pm.Data. Set the data that it is made from.")
        codes = term.spec.encoding.codes(value)
        encoded[X] = codes if X.ndim == 2 else codes[:, 0]
        if X.dtype[0] != "f" and np.any(codes != np.trunc(codes)):
            raise TypeError(f"{X.name!r} holds whole numbers. Make that pm.Data from floats.")
        dim, index = term.spec.row_dim or _row_dim(model, X), row_labels(value)
        old = model.coords.get(dim)
        if old is not None and (index is not None or len(old) != len(codes)):
            labels.setdefault(dim, range(len(codes)) if index is None else index.to_flat_index())
    for X, codes in encoded.items():
        model.set_data(X.name, np.zeros(codes.shape, X.dtype), coords=labels)
        X.set_value(codes.astype(X.dtype))
    for name, term in terms.items():
        dim, X = term.spec.row_dim, data_of(model, term)
        if X in encoded and hasattr(model.dim_lengths.get(dim), "set_value"):
            model.set_dim(dim, len(encoded[X]), labels.get(dim, model.coords[dim]))
    pm.set_data(plain, model, coords=labels)


def _row_dim(model: pm.Model, X: Any) -> str | None:
    return model.named_vars_to_dims.get(X.name, (None,))[0]
