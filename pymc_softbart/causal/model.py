"""The Bayesian causal forest of Hahn, Murray and Carvalho (2020), with soft trees."""

from collections.abc import Mapping
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from ..formula.algebra import check_apart, distinct_variables
from ..formula.expression import Variable, to_table
from ..formula.frame import Frame
from ..formula.groups import Grouping, split_groups
from ..formula.reader import Reader
from ..models.assembly import Assembly
from ..models.families import MEAN
from ..models.priors import forest_prior, forest_settings
from ..models.ready import ReadyMade
from ..models.response import Response
from ..models.roles import check_roles, narrow_dots
from ..models.sides import Sides
from ..models.terms import ConstantTerm, ForestTerm, ModelTerm
from .assignment import is_assigned_to, read_assignment
from .checks import Checks, warn_of_no_overlap
from .fit import CausalFit
from .priors import CausalPrior
from .propensity import ArmPropensity, DosePropensity, Propensity
from .sides import OF_A_FOREST, TreatedSides
from .study import Study
from .treatment import Arms, Dose, Treatment


class CausalForest(ReadyMade, Checks):
    """The effect of a treatment on each row, by a Bayesian causal forest.

    ``link(mean of y) = prognostic(x, propensity) + (a - centre) * effect(x) + group effects``.

    Parameters
    ----------
    formula : str
        The outcome, the confounders x, and any group terms. With the treatment as a slope, as in
        ``(1 + drug | clinic)``, each group has an effect of its own.
    data : pandas or polars frame
    treatment : str
        The column a: booleans, or two numbers of which the larger means treated. Text needs an
        order, a level "no" or "control", a comparison such as ``"arm == 'drug'"``, or `control`.
    control : optional
        The value of `treatment` that the others are compared with. It allows several arms.
    dose : str
        In place of `treatment`, a column of amounts. The effect is then a slope, which may vary
        with the dose too.
    propensity : str, float or mapping, optional
        The probability of treatment, as a column or one number; a mapping of those for several
        arms; or the expected dose. By default a forest estimates it from x, the same each time.
    moderators : str, optional
        What the effect may vary with, as the right side of a formula. By default all of x, which
        a dot stands for here; "1" for a constant effect.
    survey_weights : str, optional
        A column that says how much of the population each row stands for. It weighs the averages,
        and also the likelihood unless the formula names it among x.
    missing_outcomes : bool
        Keep rows whose outcome is missing. They count in the averages, which is right if the
        outcome is missing at random given the confounders and the treatment.
    effect_prior : {"adaptive", "fixed"}
        "fixed" gives the priors of release 0.1, which shrink the effect hard towards a constant,
        however much it varies.
    effect_forest : mapping, optional
        Settings of `SoftBART` for the effect.
    monotone : mapping, optional
        From the `dose` to 1 if every row's mean must rise with it, or -1 if it must fall. The
        effect is then a monotone term in the dose and the moderators, and no slope.
    linear : str, optional
        Confounders that enter with one coefficient each, and not through the forests.
    sd : str, optional
        As for `Regression`, beside a noise of its own for each arm. "1" gives all rows one noise.
    zero, nonproportional : str, optional
        As for `Regression`. The treatment also acts on extra zeros and on how hazards change.
    family, link, trials, event, entry, offset, weights, min_sigma, noise_prior
        As for `Regression`.
    sd_forest, zero_forest, nonproportional_forest
        As for `Regression`.
    progressbar : bool
        Show progress while the propensity score is estimated, on a terminal or in a notebook.
    **forest
        Settings of `SoftBART` for the prognostic forest.

    Attributes
    ----------
    treatment_levels : tuple
        The values of the treatment, the control first; empty for a dose.
    centre : tuple of float
        What is subtracted from the dose, or from the indicator of each arm but the control.
    """

    fit_class = CausalFit

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        treatment: str | None = None,
        control: Any = None,
        dose: str | None = None,
        propensity: str | float | Mapping[Any, str | float] | None = None,
        moderators: str | None = None,
        survey_weights: str | None = None,
        missing_outcomes: bool = False,
        effect_prior: str = "adaptive",
        effect_forest: Mapping[str, Any] | None = None,
        monotone: Mapping[str, int] | None = None,
        family: str | None = None,
        link: str | None = None,
        trials: str | int | None = None,
        event: str | None = None,
        entry: str | None = None,
        linear: str | None = None,
        sd: str | None = None,
        zero: str | None = None,
        nonproportional: str | None = None,
        offset: str | None = None,
        weights: str | None = None,
        min_sigma: float | None = None,
        noise_prior: str | None = None,
        sd_forest: Mapping[str, Any] | None = None,
        zero_forest: Mapping[str, Any] | None = None,
        nonproportional_forest: Mapping[str, Any] | None = None,
        progressbar: bool = True,
        **forest: Any,
    ) -> None:
        reader, given = Reader(formula, data), forest_settings(effect_forest)
        columns: dict[str, Any] = {"trials": trials, "event": event, "entry": entry}
        columns |= {"offset": offset, "weights": weights, "survey_weights": survey_weights}
        columns |= {"missing_outcomes": missing_outcomes}
        response, frame = Response(reader, family, link, **columns), reader.frame
        make = Assembly(reader, response, forest)
        assigned, score = _read_treatment(reader, response, treatment, control, dose, propensity)
        rising = _read_monotone(monotone, assigned)
        make.names("prognostic", *OF_A_FOREST)
        names = {
            ending: (
                make.names(f"effect{ending}", *OF_A_FOREST),
                make.names(f"treated{ending}", ""),
            )
            for ending in assigned.coding()
        }
        rest, groups = make.formula_groups()
        fixed = [] if linear is None else [make.linear(linear)]
        texts = {"sd": sd, "zero": zero, "nonproportional": nonproportional}
        forests = {"sd": sd_forest, "zero": zero_forest, "nonproportional": nonproportional_forest}
        sides = Sides(make, reader, response.family, texts, forests)
        x = reader.predictors(rest, "formula")
        if frame.settled.get("survey_is_confounder"):
            x += reader.roles["survey_weights"][0]
            reader.roles["formula"] += reader.roles["survey_weights"]
        narrow_dots(reader)
        moderating = list(dict.fromkeys(_read_moderators(reader, moderators, x, assigned)))
        # Whatever changes the effect can change the mean, which must not pass for an effect.
        x = list(dict.fromkeys(x + moderating))
        confounders = list(dict.fromkeys(x + distinct_variables(reader.roles.get("linear", []))))
        check_apart(confounders, assigned.variable, assigned.role)
        sloped = _moving_groups(reader, response, groups, assigned)

        check_roles(reader)  # before the long estimates
        make.settle()

        X, groupings = to_table(confounders, frame), [_grouping(term) for term in groups]
        given_out = read_assignment(X, assigned, response, frame, groupings)
        score.prepare(
            frame, confounders, given_out.choices(X, frame), forest.get("rough"), progressbar
        )
        shaping = moderating + ([] if assigned.levels else [assigned.variable])
        if given and not shaping:
            raise ValueError("A constant effect has no forest. Leave `effect_forest` out.")
        prior = CausalPrior(
            effect_prior,
            frame,
            response,
            assigned,
            partial(score.table, confounders),
            shaping,
            groupings,
            given_out.clusters,
        )
        self.centre = (0.0,) if rising else tuple(prior.centres)
        prognostic = make.forest("prognostic", x, **prior.prognostic)
        prognostic.table = partial(score.table, x)

        def effect(at: int, ending: str, label: str) -> ModelTerm:
            (stem, column), centre = names[ending], self.centre[at]
            name = make.names(stem + label, *OF_A_FOREST) if label else stem
            multiplier = column, assigned.coding()[ending]
            if not shaping:
                return ConstantTerm(name, prior.constant_sd, multiplier, centre)
            table = partial(to_table, shaping)
            if rising:
                return ForestTerm(
                    name, table, forest_prior(frame, name, prior.curve, given | rising)
                )
            settings = forest_prior(frame, name, prior.effect(at, given), given)
            return ForestTerm(name, table, settings, multiplier=multiplier, centre=centre)

        effects = [
            make.by_class(names[ending][0], partial(effect, at, ending))
            for at, ending in enumerate(names)
        ]
        data_names = {ending: column for ending, (_, column) in names.items()}
        parts = assigned, score, prior, data_names, shaping, rising.get("monotone", {})
        beside = TreatedSides(make, frame, *parts).terms(sides, response.family)
        self.treatment_levels = assigned.levels
        self.study = Study(
            self,
            assigned,
            score,
            confounders,
            moderating,
            effects + sloped,
            given_out,
            _horizon(response, assigned, frame),
        )
        own: dict[str, Any] = {"treatment": treatment, "dose": dose, "moderators": moderators}
        own |= {"control": None if control is None else assigned.levels[0]}
        own |= {"effect_prior": prior.name, "linear": linear, **texts, **rising}
        own |= {f"{name}_forest": settings for name, settings in forests.items()}
        others = {
            "family": family,
            "link": link,
            "min_sigma": min_sigma,
            "noise_prior": noise_prior,
        }
        arguments = own | columns | others | {"propensity": score.argument, "effect_forest": given}
        mean = [
            prognostic,
            *effects,
            *fixed,
            *groups,
            *([response.offset] if response.offset else []),
        ]
        super().__init__(reader, response, {MEAN: mean} | beside, arguments | forest)

    def fit(self, **sample_kwargs: Any) -> CausalFit:
        """Sample the posterior; the arguments are those of `Regression.fit`.

        Warns
        -----
        UserWarning
            If 1% of the rows or more lack overlap.
        """
        warn_of_no_overlap(self.study)
        return cast(CausalFit, super().fit(**sample_kwargs))


