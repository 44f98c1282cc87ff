"""`psb.extend` goes on with the steps that made a trace, and with no others."""

import logging
import pickle
from io import BytesIO
from pathlib import Path

import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import pymc_softbart as psb
from pymc_softbart.adapter import compat, plain, tuned
from pymc_softbart.posterior.trace import group
from pymc_softbart.sampler.warmup import WarmUp
from tests.fixtures import make_fit

QUIET = {"cores": 1, "progressbar": False, "compute_convergence_checks": False}
FIXTURES = Path(make_fit.__file__).parent


def counts_model(data, spread=1.0, **term):
    """It has an anchor, offsets, NUTS and Metropolis, each of which learns in warm-up."""
    with pm.Model() as model:
        f = psb.SoftBART("f", pm.Data("X", data.X[:40]), **{"m": 4, "rough": 10} | term)
        level = pm.Normal("b", 0, spread) + 0.1 * pm.Poisson("k", 3)
        pm.Poisson("y", pm.math.exp(f + level), observed=np.arange(40) % 4)
    return model


@pytest.fixture(scope="module")
def run(data, sample, interpreter):
    with pytensor.config.change_flags(mode=interpreter):
        model = counts_model(data)
        return model, sample(model, 10, tune=120, chains=2, softbart={"sweeps": 2})


@pytest.fixture
def no_warm_up(monkeypatch):
    monkeypatch.delattr(WarmUp, "begin")


def learned(idata, chain):
    """What no draw after warm-up may change."""
    steps = tuned.read_tuned(idata)[chain].steps
    states = {key.partition("(")[0]: plain.loads(each).values for key, each in steps.items()}
    (bridge,) = plain.loads(states["SoftBARTStep"]["learned"])
    memory = plain.loads(bridge)[0]
    memory.reversed.clear()
    mass = states["NUTS"]["potential"].values["_var"]
    return plain.dumps([memory, mass, states["Metropolis"]["scaling"]])


@pytest.mark.parametrize("cores", [1, 2])
def test_each_chain_goes_on_with_its_own_steps(run, cores, no_warm_up, tmp_path):
    model, idata = run
    idata.to_netcdf(tmp_path / "trace.nc")
    with model:
        longer = psb.extend(az.from_netcdf(tmp_path / "trace.nc"), 5, **QUIET | {"cores": cores})
    old, new = group(idata, "posterior"), group(longer, "posterior")
    assert new.isel(draw=slice(10)).equals(old)
    assert_array_equal(new["draw"], np.arange(15))
    assert_allclose(psb.predict(longer, model["X"].get_value()), new["f"], atol=1e-5)
    assert (new["f"].diff("draw")[:, 9:] != 0).any("draw").all()
    assert learned(idata, 0) != learned(idata, 1)
    assert [learned(longer, chain) for chain in (0, 1)] == [learned(idata, c) for c in (0, 1)]
    stats = group(longer, "sample_stats")
    assert (stats["step_size_bar"] == stats["step_size_bar"][:, 0]).all()
    assert (stats["f_sweeps"].median("draw") == stats["f_sweeps"][:, 10:].median("draw")).all()


def test_it_starts_at_the_last_draws_and_never_repeats_its_random_numbers(run, monkeypatch):
    (model, idata), step, seen = run, psb.SoftBARTStep.step, []

    def watch(self, point):
        seen.append((point["f_forest_fit__"][-40:], self.rng.bit_generator.state["state"]["state"]))
        return step(self, point)

    monkeypatch.setattr(psb.SoftBARTStep, "step", watch)
    options = QUIET | {"model": model, "random_seed": 1}
    once = psb.extend(idata.isel(chain=[1], draw=slice(0, None, 3)), 1, **options)
    twice = psb.extend(once, 1, **options)
    f = group(twice, "posterior")["f"]
    assert list(f["chain"]) == [1]
    assert list(f["draw"]) == [0, 3, 6, 9, 10, 11]
    assert_allclose([start for start, _ in seen], f[0, 3:5], atol=1e-5)
    assert seen[0][1] != seen[1][1]
    assert learned(twice, 1) == learned(idata, 1)


