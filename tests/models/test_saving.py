"""Saved fits come back the same, or are refused."""

import errno
import json
import pickle
import shutil
from io import BytesIO
from pathlib import Path

import h5netcdf
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import pymc_softbart as psb
from pymc_softbart.adapter.tuned import read_tuned
from pymc_softbart.fits import loading
from pymc_softbart.models import priors
from pymc_softbart.models.fit import Fit
from pymc_softbart.models.gibbs import sample_forest
from pymc_softbart.models.saving import storage
from pymc_softbart.models.saving.seal import write_sealed
from pymc_softbart.posterior.trace import group, read_term
from pymc_softbart.term import spec
from tests.fixtures import make_fit

FIXTURE = Path(__file__).with_name("format_1.nc")
UNTIDY = FIXTURE.with_name("format_1_untidy.nc")


def test_round_trip(any_fit, new, tmp_path):
    any_fit.save(tmp_path / "fit.nc")
    loaded = psb.load(tmp_path / "fit.nc")
    assert type(loaded) is type(any_fit)
    assert type(loaded.idata) is type(any_fit.idata)
    for data in (None, new):
        expected = any_fit.predict(data, kind="outcome", random_seed=0)
        xr.testing.assert_equal(loaded.predict(data, kind="outcome", random_seed=0), expected)
    pd.testing.assert_frame_equal(loaded.summary(), any_fit.summary())
    for data in any_fit.model.data_vars:
        np.testing.assert_array_equal(loaded.model[data.name].get_value(), data.get_value())
    assert [path.name for path in tmp_path.iterdir()] == ["fit.nc"]


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020", periods=12),
        pd.MultiIndex.from_product([["a", "b"], range(6)]),
        pd.Index([1, "one", None] * 4),
    ],
)
def test_odd_names_labels_and_settings_survive(index, tmp_path):
    columns = {
        'a/b `c` "d"': pd.Categorical(["x/y", "Ω'", None] * 4, ["x/y", "Ω'", "spare"]),
        "when": pd.date_range("2021", periods=12, tz="Asia/Tokyo"),
        0: pd.array([True, None, False] * 4),
        "y": np.arange(12.0),
    }
    data = pd.DataFrame(columns, index)
    model = psb.Regression("y ~ .", data, m=np.int64(3), split_prior=np.array([3, 2, 1]))
    X, rng = data.drop(columns="y"), np.random.default_rng(0)
    fit = Fit(model, sample_forest(X, columns["y"], binary=False, draws=5, tune=20, rng=rng))
    fit.save(tmp_path / "fit.nc")
    np.testing.assert_array_equal(
        psb.load(tmp_path / "fit.nc").predict(), psb.predict(fit.idata, X)
    )


def test_a_pickled_model_samples_and_a_pickled_fit_predicts(causal, new, sample):
    fit = pickle.loads(pickle.dumps(causal))
    xr.testing.assert_identical(fit.conditional_effect(new), causal.conditional_effect(new))
    model = pickle.loads(pickle.dumps(causal.definition))
    first, second = (sample(each, draws=3, tune=3) for each in (model, causal.definition))
    xr.testing.assert_allclose(first.predict(), second.predict())


def test_the_first_format_still_loads():
    """Never write this file anew: a later format gets a fixture of its own."""
    expected = json.loads(FIXTURE.with_suffix(".json").read_text(encoding="utf-8"))
    fit = psb.load(FIXTURE)
    np.testing.assert_allclose(fit.predict(expected["data"]), expected["mean"], rtol=1e-9)
    np.testing.assert_allclose(fit.summary()["mean"], expected["summary"], rtol=1e-9)


def test_a_committed_fit_of_the_second_format_predicts():
    """Counts with an offset, correlated group effects and a rough part."""
    path = FIXTURE.with_name("format_2.nc")
    expected, fit = json.loads(path.with_suffix(".json").read_text()), psb.load(path)
    np.testing.assert_allclose(fit.predict(expected["data"]), expected["mean"], rtol=1e-9)
    np.testing.assert_allclose(fit.summary()["mean"], expected["summary"], rtol=1e-9)
    assert (psb.hyperparameters(fit)["rough_scale"] > 1e-3).all()


def test_a_committed_fit_of_the_third_format_predicts():
    """Weighted counts with an offset, group effects, a rough part, and the sampler's state."""
    path = FIXTURE.with_name("format_3.nc")
    expected, fit = json.loads(path.with_suffix(".json").read_text()), psb.load(path)
    np.testing.assert_allclose(fit.predict(expected["data"]), expected["mean"], rtol=1e-9)
    assert sorted(read_tuned(fit)) == [0, 1]


