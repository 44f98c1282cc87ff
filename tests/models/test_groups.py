"""Group terms: what they mean, their prior, and what is predicted for known and new groups."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from pytensor.gradient import verify_grad
from pytensor.graph.traversal import ancestors
from scipy import stats

import pymc_softbart as psb
from benchmarks.multilevel_cases import simulate
from pymc_softbart.models.terms import effects
from pymc_softbart.models.terms.substitution import Substitution
from pymc_softbart.posterior.trace import group

DATA = simulate("gaussian", 120, 0).data.assign(kind=list("uvw") * 40)


def coords(formula, data=DATA):
    return psb.Regression(formula, data).model.coords


@pytest.mark.parametrize(
    ("term", "names", "pairs"),
    [
        ("(z | g)", ("Intercept", "z"), ("Intercept, z",)),
        ("(1 + z || g)", ("Intercept", "z"), None),
        ("(1 | g) + (0 + z | g)", ("Intercept", "z"), None),
        ("(z - 1 | g)", ("z",), None),
        ("(1|g) + (0 + z + log(x)|g)", ("Intercept", "z", "log(x)"), ("z, log(x)",)),
        ("(kind || g)", ("Intercept", "kind[v]", "kind[w]"), None),
        ("(0 + kind || g)", ("kind[u]", "kind[v]", "kind[w]"), None),
    ],
)
def test_effects_of_a_term(term, names, pairs):
    found = coords(f"y ~ {term} + x")
    assert (found["g_term"], found.get("g_pair")) == (names, pairs)


def test_nested_and_crossed_groups_and_the_dot():
    model = psb.Regression("y ~ . + (z | g/h) + (1 | kind + size) - idle", DATA)
    assert model.terms == ("f", "g", "g:h", "kind", "size")
    assert list(model.table(model.frame)) == ["x", "z"]
    cells = np.array(model.model.coords["g_h"])[model.model["g_h_index"].get_value()]
    assert list(cells) == [f"{g}:{h}" for g, h in zip(DATA["g"], DATA["h"], strict=True)]


@pytest.mark.parametrize("name", ["f", "row", "sigma", "a/b | c", "group"])
def test_a_grouping_may_have_any_name(name):
    model = psb.Regression(f"y ~ x + (1 | `{name}`)", DATA.rename(columns={"h": name})).model
    (effect,) = [each.name for each in model.deterministics if each.name.endswith("_effect")]
    assert model.coords[model.named_vars_to_dims[effect][0]] == (0, 1, 2, 3, 4)
    assert effect == f"{name.replace('/b | ', '_b_')}_effect"


def test_groups_of_one_row_are_pointed_out():
    with pytest.warns(UserWarning, match="cannot be told from the noise"):
        coords("y ~ x + (1 | idle)")


def test_groups_may_outnumber_the_levels_of_a_predictor():
    rng = np.random.default_rng(0)
    data = {"x": rng.random(12_000), "y": rng.random(12_000), "g": [*map(str, range(6000))] * 2}
    assert len(coords("y ~ x + (1 | g)", data)["g"]) == 6000


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ 0 + (1 | g)", "no predictor"),
        ("y ~ x + (| g)", "needs effects left of the bar"),
        ("y ~ x + (0 | g)", "needs effects left of the bar"),
        ("y ~ x + (1 | 1)", "a column right of it"),
        ("y ~ x + (1 | G)", "Did you mean 'g'"),
        ("y ~ x + (. | g)", "cannot hold a dot"),
        ("y ~ x * (1 | g)", "brackets of its own"),
        ("y ~ x - (1 | g)", "brackets of its own"),
        ("y ~ x + (1 | g | h)", "brackets of its own"),
        ("y ~ x + (1 | g) + (z | g)", "'Intercept' twice"),
        ("y ~ x + (y | g)", "both the outcome"),
        ("y ~ x + (1 | y)", "both the outcome"),
        ("y ~ x + offset(z)", 'offset="log'),
    ],
)
def test_mistakes_are_named(formula, message):
    with pytest.raises(ValueError, match=message):
        coords(formula)


LAYOUTS = [(2, True, False), (3, False, False), (4, False, True), (4, True, True)]


def effects_of_four_groups(size, many, stacked):
    """A model, its effects, and their covariance."""
    rng = np.random.default_rng(0)
    sds, correlation = rng.uniform(0.5, 2, (size, 1)), np.corrcoef(rng.normal(size=(size, 6)))
    given = sds, np.linalg.cholesky(correlation), rng.exponential(5, (size, 4))
    with pm.Model(coords={"g": range(4)}) as model:
        found = effects.declare_effects("g", *given, "g", many=many, stacked=stacked)
    return model, found, sds * correlation * sds.T


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_coordinates_leave_the_prior_as_it_is(layout):
    """The effects are linear in the raw variables, so the density of either gives the other's."""
    model, found, covariance = effects_of_four_groups(*layout)
    outputs = [*model.replace_rvs_by_values([found]), model.logp()]
    function = pm.compile(model.value_vars, outputs, mode="FAST_COMPILE")
    rng, prior, gaps = np.random.default_rng(0), stats.multivariate_normal(cov=covariance), []
    for _ in range(5):
        values, density = function(*(rng.normal(size=v.type.shape) for v in model.value_vars))
        gaps.append(density - prior.logpdf(values.T).sum())
    assert np.ptp(gaps) < 1e-9


