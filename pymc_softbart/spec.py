"""What a term is, apart from its draws: the encoding of its predictors and its prior."""

import json
import math
import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri

from .kernel.packing import FORMAT_VERSION
from .kernel.settings import Prior, default_max_leaves
from .predictors import Encoding

# A term named f adds these to its model, and so to a trace.
FOREST_SUFFIX = "_forest"
SPEC_SUFFIX = "_spec"
DATA_SUFFIX = "_X"

# A missing predictor in the model's data. PyMC 5 would take data that hold NaN for changed, and
# redraw from its prior every variable that depends on f.
GAP = np.finfo(np.float64).max

BINARY_PRIOR = {"loc": 0.0, "scale": 3.0}

# The part of a `Prior` that all outputs share, as stored (docs/format.md).
_SHARED_FIELDS = (
    "group",
    "weight",
    "m",
    "max_leaves",
    "alpha",
    "beta",
    "leaf_scale",
    "concentration",
    "bandwidth",
    "bandwidth_mean",
    "leaf_scale_df",
    "rough",
    "rough_weight",
)
_FORMAT_1 = {"leaf_scale_df": 1.0, "rough": 0, "rough_weight": ()}  # what it leaves unsaid

_TREES = 20
_LIGHT_TAIL = 5.0  # a `leaf_scale_df` under which f has a mean even if classes are separated
_ROUGH_FROM, _MOST_BOXES = 500, 2_400  # rows; and boxes, of which a draw then takes about 30 kB

Groups = Sequence[Hashable] | Mapping[str, Hashable] | None
Weights = ArrayLike | Mapping[Any, float] | None


