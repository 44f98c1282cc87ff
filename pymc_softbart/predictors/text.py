"""Telling a text column of categories from one that was misread or is untidy."""

import difflib
import re
import unicodedata
from collections.abc import Sequence

from .levels import Level, preview

# With no more levels than this, a small table may well have a level for each row.
_FEW_LEVELS = 10

# These three are matched against folded text: lower case and without spaces.
_PLACEHOLDER = re.compile(r"[-.?*\u2013\u2014]*|#?n[/.]?a\.?|nan|nat|null|none|missing|unknown")
_NUMBER = re.compile(r"[-+\u2212$€£¥]{0,2}[.,]?\d[\d.,']*(e[-+]?\d+)?[%$€£¥]?|[-+]?inf")
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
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
    folded = [_fold(level) for level in levels]
    _check_not_misread(name, levels, folded)
    if len(levels) > max(_FEW_LEVELS, row_count / 2):
        raise ValueError(
            f"Column {name!r} has {len(levels):,} different texts in {row_count:,} rows, so it "
            f"looks like an identifier or free text. Drop it or group its levels. {_DECLARE}"
        )
    spellings: dict[str, Level] = {}
    for level, key in zip(levels, folded, strict=True):
        if (first := spellings.setdefault(key.rstrip(".,;"), level)) != level:
            raise ValueError(
                f"Column {name!r} has levels that differ only in case, spaces, Unicode form or "
                f"final punctuation: {first!r} and {level!r}. Give them one spelling. {_DECLARE}"
            )


def suggestion(wanted: Level, candidates: Sequence[Level]) -> str:
    """Return " Did you mean ...?" if a candidate is spelt nearly like `wanted`, otherwise ""."""
    by_letters = {_letters(candidate): candidate for candidate in candidates}
    close = difflib.get_close_matches(_letters(wanted), by_letters, n=1, cutoff=0.8)
    return f" Did you mean {by_letters[close[0]]!r}?" if close else ""


def _check_not_misread(name: str, levels: Sequence[Level], folded: Sequence[str]) -> None:
    """Refuse text of which half the levels or more, placeholders aside, are numbers or dates."""
    filled_count = sum(not _PLACEHOLDER.fullmatch(key) for key in folded)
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


def _fold(level: Level) -> str:
    """Lower case, in one Unicode form, and without spaces or invisible characters."""
    words = unicodedata.normalize("NFKC", str(level)).casefold().split()
    return "".join(filter(str.isprintable, "".join(words)))


def _letters(level: Level) -> str:
    """Fold, and drop accents and punctuation as well."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", _fold(level))))
