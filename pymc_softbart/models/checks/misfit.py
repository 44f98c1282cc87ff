"""Whether the training outcomes contradict the family, and which one to try then.

At one posterior draw, an outcome's place in its own distribution is uniform if the model is right
(Johnson 2007), and so its Normal score is standard Normal. A finding must be beyond chance, and
large enough to matter.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special, stats

from ...predictors.column import Floats
from ...support.weighted import is_whole, representative_rows
from ..families import Survival
from ..model import Model, ModelLaw
from ..questions.walk import Walk
from .curves import curves

_ROWS, _DRAWS = 2_000, 20
_CLEAR = 3.0  # standard errors
_FAR, _TIMES_AS_MANY = 0.002, 4.0  # the share of outcomes that is far out, and too many of those
_SKEWED = 0.5
_MORE_ZEROS = 0.05  # of the rows
_SMALL_COUNT = 20
_GAP = 0.03  # between survival curves
_AT_RISK = 20  # rows, below which an observed curve is not read

Finding = tuple[str, str]  # a key of `Family.instead`, and its description


def misfit(model: Model, idata: Any) -> list[str]:
    """At most one message."""
    family, walk = model.response.family, Walk(model, idata, model.frame)
    if not family.instead:
        return []
    with np.errstate(all="ignore"):
        findings = _of_curve(walk) if isinstance(family, Survival) else _of_scores(walk)
        found = {key: text for key, text in findings if key in family.instead}
    if not found:
        return []
    others = " or ".join(dict.fromkeys(f'family="{family.instead[key]}"' for key in found))
    return [
        f"The outcomes contradict the {family.name} family: {'; '.join(found.values())}. So its "
        f"predicted probabilities and quantiles are off, and its intervals may be. Try {others}."
    ]


def _of_scores(walk: Walk) -> Iterator[Finding]:
    response, family = walk.model.response, walk.model.response.family
    evidence = response.evidence(walk.frame)
    frame = walk.frame.take(representative_rows(evidence, _ROWS))
    law, y = ModelLaw(walk.model, walk.at(frame).some_draws(_DRAWS)), response.read(frame)
    places, rows = family.scipy(law).cdf(y), min(len(y), evidence.sum())
    chances = np.where(family.has_density(y), 0.0, np.exp(family.log_density(law, y)))
    places = places - chances * np.random.default_rng(0).random(places.shape)

    has_atom = not family.has_density(np.zeros(1))[0]
    expected = np.exp(family.log_density(law, 0 * y)).mean() if has_atom else 0.0
    if y.min() == 0 and _is_above((y == 0).mean(), expected, rows, expected + _MORE_ZEROS):
        text = f"{(y == 0).mean():.0%} are 0, where it expects {expected:.0%}"
        yield "zeros" if has_atom else _kind_with_zeros(y), text
        if not has_atom:  # they distort all else
            return
    far = (abs(places - 0.5) > (1 - _FAR) / 2).mean()
    if _is_above(far, _FAR, rows, _TIMES_AS_MANY * _FAR):
        yield "tails", f"{far:.1%} lie as far out in its tails as {_FAR:.1%} should"
    skew = stats.skew(special.ndtri(places.clip(1e-4, 1 - 1e-4)), axis=-1).mean()
    if abs(skew) > max(_SKEWED, _CLEAR * (6 / rows) ** 0.5):
        side = "right" if skew > 0 else "left"
        for key in ("skew", f"{side} skew"):
            yield key, f"the residuals are skewed to the {side}"


def _kind_with_zeros(y: Floats) -> str:
    if len(np.unique(y)) == 2:
        return "two values"
    return "counts" if is_whole(y) and np.median(y[y > 0]) < _SMALL_COUNT else "amounts"


def _is_above(share: float, expected: float, rows: float, least: float) -> bool:
    """By the root of a count, whose sd is at most a half."""
    return share > least and 2 * rows**0.5 * (share**0.5 - expected**0.5) > _CLEAR


def _of_curve(walk: Walk) -> Iterator[Finding]:
    times, fitted, steps, observed, at_risk = curves(walk, walk.frame, _DRAWS, as_followed=True)
    fitted, observed = 1 - fitted.sum(axis=0).mean(axis=0), 1 - observed.sum(axis=0)
    rates = np.append(0, -np.diff(observed) / observed[:-1])
    errors = observed * np.sqrt(np.nancumsum(rates / at_risk))
    # A time that many share may be a rounded one, so a curve may pass anywhere through its step.
    low, high = (np.searchsorted(steps, times, side).clip(1) - 1 for side in ("right", "left"))
    nearest = fitted.clip(observed[low], observed[high])
    gaps = abs(fitted - nearest) * (at_risk[low] >= _AT_RISK)
    gaps *= gaps > np.maximum(_GAP, _CLEAR * errors[low])
    if gaps.any():
        at = gaps.argmax()
        yield (
            "curve",
            (
                f"it gives a survival of {fitted[at]:.2f} at time {times[at]:.4g}, where "
                f"Kaplan-Meier has {nearest[at]:.2f}"
            ),
        )