def mark_gaps(codes: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.where(np.isnan(codes), GAP, codes)


def unmark_gaps(data: NDArray[Any]) -> NDArray[np.float64]:
    return np.where(data == GAP, np.nan, data)


@dataclass(frozen=True)
class Spec:
    """A term's fixed description, which is stored in the trace.

    Attributes
    ----------
    encoding : Encoding
    priors : tuple of Prior
        One for each output. They differ in `loc` and `scale` alone.
    groups : tuple of str
        Names of the groups that share a split probability.
    row_dim : str or None
        The model's name for the rows' dimension.
    """

    encoding: Encoding
    priors: tuple[Prior, ...]
    groups: tuple[str, ...]
    row_dim: str | None = None

    def to_bytes(self) -> NDArray[np.uint8]:
        """JSON as an array of bytes, which any name survives in any file format."""
        prior = {name: getattr(self.priors[0], name) for name in _SHARED_FIELDS}
        if prior["concentration"] == math.inf:  # JSON has no infinity
            prior["concentration"] = 0
        prior["loc"] = [each.loc for each in self.priors]
        prior["scale"] = [each.scale for each in self.priors]
        stored = {
            "version": FORMAT_VERSION,
            "encoding": self.encoding.to_dict(),
            "prior": prior,
            "groups": self.groups,
            "row_dim": self.row_dim,
        }
        text = json.dumps(stored, separators=(",", ":"), default=lambda number: number.item())
        return np.frombuffer(text.encode(), dtype=np.uint8).copy()

    @classmethod
    def from_bytes(cls, array: ArrayLike) -> Self:
        """Read the result of `to_bytes`; raise ValueError if it is damaged or newer."""
        try:
            stored = json.loads(np.asarray(array).astype(np.uint8, casting="safe").tobytes())
            if stored["version"] <= FORMAT_VERSION:
                return cls._from_dict(stored)
        except (ArithmeticError, KeyError, RecursionError, TypeError, ValueError) as error:
            raise ValueError(
                "The description of this SoftBART term in `constant_data` is damaged. "
                "Use that group as sampling returned it."
            ) from error
        raise ValueError("This fit was saved in a newer format. Upgrade pymc-softbart to read it.")

    @classmethod
    def _from_dict(cls, stored: dict[str, Any]) -> Self:
        encoding, names = Encoding.from_dict(stored["encoding"]), tuple(stored["groups"])
        fields = _FORMAT_1 | stored["prior"]
        shared = {name: fields[name] for name in _SHARED_FIELDS}
        shared |= {name: tuple(shared[name]) for name in ("group", "weight", "rough_weight")}
        if shared["concentration"] == 0:
            shared["concentration"] = math.inf
        outputs = zip(stored["prior"]["loc"], stored["prior"]["scale"], strict=True)
        priors = tuple(Prior(**shared, loc=loc, scale=scale) for loc, scale in outputs)
        # Compiled code indexes by these, and checks no bounds.
        split_weights(shared["weight"], names, "weight")
        if not (
            priors
            and len(shared["group"]) == len(encoding.owner)
            and all(type(group) is int for group in shared["group"])
            and set(shared["group"]) == set(range(len(names)))
            and isinstance(stored["row_dim"], str | None)
        ):
            raise ValueError("Its outputs, groups and predictors do not match.")
        return cls(encoding, priors, names, stored["row_dim"])


def outcome_prior(y: NDArray[np.float64]) -> dict[str, float]:
    """`loc` and `scale` for a continuous outcome: its midrange, and a quarter of its range."""
    return {"loc": float(y.min() / 2 + y.max() / 2), "scale": float(np.ptp(y) / 4)}


def binary_prior(y: NDArray[np.float64]) -> dict[str, float]:
    """`loc` and `scale` for a 0/1 outcome: the probit of the share of events, and 3."""
    return BINARY_PRIOR | {"loc": float(ndtri((y.sum() + 0.5) / (y.size + 1)))}


def _default_loc_and_scale(Y: NDArray[np.float64] | None) -> tuple[float, float]:
    if Y is None:
        return 0.0, 1.0
    seen = Y[~np.isnan(Y)]
    if not seen.size:
        raise ValueError("Y has only missing values. Leave it out, or give `loc` and `scale`.")
    prior = (binary_prior if np.isin(seen, (0, 1)).all() else outcome_prior)(seen)
    return prior["loc"], prior["scale"]


def _locs_and_scales(
    Y: NDArray[np.float64] | None, loc: Any, scale: Any, outputs: int
) -> list[tuple[float, float]]:
    """`loc` and `scale` of each output: the given ones, or else those that Y implies."""
    if Y is not None and Y.ndim == 2 and Y.shape[0] != outputs:
        if Y.shape[1] != outputs:
            raise ValueError(
                f"Y has shape {Y.shape}, but the term has {outputs} output(s). Give one value a "
                "row, or `shape=(k, n)` with a Y of that shape."
            )
        Y = Y.T
    rows = [Y] * outputs if Y is None or Y.ndim == 1 else list(Y)
    values = np.empty((outputs, 2))
    if loc is None or scale is None:
        values[:] = [_default_loc_and_scale(row) for row in rows]
    if scale is None and not values[:, 1].all():
        raise ValueError("Y is constant, so it implies no scale for f. Give `scale`.")
    for position, (name, given) in enumerate([("loc", loc), ("scale", scale)]):
        try:
            values[:, position] = values[:, position] if given is None else given
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"`{name}` must be a plain number, or one for each of the {outputs} output(s). "
                "Add or multiply model variables outside the term."
            ) from error
    return [(loc, scale) for loc, scale in values.tolist()]


def _group_labels(groups: Groups, encoding: Encoding) -> list[str]:
    labels = list(encoding.names)
    if isinstance(groups, Mapping | pd.Series):
        for name, label in groups.items():
            labels[encoding.index(name)] = str(label)
    elif groups is not None:
        if isinstance(groups, str) or len(groups) != len(labels):
            raise ValueError(
                f"`groups` needs one label for each of the {len(labels)} columns of X, or a "
                "mapping from column names to labels."
            )
        labels = [str(label) for label in groups]
    return labels


