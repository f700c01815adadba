"""The families that can be asked for by name, against flexsurv, survreg and SciPy."""

import functools
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import tte_jax as tte
from benchmarks import families as simulated
from tests.support import close, reference
from tests.tiers import slow_unless
from tte_jax.survival.families import FAMILIES

GBSG, LUNG = (reference(f"r-distributions/{name}_data.csv") for name in ("gbsg", "lung"))
FORMS = {
    "gamma": {"family": "gamma"},
    "gengamma": {"family": "generalized_gamma"},
    "gompertz": {"family": "gompertz"},
    "spline1": {"family": "spline", "knots": 1},
    "spline2": {"family": "spline"},
}


@functools.cache
def fitted(data, **form):
    """Both data sets are given as many rows, so that they share their programs."""
    rows = {"gbsg": GBSG, "lung": LUNG}[data]
    time, event, weight = (np.pad(x, (0, len(GBSG) - len(rows))) for x in (rows.time, rows.event, np.ones(len(rows))))
    return tte.parametric(time, event, weight=weight, **form)


def as_in_r(fit):
    """flexsurv's parameters, each with its standard error."""
    variance, rate = fit.covariance, 1 / fit.scale
    if fit.family == "generalized_gamma":
        shapes = {name: (fit.shape[key], fit.shape_se[key]) for name, key in (("sigma", "sigma"), ("Q", "q"))}
        return {"mu": (fit.mu, fit.scale_se / fit.scale), **shapes}
    if fit.family == "spline":
        slopes = np.r_[0, 1, -fit.mu, np.zeros(len(fit.knots) - 2)]
        first = fit.shape["gamma0"] - fit.shape["gamma1"] * fit.mu, np.sqrt(slopes @ variance @ slopes)
        knots = {f"log_knot{k}": (np.log(knot), np.nan) for k, knot in enumerate(fit.knots, 1)}
        return {name: (fit.shape[name], fit.shape_se[name]) for name in fit.shape} | {"gamma0": first} | knots
    shape, slopes = (fit.shape, fit.shape_se), rate * np.array([-fit.shape, 1])
    if fit.family == "gompertz":
        shape = fit.shape * rate, np.sqrt(slopes @ variance @ slopes)
    return {"rate": (rate, rate * fit.scale_se / fit.scale), "shape": shape}


def assert_as_in_r(fit, rows):
    parameters = as_in_r(fit) | {"loglik": (fit.loglik, np.nan)}
    for term, value, se in rows[["term", "value", "se"]].itertuples(index=False):
        if term in parameters:
            close(parameters[term][0], value, rtol=1e-5, atol=1e-6)
            close(parameters[term][1], se, rtol=2e-4, equal_nan=True)  # R's Hessian is by differences
        else:
            method, point = term.split("_")
            close(getattr(fit, method)(float(point)), value, rtol=1e-5)


@pytest.mark.parametrize("form", [slow_unless(form != "spline1", form) for form in FORMS])
def test_flexsurv_s_fits(form):
    for data in ("gbsg", "lung"):
        assert_as_in_r(
            fitted(data, **FORMS[form]), reference(f"r-distributions/{data}_fits.csv").query("family == @form")
        )


def more(case):
    return reference("r-distributions/more_fits.csv").query("case == @case")


def test_the_normal_is_survreg_s():
    fit, rows = fitted("gbsg", family="normal"), more("normal")
    close([fit.scale, fit.scale * fit.shape, fit.loglik, fit.scale_se], [*rows.value, rows.se.iloc[0]], rtol=1e-8)


@pytest.mark.slow
def test_late_entry_weights_and_inspections():
    row = np.arange(1, len(GBSG) + 1)
    late = tte.parametric(
        GBSG.time, GBSG.event, entry=GBSG.time / 2 * (row % 3 == 0), weight=1 + row % 2, family="gamma"
    )
    assert_as_in_r(late, more("gamma late"))
    lower = np.floor(2 * GBSG.time) / 2
    inspected = tte.parametric(lower, upper=np.where(GBSG.event, lower + 0.5, np.inf), family="gompertz")
    assert_as_in_r(inspected, more("gompertz inspected"))


@pytest.mark.slow
def test_a_low_maximum_beside_a_level_stretch_is_found(data_dir):
    """SciPy's profile over q has -3977.729 at 0.5, and -3977.811 from 2 on."""
    drives = pd.read_csv(data_dir / "reliability/drives.csv.gz").query("model == 'ST4000DM000' and time > 0")
    rows = drives.groupby(["time", "status"]).size().reset_index(name="count")
    fit = tte.parametric(rows.time, rows.status, weight=rows["count"], family="generalized_gamma")
    assert -3977.729 < fit.loglik < -3977.72 and 0.3 < fit.shape["q"] < 0.6


@pytest.mark.slow
def test_a_covariate():
    fit, rows = tte.aft(GBSG.time, GBSG.event, GBSG.hormon, family="generalized_gamma"), more("gengamma aft")
    close([fit.intercept, fit.shape["sigma"], fit.shape["q"], *fit.coef, fit.loglik], rows.value, rtol=1e-5)
    close([fit.intercept_se, fit.shape_se["sigma"], fit.shape_se["q"], *fit.se], rows.se[:4], rtol=2e-4)


