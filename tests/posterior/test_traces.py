"""Reading traces of every shape, sound and damaged."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import pymc_softbart as psb
from pymc_softbart.kernel.ring import CHECKSUM, HEADER

READERS = {
    "predict": psb.predict,
    "dependence": lambda trace, X: psb.partial_dependence(trace, X, "age"),
    "curves": lambda trace, X: psb.conditional_expectation(trace, X, "colour"),
    "derivative": lambda trace, X: psb.derivative(trace, X, "age"),
    "s": lambda trace, X: psb.hyperparameters(trace)["s"],
}


def with_forests(trace, edit):
    posterior = edit(trace["posterior"].to_dataset().copy(deep=True))
    return xr.DataTree.from_dict({"posterior": posterior, "constant_data": trace["constant_data"]})


@pytest.mark.parametrize("read", READERS.values(), ids=READERS)
@pytest.mark.parametrize(
    "some",
    [{"draw": slice(1, None, 2)}, {"chain": 1}, {"draw": 2}, {"chain": 0, "draw": 3, "part": 1}],
)
def test_selecting_commutes_with_reading(two_outputs, frame, read, some):
    expected = read(two_outputs, frame).isel(some)
    xr.testing.assert_allclose(read(two_outputs.isel(some), frame), expected)


@pytest.mark.parametrize("read", READERS.values(), ids=READERS)
def test_stacked_draws(two_outputs, frame, read):
    stacked = with_forests(two_outputs, lambda draws: draws.stack(sample=("chain", "draw")))
    expected = read(two_outputs, frame)
    assert_allclose(read(stacked, frame).unstack().transpose(*expected.dims), expected)
    assert psb.variable_importance(stacked).equals(psb.variable_importance(two_outputs))


def test_reloaded_forests_give_f(fit, sparse_data):
    for some in ({"draw": slice(0, None, 40)}, {"chain": 1, "draw": 7}):
        part = fit.isel(**some)
        assert_allclose(psb.predict(part, sparse_data[0]), part.posterior["f"], atol=1e-8)


def test_prior_only_trace(prior_trace, trace, frame):
    prior = prior_trace(group="prior")
    for read in READERS.values():
        xr.testing.assert_identical(read(prior, frame), read(trace, frame))


def test_level_outside_the_training_range(fit, sparse_data):
    """Scenario 28."""
    X, samples = sparse_data[0], ("chain", "draw")
    for edge, shift in ((X.max(), 5.0), (X.min(), -1e12)):
        f = psb.predict(fit, pd.DataFrame([edge, edge + shift]))
        assert np.isfinite(f).all()
        assert_array_equal(f[..., 0], f[..., 1])
    later = X.iloc[[0, 0]].assign(time=[0.5, 3.5])
    mu = psb.predict(fit, later) + fit.posterior["slope"] * xr.DataArray([0.0, 3.0], dims="row")
    rise = mu.diff("row")
    assert abs(rise.mean(samples) - 2 * 3) < 4 * rise.std(samples) < 3


@pytest.mark.parametrize("name", ["row", "grid", "predictor", "tree", "s", "alpha", "f_forest_k"])
def test_output_dim_with_one_of_our_names(prior_trace, frame, name):
    clashing, plain = (prior_trace(outputs=2, dim=dim, draws=2) for dim in (name, "part"))
    for read in READERS.values():
        assert_array_equal(read(clashing, frame), read(plain, frame))
        assert_array_equal(read(clashing.isel({name: 1}), frame), read(plain, frame)[:, :, 1])
    assert_array_equal(psb.variable_importance(clashing), psb.variable_importance(plain))


def test_row_dim_called_grid(prior_trace, frame):
    trace = prior_trace(row_dim="grid")
    assert psb.predict(trace, frame).dims[-1] == "grid"
    assert psb.conditional_expectation(trace, frame, "age").dims[2:] == ("grid_", "grid")


DAMAGE = {
    "averaged": lambda draws: draws.mean("draw"),
    "float32": lambda draws: draws.astype("float32"),
    "integers": lambda draws: draws.astype(int),
    "text": lambda draws: draws.astype(str),
    "cut short": lambda draws: draws.isel(f_forest_dim_0=slice(30)),
    "one entry": lambda draws: draws.isel(f_forest_dim_0=0),
    "one number": lambda draws: draws.isel(chain=0, draw=0, f_forest_dim_0=0),
    "no draws": lambda draws: draws.isel(draw=[]),
    "padded": lambda draws: draws.reindex(draw=range(7)),
    "left out": lambda draws: draws.rename(f_forest="other"),
}


@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
def test_damaged_forests(trace, frame, damage):
    damaged = with_forests(trace, damage)
    for read in (*READERS.values(), lambda trace, _: psb.variable_importance(trace)):
        with pytest.raises(ValueError, match=r"forest|no draws"):
            read(damaged, frame)


def signed(ring):
    """`ring` with a checksum that matches, so that only its content can be refused."""
    state, words = 0xCBF29CE484222325, np.delete(ring.view(np.uint64), CHECKSUM)
    for word in words.tolist():
        state = (state ^ word) * 0x100000001B3 % 2**64
        state ^= state >> 29
    ring[CHECKSUM] = state >> 16
    return ring


@pytest.mark.parametrize("value", [-1.0, 0.0, 3.0, 1e6, 1e300, np.nan])
def test_absurd_entries_are_refused_or_harmless(trace, frame, value):
    one = trace.isel(chain=0, draw=0).copy(deep=True)
    ring = one["posterior"]["f_forest"].values
    sound = ring.copy()
    assert_array_equal(signed(sound.copy()), sound)
    refused = 0
    for position in (*range(HEADER, HEADER + 3), *range(HEADER + 8, HEADER + 33, 2)):
        ring[:] = sound
        ring[position] = value
        signed(ring)
        try:
            expected = psb.predict(one, frame.iloc[:2].assign(age=50.0))
        except ValueError as error:
            assert "forest" in str(error)
            refused += 1
        else:
            curves = psb.conditional_expectation(one, frame.iloc[:2], "age", [50.0])
            assert_allclose(curves[..., 0], expected, atol=1e-9)
    assert refused


def test_description_of_another_fit(prior_trace, trace, frame):
    for other, message in ((prior_trace(m=3), "6 trees"), (prior_trace(frame[:20]), "other")):
        mixed = xr.DataTree.from_dict(
            {"posterior": trace["posterior"], "constant_data": other["constant_data"]}
        )
        with pytest.raises(ValueError, match=message):
            psb.predict(mixed, frame)


def test_damaged_description(trace):
    stored = json.loads(trace["constant_data"]["f_spec"].values.tobytes())
    stored["prior"]["group"][0] = 99
    damaged = trace.copy()
    spec = np.frombuffer(json.dumps(stored).encode(), np.uint8)
    damaged["constant_data"] = xr.Dataset({"f_spec": ("f_spec_dim_0", spec)})
    with pytest.raises(ValueError, match="damaged"):
        psb.hyperparameters(damaged)


def test_wrong_object_or_name(trace, frame):
    with pytest.raises(TypeError, match="whole result"):
        psb.predict(trace["posterior"].to_dataset(), frame)
    with pytest.raises(ValueError, match="no SoftBART term 'g'"):
        psb.predict(trace, frame, "g")
