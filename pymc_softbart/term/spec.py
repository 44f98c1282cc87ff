"""What a term is, apart from its draws: the encoding of its predictors and its prior."""

import json
import math
import warnings
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri

from ..kernel.ring import FORMAT_VERSION
from ..kernel.settings import Prior, default_max_leaves
from ..predictors import Encoding
from .monotone import Directions, monotone_settings, ranked, read_directions
from .smoothing import check_period, smoothed

# A term named f adds these to its model, and so to a trace.
FOREST_SUFFIX = "_forest"
SPEC_SUFFIX = "_spec"
DATA_SUFFIX = "_X"
REFERENCE_SUFFIX = "_reference"  # in the place of that, if X may change while sampling
COMPONENTS_NAME = "softbart_components"  # of a noise mixture. Like trees, they are never judged
STATE_NAME = "softbart_state"  # sampling adds this to `constant_data`, once for all terms

# A missing predictor in the model's data. PyMC 5 would take data that hold NaN for changed, and
# redraw from its prior every variable that depends on f.
GAP = np.finfo(np.float64).max

BINARY_PRIOR = {"loc": 0.0, "scale": 3.0}

# The part of a `Prior` that all outputs share, as stored (docs/format.md).
_COMMON_FIELDS = (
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
    "smooth",
    "periodic",
    "centred",
    "idle",
    "keep",
    "monotone",
    "monotone_weight",
    "monotone_keep",
)
# What earlier formats leave unsaid.
_UNSAID = {
    "centred": False,
    "idle": (),
    "keep": (),
    "monotone": (),
    "monotone_weight": (),
    "monotone_keep": (),
    "leaf_scale_df": 1.0,
    "rough": 0,
    "rough_weight": (),
    "smooth": None,
    "periodic": False,
}

_TREES = 20
_LIGHT_TAIL = 5.0  # a `leaf_scale_df` under which f has a mean even if classes are separated
_ROUGH_FROM, _MOST_BOXES = 500, 2_400  # rows; and boxes, of which a draw then takes about 30 kB
_NO_ROUGH_PART = (
    "has no rough part, because `m` was given. Add rough=True to keep the one that it would have "
    "by default, or rough=False to go on without this note."
)

