"""The step beside other steps, and log-densities that it cannot sample."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pymc.step_methods.compound import BlockedStep, CompoundStep
from pytensor.compile.ops import wrap_py

import pymc_softbart as psb
from pymc_softbart.adapter import patches


class Hold(BlockedStep):
    """A step that leaves its variables as they are."""

    name = "hold"
    stats_dtypes_shapes = {"held": (bool, [])}  # noqa: RUF012

    def __init__(self, vars, model=None, **_):
        self.vars = [pm.modelcontext(model).rvs_to_values[variable] for variable in vars]

    def step(self, point):
        return point, [{"held": True}]

    def set_rng(self, rng):
        self.rng = rng


def with_offsets(data):
    with pm.Model() as model:
        mean = psb.SoftBART("f", data.X, data.y, m=5) + pm.Flat("level")
        mean += pm.Normal("slope", 0, 3) * data.X[:, 1]
        pm.Normal("y", mean, pm.HalfNormal("sigma"), observed=data.y)
    return model


@pytest.fixture
def moved(monkeypatch):
    """The names in the point that the SoftBART step has changed."""
    names, step = set(), psb.SoftBARTStep.step

    def watched(self, point):
        new, stats = step(self, point)
        names.update(name for name in point if not np.array_equal(point[name], new[name]))
        return new, stats

    monkeypatch.setattr(psb.SoftBARTStep, "step", watched)
    return names


@pytest.mark.parametrize("nested", [False, True])
def test_only_variables_of_pymcs_own_steps_are_moved(data, sample, moved, nested):
    with with_offsets(data) as model:
        steps = [Hold([model["level"], model["sigma"]])]
        if nested:
            steps = [CompoundStep([psb.SoftBARTStep(), *steps]), pm.Slice([model["slope"]])]
        posterior = sample(draws=5, tune=60, step=steps).posterior
    assert moved == {"f_forest_fit__", "slope"}
    assert (posterior["level"] == 0).all()
    assert (posterior["sigma"] == 1).all()


def test_a_step_run_by_hand_holds_all_else(data, moved):
    with with_offsets(data) as model:
        step, point = psb.SoftBARTStep(rng=1), model.initial_point()
    for _ in range(60):
        point = step.step(point)[0]
    assert moved == {"f_forest_fit__"}


def test_sampling_needs_nothing_from_its_callers(
    data, sample, predictive, error, moved, monkeypatch
):
    """As if PyMC had renamed every function whose variables are read."""
    monkeypatch.setattr(patches._Caller, "calls", lambda self: iter(()))
    with with_offsets(data) as model:
        idata = sample(step=[pm.Slice([model[name] for name in ("level", "slope", "sigma")])])
        assert error(predictive(idata, model, "y"), data.truth) < 0.15
        with pytest.raises(Exception, match="not a real vector"):
            pm.sample(2, tune=2, chains=1, step=pm.Metropolis(), progressbar=False)
    assert moved == {"f_forest_fit__"}


def minibatch(f, y):
    rows, batch = pm.Minibatch(np.arange(len(y)), y, batch_size=30)
    pm.Normal("y", f[rows], 0.1, observed=batch, total_size=len(y))


def simulator(f, y):
    pm.Simulator("y", lambda rng, mean, size: rng.normal(mean, 0.1, size), f, observed=y)


def hidden_draws(f, y):
    rng = np.random.default_rng(0)
    noisy = wrap_py([pt.dvector], [pt.dscalar])(lambda f: np.array(-rng.random() * f.std()))
    pm.Potential("noisy", noisy(f))  # constant while f is level


@pytest.mark.parametrize("likelihood", [minibatch, simulator, hidden_draws])
def test_a_random_log_density_is_refused(data, likelihood):
    with pm.Model(), pytest.raises(ValueError, match=r"log-density is random.*minibatches"):
        likelihood(psb.SoftBART("f", data.X, data.y), data.y)
        psb.SoftBARTStep()


def test_minibatches_of_x_are_refused(data):
    with pm.Model(), pytest.raises(ValueError, match="Minibatch"):
        psb.SoftBART("f", pm.Minibatch(data.X, batch_size=30))