@pytest.mark.parametrize("name", ["counted", "roles", "survey"])
def test_the_second_format_keeps_its_own_defaults(name, tmp_path):
    """Unweighted centres and doses, an event and a survey weight as predictors, and wide dots."""
    expected = json.loads(FIXTURE.with_name("format_2_defaults.json").read_text())[name]
    fit = psb.load(FIXTURE.with_name(f"format_2_{name}.nc"))
    fit.save(tmp_path / "again.nc")
    for each in (fit, psb.load(tmp_path / "again.nc")):
        np.testing.assert_allclose(each.predict(kind="link")[..., :5], expected["link"])
        np.testing.assert_allclose(each.log_likelihood()[..., :5], expected["log_likelihood"])
    if name == "survey":
        np.testing.assert_allclose(fit.average_effect(), expected["effect"])
    if name == "counted":
        point = {k: v + 0.1 * ("forest" not in k) for k, v in fit.model.initial_point().items()}
        others = [each for each in fit.model.free_RVs if "forest" not in each.name]
        density = fit.model.compile_logp(others, mode="FAST_COMPILE")(point)
        assert density == pytest.approx(expected["prior"])


def test_the_first_format_is_read_by_its_own_rules(tmp_path):
    """Stray spellings, a sum of groups, rounded identifiers and an order that was ignored."""
    expected = json.loads(UNTIDY.with_suffix(".json").read_text(encoding="utf-8"))
    psb.load(UNTIDY).save(tmp_path / "again.nc")
    for fit in map(psb.load, (UNTIDY, tmp_path / "again.nc")):
        assert fit.definition.levels == ("low", "normal")
        np.testing.assert_allclose(fit.predict(), expected["mean"], rtol=1e-9)
        np.testing.assert_allclose(fit.predict(expected["data"]), expected["mean"], rtol=1e-9)


def test_it_is_an_ordinary_netcdf_file():
    with xr.open_datatree(FIXTURE, engine="h5netcdf") as tree:
        assert tree.attrs["softbart_format"] == 1
        fit = psb.load(FIXTURE)
        xr.testing.assert_equal(
            psb.predict(tree, fit.predictors()), psb.predict(fit.idata, fit.predictors())
        )


@pytest.mark.parametrize("share", [0, 0.5, 0.999])
def test_a_full_disk_leaves_the_fit_and_the_earlier_file(tmp_path, share):
    """A limit on the size of files stands in for the disk."""
    resource = pytest.importorskip("resource")
    path, fit = tmp_path / "fit.nc", psb.load(FIXTURE)
    fit.save(path)
    earlier, limits = path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(OSError, match=r"Nothing was changed.*fit\.nc") as caught:
        resource.setrlimit(resource.RLIMIT_FSIZE, (int(share * len(earlier)), limits[1]))
        try:
            fit.save(path)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert caught.value.errno == errno.EFBIG
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == earlier
    fit.save(path)
    xr.testing.assert_equal(psb.load(path).predict(), fit.predict())


def test_a_folder_in_the_way_leaves_nothing_behind(tmp_path):
    (folder := tmp_path / "fit.nc").mkdir()
    with pytest.raises(OSError, match="Nothing was changed"):
        psb.load(FIXTURE).save(folder)
    assert list(tmp_path.rglob("*")) == [folder]


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    (fit := psb.load(FIXTURE)).save("~/fit.nc")
    assert list(tmp_path.iterdir()) == [tmp_path / "fit.nc"]
    xr.testing.assert_equal(psb.load(Path("~/fit.nc")).predict(), fit.predict())


def test_damage_anywhere_is_found(tmp_path):
    whole, path = FIXTURE.read_bytes(), tmp_path / "fit.nc"
    for at in np.linspace(0, len(whole) - 1, 25).astype(int):
        for content in (whole[:at], whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]):
            path.write_bytes(content)
            with pytest.raises(ValueError, match=r"fit\.nc is damaged"):
                psb.load(path)


def test_a_newer_format_is_refused(tmp_path):
    with h5netcdf.File(content := BytesIO(), "w") as file:
        file.attrs["softbart_format"] = storage.FORMAT_VERSION + 1
    write_sealed(tmp_path / "fit.nc", content)
    with pytest.raises(ValueError, match=r"newer format\. Upgrade"):
        psb.load(tmp_path / "fit.nc")


def test_a_loaded_fit_can_replace_its_own_file(tmp_path):
    path = shutil.copy(FIXTURE, tmp_path)
    fit = psb.load(path)
    fit.idata = fit.idata.sel(draw=[0, 2])
    fit.save(path)
    xr.testing.assert_equal(psb.load(path).predict(), fit.predict())