def split_weights(split_prior: Weights, names: Sequence[str], label: str) -> tuple[float, ...]:
    """Probabilities in the order of `names`, from the argument that is called `label`."""
    if isinstance(split_prior, pd.Series) and not isinstance(split_prior.index, pd.RangeIndex):
        split_prior = split_prior.to_dict()
    if isinstance(split_prior, Mapping):
        by_name = {str(name): weight for name, weight in split_prior.items()}
        if odd := sorted(set(by_name) ^ set(names)):
            raise ValueError(
                f"`{label}` must name each predictor or group once; {odd[:5]} do not match."
            )
        split_prior = [by_name[name] for name in names]
    weights = np.ones(len(names)) if split_prior is None else np.asarray(split_prior, dtype=float)
    if weights.shape != (len(names),):
        raise ValueError(
            f"`{label}` needs {len(names)} weights, one for each predictor or group (a "
            f"categorical counts once), but has shape {weights.shape}."
        )
    if not (np.isfinite(weights).all() and weights.min() >= 0 and weights.max() > 0):
        raise ValueError(f"`{label}` must be finite and not negative, and not all zero.")
    return tuple((weights / weights.sum()).tolist())


def _box_count(rough: bool | int | None, m: int | None, rows: int) -> int:
    if rough is None:
        rough = m is None and rows >= _ROUGH_FROM
    if isinstance(rough, bool | np.bool_):
        return min(max(rows, _ROUGH_FROM), _MOST_BOXES) if rough else 0
    return rough


def _rough_weights(
    encoding: Encoding, codes: NDArray[np.float64], group: Sequence[int], weight: Sequence[float]
) -> tuple[float, ...]:
    """Each column's weight: its share of `split_prior`, times the entropy of its predictor.

    A predictor with many values has more detail to resolve than a rare flag. Beyond about 20
    equally common values it gains no more.
    """
    shares = (np.unique(column, return_counts=True)[1] / len(codes) for column in codes.T)
    entropy = np.clip([-(share * np.log(share)).sum() for share in shares], 0.02, 3.0).round(3)
    chances = (np.array(weight) * len(weight) / np.bincount(group))[list(group)]
    return tuple(float(f"{each:.4g}") for each in chances * entropy[encoding.owner])


def make_spec(
    encoding: Encoding,
    codes: NDArray[np.float64],
    Y: NDArray[np.float64] | None,
    *,
    outputs: int = 1,
    row_dim: str | None = None,
    m: int | None = None,
    rough: bool | int | None = None,
    loc: ArrayLike | None = None,
    scale: ArrayLike | None = None,
    sparse: bool = True,
    split_prior: Weights = None,
    groups: Groups = None,
    concentration: float | None = None,
    max_leaves: int | None = None,
    leaf_scale_df: float | None = None,
    **hyperparameters: float | None,
) -> Spec:
    """Check the arguments of `SoftBART`, and fill in their defaults."""
    labels = _group_labels(groups, encoding)
    group_of = {label: position for position, label in enumerate(dict.fromkeys(labels))}
    if not sparse and concentration is not None:
        warnings.warn("`concentration` has no effect with `sparse=False`.", stacklevel=3)
    boxes, m = _box_count(rough, m, len(codes)), _TREES if m is None else m
    shared: dict[str, Any] = {
        "group": tuple(group_of[labels[owner]] for owner in encoding.owner),
        "weight": split_weights(split_prior, list(group_of), "split_prior"),
        "m": m,
        "max_leaves": default_max_leaves(m, len(codes)) if max_leaves is None else max_leaves,
        "concentration": concentration if sparse else math.inf,
        "leaf_scale_df": (_LIGHT_TAIL if boxes else 1.0)
        if leaf_scale_df is None
        else leaf_scale_df,
        "rough": boxes,
        **hyperparameters,
    }
    if boxes:
        shared["rough_weight"] = _rough_weights(encoding, codes, shared["group"], shared["weight"])
    priors = [Prior(**shared, loc=a, scale=b) for a, b in _locs_and_scales(Y, loc, scale, outputs)]
    return Spec(encoding, tuple(priors), tuple(group_of), row_dim)
