"""The stored form of an encoding, described in docs/format.md.

Saved fits hold this form and its fingerprint, so neither may change within a version.
"""

import hashlib
import json
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, get_args

from .column import Kind
from .curve import MAX_MAGNITUDE, Curve
from .learning import MAX_UNIT_COLUMNS
from .levels import Level, ordered_levels
from .predictor import Predictor

VERSION = 1


def write(predictors: Sequence[Predictor], by_name: bool) -> dict[str, Any]:
    """Return the stored form: dicts, lists, text, numbers and booleans only."""
    entries = [_write_predictor(predictor) for predictor in predictors]
    return {"version": VERSION, "by_name": by_name, "predictors": entries}


def read(stored: Any) -> tuple[tuple[Predictor, ...], bool]:
    """Validate a stored form, and return the arguments that `write` was given."""
    version = _field(stored, "version", int)
    if version > VERSION:
        raise ValueError(
            f"The stored predictors have format version {version}, and this release reads up to "
            f"version {VERSION}. Upgrade pymc-softbart."
        )
    _require(version >= 1, f"there is no version {version}")
    predictors = tuple(map(_read_predictor, _field(stored, "predictors", list)))
    _require(len({each.name for each in predictors}) == len(predictors), "names are repeated")
    width = sum(each.width for each in predictors)
    _require(0 < width <= MAX_UNIT_COLUMNS, f"they have {width:,} columns")
    return predictors, _field(stored, "by_name", bool)


def fingerprint(predictors: Sequence[Predictor]) -> int:
    """Hash, into 48 bits, everything that decides how named codes become the unit matrix."""
    entries = [_write_predictor(predictor) for predictor in predictors]
    for entry in entries:
        del entry["kind"]  # booleans and the numbers 0 and 1 are the same data
        if "is_ranked" not in entry:
            entry.pop("order", None)
    text = json.dumps(entries, sort_keys=True, separators=(",", ":"))
    return int.from_bytes(hashlib.sha256(text.encode("ascii")).digest()[:6], "big")


def _write_predictor(predictor: Predictor) -> dict[str, Any]:
    entry = {"name": predictor.name, "kind": predictor.kind, "has_missing": predictor.has_missing}
    curve = predictor.curve
    if curve is None:
        order = {"order": list(predictor.order)} if predictor.order else {}
        ranked = {"is_ranked": True} if predictor.is_ranked else {}
        return {**entry, "levels": list(predictor.levels), **order, **ranked}
    return {
        **entry,
        "knots": list(curve.knots),
        "heights": list(curve.heights),
        "cubic": curve.cubic,
        **({} if predictor.period is None else {"period": predictor.period}),
        **({"has_line": True} if predictor.has_line else {}),
    }


def _read_predictor(entry: Any) -> Predictor:
    name, kind = _field(entry, "name", str), _field(entry, "kind", str)
    has_missing = _field(entry, "has_missing", bool)
    _require(kind in get_args(Kind), f"column {name!r} has the unknown kind {kind!r}")
    if kind == "categorical":
        levels = _read_levels(entry, name)
        order = _read_order(entry, levels)
        is_ranked = "is_ranked" in entry and _field(entry, "is_ranked", bool)
        _require(not is_ranked or len(order) > 1, f"column {name!r} has no order to be ranked by")
        return Predictor(name, kind, has_missing, levels, order=order, is_ranked=is_ranked)
    period = _field(entry, "period", float) if "period" in entry else None
    _require(
        period is None or (0 < period <= MAX_MAGNITUDE and not has_missing),
        f"column {name!r} cannot have that period",
    )
    curve = _read_curve(entry, name)
    has_line = "has_line" in entry and _field(entry, "has_line", bool)
    _require(
        not has_line or (period is None and len(curve.knots) > 2),
        f"column {name!r} cannot have a line beside its curve",
    )
    return Predictor(name, kind, has_missing, curve=curve, period=period, has_line=has_line)


def _read_levels(entry: dict[str, Any], name: str) -> tuple[Level, ...]:
    levels = tuple(_field(entry, "levels", list))
    _require(
        len(levels) > 0
        and all(isinstance(level, Level) and level == level for level in levels)
        and levels == ordered_levels(levels),
        f"the levels of column {name!r} are not distinct labels in order",
    )
    return levels


def _read_order(entry: dict[str, Any], levels: tuple[Level, ...]) -> tuple[Level, ...]:
    if "order" not in entry:
        return ()
    order = tuple(_field(entry, "order", list))
    _require(
        len(order) == len(levels)
        and all(isinstance(level, Level) for level in order)
        and set(order) == set(levels),
        f"the order of column {entry['name']!r} is not one of its levels",
    )
    return order


def _read_curve(entry: dict[str, Any], name: str) -> Curve:
    knots, heights = _read_increasing(entry, "knots"), _read_increasing(entry, "heights")
    _require(
        len(knots) == len(heights) > 0 and (heights[0], heights[-1]) in ((0, 1), (0.5, 0.5)),
        f"the knots and heights of column {name!r} do not make a map onto [0, 1]",
    )
    return Curve(knots, heights, _field(entry, "cubic", bool))


def _read_increasing(entry: dict[str, Any], key: str) -> tuple[float, ...]:
    items = _field(entry, key, list)
    _require(
        all(type(item) in (int, float) and abs(item) <= MAX_MAGNITUDE for item in items)
        and all(float(low) < float(high) for low, high in pairwise(items)),
        f"the {key} of column {entry['name']!r} are not increasing finite numbers",
    )
    return tuple(map(float, items))


def _field(entry: Any, key: str, expected: type) -> Any:
    _require(
        isinstance(entry, dict) and type(entry.get(key)) is expected,
        f"{key!r} is absent or not of type {expected.__name__}",
    )
    return entry[key]


def _require(condition: bool, fault: str) -> None:
    if not condition:
        raise ValueError(
            f"The stored predictors are damaged: {fault}. Load an intact copy of the fit, or refit."
        )
