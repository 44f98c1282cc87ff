"""Options that a function passes on, checked under the name that the user called."""

import inspect
from collections.abc import Callable, Iterable
from difflib import get_close_matches
from typing import Any


def keywords(function: Callable[..., Any]) -> list[str]:
    """The names of its keyword-only parameters."""
    parameters = inspect.signature(function).parameters.values()
    return [each.name for each in parameters if each.kind == each.KEYWORD_ONLY]


def check_options(called: Callable[..., Any], given: Iterable[str], *takers: Any) -> None:
    """Refuse an option that none of `takers` has as a keyword. Each is a callable, or names."""
    known = [name for each in takers for name in (keywords(each) if callable(each) else each)]
    for name in given:
        if name not in known:
            parameters = inspect.signature(called).parameters.values()
            own = [each.name for each in parameters if each.kind != each.VAR_KEYWORD]
            names = list(dict.fromkeys(own + known))
            hint = "".join(f" Did you mean {each!r}?" for each in get_close_matches(name, names, 1))
            raise TypeError(
                f"`{called.__name__}` has no option {name!r}.{hint} It has {', '.join(names)}."
            )