def test_another_model_is_refused(run, data):
    model, idata = run
    moved = counts_model(data)
    psb.set_data({"X": data.X[40:80]}, model=moved)
    groups = compat.groups_of(idata)
    lacking = compat.as_trace(groups | {"posterior": groups["posterior"].drop_vars("b")})
    for trace, other, message in [
        (idata, moved, "values of 'X' are not those in the trace"),
        (idata, counts_model(data, spread=1.1), "another log-density"),
        (idata, counts_model(data, alpha=0.5), "other settings in the trace: 'alpha'"),
        (lacking, model, "no draws of 'b'"),
    ]:
        with pytest.raises(ValueError, match=message):
            psb.extend(trace, 2, model=other, **QUIET)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"model": None}, TypeError, "in the `with` block"),
        ({"draws": 0}, ValueError, "`draws` must be"),
        ({"min_ess": -1}, ValueError, "`min_ess` must be"),
        ({"chains": 4}, TypeError, "`chains` is settled"),
        ({"target_accept": 0.99}, ValueError, "give `tune` too"),
        ({"checkpoint": "no/such/folder.nc"}, OSError, "writable folder"),
        ({"draws": 10**9}, MemoryError, "Add fewer draws"),
    ],
)
def test_bad_arguments(run, options, error, message):
    with pytest.raises(error, match=message):
        psb.extend(run[1], **{"model": run[0]} | options)


def test_a_chosen_step_must_be_chosen_again(data, sample):
    with pm.Model() as model:
        pm.Normal("y", psb.SoftBART("f", data.X, m=2), sd := pm.HalfNormal("sd"), observed=data.y)
        idata = sample(draws=3, tune=60, step=pm.Slice(sd), var_names=["f_forest", "sd"])
        with pytest.raises(ValueError, match=r"sampled by Slice\(sd_log__\) and .* `step` again"):
            psb.extend(idata, 2, **QUIET)
        pm.compute_log_likelihood(idata, progressbar=False)
        with pytest.warns(UserWarning, match="lacks 'log_likelihood'"):
            longer = psb.extend(idata, 2, step=pm.Slice(sd), model=model, **QUIET)
    assert set(group(longer, "posterior").data_vars) == {"f_forest", "sd"}
    assert not group(longer, "log_likelihood")


def test_a_variable_of_pymc_dims_goes_on_too(data, sample, monkeypatch):
    import pymc.dims as pmd

    seen, step = [], psb.SoftBARTStep.step
    with pm.Model(coords={"row": range(120)}):
        f, y = psb.SoftBART("f", data.X, m=1), pmd.Data("seen", data.y, dims=("row",))
        pmd.Normal("y", pmd.as_xtensor(f, dims=("row",)), pmd.HalfNormal("sigma"), observed=y)
        idata = sample(draws=2, tune=2)
        monkeypatch.setattr(psb.SoftBARTStep, "step", lambda s, at: step(s, seen.append(at) or at))
        psb.extend(idata, 1, **QUIET)
    assert_allclose(np.exp(seen[0]["sigma_log__"]), idata.posterior["sigma"][0, -1])


def test_a_trace_of_an_earlier_release_warms_up_once(caplog):
    kind = "format_2_waves"
    old = az.from_netcdf(FIXTURES / f"pymc6_{kind}.nc")
    with make_fit.build(kind), caplog.at_level(logging.WARNING, "pymc"):
        longer = psb.extend(old.isel(chain=[0]), 2, **QUIET)
    assert "after 200 of warm-up" in caplog.text
    rows = make_fit.pd.read_csv(FIXTURES / "rows.csv", parse_dates=["day"])
    assert_allclose(psb.predict(longer, rows)[:, :4], psb.predict(old, rows)[:1], atol=1e-12)
    assert tuned.read_tuned(longer)[0].is_usable


def test_a_damaged_state_is_not_read(run):
    constants = group(run[1], "constant_data").copy(deep=True)
    constants["softbart_state"][3000] ^= 1
    assert not tuned.read_tuned(xr.DataTree.from_dict({"constant_data": constants}))
    file = BytesIO()
    np.savez(file, np.frombuffer(b'["array",1]', np.uint8), np.array([{}]))
    for content in (file.getvalue(), pickle.dumps([1]), b""):
        with pytest.raises(ValueError, match="damaged"):
            plain.loads(content)