def _read_treatment(
    reader: Reader, response: Response, treatment: Any, control: Any, dose: Any, propensity: Any
) -> tuple[Treatment, Propensity]:
    if (treatment is None) == (dose is None):
        raise TypeError(
            "Give either `treatment`, a column of arms, or `dose`, a column of amounts."
        )
    if dose is None:
        arms = Arms(reader.column(treatment, "treatment"), reader.frame, control)
        return arms, ArmPropensity(arms, reader, propensity)
    if control is not None:
        raise ValueError("A dose has no `control`. Name two doses in an effect's `contrast`.")
    amounts = Dose(reader.column(dose, "dose"), reader.frame, response.shares)
    return amounts, DosePropensity(amounts, reader, propensity)


def _read_monotone(monotone: Any, treatment: Treatment) -> dict[str, Any]:
    """The setting for the effect's forest, if there is a direction."""
    if monotone is None:
        return {}
    name = treatment.variable.name
    if treatment.levels or not isinstance(monotone, Mapping) or set(monotone) != {name}:
        raise ValueError(
            "In a causal model only a `dose` can be monotone, as in dose='mg', monotone={'mg': 1}. "
            "A confounder also acts through the propensity score, which has no direction."
        )
    return forest_settings({"monotone": monotone}) if monotone[name] != 0 else {}


