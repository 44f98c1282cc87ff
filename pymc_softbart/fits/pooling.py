"""One posterior from fits to several imputations of the same data."""

from collections.abc import Callable, Iterable, Mapping
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ..causal.fit import CausalFit
from ..models.fit import Fit
from ..models.model import Model
from ..models.questions.answer import Answer
from ..posterior.facts import facts_of
from ..posterior.predict import predict
from ..posterior.trace import by_chain, chains_of, read_term
from ..predictors.levels import preview
from ..support.progress import track

# Settings in the units of the data, which a user may well compute from each imputation.
_OF_THE_DATA = ("loc", "scale", "leaf_scale", "min_sigma")
# Arguments that are compared by what they came to, however they were spelt.
_RESOLVED = (
    "family",
    "link",
    "control",
    "noise_prior",
    "moderators",
    "sd",
    "zero",
    "nonproportional",
)


class Pool:
    """Fits of one model to several imputations, that is, completed copies of the data.

    Each fit scales its predictors in its own way, so traces cannot be joined. A pool asks each
    fit for its draws, and joins those. Every imputation has the same weight. Causal fits share
    their default doses and their default `horizon`.

    Parameters
    ----------
    fits : iterable
        One for each imputation: results of `pm.sample`, fitted estimators, or ready-made fits.
        They need the same numbers of chains and draws.
    progressbar : bool
        Show progress on a terminal or in a notebook.

    Attributes
    ----------
    fits : tuple
    """

    def __init__(self, fits: Iterable[Any], *, progressbar: bool = True) -> None:
        if isinstance(fits, Mapping) or not isinstance(fits, Iterable):
            raise TypeError("Pass a list with a fit for each imputation, as in Pool([fit1, fit2]).")
        self.fits, self._progressbar = tuple(fits), progressbar
        if not self.fits:
            raise ValueError("`fits` is empty. Pass a fit for each imputation.")
        first, *others = map(_description, self.fits)
        for number, other in enumerate(others, 1):
            for key in first | other:
                if first.get(key) != other.get(key):
                    raise ValueError(
                        f"Fits 0 and {number} differ in their {key}: {first.get(key)} and "
                        f"{other.get(key)}. Fit each imputation with the same model and settings."
                    )

    def __repr__(self) -> str:
        return f"<Pool of {len(self.fits)} imputations>"

    def predict(self, data: Any = None, **options: Any) -> xr.DataArray:
        """Pooled draws at some rows.

        Parameters
        ----------
        data : table, or list of tables
            One table for all fits, or a list with an imputation of the same rows for each.
            Ready-made fits use their own training rows by default.
        **options
            Those of a ready-made fit's `predict`, or else of `psb.predict`.

        Returns
        -------
        DataArray
            What one fit gives, with the chains of all. The coordinate `imputation` says which
            fit a chain came from.
        """
        tables = data if _is_list_of_tables(data) else [data] * len(self.fits)
        if len(tables) != len(self.fits):
            raise ValueError(
                f"There are {len(tables)} tables for {len(self.fits)} fits. Pass one table, or a "
                "list with one for each fit."
            )
        if "random_seed" in options:  # one stream, or all fits would draw the same noise
            options["random_seed"] = np.random.default_rng(options["random_seed"])
        remaining = iter(tables)
        return self.apply(lambda fit: _predict(fit, next(remaining), options))

    def apply(self, function: Callable[[Any], Any]) -> Any:
        """Pooled draws of anything that a fit gives.

        Parameters
        ----------
        function : callable
            From a fit to a DataArray of draws, such as ``lambda fit: fit.average_effect()``; or to
            an answer, such as ``lambda fit: fit.contrast("smokes")``.

        Returns
        -------
        DataArray or Answer
            With the chains of all fits, and the coordinate `imputation`.
        """
        parts, answers = [], []
        for fit in track(_with_shared_defaults(self.fits), "Imputations", show=self._progressbar):
            if isinstance(draws := function(fit), Answer):
                answers.append(draws)
                draws = draws.draws
            if not isinstance(draws, xr.DataArray) or not {"chain", "draw"} & {*draws.dims}:
                raise TypeError(
                    "The function must return a DataArray with chains and draws. Pool the draws "
                    "first, and summarise them afterwards."
                )
            parts.append(by_chain(draws))
        if len(titles := {each.draws.attrs["long_name"] for each in answers}) > 1:
            raise ValueError(
                f"The fits answer different questions: {preview(sorted(titles), 2)}. Give "
                "`values`, since the default ones differ between imputations."
            )
        return replace(answers[0], draws=_joined(parts)) if answers else _joined(parts)


