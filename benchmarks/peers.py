"""The other packages, and the figures of the one that cannot be run here."""

import time

import numpy as np
import pandas as pd

# Release 0.2's effective draws per CPU second over R SoftBart 1.0.3's, on Friedman's function.
# Both ran at their defaults on one machine, with four chains, timed over all of `pm.sample`.
RELEASE = "0c5f0cf"
RELEASE_OVER_R = {(250, 250): 51, (1000, 10): 156}

# Five-fold RMSE of R SoftBart 1.0.3, stochtree 0.4.5 and pymc-bart 0.13.1 on the same folds.
RECORDED_RMSE = pd.DataFrame.from_dict(
    {
        "abalone": (0.186, 0.18951, 0.19622),
        "ais": (0.59071, 0.58491, 0.58314),
        "bbb": (0.5185, 0.54043, 0.53485),
        "concrete": (4.915, 4.3143, 6.1784),
        "cpu": (0.4111, 0.4206, 0.43051),
        "diamonds": (0.046743, 0.043141, 0.11122),
        "hatco": (0.34632, 0.37408, 0.4115),
        "mcycle": (23.347, 23.604, 23.988),
        "servo": (0.30932, 0.29906, 0.43527),
        "tecator": (0.26429, 0.48582, 0.53049),
        "triazines": (0.13385, 0.13412, 0.14315),
        "wipp": (11424, 14705, 15359),
    },
    orient="index",
    columns=["R SoftBart", "stochtree", "pymc-bart"],
)


def stochtree(X, y, warmup, draws, seed=0):
    """One chain at its default 200 trees, on one thread; the model and its CPU seconds."""
    from stochtree import BARTModel

    model, start = BARTModel(), time.process_time()
    options = {"num_threads": 1, "random_seed": seed}
    model.sample(X, y, num_gfr=0, num_burnin=warmup, num_mcmc=draws, general_params=options)
    return model, time.process_time() - start


def stochtree_predict(model, X):
    """(draws, rows)"""
    return np.asarray(model.predict(X, terms="y_hat")).T


def bartz(X, y, X_test):
    """(draws, rows) of one chain with its 200 trees, but a sixth of its 2,000 sweeps."""
    from bartz import Bart

    options = {"n_burn": 230, "n_save": 100, "num_chains": None, "printevery": None, "pbar": False}
    model = Bart(X.T.astype(np.float32), y.astype(np.float32), **options)
    return np.asarray(model.predict(X_test.T.astype(np.float32), kind="mean_samples"))


def boosting(package, X, y, X_test):
    """Predictions and CPU seconds on one thread. A tenth of the rows sets the rounds of a refit."""
    held = np.random.default_rng(0).random(len(y)) < 0.1
    fit, start = {"LightGBM": _lightgbm, "CatBoost": _catboost}[package], time.process_time()
    _, rounds = fit(X[~held], y[~held], 5000, (X[held], y[held]))
    model, _ = fit(X, y, rounds, None)
    return model.predict(X_test), time.process_time() - start


def _lightgbm(X, y, rounds, held):
    import lightgbm

    options = {"learning_rate": 0.03, "num_threads": 1, "verbose": -1}
    stopping = held and {
        "valid_sets": [lightgbm.Dataset(*held)],
        "callbacks": [lightgbm.early_stopping(100, verbose=False)],
    }
    model = lightgbm.train(options, lightgbm.Dataset(X, y), rounds, **stopping or {})
    return model, model.best_iteration


def _catboost(X, y, rounds, held):
    from catboost import CatBoostRegressor

    quiet = {"thread_count": 1, "verbose": False, "allow_writing_files": False}
    categories = list(X.select_dtypes("category"))
    model = CatBoostRegressor(rounds, 0.05, cat_features=categories, **quiet)
    model.fit(X, y, eval_set=held, early_stopping_rounds=held and 100)
    return model, model.tree_count_
