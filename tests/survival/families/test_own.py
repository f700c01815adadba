"""A family is one record. Each new one here is made in a few lines, and nothing else knows of it."""

import dataclasses
import io
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import tte_jax as tte
from tests.support import close
from tte_jax import Family, Shape
from tte_jax.survival.families import FAMILIES, StandardLaw
from tte_jax.survival.families.standard import log_location_scale

# Three parameters, and no closed form but that of S.
BURR = Family("Burr", lambda t, c, k: -k * jnp.log1p(t**c), ["c", "k"])

GOMPERTZ = Family("Gompertz", lambda t, c: -jnp.expm1(c * t) / c, [Shape(start=0.1, domain="real")])
RAYLEIGH = Family("Rayleigh", lambda t: -(t**2) / 2, [])
FRECHET = log_location_scale(
    "Frechet",
    StandardLaw(
        log_survival=lambda z: jnp.log(-jnp.expm1(-jnp.exp(-z))),
        log_hazard=lambda z: -z - jnp.exp(-z) - jnp.log(-jnp.expm1(-jnp.exp(-z))),
        at_hazard=lambda h: -jnp.log(-jnp.log1p(-jnp.exp(-h))),
    ),
)

TRUTH = {"scale": 10.0, "shape": {"c": 3.0, "k": 0.8}}
RANDOM = np.random.default_rng(0)
LIFE, X = stats.burr12(3, 0.8, scale=10).rvs(400, RANDOM), RANDOM.normal(size=400)
TIME, EVENT = np.minimum(LIFE, 30), LIFE <= 30


def burr(logs):
    return stats.burr12(*np.exp(logs[1:3]), scale=np.exp(logs[0]))


def censored_loglik(law, time, event):
    return np.where(event, law.logpdf(time), law.logsf(time)).sum()


def slopes(function, at, step=1e-4):
    return np.array([(function(at + h) - function(at - h)) / (2 * step) for h in step * np.eye(len(at))])


def scipy_s_fit(loglik, start):
    """The maximum and its covariance."""
    near = optimize.minimize(lambda x: -loglik(x), start).x
    best = optimize.root(lambda x: slopes(loglik, x), near).x
    return best, np.linalg.inv(-slopes(lambda x: slopes(loglik, x), best))


def logs_of(fit):
    return np.log([fit.scale, fit.shape["c"], fit.shape["k"]])


def test_a_new_family_in_parametric():
    fit = tte.parametric(TIME, EVENT, family=BURR)
    best, covariance = scipy_s_fit(lambda x: censored_loglik(burr(x), TIME, EVENT), [2, 1, 0])
    law, t = burr(best), np.array([3.0, 25.0])
    close(logs_of(fit), best, rtol=1e-6)
    close(fit.covariance, covariance, rtol=1e-4)
    close(fit.aic, 6 - 2 * censored_loglik(law, TIME, EVENT))
    close([fit.survival(t), fit.hazard(t)], [law.sf(t), law.pdf(t) / law.sf(t)], rtol=1e-6)
    close(fit.mean_life(), law.mean(), rtol=1e-6)

    def by_delta(log_of):
        slope = slopes(log_of, best)
        return np.exp(log_of(best) + np.array([-1, 1]) * 1.959964 * np.sqrt(slope @ covariance @ slope))

    close(fit.quantile_interval(0.1), by_delta(lambda x: np.log(burr(x).ppf(0.1))), rtol=1e-5)
    close(fit.interval(25.0), np.exp(-by_delta(lambda x: np.log(-burr(x).logsf(25))))[::-1], rtol=1e-5)
    close([end["k"] for end in fit.shape_interval()], by_delta(lambda x: x[2]), rtol=1e-4)
    close(fit.summary()["shape_c"][0], np.exp(best[1]), rtol=1e-6)
    with pytest.raises(ValueError, match="method='likelihood' needs a family whose log time has a location"):
        fit.quantile_interval(0.1, method="likelihood")


