"""Seven tables of 3,000 to 25,000 rows, beside gradient boosting."""

import time

import numpy as np
import pandas as pd
import pymc as pm

import pymc_softbart as psb
from pymc_softbart.adapter.compat import log_convergence

from .datasets import LARGE, fold
from .measure import accuracy, mixing, regression, sample
from .peers import boosting


def _robust(X, y):
    with pm.Model() as model:
        f, sigma = psb.SoftBART("f", X, y), pm.HalfNormal("sigma", y.std())
        pm.StudentT("y", nu=4, mu=f, sigma=sigma, observed=y)
    return model


def _dependence_rhat(idata, X):
    """The median over the grids of the three predictors with the most splits."""
    leading = psb.variable_importance(idata)["splits"].nlargest(3).index
    curves = [psb.partial_dependence(idata, X.iloc[:500], name).values for name in leading]
    return mixing(np.concatenate(curves, axis=-1))["rhat_median"]


def _score(X, y, X_test, y_test, is_robust):
    model, rng = (_robust if is_robust else regression)(X, y), np.random.default_rng(0)
    idata, seconds = sample(model=model, chains=4, random_seed=0, var_names=["f_forest", "sigma"])
    f, sigma = psb.predict(idata, X_test).values, idata.posterior["sigma"].values[..., None]
    noise = rng.standard_t(4, f[:2].shape) if is_robust else rng.standard_normal(f[:2].shape)
    start = time.process_time()
    log_convergence(idata, model)
    checks = time.process_time() - start
    return {
        "rmse": accuracy(f[:2], y_test)["rmse"],
        "90% coverage": accuracy(f[:2] + sigma[:2] * noise, y_test, 0.9)["coverage"],
        "rhat of f": mixing(f[..., :500])["rhat_median"],
        "rhat of sigma": mixing(sigma)["rhat_max"],
        "rhat of dependence": _dependence_rhat(idata, X),
        "cpu_s a chain": seconds / 4,
        "checks / sampling": checks / seconds,
        "forests MB": idata.posterior["f_forest"].nbytes / 1e6,
    }


def run():
    rows = []
    for name in LARGE:
        X, y, X_test, y_test = data = fold(name, 0)
        peers = {each: boosting(each, X, y, X_test) for each in ("LightGBM", "CatBoost")}
        errors = {each: np.sqrt(np.mean((peers[each][0] - y_test) ** 2)) for each in peers}
        for is_robust in (False, True) if name == "ames" else (False,):
            row = {"data": name + ", Student-t" * is_robust, "rows": len(y), **errors}
            row |= _score(*data, is_robust)
            row["rmse / better"] = row["rmse"] / min(errors.values())
            rows.append(row | {"time / CatBoost": row["cpu_s a chain"] / peers["CatBoost"][1]})
            print(rows[-1], flush=True)
    table = pd.DataFrame(rows)
    ratios = table.loc[table["data"].isin(list(LARGE)), ["rmse / better", "time / CatBoost"]]
    mean = {"data": "geometric mean", "rows": "", **np.exp(np.log(ratios).mean())}
    return pd.DataFrame([*rows, mean])