Groups = Sequence[Hashable] | Mapping[str, Hashable] | None
Kept = str | int | Sequence[str | int] | None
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
    shared : bool
        Whether the outputs have the same soft trees.
    notes : tuple of str
        What the log of a fit should say about the settings, after the term's name. Not stored.
    """

    encoding: Encoding
    priors: tuple[Prior, ...]
    groups: tuple[str, ...]
    row_dim: str | None = None
    shared: bool = False
    notes: tuple[str, ...] = field(default=(), compare=False)

    def to_bytes(self) -> NDArray[np.uint8]:
        """JSON as an array of bytes, which any name survives in any file format."""
        prior = {name: getattr(self.priors[0], name) for name in _COMMON_FIELDS}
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
            "shared": self.shared,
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
        fields = _UNSAID | stored["prior"]
        common = {name: fields[name] for name in _COMMON_FIELDS}
        common |= {name: tuple(each) for name, each in common.items() if isinstance(each, list)}
        if common["concentration"] == 0:
            common["concentration"] = math.inf
        outputs = zip(stored["prior"]["loc"], stored["prior"]["scale"], strict=True)
        priors = tuple(Prior(**common, loc=loc, scale=scale) for loc, scale in outputs)
        # Compiled code indexes by these, and checks no bounds.
        split_weights(common["weight"], names, "weight")
        if not (
            priors
            and len(common["group"]) == len(encoding.owner)
            and all(type(group) is int for group in common["group"])
            and set(common["group"]) == set(range(len(names)))
            and isinstance(stored["row_dim"], str | None)
        ):
            raise ValueError("Its outputs, groups and predictors do not match.")
        return cls(encoding, priors, names, stored["row_dim"], stored.get("shared") is True)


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


def _kept_groups(keep: Kept, encoding: Encoding, labels: list[str], smooth: Any) -> tuple[int, ...]:
    """The positions of the groups that `keep` names. Sparsity never drops a smoothed predictor."""
    names, kept = list(dict.fromkeys(labels)), set()
    for each in [] if keep is None else np.array(keep, dtype=object, ndmin=1).tolist():
        if each not in names:
            try:
                position = encoding.index(each)
            except (IndexError, KeyError, TypeError, ValueError) as error:
                raise ValueError(f"`keep` must name predictors of the forest. {error}") from None
            if labels.count(labels[position]) > 1:
                raise ValueError(
                    f"{each!r} is selected together with the rest of {labels[position]!r}, so it "
                    "cannot be kept alone. Keep that group, or take it out of `groups`."
                )
            each = labels[position]
        kept.add(names.index(each))
    if smooth is not None:
        kept.discard(names.index(labels[encoding.index(smooth)]))
    return tuple(sorted(kept))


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


def without_groups(weight: Sequence[float], barred: Sequence[int]) -> tuple[float, ...]:
    """Split probabilities with none for some groups, unless no other has any."""
    others = np.where(np.isin(np.arange(len(weight)), barred), 0.0, weight)
    return tuple((others / others.sum()).tolist() if others.any() else weight)


def _split_settings(
    encoding: Encoding, barred: dict[int, str], labels: list[str], split_prior: Weights
) -> dict[str, Any]:
    """No split and no box is on the predictors that are `barred`, each for the reason given."""
    names = list(dict.fromkeys(labels))
    if not barred:
        return {"weight": split_weights(split_prior, names, "split_prior")}
    sizes, group_of = Counter(labels), {name: group for group, name in enumerate(names)}
    for position, reason in barred.items():
        if sizes[labels[position]] > 1:
            raise ValueError(
                f"{encoding.names[position]!r} is {reason} and never split on, so it cannot be "
                "in a group. Take it out of `groups`."
            )
    if isinstance(split_prior, Mapping):
        split_prior = {**{labels[position]: 0.0 for position in barred}, **split_prior}
    groups = [group_of[labels[position]] for position in barred]
    weight = without_groups(split_weights(split_prior, names, "split_prior"), groups)
    no_splits = {"alpha": 0.0, "rough": 0} if any(weight[group] for group in groups) else {}
    return no_splits | {"weight": weight}


def _box_count(rough: bool | int | None, m: int | None, rows: int) -> int:
    if rough is None:
        rough = m is None and rows >= _ROUGH_FROM
    if isinstance(rough, bool | np.bool_):
        return min(max(rows, _ROUGH_FROM), _MOST_BOXES) if rough else 0
    return rough


def _empty_levels(encoding: Encoding, codes: NDArray[np.float64]) -> tuple[int, ...]:
    """The dummies of declared levels that no row has."""
    columns: list[int] = []
    for position, predictor in enumerate(encoding.predictors):
        if predictor.has_dummies and predictor.width > 1:
            empty = np.setdiff1d(np.arange(len(predictor.levels)), codes[:, position])
            columns += (np.searchsorted(encoding.owner, position) + empty).tolist()
    return tuple(columns)


def _rough_weights(
    encoding: Encoding, codes: NDArray[np.float64], prior: Prior
) -> tuple[float, ...]:
    """Each column's weight: its share of `split_prior`, times the entropy of its predictor.

    A predictor with many values has more detail to resolve than a rare flag. Beyond about 20
    equally common values it gains no more.
    """
    shares = (np.unique(column, return_counts=True)[1] / len(codes) for column in codes.T)
    entropy = np.clip([-(share * np.log(share)).sum() for share in shares], 0.02, 3.0).round(3)
    weight = np.array(prior.weight)
    chances = (weight * len(weight) / prior.group_sizes)[list(prior.group)] * prior.is_active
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
    max_leaves: int | None = None,
    leaf_scale_df: float | None = None,
    **hyperparameters: float | None,
) -> Spec:
    """Check the arguments of `SoftBART`, and fill in their defaults.

    Use the result's encoding from here on: `smooth_over` and `monotone` change its unit columns.
    """
    for name, flag in {"shared": shared, "centred": centred}.items():
        if not isinstance(flag, bool | np.bool_):
            raise TypeError(f"`{name}` must be True or False, not {flag!r}.")
    if centred and loc is not None and np.any(loc):
        raise ValueError("A centred term has a mean of 0. Leave `loc` out, and add an intercept.")
    loc = 0.0 if centred else loc
    if shared and outputs < 2:
        raise ValueError(
            "`shared=True` needs several outputs to share the trees. Give the term "
            "`shape=(k, n)` or two `dims`, or leave `shared` out."
        )
    directions, labels = read_directions(monotone, encoding), _group_labels(groups, encoding)
    encoding = ranked(smoothed(encoding, smooth_over, period), directions)
    group_of = {label: position for position, label in enumerate(dict.fromkeys(labels))}
    if not sparse and concentration is not None:
        warnings.warn("`concentration` has no effect with `sparse=False`.", stacklevel=3)
    boxes, m = _box_count(rough, m, len(codes)), _TREES if m is None else m
    notes = (_NO_ROUGH_PART,) if boxes == 0 < _box_count(rough, None, len(codes)) else ()
    common: dict[str, Any] = {
        "group": tuple(group_of[labels[owner]] for owner in encoding.owner),
        "m": m,
        "max_leaves": default_max_leaves(m, len(codes)) if max_leaves is None else max_leaves,
        "concentration": concentration if sparse else math.inf,
        "rough": boxes,
        "centred": bool(centred),
        "idle": _empty_levels(encoding, codes),
        "keep": _kept_groups(keep, encoding, labels, smooth_over),
        **hyperparameters,
    }
    barred = dict.fromkeys(directions, "monotone")
    if smooth_over is not None:
        if (position := encoding.index(smooth_over)) in barred:
            raise ValueError(
                f"{encoding.names[position]!r} cannot be both monotone and smoothed over, since "
                "waves rise and fall. A monotone curve is smooth already: leave `smooth_over` out."
            )
        check_period(encoding, codes, position)
        barred[position] = "smoothed over"
        common["smooth"] = int(np.searchsorted(encoding.owner, position))
        common["periodic"] = encoding.predictors[position].period is not None
    common |= _split_settings(encoding, barred, labels, split_prior)
    if directions:
        kept, own = set(common["keep"]), {group_of[labels[position]] for position in directions}
        common |= {"keep": tuple(sorted(kept - own)), "monotone_keep": tuple(sorted(kept & own))}
        is_active = ~np.isin(np.arange(len(encoding.owner)), common["idle"])
        weight = np.array(common["weight"])
        weight[[group_of[labels[position]] for position in barred]] = 0.0
        common |= monotone_settings(
            encoding, directions, common["group"], is_active, weight.tolist()
        )
    if common["rough"]:
        soft: dict[str, Any] = common | {"rough": 0}
        common["rough_weight"] = _rough_weights(encoding, codes, Prior(**soft))
    default_df = _LIGHT_TAIL if common["rough"] else 1.0
    common["leaf_scale_df"] = default_df if leaf_scale_df is None else leaf_scale_df
    priors = [Prior(**common, loc=a, scale=b) for a, b in _locs_and_scales(Y, loc, scale, outputs)]
    return Spec(encoding, tuple(priors), tuple(group_of), row_dim, bool(shared), notes)