def test_a_new_family_in_aft():
    time = TIME * np.exp(0.4 * X)
    fit = tte.aft(time, EVENT, X, family=BURR)

    def loglik(x):
        return censored_loglik(stats.burr12(*np.exp(x[2:]), scale=np.exp(x[0] + x[1] * X)), time, EVENT)

    best, covariance = scipy_s_fit(loglik, [2, 0, 1, 0])
    close([fit.intercept, *fit.coef, np.log(fit.shape["c"]), np.log(fit.shape["k"])], best, rtol=1e-6)
    close(fit.covariance, covariance, rtol=1e-3)
    close(fit.shape_se["k"], fit.shape["k"] * covariance[3, 3] ** 0.5, rtol=1e-4)
    close(fit.loglik, loglik(best))

    def log_b10(x):
        return np.log(burr(np.r_[x[0] + 2 * x[1], x[2:]]).ppf(0.1))

    se = np.sqrt(slopes(log_b10, best) @ covariance @ slopes(log_b10, best))
    close(fit.quantile_interval(0.1, 2.0), np.exp(log_b10(best) + np.array([-1, 1]) * 1.959964 * se), rtol=1e-5)


def test_a_new_family_in_warranty():
    """The chart holds the expected returns, so the fit is the truth."""
    ages, law = np.arange(13), burr(np.log([10, 3, 0.8]))
    returns = np.where(np.tri(12)[::-1], 1000 * np.diff(law.cdf(ages)), np.nan)
    fit = tte.warranty(np.full(12, 1000), returns, family=BURR)
    close(logs_of(fit), np.log([10, 3, 0.8]), rtol=1e-7)
    forecast = fit.forecast(2)
    close(forecast.total[-1], 1000 * np.sum(law.cdf(ages[1:] + 2) - law.cdf(ages[1:])), rtol=1e-7)
    assert forecast.total_lower[-1] < forecast.total[-1] < forecast.total_upper[-1]


def test_a_new_family_in_the_simulator_and_a_study():
    drawn = tte.simulate_lifetimes(0, 400, family=BURR, **TRUTH)
    hazards = tte.simulate_lifetimes(0, 400, family="exponential")["time"]
    close(drawn["time"], burr(np.log([10, 3, 0.8])).isf(np.exp(-hazards)), rtol=1e-9)
    table = tte.study(
        lambda key: tte.simulate_lifetimes(key, 400, family=BURR, end=60.0, **TRUTH),
        lambda time, event: tte.parametric(time, event, family=BURR),
        truth={"scale": 10.0, "c": 3.0},
        replicates=200,
        key=0,
    ).to_frame()
    assert table.estimand.tolist() == ["scale", "c"]
    assert np.all(abs(table.coverage - 0.95) < 0.05) and np.all(abs(table.bias) < 0.3 * table.empirical_se)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["weibull", "lognormal"])