def test_a_file_cannot_run_code(tmp_path, monkeypatch):
    marker, saved = tmp_path / "marker", storage.read(FIXTURE)
    code = f"I(open({str(marker)!r}, 'w'))"
    for change in [
        {"formula": f"y ~ {code}"},
        {"formula": f"{code} ~ x"},
        {"arguments": saved.arguments | {"linear": code}},
        {"arguments": saved.arguments | {"group_intercepts": code}},
        {"formula": f"y ~ x + ({code} | clinic)"},
        {"formula": f"y ~ x + (1 | {code})"},
        *(
            {"model": "Regression", "arguments": {"family": family, role: code}}
            for family, role in [
                *((None, role) for role in ("varying", "sd", "offset", "weights", "link")),
                *[("binomial", "trials"), ("weibull", "event"), (code, "linear")],
            ]
        ),
        {"model": "open"},
    ]:
        monkeypatch.setattr(loading, "read", {"fit.nc": saved._replace(**change)}.get)
        with pytest.raises(ValueError, match="no valid fit"):
            psb.load("fit.nc")
    assert not marker.exists()


@pytest.mark.parametrize("path", [FIXTURE, UNTIDY], ids=lambda path: path.stem)
def test_the_first_format_rebuilds_its_own_model(path, monkeypatch):
    """Whatever the defaults have become."""
    monkeypatch.setattr(spec, "_ROUGH_FROM", 1)
    monkeypatch.setattr(priors, "outcome_prior", lambda y: {"loc": 9.0, "scale": 9.0})
    monkeypatch.setattr(spec, "BINARY_PRIOR", {"loc": 9.0, "scale": 9.0})
    fit = psb.load(path)
    rebuilt = spec.Spec.from_bytes(fit.model["f_spec"].get_value())
    assert rebuilt.priors == read_term(fit.idata).spec.priors
    assert set(fit.model.named_vars) >= set(group(fit.idata, "posterior"))
    assert "intercept_standard" in [variable.name for variable in fit.model.free_RVs]
    if path == FIXTURE:  # the scale is the one that the first release gave it
        density = pm.logp(fit.model["sigma"], 1.0).eval(mode="FAST_COMPILE")
        assert density == pytest.approx(stats.halfcauchy.logpdf(1.0, scale=0.9383578070660019))


def test_a_saved_noise_prior_outlasts_the_default(drawn, tmp_path, monkeypatch):
    _, fit = drawn("slopes")
    fit.save(tmp_path / "fit.nc")
    monkeypatch.setattr("pymc_softbart.models.model.NOISE_PRIORS", ("half_cauchy",))
    monkeypatch.setattr("pymc_softbart.models.model.noise_guess", lambda *_, **__: 99.0)
    before, after = (
        pm.logp(each.model["sigma"], 1.0).eval(mode="FAST_COMPILE")
        for each in (fit, psb.load(tmp_path / "fit.nc"))
    )
    assert before == after


def test_a_fit_with_shared_trees_and_a_period_is_saved_whole(sample, interpreter, tmp_path):
    rng = np.random.default_rng(0)
    hours = pd.to_timedelta(rng.uniform(0, 72, 60), unit="h")
    data = pd.DataFrame({"when": hours, "x": rng.random(60), "y": rng.choice(list("abc"), 60)})
    term = {"m": 4, "shared": True, "smooth_over": "when", "period": pd.Timedelta("1D")}
    model = psb.Regression("y ~ when + x", data, family="categorical", **term)
    fit = sample(model, draws=5, tune=5, compile_kwargs={"mode": interpreter})
    fit.save(tmp_path / "fit.nc")
    loaded, later = psb.load(tmp_path / "fit.nc"), data.assign(when=hours + pd.Timedelta("9D"))
    np.testing.assert_allclose(loaded.predict(later), fit.predict(), atol=1e-9)
    curves = loaded.partial_dependence("when", grid=pd.to_timedelta(["1h", "49h"]))
    np.testing.assert_allclose(curves.isel(grid=0), curves.isel(grid=1), atol=1e-9)
    assert not psb.hyperparameters(loaded)["length_scale"].diff(curves.dims[2]).any()


@pytest.mark.parametrize("kind", make_fit.KINDS)
def test_a_committed_fit_of_each_kind_gives_its_answer(kind):
    path = Path(make_fit.__file__).with_name(f"format_3_{kind}.nc")
    found = make_fit.KINDS[kind][1](psb.load(path)).values.ravel()
    np.testing.assert_allclose(found, np.loadtxt(path.with_suffix(".csv")), atol=1e-9)
