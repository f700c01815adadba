"""Only a share can fail."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import tte_jax as tte
from tests.support import close

RANDOM = np.random.default_rng(0)
LIFE = np.where(RANDOM.random(300) < 0.4, 10 * RANDOM.weibull(1.5, 300), np.inf)
END = RANDOM.uniform(5, 60, 300)
TIME, EVENT = np.minimum(LIFE, END), LIFE < END


def failed_by(t, x):
    return special.expit(x[2]) * stats.weibull_min.cdf(t, np.exp(x[1]), scale=np.exp(x[0]))


def loglik(x):
    density = special.log_expit(x[2]) + stats.weibull_min.logpdf(TIME, np.exp(x[1]), scale=np.exp(x[0]))
    return np.where(EVENT, density, np.log1p(-failed_by(TIME, x))).sum()


def slopes(function, at):
    return np.array([(function(at + h) - function(at - h)) / 2e-4 for h in 1e-4 * np.eye(3)])


def test_against_a_general_optimiser():
    fit, best = tte.parametric(TIME, EVENT, cure=True), optimize.root(lambda x: slopes(loglik, x), [2.3, 0.4, -0.4]).x
    covariance = np.linalg.inv(-slopes(lambda x: slopes(loglik, x), best))
    close(
        [fit.scale, fit.shape, fit.share, fit.aic],
        [*np.exp(best[:2]), special.expit(best[2]), 6 - 2 * loglik(best)],
        rtol=1e-6,
    )
    close(fit.covariance, covariance, rtol=1e-4)
    lower, upper = special.expit(best[2] + np.array([-1, 1]) * 1.959964 * covariance[2, 2] ** 0.5)
    close(fit.share_interval(), [lower, upper], rtol=1e-5)
    close(fit.survival([3.0, 1e6]), 1 - failed_by(np.array([3.0, 1e6]), best), rtol=1e-6)
    # A share that may never fail has no upper bound on its quantile, and one beyond the estimate has no quantile.
    shares = np.array([0.1, (lower + fit.share) / 2, 0.9])
    close(failed_by(fit.quantile(shares)[:2], best), shares[:2], rtol=1e-6)
    assert np.isinf(fit.quantile_interval(shares)[1]).tolist() == [False, True, True]
    just_past = (upper + fit.share) / 2
    close(fit.survival_interval(fit.quantile_interval([just_past] * 3)[0][0])[0], 1 - just_past)
    assert fit.quantile_interval(shares)[0][2] == fit.quantile(0.9) == fit.mean_life() == np.inf
    with pytest.raises(ValueError, match="unlike a fit in which only a share can fail"):
        fit.quantile_interval(0.1, method="likelihood")


def test_a_share_that_could_be_a_longer_life_is_doubted():
    life = 100 * np.random.default_rng(0).weibull(1.5, (7, 4000))[6]
    time = np.append(np.sort(life)[: np.sum(life < 8)], np.full(300 - np.sum(life < 8), 8))
    data = {"time": time, "event": time < 8, "weight": np.where(np.arange(300) == 299, 3701, 1)}
    with pytest.warns(tte.FitWarning, match="do not rule out that all units can fail"):
        fit = tte.parametric(**data, cure=True)
    assert 1.65 < 2 * (fit.loglik - tte.parametric(**data).loglik) < 3.84 and "illusion" in fit.notes[0]
    assert fit.share_interval()[1] == 1 and fit.share_interval(level=0.8)[1] < 0.1


def test_where_all_fail_the_maximum_is_on_the_boundary():
    fit = tte.parametric(np.linspace(1, 9, 300), np.ones(300, bool), cure=True)
    assert fit.status_name == "on_boundary" and "Leave out cure=True" in fit.message and np.isnan(fit.share)
    with pytest.raises(ValueError, match="To fit the share that can, pass cure=True"):
        tte.parametric(TIME, EVENT).share_interval()


@pytest.mark.slow
def test_an_exponential_whose_failures_are_over():
    """The share is then binomial, and the scale the failures' mean, with one at time 0."""
    time, weight = np.array([0, 1, 2, 5, 1e3]), np.array([1, 1, 1, 1, 16])
    fit = tte.parametric(time, time < 10, weight=weight, family="exponential", cure=True)
    close([fit.share, fit.share_se, fit.scale, fit.scale_se, fit.shape], [0.2, np.sqrt(0.2 * 0.8 / 20), 2, 1, 1])


@pytest.mark.slow
def test_the_circuits(data_dir):
    rows = pd.read_csv(data_dir / "reliability/lfp1370.csv")
    plain, fit = (tte.parametric(rows.hours, rows.event, weight=rows["count"], cure=cure) for cure in (False, True))
    assert (round(fit.share, 6), round(fit.shape, 3), round(fit.scale, 2)) == (0.006744, 0.496, 28.37)
    assert (round(fit.loglik, 3), round(fit.loglik - plain.loglik, 1)) == (-293.033, 10.0)
    assert plain.goodness_of_fit().p_value < 0.001 < 0.1 < fit.goodness_of_fit().p_value
    assert "cure=True" in plain.summary().fit_test[0] and fit.summary().fit_test[0] == "not rejected"
