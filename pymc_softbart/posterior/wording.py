"""Advice in the words of whichever call made the draws."""

from typing import NamedTuple

CALLER = "sampled_by"  # the attribute of a posterior that a ready-made model sets to "fit"

CAREFUL = 0.99  # a `target_accept`
_ENOUGH = 'min_ess="auto"'
_THEN_EXTEND = f" After the new run, call psb.extend(idata, {_ENOUGH})."


class Wording(NamedTuple):
    """Templates of sentences, or of their endings."""

    again: str  # from the arguments of a new run
    go_on: str  # for more draws of the same chains
    sweeps: str  # for a new run with this many
    setting: str  # of a term
    student: str
    bound: str  # on the noise's sd, and then the new run, in which NUTS would diverge at the bound
    prior: str  # for a noise sd that is pulled to zero
    settle: str = ""  # after a change that calls for a new run


BY_HAND = Wording(
    again="Sample again with pm.sample({}).",
    go_on=f"In the model's `with` block, run idata = psb.extend(idata, {_ENOUGH}).",
    sweeps='Sample again with pm.sample(softbart={{"sweeps": {}}}).' + _THEN_EXTEND,
    setting="give the term {name!r} {setting}",
    student="pm.StudentT('y', nu=4, mu=f, sigma={}, observed=y)",
    bound="wrap its prior in pm.Truncated(..., lower={:.2g}), and sample again with "
    f"pm.sample(target_accept={CAREFUL}).{_THEN_EXTEND}",
    prior=", or give the variance an inverse-gamma prior, such as "
    "pm.InverseGamma('variance', 1.5, 0.3 * y.var())",
    settle=_THEN_EXTEND,
)
READY_MADE = Wording(
    again="Fit again with .fit({}).",
    go_on=f"Run fit = fit.extend({_ENOUGH}).",
    sweeps='Fit again with .fit(softbart={{"sweeps": {}}}, ' + _ENOUGH + ").",
    setting="give the model's forest {name!r} the setting {setting}",
    student='family="student" for psb.Regression or psb.CausalForest',
    bound=f"give the model min_sigma={{:.2g}}, and call .fit(target_accept={CAREFUL}, {_ENOUGH}).",
    prior=", or bound it with `min_sigma`",
    settle=f" Then call .fit({_ENOUGH}).",
)
ESTIMATOR = READY_MADE._replace(
    again="Fit again after set_params({}).",
    go_on="Raise `draws` with set_params, and fit again.",
    sweeps="Raise `tune` and `draws` with set_params, and fit again.",
    setting="add {setting} to the estimator's `prior`",
    student='psb.Regression(..., family="student")',
    bound="use psb.Regression(..., min_sigma={:.2g}).",
    prior="",
    settle="",
)
