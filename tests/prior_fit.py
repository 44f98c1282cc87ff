"""A fit whose draws come from the prior, for checks of arithmetic."""

import pymc as pm

from pymc_softbart.adapter.compat import as_trace
from pymc_softbart.posterior.trace import group


def fit_from_prior(model, draws=20):
    names = [each.name for each in model.model.free_RVs + model.model.deterministics]
    with model.model:
        options = {"var_names": names, "compile_kwargs": {"mode": "FAST_COMPILE"}}
        trace = pm.sample_prior_predictive(draws, random_seed=0, **options)
    groups = {"posterior": group(trace, "prior"), "constant_data": group(trace, "constant_data")}
    return model.fit_class(model, as_trace(groups))
