"""On many rows or columns, a job does only the work that its result needs."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import pymc_softbart as psb
from pymc_softbart.models import dependence, r_squared, source
from pymc_softbart.posterior.trace import group
from pymc_softbart.support import memory

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(RNG.uniform(1, 2, (3000, 5)), columns=list("yabcd"))
DATA = DATA.assign(count=RNG.poisson(3, 3000), times=RNG.integers(4, size=3000), exposure=1.0)
DATA.loc[:2, ["exposure", "times"]] = 30.0, 1
TAME = {"m": 3, "leaf_scale": 0.05, "scale": 0.1}


def test_r_squared_from_a_sample_of_rows(from_prior, monkeypatch):
    """Three rows hold most of the variance, and a plain sample would miss them."""
    options = {"family": "poisson", "offset": "log(exposure)", "weights": "times"}
    fit = from_prior(psb.Regression("count ~ a + b", DATA, **options, **TAME), draws=60)
    means, weights = fit.predict().values, DATA["times"].to_numpy()
    level = np.average(means, -1, weights, keepdims=True)
    signal = np.average((means - level) ** 2, -1, weights)
    expected = signal / (signal + level[..., 0])
    assert_allclose(r_squared.r_squared(fit.definition, fit.idata)["Fit"]["r_squared"], expected)

    sizes, draws_at = [], source.draws_at
    monkeypatch.setattr(r_squared, "_ROWS", 300)
    monkeypatch.setattr(
        source, "draws_at", lambda *given: sizes.append((f := draws_at(*given)).size) or f
    )
    ((heading, found),) = r_squared.r_squared(fit.definition, fit.idata).items()
    assert "sample" in heading
    assert sum(sizes) < 60 * np.count_nonzero(weights) / 3
    assert (found["r_squared"] - expected).std() < expected.std() / 3  # a twentieth more width
    assert abs((found["r_squared"] - expected).mean()) < expected.std() / 3


@pytest.mark.filterwarnings("ignore:The forest ignores")
@pytest.mark.parametrize(
    ("formula", "options", "repeated"),
    [
        ("y ~ a + b + log(c)", {}, set()),
        ("y ~ a + c", {"linear": "b + d"}, {"d"}),
        ("y ~ c + d", {"linear": "a + b"}, set()),
        ("y ~ a + b + I(a * c)", {}, {"c"}),
    ],
)
def test_dependence_repeats_only_the_columns_that_it_must(
    from_prior, monkeypatch, formula, options, repeated
):
    data, grid, seen = DATA[:12], ([1.2, 1.4], [1.3, 1.5, 1.7]), set()
    fit = from_prior(psb.Regression(formula, data, **options, m=9), 3)
    read = dependence._Crossed.__getitem__

    def note(frame, name):
        seen.update([name] * (len(frame.index) > 6))
        return read(frame, name)

    monkeypatch.setattr(dependence._Crossed, "__getitem__", note)
    monkeypatch.setattr(dependence, "_CELLS", 100)
    found = fit.partial_dependence(("b", "a"), grid=grid)
    assert seen - {"a", "b"} == repeated
    for b, a in [(1.2, 1.5), (1.4, 1.7)]:
        expected = fit.predict(data.assign(a=a, b=b)).mean("row")
        assert_allclose(found.sel(grid_0=b, grid_1=a), expected)


@pytest.mark.filterwarnings("ignore::UserWarning")  # of so short a run
def test_a_fit_leaves_out_the_rows_that_memory_cannot_hold(interpreter, monkeypatch, tmp_path):
    model = psb.Regression("y ~ a", DATA, linear="b", m=2)
    quiet = {"quiet": True, "random_seed": 0, "compile_kwargs": {"mode": interpreter}}
    options = {"draws": 8, "tune": 4, "chains": 1} | quiet
    whole = model.fit(**options)
    monkeypatch.setattr(memory, "available_memory", lambda: 8 * 3 * 12 * len(DATA) - 1)
    fit = model.fit(**options)
    assert group(fit.idata, "posterior").equals(group(whole.idata, "posterior").drop_dims("row"))
    assert fit.summary().equals(whole.summary())
    assert_allclose(fit.predict(DATA[:3], term="f"), group(whole.idata, "posterior")["f"][..., :3])
    psb.plot_fit(fit, ax=Figure().subplots(2))
    fit.save(tmp_path / "fit.nc")
    assert psb.load(tmp_path / "fit.nc").extend(2, **quiet).predict(DATA[:3]).shape == (1, 10, 3)
    monkeypatch.setattr(memory, "available_memory", lambda: 8 * 2 * 12 * len(DATA) - 1)
    with pytest.raises(MemoryError, match="values of f"):
        model.fit(var_names=["f"], **options)