@pytest.mark.parametrize("layout", LAYOUTS[1::2])
def test_prior_draws_of_effects_have_their_covariance(layout):
    _, found, covariance = effects_of_four_groups(*layout)
    draws = np.hstack(pm.draw(found, 500, random_seed=0, mode="FAST_COMPILE"))
    white = np.linalg.solve(np.linalg.cholesky(covariance), draws)
    assert_allclose(np.cov(white), np.eye(len(white)), atol=4.5 * (2 / 2000) ** 0.5)


def test_substitution_solves_each_group_and_has_a_gradient():
    rng = np.random.default_rng(0)
    links, (gains, values) = np.tril(rng.normal(size=(4, 4)), -1), rng.normal(size=(2, 4, 3))
    given, lower = [pt.matrix() for _ in range(3)], np.tri(4, k=-1)
    solved = pm.compile(given, Substitution()(*given))(links, gains, values)
    assert_allclose(solved + gains * (links @ solved), values)
    verify_grad(
        lambda links, *others: Substitution()(links * lower, *others),
        [links, gains, values],
        rng=rng,
        mode="FAST_COMPILE",
    )


def test_the_graph_does_not_grow_with_the_effects():
    sizes = set()
    for count in (4, 30):
        data = DATA.assign(kind=pd.Categorical(np.arange(120) % count))
        model = psb.Regression("y ~ x + (kind | h)", data).model
        sizes.add(len(list(ancestors([model.logp()]))))
        assert model.named_vars_to_dims[f"h_raw_{count - 1}"] == ("h",)
    assert max(sizes) < 1.05 * min(sizes)


def test_stacked_and_separate_effects_are_one_model(from_prior, log_likelihood_of_graph, tmp_path):
    """A file that does not say otherwise has separate ones, and its chains need those."""
    model = psb.Regression("y ~ 1 + (kind + z | h)", DATA)
    fit = from_prior(model, draws=2)
    assert_allclose(log_likelihood_of_graph(fit), fit.log_likelihood()[0, -1])
    last, densities = group(fit.idata, "posterior").isel(chain=0, draw=-1), []
    for name in ("h_raw", "h_raw_3"):
        fit.save(tmp_path / "fit.nc")
        loaded = psb.load(tmp_path / "fit.nc").model
        assert loaded[name] in loaded.free_RVs
        plain = pm.model.transform.conditioning.remove_value_transforms(loaded)
        point = {each.name: last[each.name].values for each in plain.value_vars}
        densities.append(plain.compile_logp(mode="FAST_COMPILE")(point))
        model.frame.settled.pop("separate_effects", None)
    assert_allclose(*densities)


