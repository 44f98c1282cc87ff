"""Simulated problems with a known answer."""

import numpy as np
import pandas as pd


def friedman_mean(X):
    """The test function of Friedman (1991), which uses the first five columns."""
    x1, x2, x3, x4, x5 = np.asarray(X).T[:5]
    return 10 * np.sin(np.pi * x1 * x2) + 20 * (x3 - 0.5) ** 2 + 10 * x4 + 5 * x5


def friedman(n, p, seed, n_test=250):
    """Training rows, their outcome with noise of sd 1, test rows, and the true mean there."""
    rng = np.random.default_rng(seed)
    X = rng.random((n, p))
    X_test = rng.random((n_test, p))
    y = friedman_mean(X) + rng.normal(size=n)
    return X, y, X_test, friedman_mean(X_test)


def waves(n, seed, n_test=500):
    """As `friedman`, for three cycles in x5 whose height and phase vary; the noise has sd 0.5."""
    rng = np.random.default_rng(seed)
    X = rng.random((n + n_test, 6))
    height, shift, level, *_, time = X.T
    mean = (1 + 2 * height) * np.sin(np.pi * (6 * time + shift)) + 2 * level
    return X[:n], rng.normal(mean[:n], 0.5), X[n:], mean[n:]


def friedman_table(rows, columns):
    """The training rows of `friedman` as a frame, with the columns x0, x1, ... and y."""
    X, y, *_ = friedman(rows, columns, 0)
    return pd.DataFrame(X).add_prefix("x").assign(y=y)
