"""The verdict on twenty real analyses at the defaults, and whether its advice clears it."""

import ast
import re
import warnings

import pandas as pd
import pymc as pm

import pymc_softbart as psb

from .analyses import ANALYSES

QUIET = {"cores": 1, "quiet": True}


def _keywords(text):
    call = ast.parse(f"call({text})", mode="eval").body
    return {each.arg: ast.literal_eval(each.value) for each in call.keywords}


def _fit(make, settings, options):
    model = make(**settings)
    is_plain = isinstance(model, pm.Model)
    return model, pm.sample(model=model, **options) if is_plain else model.fit(**options)


def follow(advice, make, model, fit, options):
    """Do just what the text says. Returns the new fit, and the pieces of code that it held."""
    settings = re.findall(r'\b(?:min_sigma|leaf_scale)=[\d.e+-]*\d|family="\w+"', advice)
    arguments = re.findall(r"(?:\.fit|pm\.sample)\((.*?)\)", advice)
    longer = re.findall(r"extend\((?:idata, )?(.*?)\)", advice)[:1]
    if settings or arguments:
        for text in arguments:
            options = options | _keywords(text)
        model, fit = _fit(make, _keywords(", ".join(settings)), options)
    for text in longer:
        given = {"model": model} if isinstance(model, pm.Model) else {}
        fit = psb.extend(fit, **_keywords(text), **given, **QUIET, random_seed=0)
    return fit, ", ".join([*settings, *arguments, *(f"extend({text})" for text in longer)])


def judge(name, seed):
    options = QUIET | {"chains": 4, "random_seed": seed}
    model, fit = _fit(ANALYSES[name], {}, options)
    verdict = psb.diagnose(fit)
    row = {
        "analysis": name,
        "largest rhat": verdict.convergence["rhat_max"].max(),
        "smallest ESS": verdict.convergence["ess_min"].min(),
        "advice": "",
        "cleared": "",
    }
    if not verdict.ok:
        fit, done = follow(" ".join(verdict.problems), ANALYSES[name], model, fit, options)
        row |= {"advice": f"`{done}`", "cleared": "yes" if psb.diagnose(fit).ok else "no"}
    return row


def run(seed=0):
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # such as of overlap
        return pd.DataFrame([judge(name, seed) for name in ANALYSES])
