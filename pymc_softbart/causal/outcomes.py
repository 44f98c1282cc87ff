"""What some rows' outcomes would be under a value of the treatment, and their contrasts."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from ..formula.frame import Frame
from ..models.families import Law, Survival
from ..models.follow_up import FollowUp, read_horizon
from ..models.over_groups import expected
from ..models.questions.scales import check_scale, compared
from ..models.questions.walk import Scenario, Walk
from ..models.source import StoredDraws
from ..posterior.trace import chains_of, group
from ..predictors import storable_labels
from ..predictors.column import Floats
from ..support.memory import check_room
from .study import Study
from .treatment import Pair

Under = Callable[[Any], Floats]  # from a value of the treatment to (chain, draw[, category], row)


class Outcomes:
    """The expected outcomes of some rows. The keywords are those of `conditional_effect`.

    Attributes
    ----------
    study : Study
    frame : Frame
    pairs : list of pairs
        The values of the treatment that are compared.
    compared : list
        Each of those once.
    rng : numpy.random.Generator
    groups : collection of str, or None
        The groupings that count; None for all.
    draws : pair of int
        The numbers of chains and of draws.
    """

    def __init__(
        self,
        study: Study,
        idata: Any,
        frame: Frame,
        *,
        scale: str = "difference",
        horizon: Any = None,
        contrast: Any = None,
        groups: Any = True,
        new_groups: bool = False,
        random_seed: Any = None,
    ) -> None:
        check_scale(scale)
        self.study, self.frame, self.scale, self._idata = study, frame, scale, idata
        self.pairs = study.treatment.pairs(contrast)
        self.compared, self._family = (
            study.treatment.compared(contrast),
            study.model.response.family,
        )
        self._horizon = self._time_limit(horizon)
        self.rng = np.random.default_rng(random_seed)
        self._walk = Walk(
            study.model, idata, frame, groups=groups, new_groups=new_groups, random_seed=self.rng
        )
        self.groups, self.draws = self._walk.groups, self._walk.draws
        is_identity = self._family.link.name == "identity"
        self._is_additive = scale == "link" or (scale == "difference" and is_identity)

    @property
    def null(self) -> float:
        """No effect."""
        return float(self.scale == "ratio")

    def chunks(self, *, whole: bool = False) -> Iterator[tuple[slice, Under]]:
        """Some rows at a time. Unless `whole`, what cancels in a contrast may be left out."""
        outcome = self._moving if self._is_additive and not whole else self._expected

        def measure(source: Scenario, value: Any) -> Floats:
            return outcome(source.at(self.study.treatment.hold(source.frame, value)))

        measure(self._walk.first_draw(), self.pairs[0][0])
        return self._walk.chunks(measure)

    def contrast(self, before: Floats, after: Floats) -> Floats:
        return compared(before, after, self.scale, signed=self._family.link.name == "identity")

    def effects(self, pair: Pair) -> Iterator[tuple[slice, Floats]]:
        """Each row's effect, some rows at a time."""
        for rows, under in self.chunks():
            yield rows, self.contrast(*map(under, pair))

    def by_row(self) -> xr.DataArray:
        def join(pair: Pair) -> Floats:
            return np.concatenate([each for _, each in self.effects(pair)], axis=-1)

        draws, rows = self.draws[0] * self.draws[1], len(self.frame.index)
        check_room({"draws": draws, "rows": rows, "arms": len(self.pairs)}, copies=2)
        return self.by_pair(join, {"row": self.frame.index.to_numpy()}).rename("effect")

    def by_pair(self, answer: Callable[[Pair], Floats], coords: dict[str, Any]) -> xr.DataArray:
        """Label answers of shape (chain, draw[, category], *coords); several pairs add `arm`."""
        parts = [self.label(answer(pair), coords) for pair in self.pairs]
        if len(parts) > 1:
            arms = storable_labels([pair[1] for pair in self.pairs]).rename("arm")
            parts = [xr.concat(parts, arms).transpose("chain", "draw", "arm", ...)]
        return parts[0].assign_attrs(long_name=self.description)

    def label(self, values: Floats, coords: dict[str, Any]) -> xr.DataArray:
        posterior = chains_of(self._idata)
        leading = {dim: posterior[dim].values for dim in ("chain", "draw")}
        if values.ndim > 2 + len(coords):
            leading["category"] = storable_labels(self._family.levels)
        return xr.DataArray(values, leading | coords, (*leading, *coords))

    def as_given(self, values: xr.DataArray) -> xr.DataArray:
        """Without the dimension of a chain or draw that was picked from the trace."""
        sizes = group(self._idata, "posterior").sizes
        return values.squeeze([dim for dim in ("chain", "draw") if dim not in sizes])

    @property
    def quantity(self) -> str:
        """What is averaged over rows."""
        name, levels = self.study.model.response.variable.name, self._family.levels
        if self.scale == "link":
            return f"{self._family.link.name} predictor of {name}"
        if hasattr(self._family, "probability"):
            return f"P({name} is {levels[1]!r})" if levels and len(levels) == 2 else f"P({name})"
        if self.study.model.response.offset and self.scale == "difference":
            name += " at a row's own offset" * (self._family.link.name != "identity")
        return f"mean {name}" + (f" up to {self._horizon:g}" if self._horizon < np.inf else "")

    @property
    def description(self) -> str:
        effect = f"effect of {self.study.treatment.describe(self.pairs)}"
        if self._is_additive and self._family.link.name == "identity":
            return effect
        return f"{effect} ({'ratio of' if self.scale == 'ratio' else 'change in'} {self.quantity})"

    def _moving(self, source: StoredDraws) -> Any:
        return sum(term.value(source) for term in self.study.moving)

    def _expected(self, source: StoredDraws) -> Floats:
        return expected(self.study.model, source, self._of_law)

    def _of_law(self, law: Law) -> Floats:
        family = self._family
        if self.scale == "link":
            return law.eta
        if isinstance(family, Survival) and self._horizon < np.inf:
            return family.restricted_mean(law, self._horizon)
        return getattr(family, "probability", family.mean)(law)

    def _time_limit(self, horizon: Any) -> float:
        if not isinstance(self._family, Survival) or self.scale == "link":
            if horizon is not None:
                raise ValueError(
                    '`horizon` restricts a mean time, so it needs the family "weibull" or '
                    '"lognormal", and a `scale` other than "link". Leave it out.'
                )
            return np.inf
        if horizon is not None:
            FollowUp(self.study.model.response, horizon).warn()
            return read_horizon(self.study.model.response, horizon)
        return self.study.horizon
