"""Noticing a question about a predictor that sparsity has dropped from many draws."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from ...posterior.trace import by_chain, read_term
from ..families import MEAN
from ..model import Model
from ..roles import columns_of
from ..terms import ForestTerm

# Roles in which a column has an effect that no sparsity can drop.
_CARRYING = ("linear", "varying", "covariate", "treatment", "dose", "offset", "trials")
_MANY = 0.05  # of the draws: from about here on, an interval can end at exactly no effect
_DRAWS = 100  # of each chain, that are looked at


def warn_if_ignored(model: Model, idata: Any, column: str, stacklevel: int = 3) -> bool:
    """Warn if a column acts through forests alone, and none uses it in many draws. Say if so."""
    if any(column in columns_of(model.roles.get(role, [])) for role in _CARRYING):
        return False
    variables = (each for terms in model.roles.values() for term in terms for each in term)
    names = {each.name for each in variables if column in each.columns}
    mean = [part for term in model.predictors[MEAN] for part in term.parts()]
    for terms in (mean, list(model.parts())):  # the noise counts only if the mean lacks the column
        forests = [each.name for each in terms if isinstance(each, ForestTerm)]
        found = {name: use for name in forests if (use := _use(idata, name, names)) is not None}
        if found:
            break
    else:
        return False
    if (share := 1 - np.any([used for _, used in found.values()], axis=0).mean()) > _MANY:
        forest, (predictor, _) = next(iter(found.items()))
        where = "" if forest == mean[0].name else f" in the settings of the forest {forest!r}"
        warnings.warn(
            f"The forest ignores {column!r} in {share:.0%} of the draws, since its prior drops "
            "predictors with weak effects. That pulls this answer towards no effect, and its "
            f"interval may be too narrow. To report it, fit again with keep={predictor!r}{where}.",
            stacklevel=stacklevel,
        )
    return bool(share > _MANY)


def _use(idata: Any, forest: str, names: set[str]) -> tuple[str, Any] | None:
    """The first of `names` that a forest sees, and whether each of some draws uses any of them."""
    term = read_term(idata, forest)
    encoding, forests = term.spec.encoding, by_chain(term.forests)
    if not (seen := [at for at, name in enumerate(encoding.names) if name in names]):
        return None
    some = forests[:, :: max(forests.shape[1] // _DRAWS, 1)]
    parts = [
        draws.uses(encoding.owner)[:, seen] for _, draws in replace(term, forests=some).chunks()
    ]
    return encoding.names[seen[0]], np.concatenate(parts).reshape(*some.shape[:2], -1).any(axis=-1)
