"""Telling a text column of categories from one that was misread or is untidy."""

import difflib
import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Sequence

from .levels import Level, preview

# With no more levels than this, a small table may well have a level for each row.
_FEW_LEVELS = 10

# Up to this many numbers among other labels are labels too, as are the grades K and 1 to 12.
_FEW_NUMBERS = 13

# Up to this many amounts with a unit, such as doses, do well as categories.
_FEW_AMOUNTS = 5

# Words and patterns are matched against folded text: lower case and without spaces.
NO = frozenset({"0", "false", "n", "no"})
YES = frozenset({"1", "true", "y", "yes"})
_GAP = re.compile(r"[.?*\u2013\u2014]*|--+|#?n[/.]?a\.?|nan|nat|null|missing|unknown")
_PLACEHOLDER = re.compile(rf"{_GAP.pattern}|[-.?*\u2013\u2014]*|none")
_NUMBER = re.compile(r"[-+\u2212$€£¥]{0,2}[.,]?\d[\d.,']*(e[-+]?\d+)?[%$€£¥]?|[-+]?inf")
_CURRENCY = (
    r"[a-z]{0,3}[$¢£¥\u20a0-\u20bf]|rs\.?|kr\.?|rp|rm|aed|ars|aud|brl|cad|chf|cny|czk|dkk|eur|gbp"
    r"|hkd|huf|idr|ils|inr|jpy|krw|mxn|ngn|nok|nzd|pln|rmb|rub|sar|sek|sgd|thb|try|usd|zar"
)
_AMOUNT = re.compile(
    rf"(?P<before>[<>~≈≤≥]=?|approx\.?|about|ca\.|{_CURRENCY})?"
    r"(?P<number>[-+\u2212]?[.,]?\d[\d.,']*)"
    r"(?P<after>(?!to\d|(st|nd|rd|th))([^\d.,'+:/\u2013\u2014-]|/\D).*)?"
)
_MONTH = (
    r"(jan(uary?)?|feb(ruary?)?|mar(ch)?|apr(il)?|may|ju(n[ei]?|l[yi]?)|aug(ust)?"
    r"|sep(t(ember)?)?|oct(ober)?|nov(ember)?|dec(ember)?)\.?"
)
_DATE = re.compile(
    r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d\d(\d\d)?)(t?\d\d?:\d\d.*)?"
    r"|\d{4}[-/](0[1-9]|1[0-2])"
    r"|\d\d?:\d\d(:\d\d(\.\d+)?)?([ap]m)?"
    rf"|(\d\d?[-/.]?)?{_MONTH}[-/]?(\d\d?,?)?\d\d(\d\d)?"
)

_DECLARE = (
    "If these really are categories, give the column a categorical dtype: "
    '.astype("category") in pandas, .cast(pl.Categorical) in polars.'
)


def check_text(name: str, levels: Sequence[Level], row_count: int) -> None:
    """Refuse a text column, with `row_count` filled cells, that should not become dummies."""
    folded = [fold(level) for level in levels]
    _check_not_misread(name, levels, folded)
    is_crowded = len(levels) > max(_FEW_LEVELS, row_count / 2)
    if amounts := _amounts(levels, folded):
        _object(
            f"Column {name!r} looks like numbers with a unit, read as text: {preview(amounts, 3)}. "
            f"As text it gives {len(levels):,} levels with no order. Remove the unit and convert "
            f"it with pd.to_numeric. {_DECLARE}",
            refuse=is_crowded,
        )
    if is_crowded:
        raise ValueError(
            f"Column {name!r} has {len(levels):,} different texts in {row_count:,} rows, so it "
            f"looks like an identifier or free text. Drop it or group its levels. {_DECLARE}"
        )
    check_spellings(name, levels)


def check_spellings(name: str, levels: Sequence[Level], *, declared: bool = False) -> None:
    """Refuse levels that are likely one level, typed in several ways; only warn if `declared`."""
    if clash := _clash(levels, ()):
        way_out = "They are kept apart, as declared." if declared else _DECLARE
        _object(f"{_two_spellings(name, *clash)} {way_out}", refuse=not declared)


def check_new_spellings(
    name: str, unseen: Sequence[Level], known: Sequence[Level], *, declared: bool
) -> None:
    """Object to unseen levels that respell a known one or each other; only warn if `declared`."""
    if clash := _clash(unseen, known):
        _object(_two_spellings(name, *clash), refuse=not declared)


def is_number(level: Level) -> bool:
    """Whether a level is a number, or looks like one."""
    return _NUMBER.fullmatch(fold(level)) is not None


