import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import optimize, stats

import tte_jax as tte
from tests.support import close

CELSIUS, VOLTS = np.repeat([60.0, 85, 110], 20), np.tile([5.0, 10], 30)
OVER_KT = 1 / (8.617333262e-5 * (CELSIUS + 273.15))
LIFE = np.exp(0.5 * (OVER_KT - OVER_KT.mean())) * np.random.default_rng(0).weibull(2, 60)
TIME, EVENT = np.minimum(LIFE, 3), LIFE <= 3
IN_USE = 1 / (8.617333262e-5 * 303.15)


@pytest.fixture(scope="module")
def fit():
    return tte.accelerated_life(TIME, EVENT, CELSIUS, use=30)


def loglik(location, log_sigma):
    z = (np.log(TIME) - location) / np.exp(log_sigma)
    return np.sum(np.where(EVENT, stats.gumbel_l.logpdf(z) - log_sigma, stats.gumbel_l.logsf(z)))


def best(function, start):
    return -optimize.minimize(
        lambda x: -function(x), start, method="Nelder-Mead", tol=1e-11, options={"maxiter": 9999}
    ).fun


def test_it_is_the_regression_on_one_over_kt(fit):
    plain = tte.aft(TIME, EVENT, OVER_KT)
    close([*fit.coef, *fit.quantile_interval(0.1, 30)], [*plain.coef, *plain.quantile_interval(0.1, IN_USE)])
    close(fit.acceleration_factor([60, 110]), np.exp(fit.coef * (IN_USE - OVER_KT[[0, -1]])))
    close(fit.acceleration_factor_interval(60), np.exp(np.ravel(fit.coef_interval()) * (IN_USE - OVER_KT[0])))
    for relation, degrees in {"arrhenius:K": CELSIUS + 273.15, "arrhenius:F": 32 + 1.8 * CELSIUS}.items():
        close(tte.accelerated_life(TIME, EVENT, degrees, relation=relation).coef, fit.coef)


def test_likelihood_bounds_lose_what_the_level_allows(fit):
    highest = best(lambda x: loglik(x[0] + x[1] * (OVER_KT - IN_USE), x[2]), [3, 0.5, -0.7])
    points = [(t, 0.9) for t in fit.quantile_interval(0.1, 30, method="likelihood")]
    points += [(5.0, survival) for survival in fit.interval(5.0, 30, method="likelihood")]
    for t, survival in points:
        z = np.log(-np.log(survival))
        there = best(
            lambda x, t=t, z=z: loglik(np.log(t) - z * np.exp(x[1]) + x[0] * (OVER_KT - IN_USE), x[1]), [0.5, -0.7]
        )
        close(2 * (highest - there), stats.chi2.ppf(0.95, 1), rtol=1e-5)


@pytest.mark.slow
def test_the_two_tests_are_likelihood_ratios(fit):
    separate = tte.parametric(TIME, EVENT, by=CELSIUS).loglik.sum()
    common = tte.aft(TIME, EVENT, {"cell": CELSIUS.astype(str)}).loglik
    close(fit.common_shape_test()[:2], [2 * (separate - common), 2], rtol=1e-7)
    close(fit.relation_test()[:2], [2 * (common - fit.loglik), 1], rtol=1e-7)
    steeper = np.where(CELSIUS == 110, LIFE**0.2 / 50, LIFE)
    notes = " ".join(tte.accelerated_life(np.minimum(steeper, 3), steeper <= 3, CELSIUS, use=30).notes)
    assert "do not share a shape" in notes
    assert "do not follow the life-stress line" in notes


@pytest.mark.slow
def test_eyring_and_a_power_together():
    relations, use = {"heat": "eyring", "volts": "power"}, {"heat": 30, "volts": 3}
    fit = tte.accelerated_life(TIME, EVENT, {"heat": CELSIUS, "volts": VOLTS}, relation=relations, use=use)
    plain = tte.aft(TIME, EVENT, np.c_[OVER_KT, np.log(VOLTS)], offset=-np.log(CELSIUS + 273.15))
    expected = plain.quantile(0.5, [IN_USE, np.log(3)], offset=-np.log(303.15))
    close([fit.quantile(0.5, use), fit.quantile(0.5, [30, 3]), fit.distribution(use).quantile(0.5)], [expected] * 3)
    close(fit.acceleration_factor({"heat": 85, "volts": 5}), expected / fit.quantile(0.5, [85, 5]))
    legend = [text.get_text() for text in fit.plot(Figure().add_subplot()).get_legend().get_texts()]
    assert {"heat 110, volts 10", "in use: heat 30, volts 3, 95% band"} < set(legend)


def test_stresses_that_are_misread(fit):
    with pytest.warns(UserWarning, match="read in kelvin, but looks like Celsius"):
        tte.accelerated_life(TIME, EVENT, CELSIUS, relation="arrhenius:K", use=60)
    with pytest.warns(UserWarning, match=r"303\.15 is far from those tested"):
        fit.quantile(0.1, 303.15)
    for stress in (CELSIUS + 273.15, {"temp_F": CELSIUS}):
        with pytest.warns(UserWarning, match="is read in Celsius"):
            tte.accelerated_life(TIME, EVENT, stress)
    for stress, options, message in [
        (CELSIUS - 400, {}, "above absolute zero"),
        (VOLTS - 5, {"relation": "power"}, "finite and positive"),
        ({"a": CELSIUS, "b": VOLTS}, {}, "dict by column"),
        (CELSIUS, {"relation": "arhenius"}, "must be one of"),
        (CELSIUS, {"family": "gamma"}, "accelerated_life"),
    ]:
        with pytest.raises(ValueError, match=message):
            tte.accelerated_life(TIME, EVENT, stress, **options)
