"""Failures between inspections, and a shape that is known: against R, SciPy's laws, and closed forms."""

import jax
import numpy as np
import pytest
from scipy import optimize, stats

import tte_jax as tte
from tests.lifetimes.data_sets import inspected
from tests.support import central_difference, close, reference

INF = np.inf
LAWS = {
    "weibull": lambda scale, shape: stats.weibull_min(shape, scale=scale),
    "lognormal": lambda scale, shape: stats.lognorm(1 / shape, scale=scale),
    "loglogistic": lambda scale, shape: stats.fisk(shape, scale=scale),
}
# One of each: left-censored, between, exact, censored, and then late entries, one of them at its last inspection.
MIXED = {
    "time": np.array([0, 2, 3, 5, 4, 6, 1.5, 7]),
    "upper": np.array([2, 4, 3, INF, 9, 6, 2.5, INF]),
    "entry": np.array([0, 0, 0, 0, 1, 2, 1.5, 3]),
    "weight": np.array([1, 2, 1, 3, 1, 1, 2, 1.5]),
}


@np.errstate(all="ignore")
def direct_loglik(law, time, upper, entry, weight):
    chance = np.where(time == upper, law.pdf(np.maximum(time, 1)), law.sf(time) - law.sf(upper))
    return weight @ (np.log(chance) - law.logsf(entry))


@pytest.mark.parametrize("family", ["exponential", *LAWS])
@pytest.mark.parametrize("name", ["turbine", "cracks"])
def test_against_survreg(name, family):
    terms, covariance, predicted = (
        reference(f"r-regression/{name}_survreg{kind}.csv").query(f"dist == '{family}'")
        for kind in ("", "_vcov", "_pred")
    )
    fit, size = tte.parametric(**inspected(name), family=family), len(terms)
    close([fit.mu, np.log(fit.sigma)][:size], terms.coef, rtol=1e-8)
    close(fit.covariance[np.triu_indices(size)], covariance["cov"], rtol=1e-7)
    close(fit.loglik, terms.loglik.iloc[0])
    quantiles, survival = (predicted[predicted.what == what] for what in ("quantile", "survival"))
    close(fit.survival(survival["at"]), survival.value, rtol=1e-7)
    upper = quantiles.value * np.exp(1.959963984540054 * quantiles.se / quantiles.value)
    close(fit.quantile_interval(quantiles["at"])[1], upper, rtol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("family", LAWS)
def test_the_likelihood_and_its_maximum_are_those_of_scipy_s_laws(family):
    def loglik(logs):
        return direct_loglik(LAWS[family](*np.exp(logs)), **MIXED)

    close(tte.parametric_loglik(**MIXED, family=family, scale=4.0, shape=1.7), loglik(np.log([4, 1.7])))
    fit = tte.parametric(**MIXED, family=family)
    best = optimize.minimize(lambda x: -loglik(x), [1, 0], method="Nelder-Mead", tol=1e-12)
    close([fit.scale, fit.shape, fit.loglik], [*np.exp(best.x), -best.fun], rtol=1e-6)

    fixed = tte.parametric(**MIXED, family=family, shape=3.0)
    best = optimize.minimize_scalar(lambda x: -loglik([x, np.log(3)]), (0, 2), tol=1e-10)
    bend = np.diff([loglik([best.x + step, np.log(3)]) for step in (-1e-3, 0, 1e-3)], 2)[0] / 1e-6
    close([fixed.mu, fixed.loglik, fixed.aic], [best.x, -best.fun, 2 + 2 * best.fun], rtol=1e-6)
    close(
        [fixed.scale_se / fixed.scale, fixed.shape_se, *fixed.shape_interval()], [(-bend) ** -0.5, 0, 3, 3], rtol=1e-5
    )


@pytest.mark.slow
def test_likelihood_bounds_lose_just_the_allowance():
    fit = tte.parametric(**MIXED)
    for life in fit.quantile_interval(0.1, method="likelihood"):

        def loss(log_shape, life=life):
            shape = np.exp(log_shape)
            return -direct_loglik(LAWS["weibull"](life / (-np.log(0.9)) ** (1 / shape), shape), **MIXED)

        close(2 * (fit.loglik + optimize.minimize_scalar(loss, bounds=(-2, 2)).fun), stats.chi2(1).ppf(0.95), rtol=1e-6)


@pytest.mark.parametrize("width", [0, 1e-12, 1e-8, 1e-6])
def test_narrow_intervals_give_the_fit_to_exact_times(width):
    time, event = np.array([3.0, 5, 6, 9, 11, 12]), np.array([1, 1, 0, 1, 1, 0])
    fit, exact = (
        tte.parametric(time, event, upper=np.where(event, time * (1 + width), INF)),
        tte.parametric(time, event),
    )
    close([fit.scale, fit.shape, fit.shape_se], [exact.scale, exact.shape, exact.shape_se], rtol=2e-6)


@pytest.mark.parametrize(
    ("time", "upper", "status"),
    [
        ([0, 0, 0], [3, 4, 5], "no_finite_maximum"),  # all may have failed at once
        ([1, 2, 3], [5, 6, 7], "no_finite_maximum"),
        ([0, 10, 10], [10, INF, INF], "no_finite_maximum"),  # one inspection says nothing of the shape
        ([0, 0, 10, 20], [10, 15, INF, INF], "no_finite_maximum"),  # the older units did better
        ([0, 0, 10, 20], [15, 25, INF, INF], "ok"),
        ([1, 2], [INF, INF], "no_events"),
    ],
)
def test_data_that_cannot_tell_the_shape(time, upper, status):
    assert tte.parametric(time, upper=upper).status_name == status


def test_one_inspection_is_enough_at_a_known_shape():
    fit = tte.parametric([0, 10], upper=[10, INF], weight=[1, 9], shape=2.0)
    close(fit.survival(10), 0.9)


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ({"upper": [2, np.nan]}, r"inf for a unit that has not failed, but upper\[1\] is nan"),
        ({"upper": [2, 1]}, r"must not be before time, but upper\[1\] is 1"),
        ({"upper": [2, 5], "event": [1, 0]}, r"inf where it is 0, but upper\[1\] is 5"),
        ({"shape": 2, "family": "exponential"}, "must be 1 for the exponential"),
    ],
)
def test_refusals(arguments, text):
    with pytest.raises(ValueError, match=text):
        tte.parametric([1, 3], **arguments)