def test_correlations_have_the_lkj_prior(interpreter):
    """In three dimensions with eta = 2, each correlation is a Beta(5/2, 5/2) on (-1, 1)."""
    model = psb.Regression("y ~ x + (z + idle | g)", DATA).model
    for draws in pm.draw(model["g_corr"], 1500, random_seed=0, mode=interpreter).T:
        assert stats.kstest((draws + 1) / 2, stats.beta(2.5, 2.5).cdf).pvalue > 1e-4


def test_known_groups_and_none(drawn):
    case, fit = drawn("slopes")
    effect = group(fit.idata, "posterior")["g_effect"].sel(g=case.data["g"].to_numpy()).values
    own = effect[..., 0] + effect[..., 1] * case.data["z"].to_numpy()
    assert_allclose(fit.predict(term="g"), own)
    assert_allclose(fit.predict(case.data.drop(columns="g"), groups=False), fit.predict() - own)
    assert_allclose(sum(fit.predict(term=name) for name in fit.definition.terms), fit.predict())
    with pytest.raises(ValueError, match=r"groupings \['g'\], not 'h'"):
        fit.predict(groups="h")
    with pytest.raises(ValueError, match="no term 'G'"):
        fit.predict(term="G")


def test_new_groups_have_the_fitted_covariance(drawn):
    _, fit = drawn("slopes")
    new = pd.DataFrame({"g": np.arange(100, 4100).repeat(2), "z": [0, 1] * 4000})
    values = fit.predict(new, term="g", new_groups=True, random_seed=0).values[0]
    intercept, slope = values[:, ::2], values[:, 1::2] - values[:, ::2]
    posterior, error = group(fit.idata, "posterior").isel(chain=0), 4.5 / np.sqrt(4000)
    assert_allclose(np.transpose([intercept.std(1), slope.std(1)]), posterior["g_sd"], rtol=error)
    found = [np.corrcoef(*pair)[0, 1] for pair in zip(intercept, slope, strict=True)]
    assert_allclose(found, posterior["g_corr"][:, 0], atol=error)


def test_a_new_group_inside_a_known_one(drawn):
    case, fit = drawn("nested_and_crossed")
    seen = set(zip(case.data["g"], case.data["h"], strict=True))
    g, h = next((g, h) for g in case.data["g"] for h in range(5) if (g, h) not in seen)
    new = case.data.iloc[[0]].assign(g=g, h=h)
    with pytest.raises(ValueError, match=f"'g:h' has a group unseen at fit: '{g}:{h}'"):
        fit.predict(new)
    options = {"new_groups": True, "random_seed": 0}
    within = fit.predict(new, term="g:h", **options)
    assert_allclose(fit.predict(new, **options) - within, fit.predict(new, groups=["g", "size"]))


def test_the_summary_prints_in_sections(drawn):
    summary = drawn("slopes")[1].summary()
    lines = [line.split("  ")[0] for line in repr(summary).splitlines()]
    assert lines[:2] == ["Formula: y ~ x + idle + (1 + z | g)", " Family: gaussian, identity link"]
    assert [line.split(" ")[0] for line in lines[6:]] == [
        *("Linear", "coefficient[z]", "Group", "g_sd[Intercept]", "g_sd[z]", "g_corr[Intercept,"),
        *("Family:", "sigma", "Fit:", "r_squared"),
    ]
    assert type(summary.round(2)) is pd.DataFrame


@pytest.mark.parametrize("slopes", ["x", "x + z + w"])
def test_slopes_add_only_their_own_dimensions(slopes):
    data = pd.DataFrame(np.random.default_rng(0).random((40, 4)), columns=["y", "x", "z", "w"])
    data["county"] = np.arange(40) % 5
    model = psb.Regression(f"y ~ 1 + (1 + {slopes} | county)", data).model
    assert set(model.coords) == {"row", "county", "county_term", "county_pair"}
    assert tuple(model.named_vars_to_dims["county_raw_1"]) == ("county",)
