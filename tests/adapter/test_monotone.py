"""`monotone=`, on terms and wherever else it is taken."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from numpy.testing import assert_allclose

import pymc_softbart as psb

ROWS, GRADES = 90, ["low", "mid", "high"]
SHORT = {"draws": 15, "tune": 60, "chains": 1, "cores": 1, "random_seed": 0, "progressbar": False}
SHORT |= {"compute_convergence_checks": False}
rng = np.random.default_rng(0)
TABLE = pd.DataFrame({"dose": rng.gamma(2, size=ROWS), "age": rng.random(ROWS)})
TABLE["grade"] = pd.Categorical(rng.choice(GRADES, ROWS), GRADES, ordered=True)
TABLE["site"] = rng.choice(["a", "b", "c"], ROWS)
# The truth falls again at high doses, so that only the constraint can keep a draw rising.
Y = rng.normal(np.sin(TABLE["dose"]) * (1 + TABLE["age"]) - TABLE["grade"].cat.codes, 0.3)
DOSES = np.linspace(TABLE["dose"].min(), TABLE["dose"].max(), 25)


def steps(predict, name, values, table=TABLE):
    """The change in each draw, at each of some rows, from one value of a column to the next."""
    return np.diff([np.asarray(predict(table[:12].assign(**{name: at}))) for at in values], axis=0)


def assert_rises(changes):
    assert changes.min() > -1e-9
    assert changes.max() > 1e-3


@pytest.fixture(scope="module")
def trace(build, sample, interpreter):
    with pytensor.config.change_flags(mode=interpreter):
        return sample(build(TABLE, Y, 0.3, monotone={"dose": 1, "grade": -1}, rough=40))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"scaling": "both"},
        {"rough": 30},
        {"smooth_over": "age"},
        {"centred": True},
        {"shape": (2, ROWS), "shared": True},
    ],
    ids=str,
)
def test_prior_and_posterior_draws_are_monotone(options, sample):
    with pm.Model():
        f = psb.SoftBART("f", TABLE, Y, monotone={"dose": 1, "grade": -1}, **options)
        pm.Normal("y", f if f.ndim == 1 else f.sum(axis=0), 0.3, observed=Y)
        traces = pm.sample_prior_predictive(30, random_seed=0), sample(draws=10, tune=60)
    for idata in traces:
        assert_rises(steps(lambda X, idata=idata: psb.predict(idata, X), "dose", DOSES))
        assert_rises(-steps(lambda X, idata=idata: psb.predict(idata, X), "grade", GRADES))
    assert_allclose(psb.predict(traces[1]), traces[1].posterior["f"], atol=1e-9)


def test_a_lone_predictor_and_a_flat_truth(build, sample):
    x = np.linspace(0, 1, 200)
    idata = sample(build(x, rng.normal(0, 0.1, 200), monotone={0: 1}), 200)
    rise = np.diff(psb.predict(idata, [0.0, 1.0]), axis=-1)
    assert rise.min() == pytest.approx(0, abs=1e-12)
    assert rise.mean() < 0.1  # the noise sd
    kept = sample(build(x, rng.normal(0, 0.1, 200), monotone={0: 1}, keep=0), 50)
    assert psb.variable_importance(kept)["pip"].item() == 1


def test_gaps_are_outside_the_constraint(build, sample):
    x = np.append(np.linspace(0, 1, 60), np.full(30, np.nan))
    idata = sample(build(x, np.nan_to_num(x, nan=3.0), monotone={0: 1}), 50, tune=200)
    found = psb.predict(idata, [0.0, 0.5, 1.0, np.nan]).mean(("chain", "draw"))
    assert_allclose(found, [0, 0.5, 1, 3], atol=0.2)  # two sds of the noise


def test_random_predictors_can_be_monotone(sample):
    with pm.Model():
        x = pm.Normal("x", TABLE["age"], 0.1)
        f = psb.SoftBART("f", x, Y, reference=[-0.5, 1.5], monotone={0: 1}, keep=0)
        pm.Normal("y", f, 0.3, observed=TABLE["age"])
        idata = sample(draws=5, tune=60, nuts={"max_treedepth": 3})
    assert_rises(np.diff(psb.predict(idata, np.linspace(0, 1, 9))))
    assert idata.sample_stats["f_accept"].mean() > 0.9


def test_readers_agree_with_predict(trace):
    rows = TABLE[:6]
    curve = psb.partial_dependence(trace, rows, "dose", DOSES[:3])
    expected = [psb.predict(trace, rows.assign(dose=at)).mean("row") for at in DOSES[:3]]
    assert_allclose(curve, np.moveaxis(expected, 0, -1))
    assert psb.variable_importance(trace).loc["grade", "pip"] == 1
    assert psb.hyperparameters(trace)["monotone_scale"].min() > 0


def test_shapley_values_equal_those_by_enumeration(trace):
    row, other = TABLE[:1], TABLE[3:4]
    found = psb.shapley_values(trace, row, background=other)
    expected, names = np.zeros((30, 4)), list(TABLE)
    for subset in range(16):
        is_known = subset >> np.arange(4) & 1
        mixed = other.assign(
            **{n: row[n].values for n, k in zip(names, is_known, strict=True) if k}
        )
        weights = np.take([1 / 4, 1 / 12, 1 / 12, 1 / 4], is_known.sum() - is_known)
        expected += psb.predict(trace, mixed).values[0] * weights * (2 * is_known - 1)
    assert_allclose(found.squeeze(), expected, atol=1e-9)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_ready_made_model_is_monotone_and_can_be_saved(family, tmp_path):
    data = TABLE.assign(y=np.round(np.exp(Y)), w=1.0 + np.arange(ROWS) % 2)
    options = {"family": family, "weights": "w", "monotone": {"log(dose)": 1, "grade": -1}}
    fit = psb.Regression("y ~ log(dose) + age + grade + (1 | site)", data, **options).fit(**SHORT)
    assert_rises(steps(fit.predict, "dose", DOSES, data))
    fit.save(tmp_path / "fit.nc")
    assert_allclose(psb.load(tmp_path / "fit.nc").predict(data), fit.predict(data))


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ dose + log(dose)", {}),
        ("y ~ dose + (0 + dose | site)", {}),
        ("y ~ dose + age", {"linear": "dose:grade"}),
    ],
)
def test_a_second_way_into_the_mean_is_named(formula, options):
    with pytest.warns(UserWarning, match="monotone in 'dose', but predictions need not be"):
        psb.Regression(formula, TABLE.assign(y=Y), monotone={"dose": 1}, **options)


def test_a_causal_dose_is_monotone_at_each_row(tmp_path):
    data = TABLE.assign(y=Y)
    options = {"dose": "dose", "propensity": 2.0}
    fit = psb.CausalForest("y ~ age + grade", data, monotone={"dose": 1}, **options).fit(**SHORT)
    assert_rises(steps(fit.predict, "dose", DOSES, data))
    assert fit.conditional_effect().min() >= 0
    fit.save(tmp_path / "fit.nc")
    assert_allclose(psb.load(tmp_path / "fit.nc").average_effect(), fit.average_effect())
    with pytest.raises(ValueError, match="only a `dose` can be monotone"):
        psb.CausalForest("y ~ age", data, monotone={"age": 1}, **options)


def test_estimators_take_positions():
    X, options = TABLE[["dose", "age"]].to_numpy(), {"draws": 20, "tune": 100, "monotone": {0: 1}}
    grid = np.column_stack([DOSES, np.full(25, 0.5)])
    assert_rises(np.diff(psb.SoftBARTRegressor(random_state=0, **options).fit(X, Y).predict(grid)))
    classifier = psb.SoftBARTClassifier(random_state=0, **options)
    assert_rises(np.diff(classifier.fit(X, X[:, 0] > 2).predict_proba(grid)[:, 1]))
    with pytest.raises(ValueError, match="several unordered classes"):
        classifier.fit(X, TABLE["site"])
    with pytest.raises(ValueError, match="several unordered classes"):
        psb.Regression("site ~ dose", TABLE, family="categorical", monotone={"dose": 1})


def test_split_probabilities_cannot_break_the_constraint():
    forest = psb.Forest(TABLE, Y, monotone={"dose": 1}, random_seed=0)
    forest.s = [5.0, 1.0, 1.0, 0.0]
    forest.sweep(Y + 5 * TABLE["dose"].rank(pct=True).fillna(0.5), sweeps=120)
    assert forest.split_counts["dose"] == 0
    assert_rises(steps(forest.predict, "dose", DOSES))
    assert not steps(forest.predict, "site", ["a", "b", "c"]).any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"monotone": {"site": 1}}, "'site', whose levels have no order"),
        ({"monotone": {"dos": 1}}, "must name predictors.*'dose'"),
        ({"monotone": {"dose": 2}}, "1 for rising or -1 for falling"),
        ({"monotone": {"dose": 1, 0: -1}}, "two directions"),
        ({"monotone": ["dose"]}, "must map predictors"),
        ({"monotone": {"dose": 1}, "smooth_over": "dose"}, "both monotone and smoothed over"),
        ({"monotone": {"dose": 1}, "groups": {"dose": "g", "age": "g"}}, "cannot be in a group"),
    ],
)
def test_bad_input(options, message):
    with pm.Model(), pytest.raises((TypeError, ValueError), match=message):
        psb.SoftBART("f", TABLE, **options)