def test_a_known_shape_is_the_exponential_fit_to_powers_of_the_times():
    time, event = np.array([3.0, 5, 6, 9, 11, 12]), [1, 1, 0, 1, 0, 0]
    fit, powers = tte.parametric(time, event, shape=2.5), tte.parametric(time**2.5, event, family="exponential")
    close(fit.scale**2.5, powers.scale)
    for method in ("wald", "likelihood"):
        close(np.power(fit.scale_interval(method=method), 2.5), powers.scale_interval(method=method), rtol=1e-7)


def test_the_bound_when_nothing_has_failed():
    time, event = np.array([[100.0, 200, 300], [100, 200, 300], [0, 0, 0]]), [[0, 0, 0], [0, 1, 0], [0, 0, 0]]
    fits = tte.parametric(time, event, shape=2.0)
    assert fits.status_name.tolist() == ["no_events", "ok", "no_events"]
    assert np.isnan(fits.scale[0])
    lower, upper = fits.scale_interval(level=0.9, side="lower")
    close([lower[0], upper[0]], [(140_000 / np.log(10)) ** 0.5, INF])
    close(lower[1], fits[1].scale_interval(level=0.9, side="lower")[0])
    assert np.isnan(lower[2])
    # The bound is the law under which all three would have survived only 2.5% of the time.
    close(np.prod(fits[0].interval(time[0])[0]), 0.025)
    late = tte.parametric([100, 200], 0, entry=[50, 0], family="lognormal", shape=1.5)
    law = LAWS["lognormal"](late.scale_interval(side="lower")[0], 1.5)
    close(law.sf(100) / law.sf(50) * law.sf(200), 0.05)


@pytest.mark.slow
def test_the_gradient_in_both_ends(x64):
    def shape(ends):
        return tte.parametric(ends[0], upper=ends[1], weight=MIXED["weight"]).shape

    ends = np.stack([MIXED["time"], MIXED["upper"]])
    direction = np.where((ends > 0) & (ends < INF), [[1.0], [-2.0]], 0) * (ends[0] < ends[1])
    close(np.sum(jax.grad(shape)(ends) * direction), central_difference(shape, ends, direction), rtol=1e-6)
