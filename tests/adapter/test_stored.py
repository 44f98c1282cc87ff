"""Saved fits: files, the format of docs/format.md, and damage."""

import json
import subprocess
import sys
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import pymc_softbart as psb
from pymc_softbart.term.spec import Spec
from tests.fixtures import make_fit

FIXTURES = Path(__file__).parents[1] / "fixtures"
MARK = 8_106_479_329_266_893.0


def ring_of(packed):
    return np.roll(packed, -np.argmax(packed == MARK))


def checksum(ring):
    state = 0xCBF29CE484222325
    for word in np.delete(ring.view(np.uint64), 2).tolist():
        state = (state ^ word) * 0x100000001B3 % 2**64
        state ^= state >> 29
    return state >> 16


def trees_as_documented(m, frequencies, rest, unit):
    bandwidths, counts = rest[:m], rest[m : 2 * m].astype(int)
    rules, leaves = iter(rest[2 * m :]), iter(rest[m + counts.sum() :])

    def node(is_split, bandwidth, frequency=0):
        if not is_split:
            return next(leaves)
        code, cut = divmod(next(rules), 1)
        gate = 0.5 - 0.5 * np.tanh((unit[int(code) // 4] - cut) / (2 * bandwidth))
        if frequency:
            gate = np.cos(2 * np.pi * (frequency * (unit[int(code) // 4] - 0.5) + cut))
        return gate * node(int(code) & 2, bandwidth) + (1 - gate) * node(int(code) & 1, bandwidth)

    return sum(map(node, counts > 1, bandwidths, frequencies if len(frequencies) else np.zeros(m)))


def boxes_as_documented(block, unit):
    count, width, value_bits, depths = map(int, block[:4])
    bits = sum(word % 2**59 << 59 * at for at, word in enumerate(block[6:].view(np.int64).tolist()))
    total = 0
    for depth in np.resize(list(map(int, str(depths))), count):
        bits, steps = divmod(bits, 2**value_bits)
        value = (steps - 2 ** (value_bits - 1)) * block[5]
        for _ in range(depth):
            bits, rule = divmod(bits, 2**width)
            value = value * ((unit[rule // 2048] < rule // 2 % 1024 / 1024) != rule % 2)
        total += value
    return total


def ramps_as_documented(block, unit):
    total = 0
    for value, sign, *gates in block[1:].reshape(-1, 11):
        for column, cut, bandwidth in np.reshape(gates, (3, 3)):
            gate = 0.5 + 0.5 * np.tanh((unit[int(abs(column)) - 1] - cut) / (2 * bandwidth))
            value = value * (1 if column == 0 else gate if column > 0 else 1 - gate)
        total += sign * value
    return total


def evaluate_as_documented(ring, unit):
    if ring[1] < 3:
        waves, boxes = ring[-2:].astype(int) * (ring[1] == 2)
        total = trees_as_documented(
            int(ring[4]), ring[-1 - boxes - waves : -2 - boxes], ring[12:], unit
        )
        if boxes:
            total += boxes_as_documented(
                np.insert(ring[-2 - boxes : -2], 2, [24, 342534163425]), unit
            )
        return ring[5] + ring[6] * total
    total, rest = 0, ring[6:]
    while len(rest):
        tag, block, rest = rest[0], *np.split(rest[2:], [int(rest[1])])
        if tag == 1:
            m = int(block[0])
            total += trees_as_documented(m, *np.split(block[7:], [m * (block[6] > 0)]), unit)
        else:
            total += (boxes_as_documented if tag == 2 else ramps_as_documented)(block, unit)
    return ring[4] + ring[5] * total


def trace_of(forests, spec):
    posterior = xr.Dataset({"f_forest": (("chain", "draw", "f_forest_dim_0"), forests)})
    constant = xr.Dataset({"f_spec": ("f_spec_dim_0", spec)})
    return xr.DataTree.from_dict({"posterior": posterior, "constant_data": constant})


@pytest.fixture(scope="module")
def saved():
    """The forests and description of a committed fit, and rows for it."""
    idata = az.from_netcdf(FIXTURES / "pymc6.nc")
    rows = pd.read_csv(FIXTURES / "rows.csv", parse_dates=["day"])
    return idata.posterior["f_forest"].values, idata.constant_data["f_spec"].values, rows


@pytest.mark.parametrize("name", [path.stem for path in sorted(FIXTURES.glob("pymc*.nc"))])
def test_a_fit_from_either_pymc_predicts(saved, name):
    found = psb.predict(az.from_netcdf(FIXTURES / f"{name}.nc"), saved[2])
    expected = np.loadtxt(FIXTURES / f"{name}.csv", delimiter=",")
    assert_allclose(found.values.reshape(expected.shape), expected, atol=1e-9)


@pytest.mark.parametrize("name", [path.stem for path in sorted(FIXTURES.glob("pymc6*.nc"))])
def test_each_format_is_as_documented(saved, name):
    idata = az.from_netcdf(FIXTURES / f"{name}.nc")
    encoding = Spec.from_bytes(idata.constant_data["f_spec"].values).encoding
    ring = ring_of(np.atleast_2d(idata.posterior["f_forest"][0, -1])[0])
    version = int(name.split("_")[2]) if "format" in name else 1
    assert list(ring[1:4]) == [version, checksum(ring), encoding.fingerprint]
    expected = evaluate_as_documented(ring, encoding.unit(encoding.codes(saved[2])))
    assert_allclose(np.atleast_2d(psb.predict(idata, saved[2])[0, -1])[0], expected, atol=1e-8)


def test_a_new_fit_is_as_documented(fit, data):
    spec, ring = (
        fit.constant_data["f_spec"].values,
        ring_of(fit.posterior["f_forest"].values[0, -1]),
    )
    stored, encoding = json.loads(spec.tobytes()), Spec.from_bytes(spec).encoding
    assert set(stored) == {"version", "encoding", "prior", "groups", "row_dim", "shared"}
    assert len(ring) == 15 + stored["prior"]["m"] + 2 * stored["prior"]["max_leaves"]
    assert stored["version"] == ring[1] == 3
    expected = evaluate_as_documented(ring, encoding.unit(encoding.codes(data.X_new)))
    assert_allclose(psb.predict(fit, data.X_new)[0, -1], expected, atol=1e-8)


@pytest.mark.parametrize("name", ["format_2", "format_2_waves"])
def test_a_chain_starts_from_a_draw_of_an_earlier_format(name):
    posterior = az.from_netcdf(FIXTURES / f"pymc6_{name}.nc").posterior.isel(chain=0, draw=0)
    model = make_fit.build(name)
    model.set_initval(model["f_forest"], posterior["f_forest"].values)
    point, step = model.initial_point(), psb.SoftBARTStep(model=model, sweeps=1e-9)
    f = posterior["f"].values.ravel()
    assert_allclose(point["f_forest_fit__"][-len(f) :], f, atol=1e-9)
    step.stop_tuning()
    assert step.step(point)[0]["f_forest_fit__"].shape == point["f_forest_fit__"].shape


@pytest.mark.parametrize(("position", "value"), [(0, 0.0), (1, -1.0), (slice(1, 5), 2.0)])
def test_waves_that_do_not_suit_the_trees_are_refused(saved, position, value):
    idata = az.from_netcdf(FIXTURES / "pymc6_format_2_waves.nc")
    rings = np.array([[ring_of(each) for each in idata.posterior["f_forest"].values[0, :, 0]]])
    for ring in rings[0]:
        ring[: -2 - int(ring[-1])][-5:][position] = value
        ring[2] = checksum(ring)
    with pytest.raises(ValueError, match="describes no forest"):
        psb.predict(trace_of(rings, idata.constant_data["f_spec"].values), saved[2])


def test_odd_names_survive_files_and_a_new_interpreter(build, sample, tmp_path):
    levels = ["a/b", 'say "hi"', "東京", "it's\n", "\\N"]
    X = pd.DataFrame({"größe / m²": np.linspace(0, 1, 40), '"地"\0': np.tile(levels, 8)})
    X.index = [f"rad/{row} é" for row in range(40)]
    idata = sample(build(X, np.linspace(2, 4, 40), sparse=False, dims="obs"), 5, tune=20)
    assert b"Infinity" not in idata.constant_data["f_spec"].values.tobytes()
    idata.to_netcdf(tmp_path / "fit.nc")
    tree = idata if isinstance(idata, xr.DataTree) else idata.to_datatree()
    tree.to_zarr(tmp_path / "fit.zarr")
    expected = psb.predict(idata, X)
    assert psb.predict(xr.open_datatree(tmp_path / "fit.zarr", engine="zarr"), X).identical(
        expected
    )

    X.to_pickle(tmp_path / "rows.pickle")
    script = (
        "import sys, arviz, numpy, pandas, pymc_softbart as psb\n"
        "assert 'distributed' not in sys.modules\n"
        "idata, X = arviz.from_netcdf('fit.nc'), pandas.read_pickle('rows.pickle')\n"
        "numpy.save('found.npy', psb.predict(idata, X))"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert_array_equal(np.load(tmp_path / "found.npy"), expected)


def test_a_file_without_f_grows_with_the_trees_alone(build, sample, error, tmp_path):
    rng = np.random.default_rng(0)
    X = rng.random((20_000, 2))
    model = build(X, np.sin(4 * X[:, 0]) + rng.normal(0, 0.1, 20_000), m=5)
    idata = sample(model, 60, tune=40, var_names=["f_forest"])
    idata.to_netcdf(tmp_path / "fit.nc")
    idata.isel(draw=slice(30)).to_netcdf(tmp_path / "half.nc")
    whole, half = ((tmp_path / name).stat().st_size for name in ("fit.nc", "half.nc"))
    assert 0 < whole - half < 0.1 * 30 * X[:, 0].nbytes  # a tenth of what f would add
    assert (
        error(psb.predict(az.from_netcdf(tmp_path / "fit.nc"), X[:99]), np.sin(4 * X[:99, 0]))
        < 0.02
    )


def edited(position, value, forge=True):
    def damage(forests):
        ring = ring_of(forests[0, 0])
        ring[position] = value
        ring[2] = checksum(ring) if forge else ring[2]
        return ring[None, None]

    return damage


M = 5  # trees in the committed fits
DAMAGE = {
    "truncated": (lambda forests: forests[..., :-9], "cut short"),
    "stub": (lambda forests: forests[..., :3], "cut short"),
    "float32": (lambda forests: forests.astype("float32"), "float32"),
    "averaged": (lambda forests: forests.mean(axis=1, keepdims=True), "averaged"),
    "gaps": (lambda forests: forests * np.nan, "cannot be read"),
    "edited": (edited(12, 0.123, forge=False), "checksum"),
    "newer": (edited(1, 4), "newer format"),
    "other rows": (edited(3, 1), "other training rows"),
    "too many trees": (edited(4, 1e15), "describes no forest"),
    "no trees": (edited(4, 0), "describes no forest"),
    "bandwidth": (edited(12, -1), "describes no forest"),
    "leaf count": (edited(12 + M, 1e6), "describes no forest"),
    "endless tree": (edited(slice(12 + 2 * M, None), 3.5), "describes no forest"),
    "negative column": (edited(12 + 2 * M, -4.5), "describes no forest"),
    "infinite scale": (edited(6, np.inf), "describes no forest"),
}


@pytest.mark.parametrize("kind", DAMAGE)
def test_a_damaged_forest_is_refused(saved, kind):
    (forests, spec, rows), (damage, message) = saved, DAMAGE[kind]
    with pytest.raises(ValueError, match=message):
        psb.predict(trace_of(damage(forests), spec), rows)


def test_a_split_on_a_column_that_is_not_there(saved):
    forests, spec, rows = saved
    rule = ring_of(forests[0, 0])[12 + 2 * M]
    with pytest.raises(ValueError, match="other predictors"):
        psb.predict(trace_of(edited(12 + 2 * M, rule + 4000)(forests), spec), rows)


def test_forged_forests_never_crash(saved):
    forests, spec, rows = saved
    rng, refused = np.random.default_rng(0), 0
    for _ in range(100):
        values = rng.choice([-1, 0, 0.5, 1, 2, 3.5, 7, 64, 1e18, np.nan], 2)
        damaged = edited(rng.integers(4, 40, 2), values)(forests)
        try:
            assert psb.predict(trace_of(damaged, spec), rows).shape == (1, 1, len(rows))
        except ValueError as error:
            refused += "SoftBART" in str(error)
    assert refused > 20


@pytest.mark.parametrize("kind", ["truncated", "float32", "averaged"])
def test_pymc_refuses_a_damaged_forest_too(model, fit, data, predictive, kind):
    damage, message = DAMAGE[kind]
    forests = damage(fit.posterior["f_forest"].values)
    posterior = xr.Dataset(
        {
            "f_forest": (("chain", "draw", "entry"), forests),
            "sigma": (("chain", "draw"), np.ones(forests.shape[:2])),
        },
        {"chain": [0, 1], "draw": range(forests.shape[1])},
    )
    with pytest.raises(ValueError, match=message):
        predictive(posterior, model)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b'{"version":1,"encoding"', b'{"version":4,"encoding"', "newer format"),
        (b'"row_dim":null}', b'"row_', "damaged"),
        (b'"group":[0,', b'"group":[99,', "damaged"),
        (b'"group":[0,', b'"group":[', "damaged"),
        (b'"m":5', b'"m":-5', "damaged"),
        (b'"dose"', b'"Dose"', "other predictors"),
    ],
)
def test_a_damaged_description_is_refused(saved, old, new, message):
    forests, spec, rows = saved
    damaged = np.frombuffer(spec.tobytes().replace(old, new), np.uint8)
    with pytest.raises(ValueError, match=message):
        psb.predict(trace_of(forests, damaged), rows.assign(Dose=rows["dose"]))
