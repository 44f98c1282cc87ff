"""Group terms: what they mean, their prior, and what is predicted for known and new groups."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pymc_softbart as psb
from benchmarks.multilevel_cases import simulate
from pymc_softbart.models.terms import effects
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


@pytest.mark.parametrize("many", [False, True])
def test_the_coordinates_leave_the_prior_as_it_is(many):
    """The effects are linear in the raw variables, so the density of either gives the other's."""
    rng, sds = np.random.default_rng(0), np.array([0.5, 2.0, 1.0])
    correlation = np.array([[1, 0.6, -0.3], [0.6, 1, 0.2], [-0.3, 0.2, 1]])
    lower = np.linalg.cholesky(correlation)
    factor = {(i, j): lower[i, j] for i in range(3) for j in range(i + 1)}
    with pm.Model(coords={"g": range(4)}) as model:
        found = effects.declare_effects(
            "g", list(sds), factor, rng.exponential(5, (4, 3)), "g", many=many
        )
    outputs = [*model.replace_rvs_by_values(found), model.logp()]
    function = pm.compile(model.value_vars, outputs, mode="FAST_COMPILE")
    prior, gaps = stats.multivariate_normal(cov=correlation * np.outer(sds, sds)), []
    for _ in range(5):
        *values, density = function(
            *(
                rng.normal(size=v.type.shape or ())
                if None not in v.type.shape
                else rng.normal(size=4)
                for v in model.value_vars
            )
        )
        gaps.append(density - prior.logpdf(np.transpose(values)).sum())
    assert np.ptp(gaps) < 1e-9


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
