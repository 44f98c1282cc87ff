"""What some rows' outcomes would be under a value of the treatment, and their contrasts."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from ..formula.frame import Frame
from ..models.checks.censoring import follow_up_curve, share_at
from ..models.families import Law, Survival
from ..models.follow_up import FollowUp, read_horizon
from ..models.over_groups import expected
from ..models.prediction import Request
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
        times: Any = None,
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
        self._horizon, self._risk = self._time_limit(horizon), None
        if times is not None:
            if horizon is not None or scale == "link" or not isinstance(self._family, Survival):
                raise ValueError(
                    "`times` asks for the risk of an event by then. It needs a family of times, no "
                    '`horizon`, and a `scale` other than "link".'
                )
            self._risk = Request(study.model, kind="incidence", times=times)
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

        first = measure(self._walk.first_draw(), self.pairs[0][0])
        if self._risk:
            self._risk.warn(6)
        return self._walk.chunks(measure, first.size // first.shape[-1])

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
        leading |= (self._risk or Request(self.study.model)).coords(values.ndim - 2 - len(coords))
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
        if self._risk:
            return "P(event by that time)"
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

    def observed(self) -> tuple[Any, Any]:
        """Each row's own value of the quantity, (..., row), and how much that stands for.

        A censored or missing outcome has a weight of 0. Rows that were followed long enough make up
        for the censored ones of their arm.
        """
        response, frame, family = self.study.model.response, self.frame, self._family
        if self.scale == "link" or response.endings.has_entry:
            raise ValueError(
                "This compares each row's outcome with its expected one. So it cannot be had on "
                "the scale of the link, or with a delayed `entry`."
            )
        y, known = response.read(frame), response.known(frame)
        if len(family.levels or ()) > 2:
            return 1.0 * (y == np.arange(len(family.levels or ()))[:, None]), known
        if not isinstance(family, Survival):
            return y / response.trials(frame).clip(1), known
        cause, ends = response.followed(frame).cause, np.array(self._horizon)
        values = np.minimum(y, ends)
        if self._risk:
            ends = self._risk.points[:, None]
            own = (
                cause == 1 + np.arange(len(family.causes))[:, None, None]
                if family.causes
                else cause > 0
            )
            values = 1.0 * (own & (y <= ends))
        if ends.max() > self.study.horizon:
            raise ValueError(
                f"Follow-up ends at {self.study.horizon:.4g} in some arm, so no outcome is known "
                "beyond it. Ask about `times` or a `horizon` up to then."
            )
        arms = self.study.treatment.read(frame) * bool(self.study.treatment.levels)
        weights, sizes = 1.0 * ((cause > 0) | (y >= ends)), self.study.sizes(frame)
        for rows in ((arms == arm) & (sizes > 0) for arm in np.unique(arms[sizes > 0])):
            curve = follow_up_curve(y[rows], np.sign(cause[rows]), sizes[rows])
            weights[..., rows] /= share_at(curve, np.minimum(y[rows], ends)).clip(1e-12)
        return values, weights

    def fitted(self) -> Iterator[tuple[slice, Floats]]:
        """The expected outcomes under the rows' own treatments, some rows at a time."""
        width = self._expected(self._walk.first_draw()).size // len(self.frame.index)
        return ((rows, values()) for rows, values in self._walk.chunks(self._expected, width))

    def _moving(self, source: StoredDraws) -> Any:
        return sum(term.value(source) for term in self.study.moving)

    def _expected(self, source: StoredDraws) -> Floats:
        return expected(self.study.model, source, self._of_law)

    def _of_law(self, law: Law) -> Floats:
        family = self._family
        if self.scale == "link":
            return law.eta
        if self._risk:
            return self._risk.of_law(law)
        if isinstance(family, Survival) and self._horizon < np.inf:
            return family.restricted_mean(law, self._horizon)
        return getattr(family, "probability", family.mean)(law)

    def _time_limit(self, horizon: Any) -> float:
        if not isinstance(self._family, Survival) or self.scale == "link":
            if horizon is not None:
                raise ValueError(
                    '`horizon` restricts a mean time, so it needs the family "hazard", "weibull" '
                    'or "lognormal", and a `scale` other than "link". Leave it out.'
                )
            return np.inf
        if horizon is not None:
            FollowUp(self.study.model.response, horizon).warn()
            return read_horizon(self.study.model.response, horizon)
        return self.study.horizon
