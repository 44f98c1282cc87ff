"""The linear predictors beside the mean's: of the noise, extra zeros and changing hazards."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from ..formula.algebra import distinct_variables
from ..formula.expression import Variable, to_table
from ..formula.groups import Grouping
from ..formula.reader import Reader
from .assembly import Assembly
from .families import FAMILIES, Family, Side
from .priors import forest_settings
from .terms import ForestTerm, ModelTerm


class Sides:
    """Reads their group terms at once, so that a dot in the formula leaves those columns out.

    Parameters
    ----------
    texts, forests : mapping
        From the name of each argument, such as `sd`, to its value and to the settings of its
        forest.
    """

    def __init__(
        self,
        make: Assembly,
        reader: Reader,
        family: Family,
        texts: Mapping[str, Any],
        forests: Mapping[str, Mapping[str, Any] | None],
    ) -> None:
        self._make, self._reader, self._sides = make, reader, family.sides
        own = {side.argument: side for side in self._sides.values()}
        for name, text in texts.items():
            if text is not None and name not in own:
                raise ValueError(_lacking(name, family))
            if forests[name] and text is None and not (name in own and own[name].follows):
                raise ValueError(f"`{name}_forest` has no forest to set. Give `{name}` too.")
        self._forests = {name: forest_settings(forests[name]) for name in own}
        self._named = {
            name: reader.groupings(text, name) for name, text in texts.items() if text is not None
        }

    def is_constant(self, side: Side) -> bool:
        """Whether its argument is a plain 1."""
        text, groupings = self._named.get(side.argument, ("", ()))
        return text.strip() == "1" and not groupings

    def terms(
        self,
        table: Callable[[Side, list[Variable]], Any] = lambda _, x: partial(to_table, x),
        without: Variable | None = None,
    ) -> dict[str, list[ModelTerm]]:
        """Those of each side that has any, once all of the mean's have been read.

        `table` makes a forest's predictors from its variables. None of them is `without`.
        """
        read = {
            name: self._reader.predictors(text, name, optional=True)
            for name, (text, _) in self._named.items()
        }
        found: dict[str, list[ModelTerm]] = {}
        for key, side in self._sides.items():
            given = self._forests[side.argument]
            if side.argument in read:
                x, groupings = read[side.argument], self._named[side.argument][1]
                x = [each for each in x if without is None or each.tree != without.tree]
            else:
                x, groupings, inherited = self._usual(side)
                given = inherited | given
            found[key] = [self._make.groups(each, f"{side.name}_") for each in groupings]
            if x:
                own: dict[str, Any] = {"rough": False, "centred": side.is_centred}
                forest = ForestTerm(side.name, table(side, x), own | given, self._make.dims)
                found[key].insert(0, forest)
            elif not side.is_centred and (groupings or side.follows):
                name = f"{side.name}_Intercept"
                found[key].insert(0, self._make.intercept(name, given, f"`{side.argument}`"))
            elif self._forests[side.argument]:
                raise ValueError(f"`{side.argument}_forest` has no forest to set. Leave it out.")
        return {key: terms for key, terms in found.items() if terms}

    def _usual(self, side: Side) -> tuple[list[Variable], list[Grouping], dict[str, Any]]:
        """The predictors, groups and settings that a side takes over from the mean."""
        roles, main = self._reader.roles, self._make.given
        terms = [t for role in side.follows if "groups" not in role for t in roles.get(role, [])]
        x = distinct_variables(terms)
        groupings = self._make.groupings if "groups in formula" in side.follows else []
        if side.direction is None or not x:
            return x, groupings, {}
        monotone = {name: way for name, way in (main.get("monotone") or {}).items() if way}
        if not side.direction:
            return [each for each in x if each.name not in monotone], groupings, {}
        inherited = {"monotone": {name: side.direction * way for name, way in monotone.items()}}
        inherited |= {"keep": main.get("keep", {})}
        return x, groupings, {name: value for name, value in inherited.items() if value}


def _lacking(argument: str, family: Family) -> str:
    if argument == "sd":
        return f"The {family.name} family has no noise of its own. Leave `sd` out."
    takers = [
        repr(name)
        for name, kind in FAMILIES.items()
        if any(side.argument == argument for side in kind(kind.links[0]).sides.values())
    ]
    return f"`{argument}` needs the family {' or '.join(takers)}, not {family.name!r}."
