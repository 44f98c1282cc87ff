"""A table of posterior quantities, and a warning where chains disagree."""

import warnings
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..explain.effects import leading_predictors
from ..posterior import convergence
from ..posterior.diagnose import alarms
from ..posterior.trace import forest_names
from ..predictors.column import Floats
from ..support.numbers import check_number
from .model import Model
from .r_squared import r_squared
from .source import StoredDraws
from .terms import GroupTerm

Sections = dict[str, dict[str, Floats]]  # from headings to quantities, each (chain, draw)

COLUMNS = ["mean", "sd", "lower", "upper", "ess", "r_hat"]
_LEADING, _MINOR = 5, 0.1  # predictors are named up to so many, down to this share of the first


class Summary(pd.DataFrame):
    """A frame that prints under a header, in sections. What is derived from it is a plain frame."""

    _metadata: ClassVar[list[str]] = ["_header", "_headings"]

    def __repr__(self) -> str:
        if self.empty:
            return f"{self._header}\n\nThe model has no parameters beside its forests."
        formats = dict.fromkeys(COLUMNS, "{:.4g}".format)
        formats |= {"ess": "{:.0f}".format, "r_hat": "{:.2f}".format}
        columns, *rows = self.to_string(formatters=formats, col_space=7).splitlines()
        lines, last = [self._header, "", columns], None
        for name, row in zip(self.index, rows, strict=False):
            heading = self._headings.get(name, last)
            lines += [row] if heading == last else [f"{heading}:", row]
            last = heading
        return "\n".join(lines)

    def _repr_html_(self) -> None:
        """A notebook shows the text."""


def model_sections(model: Model, idata: Any) -> Sections:
    """The quantities of a model's terms and of its family."""
    source, family = StoredDraws(idata, model.frame), model.response.family
    sections: Sections = {}
    for term in model.parts():
        sections.setdefault(term.section, {}).update(term.quantities(source))
    own = {name: source[name] for name in [model.noise_parameter] if name}
    own |= family.quantities(source) | sections.pop("Family", {})
    return sections | {"Family": own} | r_squared(model, idata)


def describe(draws: Floats, prob: float) -> tuple[float, ...]:
    """Mean, sd, equal-tailed interval, bulk ESS and R-hat of (chain, draw) draws."""
    check_number("prob", prob, 0, 1)
    interval = np.quantile(draws, [(1 - prob) / 2, (1 + prob) / 2])
    mixing = convergence.summarise(np.atleast_2d(draws)[..., None])
    return (draws.mean(), draws.std(), *interval, mixing.ess_min, mixing.rhat_max)


def summarise(model: Model, sections: Sections, prob: float, notes: list[str]) -> pd.DataFrame:
    """`describe` each quantity. `notes` are further lines of the header."""
    check_number("prob", prob, 0, 1)
    rows, headings = [], {}
    for heading, quantities in sections.items():
        for name, draws in quantities.items():
            rows.append(describe(draws, prob))
            headings[name] = heading
    table = Summary(rows, index=list(headings), columns=COLUMNS)
    table._header, table._headings = "\n".join([_header(model), *notes]), headings
    return table


def _header(model: Model) -> str:
    groups = {term.grouping.name: len(term.grouping.labels) for term in model.parts(GroupTerm)}
    sizes = "".join(f"; groups of {name}: {count:,}" for name, count in groups.items())
    event = f", event {model.levels[1]!r}" if model.family == "bernoulli" and model.levels else ""
    return (
        f"Formula: {model.recipe()[0]}\n Family: {model.family}, {model.link} link{event}\n"
        f"   Rows: {len(model.response.counted):,}{sizes}"
    )


def leading_lines(idata: Any) -> list[str]:
    """The predictors that move each forest most, with their mean absolute Shapley values."""
    lines, names = [], forest_names(idata)
    for name in names:
        effects = leading_predictors(idata, name)
        top = effects[effects >= _MINOR * effects.max()].head(_LEADING)
        if len(effects) > 1 and effects.max() > 0:
            listed = ", ".join(f"{each} ({_two_digits(size)})" for each, size in top.items())
            lines.append(f"Matters: {listed}" + f" in {name}" * (len(names) > 1))
    return lines


def _two_digits(value: float) -> str:
    return np.format_float_positional(value, 2, fractional=False, trim="-")


def warn_of_problems(fit: Any, category: type[Warning] = UserWarning) -> None:
    """Give the verdict on a fit or an estimator as warnings."""
    for message in alarms(fit):
        warnings.warn(message, category, stacklevel=3)