def _read_moderators(
    reader: Reader, text: Any, x: list[Variable], treatment: Treatment
) -> list[Variable]:
    if text is None:
        return x
    if split_groups(text, reader.frame, "moderators")[1]:
        raise ValueError(
            "`moderators` takes no group term. For an effect in each group, make the treatment a "
            f"slope in the formula, as in (1 + {treatment.spelling} | group)."
        )
    return [] if text.strip() == "1" else reader.predictors(text, "moderators")


def _horizon(response: Response, treatment: Treatment, frame: Frame) -> float:
    """With censoring, the longest time that every arm was followed for."""
    if response.seen.event.all():
        return np.inf
    arms = treatment.read(frame)[response.counted] * bool(treatment.levels)
    return float(pd.Series(response.seen.y).groupby(arms).max().min())


def _grouping(term: Any) -> Grouping:
    return next(term.parts()).grouping


def _moving_groups(
    reader: Reader, response: Response, groups: list[ModelTerm], treatment: Treatment
) -> list[ModelTerm]:
    """The group terms with the treatment in a slope. Nothing else may depend on it."""
    own, moving = treatment.variable, []
    if response.offset:
        check_apart([response.offset.variable], own, treatment.role)
    for term in groups:
        grouping = _grouping(term)
        if own.columns <= grouping.columns or any(
            own.columns <= slope.columns_beside(own) for slope in grouping.slopes
        ):
            raise ValueError(
                f"The group term of {grouping.name!r} uses the {treatment.role} in a form of its "
                f"own. It can only be a slope, written as in (1 + {treatment.spelling} | group)."
            )
        if any(slope.columns & own.columns for slope in grouping.slopes):
            moving.append(term)
            if is_assigned_to(grouping, treatment, reader.frame):
                raise ValueError(
                    f"Each group of {grouping.name!r} has one value of the {treatment.role}, so "
                    f"none shows an effect of its own. Write (1 | {grouping.name})."
                )
    return moving
