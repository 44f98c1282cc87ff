"""What a file of an older format leaves unsaid."""

from dataclasses import replace
from typing import Any

from ..formula.reader import Reader
from ..models.families import find_family
from ..models.saving.storage import Saved

# A half-Cauchy on sigma, scaled by a pilot that ignores groups, whose effects are standardised.
_FORMAT_1 = {"noise_prior": "half_cauchy", "plain_pilot": True, "standardised": True}
# Defaults count every row once, outliers too, and a second dot holds all columns of the frame.
_UP_TO_FORMAT_2 = {"plain_defaults": True, "wide_dots": True}
# Some files of format 3 have these names for the arguments.
_RENAMED = {"time_varying": "nonproportional", "time_varying_forest": "nonproportional_forest"}


def converted(saved: Saved) -> Saved:
    """With the arguments and settled values from which today's classes build the same model."""
    settled: dict[str, Any] = {"separate_effects": True}  # a fit that stacks them says so
    arguments = {_RENAMED.get(name, name): value for name, value in saved.arguments.items()}
    if saved.data.version <= 2:
        settled |= _UP_TO_FORMAT_2
        if arguments.get("survey_weights") is not None:
            settled["survey_is_confounder"] = True
    if saved.model == "CausalForest" and "sd" not in arguments:
        family = find_family(arguments.get("family") or "gaussian", None)[0]
        arguments["sd"] = "1" if family.dispersion else None
    if saved.data.version == 1:
        settled |= _FORMAT_1
        if saved.model == "CausalForest":
            arguments["effect_prior"] = "fixed"
        if saved.model == "Probit" or arguments.get("family") == "probit":
            outcome = Reader(saved.formula, saved.data).outcome
            settled["levels"] = outcome.read_as("outcome", saved.data).two_values()
    data = replace(saved.data, settled=settled | saved.data.settled)
    return saved._replace(arguments=arguments, data=data)
