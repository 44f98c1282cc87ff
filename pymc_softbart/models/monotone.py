"""Whether a model's predictions are monotone where its main forest is."""

import warnings
from collections.abc import Mapping
from typing import Any

from ..formula.algebra import distinct_variables
from ..formula.reader import Reader
from ..predictors.levels import preview
from .roles import OF_THE_OUTCOME

NO_DIRECTION = (
    "`monotone` has no meaning for several unordered classes, whose probabilities cannot all rise. "
    "Use two classes, or `Regression` with the ordinal family."
)


def check_monotone(
    monotone: Mapping[str, Any], reader: Reader, role: str, elsewhere: set[str]
) -> None:
    """Warn if a monotone variable of `role` reaches the mean in another way too.

    `elsewhere` names the variables of the mean's other forests.
    """
    for own in distinct_variables(reader.roles[role]):
        if not monotone.get(own.name):
            continue
        others = [
            each.name
            for name, terms in reader.roles.items()
            if name not in OF_THE_OUTCOME and name != "sd" and not name.endswith(" sd")
            for each in distinct_variables(terms)
            if each.columns & own.columns and (name, each.name) != (role, own.name)
        ]
        if others := others + [own.name] * (own.name in elsewhere):
            warnings.warn(
                f"The forest is monotone in {own.name!r}, but predictions need not be, since "
                f"{preview(list(dict.fromkeys(others)))} enters the mean too, with no constraint. "
                "Use that column only once.",
                stacklevel=5,
            )