def is_gap(level: Level) -> bool:
    """Whether a level looks like a missing value that was typed out, such as "n/a"."""
    return _GAP.fullmatch(fold(level)) is not None


def means_the_same(first: Level, second: Level) -> bool:
    """Whether two levels differ in spelling alone, or are both words for yes or for no."""
    keys = {_spelling(first), _spelling(second)}
    return len(keys) == 1 or keys <= YES or keys <= NO


def suggestion(wanted: Level, candidates: Sequence[Level]) -> str:
    """Return " Did you mean ...?" if a candidate is spelt nearly like `wanted`, otherwise ""."""
    by_letters = {_letters(candidate): candidate for candidate in candidates}
    close = difflib.get_close_matches(_letters(wanted), by_letters, n=1, cutoff=0.8)
    return f" Did you mean {by_letters[close[0]]!r}?" if close else ""


def _check_not_misread(name: str, levels: Sequence[Level], folded: Sequence[str]) -> None:
    """Refuse text of which half the levels or more, placeholders aside, are numbers or dates."""
    if _are_labels(folded):
        return
    filled_count = _filled_count(folded)
    for pattern, meaning, remedy in (
        (_DATE, "dates or times", "pd.to_datetime"),
        (_NUMBER, "numbers", "pd.to_numeric, or read the file with decimal= and na_values="),
    ):
        matches = [pattern.fullmatch(key) is not None for key in folded]
        if any(matches) and 2 * sum(matches) >= filled_count:
            alike = [level for level, match in zip(levels, matches, strict=True) if match]
            others = [level for level, match in zip(levels, matches, strict=True) if not match]
            beside = f", beside {preview(others, 3)}" if others else ""
            raise ValueError(
                f"Column {name!r} looks like {meaning} read as text: {preview(alike, 3)}{beside}. "
                f"Convert it, for example with {remedy}. {_DECLARE}"
            )


def _filled_count(folded: Sequence[str]) -> int:
    return sum(not _PLACEHOLDER.fullmatch(key) for key in folded)


def _are_labels(folded: Sequence[str]) -> bool:
    """Whether a few whole numbers are labels: beside "3+" or "K", or with a leading zero."""
    numbers = [key for key in folded if _NUMBER.fullmatch(key)]
    if not (0 < len(numbers) <= _FEW_NUMBERS and all(map(str.isdecimal, numbers))):
        return False
    if any(key.startswith("#") for key in folded):  # a spreadsheet's error, such as #DIV/0!
        return False
    has_words = _filled_count(folded) > len(numbers) or "none" in folded
    return has_words or any(len(key) > 1 and key.startswith("0") for key in numbers)


def _amounts(levels: Sequence[Level], folded: Sequence[str]) -> list[Level]:
    """The levels such as "12 kg" or "USD 12", if most are so, with three units or fewer."""
    found = {}
    for level, key in zip(levels, folded, strict=True):
        if (match := _AMOUNT.fullmatch(key)) and (match["before"] or match["after"]):
            found[level] = match["number"], re.sub(r"[-\d.,]", "", key)
    units = Counter(unit for _, unit in found.values())
    is_most = 2 * sum(count for _, count in units.most_common(3)) >= _filled_count(folded)
    is_many = len({number for number, _ in found.values()}) > _FEW_AMOUNTS
    return list(found) if is_most and is_many else []


def _clash(levels: Sequence[Level], known: Sequence[Level]) -> tuple[Level, Level] | None:
    """An earlier or `known` level, and the first of `levels` that respells it."""
    spellings = {_spelling(level): level for level in known}
    for level in levels:
        if (first := spellings.setdefault(_spelling(level), level)) != level:
            return first, level
    return None


def _two_spellings(name: str, first: Level, second: Level) -> str:
    return (
        f"Column {name!r} has levels that differ only in case, spaces, Unicode form or final "
        f"punctuation: {first!r} and {second!r}. Give them one spelling."
    )


def _object(message: str, *, refuse: bool) -> None:
    if refuse:
        raise ValueError(message)
    warnings.warn(message, stacklevel=2)


def _spelling(level: Level) -> str:
    return fold(level).rstrip(".,;")


def fold(level: Level) -> str:
    """Lower case, in one Unicode form, and without spaces or invisible characters."""
    words = unicodedata.normalize("NFKC", str(level)).casefold().split()
    return "".join(filter(str.isprintable, "".join(words)))


def _letters(level: Level) -> str:
    """Fold, and drop accents and punctuation as well."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", fold(level))))