@pytest.mark.parametrize("rows", ["late entry and clusters", "inspections"])
def test_the_general_path_equals_the_fast_one(name, rows):
    general = dataclasses.replace(FAMILIES[name], standard=None, log_hazard=None, time_at=None, start=None)
    data = {"time": TIME, "event": EVENT, "entry": TIME * (X > 0) / 2, "cluster": np.arange(400) // 4}
    if rows == "inspections":
        data = {"time": TIME // 5 * 5, "event": None, "upper": np.where(EVENT, TIME // 5 * 5 + 5, np.inf)}
    for read in (
        lambda family: tte.parametric(**data, family=family),
        lambda family: tte.aft(**data, covariates=X, strata=X > 0.5, family=family),
    ):
        ours, fast = read(general), read(name)
        new = {"covariates": [0.0, 1.0], "strata": [False, True]} if hasattr(fast, "coef") else {}
        close([ours.shape, ours.shape_se], [fast.shape, fast.shape_se], rtol=1e-7)
        close(ours.loglik, fast.loglik)
        close(ours.quantile_interval([0.1, 0.9], **new), fast.quantile_interval([0.1, 0.9], **new), rtol=1e-7)


@pytest.mark.slow
def test_a_shape_of_either_sign_and_a_failure_at_time_zero():
    time = np.append(stats.gompertz(2, scale=4).rvs(200, np.random.default_rng(1)), 0)
    fit = tte.parametric(time, family=GOMPERTZ)

    def loglik(x):
        return np.sum(x[1] * time / np.exp(x[0]) - x[0] - np.expm1(x[1] * time / np.exp(x[0])) / x[1])

    best, covariance = scipy_s_fit(loglik, [0.5, 0.5])
    close([fit.mu, fit.shape, fit.loglik], [*best, loglik(best)], rtol=1e-6)
    close(fit.shape_interval(), best[1] + np.array([-1, 1]) * 1.959964 * covariance[1, 1] ** 0.5, rtol=1e-5)
    close(tte.parametric_loglik(time, family=GOMPERTZ, scale=2.0, shape=-0.2), loglik([np.log(2), -0.2]))
    assert "failed at time 0" in tte.parametric(time, family=BURR).message
    # With a negative shape some units never fail.
    cured = tte.parametric(np.minimum(LIFE**3, 5000), LIFE**3 < 5000, family=GOMPERTZ)
    assert cured.shape < 0 and cured.quantile(0.999) == cured.mean_life() == np.inf


@pytest.mark.slow
def test_no_shape_and_a_known_shape():
    fit = tte.parametric(LIFE, family=RAYLEIGH)
    close([fit.scale, fit.scale_se], np.sqrt(np.mean(LIFE**2) / 2) * np.array([1, 1 / 40]))
    known, loglogistic = (tte.parametric(LIFE, family=BURR, shape={"k": 1}), tte.parametric(LIFE, family="loglogistic"))
    close(
        [known.shape["c"], known.shape_se["c"], known.aic], [loglogistic.shape, loglogistic.shape_se, loglogistic.aic]
    )
    assert known.shape_se["k"] == 0
    # A tail that is lighter than Weibull's sends k to infinity.
    assert tte.parametric(np.linspace(0.01, 1, 50), family=BURR).status_name == "no_finite_maximum"


@pytest.mark.slow
def test_a_new_log_location_scale_family_has_likelihood_bounds_and_pooling():
    fit, (shape, _, scale) = tte.parametric(LIFE, family=FRECHET), stats.invweibull.fit(LIFE, floc=0)
    close([fit.shape, fit.scale], [shape, scale], rtol=1e-4)
    close(fit.mean_life(), stats.invweibull(fit.shape, scale=fit.scale).mean(), rtol=1e-6)
    close(fit.shape_interval(method="likelihood"), fit.shape_interval(), rtol=0.01)
    # The reciprocal of a Frechet variable is Weibull.
    pooled = tte.pooled_parametric(LIFE.reshape(8, 50), family=FRECHET)
    close(pooled.scale, 1 / tte.pooled_parametric(1 / LIFE.reshape(8, 50)).scale, rtol=1e-4)
    assert not tte.parametric(np.append(LIFE, 0), family=FRECHET, shape=1).ok
    with pytest.raises(ValueError, match="pooled_parametric needs a family whose log time"):
        tte.pooled_parametric(LIFE.reshape(8, 50), family=BURR)


@pytest.mark.slow
def test_derivatives_of_a_general_fit_and_a_hopeless_neighbour(x64):
    def b10(weight):
        both = tte.parametric(np.stack([TIME] * 2), np.stack([EVENT, EVENT & False]), weight=weight, family=BURR)
        return jnp.nansum(both.quantile(0.1))

    weight, change = np.where(np.arange(400) < 5, 0.0, 1.0), np.random.default_rng(2).random(400)
    numeric = (b10(weight + 1e-6 * change) - b10(weight)) / 1e-6
    close(jax.jit(jax.grad(b10))(weight) @ change, numeric, rtol=1e-3)


def test_a_heavy_tail_has_no_mean():
    assert tte.parametric(TIME**4, EVENT, family="loglogistic").mean_life() == np.inf


@pytest.mark.slow
def test_a_likelihood_that_is_level_in_a_shape_is_not_ok():
    """This shape has a true maximum, but a factor of a million in it changes the likelihood by less than 0.001."""
    faint = Family("faint", lambda t, c: -(t ** (1 + 1e-8 * jnp.log(c) ** 2)), [Shape("c", 2.0)])
    assert tte.parametric(TIME**4, EVENT, family=faint).status_name == "no_finite_maximum"
    assert "the estimate for c (or its inverse) goes to infinity" in tte.aft(TIME**4, EVENT, X, family=faint).message


COMMANDS = """
import sys
from tte_jax.survival import families
burr = lambda t, c, k: -k * families.arrays.namespace(t).log1p(t**c)
families.FAMILIES["burr"] = families.Record("burr", burr, ["c", "n"])
from tte_jax.cli import main
assert "jax" not in sys.modules
for line in sys.argv[1:]:
    print(main(line.split()))
"""


@pytest.mark.slow
def test_a_listed_family_in_the_commands(tmp_path):
    pd.DataFrame({"time": TIME, "event": EVENT * 1, "x": X}).to_csv(tmp_path / "lives.csv", index=False)
    returns = 1e6 * np.diff(burr(np.log([10, 3, 0.8])).cdf(np.arange(13)))
    chart = [(f"2024-{k + 1:02}", 10**6, age + 1, round(returns[age])) for k in range(12) for age in range(12 - k)]
    pd.DataFrame(chart, columns=["ship", "shipped", "age", "returns"]).to_csv(tmp_path / "chart.csv", index=False)
    lives = "survival lives.csv --time time --event event --method burr"
    charts = "warranty chart.csv --returns returns --age age --ship-period ship --shipped shipped --family burr"
    lines = [
        f"{line} --format csv --show summary" for line in (f"{lives} --side lower", f"{lives} --covariate x", charts)
    ]
    lines += [f"{lives} --shape 2", f"{lives} --pool", f"{charts} --shape 2"]
    run = subprocess.run([sys.executable, "-c", COMMANDS, *lines], cwd=tmp_path, capture_output=True, text=True)
    printed = run.stdout.splitlines()
    assert printed[2:9:3] + printed[9:] == list("000222"), run.stderr
    alone, regression, warranty = (pd.read_csv(io.StringIO("\n".join(printed[k : k + 2]))).iloc[0] for k in (0, 3, 6))
    close(
        alone["shape_lower.c"], tte.parametric(TIME, EVENT, family=BURR).shape_interval(side="lower")[0]["c"], rtol=1e-5
    )
    assert regression["n"] == 400 and 0.5 < regression["shape.n"] < 1.5
    assert warranty["shape_lower.c"] < 3 < warranty["shape_upper.c"] and "these are Wald's" in run.stderr
    assert run.stderr.count("does not apply to") == 3


def test_a_family_that_has_changed_gets_a_new_program():
    power = [1.0]
    family = Family("power", lambda t: -(t ** power[0]), [])
    first = tte.simulate_lifetimes(0, 5, family=family)["time"]
    power[0] = 2.0
    close(tte.simulate_lifetimes(0, 5, family=family)["time"], np.sqrt(first), rtol=1e-9)


def test_shapes_by_name_are_checked():
    with pytest.raises(ValueError, match="shape must be a dict with each of 'c', 'k' for the Burr family"):
        tte.simulate_lifetimes(0, 5, family=BURR)
    with pytest.raises(ValueError, match=r"shape\['k'\] must be finite and positive"):
        tte.parametric(TIME, family=BURR, shape={"k": -1})
    with pytest.raises(ValueError, match="need names that differ"):
        Family("twice", BURR.log_survival, [Shape(), Shape()])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"log_survival": lambda t, c: jnp.exp(-(t**c))}, "log_survival of mine must be log S, which falls from 0"),
        ({"log_survival": lambda t, c: jnp.log(-jnp.expm1(-(t**c)))}, "must be log S"),
        ({"log_hazard": lambda t, c: c * t ** (c - 1)}, "log_hazard of mine does not agree with its log_survival"),
        ({"log_density": lambda t, c: jnp.log(c * t ** (c - 1))}, "log_density of mine does not agree"),
        ({"time_at": lambda h, c: h**c}, "time_at of mine does not agree"),
        ({"log_survival": lambda t, c: -np.power(t, c)}, "must take the time, c, and use jax.numpy"),
        ({"shapes": "c"}, "shapes must be a list of names or of tte.Shape"),
        ({"shapes": [Shape("c", -1.0)]}, "The start of c must lie inside its domain"),
        ({"shapes": [Shape("c", domain="negative")]}, "The domain of c must be one of"),
    ],
)
def test_a_family_that_contradicts_itself_is_refused(changes, message):
    sound = {"log_survival": lambda t, c: -(t**c), "shapes": [Shape("c", 2.0)]}
    with pytest.raises(ValueError, match=message):
        tte.parametric(TIME, family=Family("mine", **sound | changes))
