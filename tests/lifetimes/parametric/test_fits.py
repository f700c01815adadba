import jax
import numpy as np
import pytest
from scipy import optimize, stats

import tte_jax as tte
from tests.support import close
from tte_jax import Status


def test_one_late_failure_has_no_finite_maximum():
    fit = tte.parametric([1, 2, 3], [0, 0, 1])
    assert "No finite maximum exists" in fit.message
    assert np.isnan([fit.shape, fit.scale, fit.loglik, fit.survival(1)]).all()


@pytest.mark.parametrize("unit", [1e-100, 1e-6, 1, 3600, 1e100])
def test_heavy_censoring_in_any_unit(unit):
    fit = tte.parametric(np.r_[1:6, [6] * 100] * unit, np.r_[[1] * 5, [0] * 100])
    close([fit.scale / unit / 71.8322, fit.shape / 1.21555], 1, rtol=5e-6)


LAWS = {
    "weibull": lambda shape, scale: stats.weibull_min(shape, scale=scale),
    "lognormal": lambda shape, scale: stats.lognorm(1 / shape, scale=scale),
    "loglogistic": lambda shape, scale: stats.fisk(shape, scale=scale),
}


@pytest.mark.parametrize("family", LAWS)
def test_truncated_likelihood_and_curves_match_scipy(family):
    data = tte.simulate_lifetimes(1, 200, family=family, scale=3, shape=1.5, censoring_rate=0.1, max_entry=2)

    def loss(logs):
        law = LAWS[family](*np.exp(logs))
        exits = np.where(data["event"], law.logpdf(data["time"]), law.logsf(data["time"]))
        return -np.sum(exits - law.logsf(data["entry"]))

    best = optimize.minimize(loss, [0, 1], method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-12})
    fit = tte.parametric(**data, family=family)
    close([fit.shape, fit.scale, fit.loglik], [*np.exp(best.x), -best.fun], rtol=1e-6)
    law = LAWS[family](fit.shape, fit.scale)
    close([fit.survival(2.0), fit.hazard(2.0)], [law.sf(2), law.pdf(2) / law.sf(2)])
    close(fit.quantile([0.1, 0.9]), law.ppf([0.1, 0.9]))


@pytest.mark.slow
@pytest.mark.parametrize("family", LAWS)
def test_hard_samples_converge(family):
    shapes = np.geomspace(0.1, 50, 512)
    data = tte.simulate_lifetimes(2, 12, shape=shapes, censoring_rate=np.tile([0, 1, 3, 8], 128), batch=512)
    fit = tte.parametric(**data, family=family)
    assert Status.NOT_CONVERGED not in fit.status
    assert fit.ok[data["event"].sum(axis=1) > 1].all()


@pytest.mark.slow
def test_truncated_fits_find_the_maximum_or_see_the_ridge():
    fit = tte.parametric(**tte.simulate_lifetimes(0, 40, shape=0.7, max_entry=2.0, batch=2000))
    close([fit.scale[1179], fit.shape[1179]], [1.484, 0.683], rtol=1e-3)  # by Nelder-Mead
    assert fit.ok[[324, 1168]].all()
    law = {"family": "loglogistic"}
    fit = tte.parametric(**tte.simulate_lifetimes(0, 40, shape=0.7, max_entry=2.0, batch=2000, **law), **law)
    assert fit.status[253] == Status.NO_FINITE_MAXIMUM


def weibull_shape(time, event, weight):
    y = np.log(time / time.max())

    def score(shape):
        return 1 / shape + np.average(y, weights=weight * event) - np.average(y, weights=weight * np.exp(shape * y))

    return optimize.brentq(score, 1e-3, 1e9, rtol=1e-14)


def test_a_huge_shape_is_found():
    time, event = np.array([1, 99.2, 99.7, 100.1, 100.4, 100.8]), np.array([0, 1, 1, 1, 1, 1])
    close(tte.parametric(time, event).shape, 208.65, rtol=3e-5)
    random = np.random.default_rng(0)
    times = 100 + (time - 100) * np.where(time > 1, 10.0 ** random.uniform(-4, 1, (30, 1)), 1)
    events, weights = random.random((30, 6)) < [0.5, 1, 1, 0.5, 0.5, 0.5], 10.0 ** random.integers(0, 5, (30, 6))
    fit = tte.parametric(times, events, weight=weights)
    close(fit.shape, list(map(weibull_shape, times, events, weights)), rtol=1e-7)


def test_the_gradient_at_weight_zero_is_the_limit_from_above_and_padding_has_none(x64):
    gradient = jax.jit(jax.grad(lambda weight, time: tte.parametric(time, weight=weight).shape))
    weight = np.array([1.0, 1, 1, 1, 0])
    found = gradient(weight, np.array([10.0, 20, 30, 40, 90]))
    close(found[-1], -15.94, rtol=3e-4)
    for padding in (np.nan, np.inf, -1, 0):
        close(gradient(weight, np.array([10.0, 20, 30, 40, padding])), [*found[:4], 0])
    assert np.isfinite(gradient(weight, np.array([10.0, 20, 30, 40, 1e300]))).all()


@pytest.mark.parametrize("family", ["weibull", "lognormal"])
def test_inspections_a_second_apart_give_the_fit_to_exact_times(family):
    """Their likelihood has only nine digits, so its value cannot judge the solver's last steps."""
    time = np.round(86400 * 365 * np.random.default_rng(0).weibull(1.5, (64, 30)))
    fit = tte.parametric(time, upper=time + 1, family=family)
    close(fit.shape, tte.parametric(time + 0.5, family=family).shape, rtol=1e-6)


def test_a_late_outlier_is_fitted_in_any_unit_of_time():
    """The shape is that of SciPy's search along the profile likelihood."""
    time, units = np.append(np.linspace(0.8, 1.2, 29), 1e12), np.linspace(1, 2, 64)[:, None]
    entry = np.concatenate([np.zeros(4), 0.9 * time[4:29], [0.9999e12]])
    close(tte.parametric(time * units, entry=entry * units).shape, np.full(64, 0.35172), rtol=2e-5)
