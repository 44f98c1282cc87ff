"""What a draw does: its effort, its statistics, and going on from a saved state."""

import copy
from collections import Counter

import numpy as np
import pytest

from pymc_softbart.kernel.forest import LiveForest
from pymc_softbart.kernel.format import pack_forest, read_forest
from pymc_softbart.sampler import tuning
from pymc_softbart.sampler.known import Known
from pymc_softbart.sampler.sampler import Sampler
from pymc_softbart.sampler.site import Site
from tests.reference import make_prior
from tests.sampler.densities import ROWS, Density, X, normal, poisson, sites_of

ROUGH = make_prior(rough=6)


@pytest.mark.parametrize(
    ("rows", "rate", "expected"),
    [
        (100, 2, 3),
        (100, 0.6, 4 / 0.6),
        (100, 0, 12),
        (500, 0.1, 6),
        (10**4, 0.1, 1),
        (10**6, 1, 0.3),
    ],
)
def test_sweeps_follow_rows_and_accepted_changes(rows, rate, expected):
    rule = tuning.soft_sweeps(rows)
    dial = tuning.Dial(rule, rule.start)
    for _ in range(300):
        dial.learn(rate * dial.value)
    assert dial.value == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("rows", [100, 20_000, 10**6])
@pytest.mark.parametrize("stiffness", [0.1, 10, 1000])
def test_raising_sweeps_never_lowers_those_of_an_added_part(rows, stiffness):
    found = [tuning.added_sweeps(rows, stiffness, 1, given) for given in (0, 1, 5, 6, 7, 20)]
    assert found == sorted(found) and found[-1] > found[0]


def run(sampler, draws, tune, x=None):
    rng = np.random.default_rng(0)
    x = np.zeros(len(sampler.density.differentiable)) if x is None else x
    return [(sampler.step(x, rng, draw < tune), x.copy()) for draw in range(tune + draws)]


@pytest.mark.parametrize("sweeps", [None, 5, {"soft": 2}, {"rough": 4}, {"soft": 7, "rough": 1}])
def test_the_sweeps_that_are_reported_were_made_and_those_given(sweeps, monkeypatch):
    (site,), made = sites_of(Density(normal), ROUGH), Counter()
    sampler = Sampler([site], sweeps)
    x = run(sampler, 0, 150)[-1][1]
    for part in site.forest.parts:

        def counted(rng, likelihood, piece, part=part, propose=part.propose):
            made[part.name] += piece.passes * len(piece.order) / part.count
            return propose(rng, likelihood, piece)

        monkeypatch.setattr(part, "propose", counted)
    infos = [info for infos, _ in run(sampler, 20, 0, x) for info in infos if info.part]
    for name in made:
        assert sum(i.sweeps for i in infos if i.part.name == name) == pytest.approx(made[name])
    for name, given in ({"soft": sweeps} if sweeps == 5 else sweeps or {}).items():
        assert made[name] == pytest.approx(20 * given)


@pytest.mark.parametrize(("sweeps", "message"), [({"boxes": 2}, "'soft', 'rough'"), (0, "sweeps")])
def test_bad_sweeps_are_refused(sweeps, message):
    with pytest.raises(ValueError, match=message):
        Sampler(sites_of(Density(normal)), sweeps)


@pytest.mark.parametrize(("tune", "rest_from"), [(None, 200), (260, 130), (2000, 400)])
def test_offsets_rest_late_in_warm_up_and_move_after_it(tune, rest_from):
    """NUTS learns its scales then, and needs those of the offsets given f."""
    sampler = Sampler(sites_of(Density(normal, offsets=1)), 1, tune=tune)
    offsets = [x[-1] for _, x in run(sampler, 20, rest_from + 20)]
    assert [len(set(part)) for part in np.reshape(offsets[-60:], (3, 20))] == [20, 1, 20]


def test_nothing_adapts_after_warm_up():
    sampler = Sampler(sites_of(Density(poisson, forests=2, offsets=2), ROUGH))
    x = run(sampler, 1, 120)[-1][1]
    before = copy.deepcopy(sampler.memory)
    run(sampler, 30, 0, x)
    assert sampler.memory.dials == before.dials
    assert repr(sampler.memory.anchors) == repr(before.anchors)
    np.testing.assert_array_equal(sampler.memory.mean, before.mean)


@pytest.mark.parametrize("tune", [0, 5])
def test_a_copy_of_the_memory_goes_on_with_the_same_draws(tune):
    density = Density(poisson, forests=2, offsets=2)
    first = Sampler(sites_of(density, ROUGH))
    x, sites = run(first, 0, 150)[-1][1], []
    for site in first.sites:
        start = read_forest(pack_forest(site.forest.state, ROUGH, 0), ROUGH, 0)
        sites.append(Site(LiveForest(ROUGH, X, start), density, site.target.rows))
    second = Sampler(sites, memory=copy.deepcopy(first.memory))
    ends = [run(sampler, 5, tune, x.copy())[-1][1] for sampler in (first, second)]
    np.testing.assert_allclose(*ends, atol=1e-5)  # the boxes' gradient is float32
    assert np.abs(ends[0] - x).min() > 0


def test_what_is_declared_is_not_probed_and_a_wrong_claim_is_corrected():
    density = Density(poisson, offsets=2)
    (site,) = sites_of(density)
    site.known = Known(gaussian=True, offsets={"b": False})
    sampler = Sampler([site])
    sampler.prepare(np.zeros(ROWS + 2), np.random.default_rng(0), tuning=True)
    assert site.is_gaussian and site.anchor.ridge is None
    run(sampler, 0, 20)
    assert not site.is_gaussian
