"""The named and one-sided intervals of pooled power laws and repair logs."""

import numpy as np
import pytest
from scipy import stats

import tte_jax as tte
from tests.support import close, holds_one_sided_bounds


@pytest.mark.parametrize("level", [0.9, 0.3])
def test_a_repair_logs_one_sided_bound_is_that_of_a_mean(level):
    """All three systems are watched at 250, where they have had 2, 0 and 1 repairs."""
    fit = tte.mean_cumulative([100, 150, 600, 500, 200, 300], [1, 1, 0, 0, 1, 0], list("aaabcc"))
    factor = np.exp(stats.norm.ppf(level) * np.std([2, 0, 1]) / 3**0.5)
    close(fit.mean_count_interval(250, level=level, side="upper"), [0, factor])
    close(fit.interval(250, level=level, side="lower"), [1 / factor, np.inf])


@pytest.mark.slow
def test_pooled_bounds_follow_from_the_posteriors_moments():
    fits = tte.pooled_crow_amsaa([3, 9, 40, 5, 70, 0], weight=[1, 1, 1, 1, 1, 0], by=list("aaabbc"), end=100)
    z, beta = stats.norm.ppf(0.95), fits.beta[:, 0]

    def factor(by_beta):
        slopes = np.stack([np.ones(3), by_beta], axis=1)
        return np.exp(z * np.einsum("fi,fij,fj->f", slopes, fits.covariance, slopes) ** 0.5)

    span, mean = np.log(100 / fits.age), fits.scale * 100**beta
    close(fits.mean_count_interval(100, side="upper")[1], mean * factor(span))
    close(fits.intensity_interval(100, side="upper")[1], beta * mean / 100 * factor(span + 1 / beta))
    close(fits.mtbf_interval(side="lower")[0], 100 / (beta * mean) / factor(span + 1 / beta))
    close(fits.scale_interval(side="lower")[0], fits.scale / factor(-np.log(fits.age)))
    close([fits.cumulative_intensity(100), fits.cumulative_mtbf()], [mean / 100, 100 / mean])
    close(fits.to_frame(level=0.9).upper, beta * np.exp(z * fits.beta_se[:, 0] / beta))
    holds_one_sided_bounds(fits.beta_interval)
    assert np.isnan(fits.population.typical.mtbf_interval(side="lower")).all()  # it has no end
