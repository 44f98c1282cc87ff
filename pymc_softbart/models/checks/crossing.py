"""Cross-validation: fit to all folds but one, and score that one."""

import warnings
from functools import partial
from itertools import starmap
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...adapter.cluster import run_on_cluster
from ...posterior import convergence
from ...posterior.training import spread_rows
from ...predictors.column import Floats
from ...predictors.levels import preview
from ...support.progress import track
from ..comparison import log_jacobian
from ..model import Model, ModelLaw
from ..source import StoredDraws
from .folds import Positions, deal, fold_model, held_out_rows
from .scores import censoring_weights, row_scores
from .validation import Validation

_JUDGED_ROWS = 30  # at which the chains of a fold must agree


class _Scored(NamedTuple):
    """One fold's scores by position, whether its chains agree, and the columns that were filled."""

    scores: pd.DataFrame
    agrees: bool
    filled: list[str]


def cross_validate(
    model: Model,
    folds: Any,
    by: Any,
    horizon: Any,
    client: Any,
    progressbar: bool,
    sampling: dict[str, Any],
) -> Validation:
    """The arguments are those of `ReadyMade.cross_validate`."""
    response, counted = model.response, model.response.counted
    fold_of, units = deal(model.frame, folds, by)
    weights = (response.counts(model.frame) * response.survey_weights(model.frame))[counted]
    end, followed = censoring_weights(response, horizon, weights)
    if "checkpoint" in sampling:
        raise TypeError("The folds cannot share one `checkpoint`. Leave it out.")
    rng, numbers = (
        np.random.default_rng(sampling.pop("random_seed", None)),
        np.unique(fold_of[counted]),
    )
    sampling = {"var_names": [], "quiet": True, "compute_convergence_checks": False} | sampling
    sampling |= {"progressbar": False} | ({} if client is None else {"cores": 1})
    score = partial(_score_fold, model, fold_of, end, sampling)
    jobs = [(int(number), int(rng.integers(2**31))) for number in numbers]
    running = starmap(score, jobs) if client is None else run_on_cluster(client, score, jobs)
    done = [next(running) for _ in track(jobs, "Folds", show=progressbar, at_once=True)]

    rows = pd.concat([each.scores for each in done]).sort_index()
    untransformed, jacobian = _untransformed(model)
    rows["log_score"] += jacobian
    design = {"fold": fold_of[counted], "unit": units[counted], "weight": weights}
    rows = rows.assign(**design, followed=followed, y=response.seen.y, untransformed=untransformed)
    rows["kind"] = (response.has_density(model.frame)[counted] * response.seen.cause).astype(int)
    disputed = tuple(int(at) for at, each in zip(numbers, done, strict=True) if not each.agrees)
    _warn(disputed, sorted({name for each in done for name in each.filled}))
    held = "" if by is None else f" in {rows['unit'].nunique():,} whole groups"
    linear = f", linear={text!r}" if (text := model.arguments.get("linear")) else ""
    title = (
        f"{model.formula}{linear}, {model.family}\n{len(numbers)} folds of {len(rows):,} rows{held}"
    )
    rows.index = model.frame.index[counted]
    return Validation(rows, title, len(model.levels or ()), end, disputed)


def _score_fold(
    model: Model, fold_of: Positions, horizon: float, sampling: Any, number: int, seed: int
) -> _Scored:
    counted = model.response.counted
    fitted, held = np.flatnonzero(fold_of != number), counted[fold_of[counted] == number]
    try:
        part = fold_model(model, fitted)
    except ValueError as error:
        raise ValueError(
            f"The model cannot be made from the rows outside fold {number}. Use more folds, or "
            f"give each row's as `folds`. The cause: {error}"
        ) from error
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # the caller sums them up
        idata = part.fit(random_seed=seed, **sampling).idata
    frame, filled = held_out_rows(model, held, fitted)
    scores = row_scores(part, idata, frame, horizon, seed).set_axis(held)
    own = part.response.counted
    source = StoredDraws(idata, part.frame.take(own[spread_rows(len(own), _JUDGED_ROWS)]))
    density = part.response.log_density(source.frame, ModelLaw(part, source))
    return _Scored(scores, convergence.summarise(density).agrees, filled)


def _untransformed(model: Model) -> tuple[Floats, Any]:
    """The outcome whose density the log score is, as y for log(y); and what makes it so."""
    response, frame = model.response, model.frame.take(model.response.counted)
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # `compare` tells by `y`
        jacobian = log_jacobian(model, frame)
    if not np.ndim(jacobian):
        return response.seen.y, 0.0
    (name,) = response.variable.columns
    return frame[name].values, jacobian / response.counts(frame)


def _warn(disputed: tuple[int, ...], filled: list[str]) -> None:
    if disputed:
        warnings.warn(
            f"The chains disagree, or are too short to judge, in the folds {list(disputed)}. "
            "Sample for longer before you rely on small differences between scores.",
            stacklevel=4,
        )
    if filled:
        warnings.warn(
            f"Some held-out rows have a missing value or a level in {preview(filled)} that no "
            "other fold has. Those cells were given the value of a random fitted row.",
            stacklevel=4,
        )