def _description(fit: Any) -> dict[str, Any]:
    """What must be the same in all fits of a pool."""
    sizes, names = chains_of(fit).sizes, sorted(facts_of(fit).forests())
    found = {
        "kinds": type(fit.definition).__name__ if isinstance(fit, Fit) else "trace",
        "numbers of chains and draws": (sizes["chain"], sizes["draw"]),
        "forests": names,
        "predictors": [sorted(read_term(fit, name).spec.encoding.names) for name in names],
    }
    if isinstance(fit, Fit):
        return found | _definition(fit.definition)
    return found | {"classes": list(getattr(fit, "classes_", ()))}


def _definition(model: Model) -> dict[str, Any]:
    found: dict[str, Any] = {
        "outcomes": (model.response.variable.name, model.family, model.link, model.levels),
        "terms": sorted(model.terms),
        "arms": getattr(model, "treatment_levels", None),
        "`noise_prior`": model.frame.settled.get("noise_prior"),
    }
    for role, terms in model.roles.items():
        found[f"`{role}`"] = sorted(":".join(sorted(each.name for each in term)) for term in terms)
    for name, value in model.arguments.items():
        if name not in (*_RESOLVED, *_OF_THE_DATA, *model.roles):
            is_nested = name.endswith("_forest") and value
            kept = {k: v for k, v in value.items() if k not in _OF_THE_DATA} if is_nested else value
            found[f"`{name}`"] = None if kept == {} else kept
    return found | {"parameters": sorted(each.name for each in model.model.free_RVs)}


def _with_shared_defaults(fits: tuple[Any, ...]) -> list[Any]:
    """Each fit itself, or a copy that compares the same doses up to the same time as the others."""
    if not isinstance(fits[0], CausalFit):
        return list(fits)
    horizon, asked = min(fit.study.horizon for fit in fits), []
    for fit in fits:
        treatment = fit.study.treatment.among([each.study.treatment for each in fits])
        is_same = treatment is fit.study.treatment and horizon == fit.study.horizon
        asked.append(fit if is_same else copy(fit))
        if not is_same:
            asked[-1].study = replace(fit.study, treatment=treatment, horizon=horizon)
    return asked


def _is_list_of_tables(data: Any) -> bool:
    """As opposed to one table, which may be a list of rows."""
    return isinstance(data, list | tuple) and any(
        isinstance(each, Mapping) or hasattr(each, "columns") or np.ndim(each) > 1 for each in data
    )


def _predict(fit: Any, data: Any, options: dict[str, Any]) -> xr.DataArray:
    if isinstance(fit, Fit):
        return fit.predict(data, **options)
    if data is None:
        raise ValueError("A trace needs rows. For the training rows, pass the list of imputations.")
    return predict(fit, data, **options)


def _joined(parts: list[xr.DataArray]) -> xr.DataArray:
    first = parts[0]
    for number, part in enumerate(parts):
        if part.dims != first.dims or part.shape != first.shape:
            raise ValueError(
                f"Fits 0 and {number} give draws of different shapes, {dict(first.sizes)} and "
                f"{dict(part.sizes)}. Ask each for the same rows or the same `grid`."
            )
        for dim in first.dims[2:]:
            if not part[dim].variable.equals(first[dim].variable):
                raise ValueError(
                    f"Fits 0 and {number} label {dim!r} differently. Give all tables the same "
                    "rows in the same order, and partial dependence the same `grid`."
                )
    pooled = xr.concat(parts, "chain", coords="minimal", compat="override", join="override")
    imputation = np.repeat(np.arange(len(parts)), first.sizes["chain"])
    return pooled.assign_coords(chain=np.arange(len(imputation)), imputation=("chain", imputation))