@pytest.mark.slow
def test_a_gompertz_regression_at_the_ages_of_people():
    """The shape is in the thousands. A covariate that says nothing leaves the plain fit, errors and all."""
    life = stats.gompertz(2e-4, scale=11).rvs(300, np.random.default_rng(0))
    fit, plain = (
        tte.aft(np.tile(life, 2), None, np.repeat([-1, 1], 300), family="gompertz"),
        tte.parametric(life, family="gompertz"),
    )
    shape, _, scale = stats.gompertz.fit(life, 2e-4, floc=0, scale=11)
    close([plain.shape, plain.scale], [1 / shape, scale / shape], rtol=1e-3)
    close([fit.shape, fit.intercept, fit.shape_se * 2**0.5], [plain.shape, plain.mu, plain.shape_se], rtol=1e-6)
    # Its error is nearly that of its log, and a positive shape is beyond doubt.
    close(
        np.log(plain.shape_interval()),
        np.log(plain.shape) + np.array([-1.96, 1.96]) * plain.shape_se / plain.shape,
        atol=0.02,
    )


@pytest.mark.parametrize("name", [slow_unless(FAMILIES[name].standard is not None, name) for name in FAMILIES])
def test_a_fit_agrees_with_itself_far_into_both_tails(name):
    fit = fitted("lung", family=name)
    close(fit.mean_life(), integrate.quad(fit.survival, 0, np.inf)[0], rtol=1e-6)
    for p in (0.2 if name == "normal" else 1e-12, 1 - 1e-14):
        t = fit.quantile(p)
        close(fit.cumulative_hazard(t), -np.log1p(-p), rtol=1e-6)
        slope = (fit.cumulative_hazard(t * (1 + 1e-5)) - fit.cumulative_hazard(t * (1 - 1e-5))) / (2e-5 * t)
        close(fit.hazard(t), slope, rtol=1e-5)
    close(pickle.loads(pickle.dumps(fit)).quantile(0.3), fit.quantile(0.3))


@pytest.mark.parametrize(
    ("family", "shape", "law"),
    [
        ("gamma", 0.3, stats.gamma(0.3, scale=5)),
        ("gompertz", 40.0, stats.gompertz(1 / 40, scale=5 / 40)),
        ("normal", 0.1, stats.norm(5, 0.5)),
        slow_unless(
            False, "generalized_gamma", {"sigma": 0.5, "q": -2.0}, stats.gengamma(1 / 4, -4, scale=5 * 4**-0.25)
        ),
    ],
)
def test_the_simulator_draws_scipy_s_quantiles(family, shape, law):
    hazards = tte.simulate_lifetimes(0, 200, family="exponential")["time"]
    close(
        tte.simulate_lifetimes(0, 200, family=family, scale=5.0, shape=shape)["time"],
        law.isf(np.exp(-hazards)),
        rtol=1e-7,
    )


def test_a_unit_that_never_fails_is_not_drawn_as_a_failure():
    drawn = tte.simulate_lifetimes(0, 200, family="gompertz", shape=-2.0)
    np.testing.assert_array_equal(drawn["event"], tte.simulate_lifetimes(0, 200, family="exponential")["time"] < 0.5)


@pytest.mark.slow
@pytest.mark.parametrize("name", list(simulated.LAWS)[4:])
def test_nearly_all_fits_converge_in_any_unit_of_time(name, optimised):
    counts = simulated.statuses(name, members=200)
    assert counts["ok"] >= 196 and set(counts) <= {"ok", "no_finite_maximum", "on_boundary"}


@pytest.mark.slow
def test_given_knots_and_their_statuses():
    usual = fitted("lung", family="spline")
    knots = np.array([usual.knots[1:3], [0.5, 30.0], usual.knots[1:3]])
    gap = np.where(LUNG.time < 0.5, LUNG.time, 1e6 + LUNG.time)
    given = tte.parametric([LUNG.time, LUNG.time, gap], LUNG.event, family="spline", knots=knots)
    close(given.loglik[0], usual.loglik)
    assert given.status_name.tolist() == ["ok", "not_identified", "on_boundary"]
    assert "between the first and last failure" in given.message[1] and "negative hazard" in given.message[2]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tte.parametric([1, 2], knots=2), "knots is for the family 'spline', not for 'weibull'"),
        (lambda: tte.parametric([1, 2], family="spline", knots=1.5), "a whole number of inner knots, or a list"),
        (lambda: tte.parametric([1, 2], family="spline", knots=[2, 1]), "knots must rise strictly"),
        (lambda: tte.parametric([1, 2], family="spline", knots=13), "from 0 to 12 inner knots"),
        (lambda: tte.parametric([1, 2], family="spline", cure=True), "cure does not go with a spline"),
        (lambda: tte.aft([1, 2], None, [0, 1], family="spline"), "aft needs a family with a scale"),
        (lambda: tte.simulate_lifetimes(0, 5, family="spline"), "simulate_lifetimes needs a family with a scale"),
        (lambda: tte.pooled_parametric([[1, 2]] * 2, family="gamma"), "needs a family whose log time has a location"),
    ],
)
def test_what_does_not_go_together(call, message):
    with pytest.raises(ValueError, match=message):
        call()
