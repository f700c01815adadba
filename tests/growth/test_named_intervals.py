"""Intervals by name and on one side, against closed forms."""

import numpy as np
import pytest
from scipy import integrate, stats

import tte_jax as tte
from tests.support import close, holds_one_sided_bounds

TIME, END = np.array([2.0, 5, 11, 19, 30, 44, 61, 83, 110, 140]), 160.0
N, BETA = len(TIME), len(TIME) / np.log(END / TIME).sum()


@pytest.fixture(scope="module")
def fit():
    return tte.crow_amsaa(TIME, end=END, dispersion=1)


def test_one_sided_fisher_bounds_have_their_closed_forms(fit):
    """log m(end) and log beta are independent, each with the variance 1 / N."""
    t, z = np.array([40.0, END]), stats.norm.ppf(0.8)
    mean, slope = N * (t / END) ** BETA, BETA * np.log(t / END)
    of_mean, of_rate = (np.exp(z * np.sqrt((1 + x**2) / N)) for x in (slope, slope + 1))
    close(fit.mean_count_interval(t, level=0.8, side="upper"), [[0, 0], mean * of_mean])
    close(fit.intensity_interval(t, level=0.8, side="upper"), [[0, 0], BETA * mean / t * of_rate])
    close(fit.mtbf_interval(level=0.8, side="lower"), [END / (BETA * N) / of_rate[1], np.inf])
    close(fit.interval(t, quantity="cumulative_mtbf", level=0.8, side="lower")[0], t / mean / of_mean)
    close(fit.beta_interval(level=0.8, side="lower"), [[BETA * np.exp(-z / N**0.5)], [np.inf]])
    close(fit.to_frame(level=0.6)[["lower", "upper"]], BETA * np.exp([[-z / N**0.5, z / N**0.5]]))


def test_a_bad_side_or_a_level_with_no_matching_interval_is_refused(fit):
    with pytest.raises(ValueError, match="side"):
        fit.mtbf_interval(side="left")
    with pytest.raises(ValueError, match=r"above 0\.5 .* got 0\.5"):
        fit.mtbf_interval(level=0.5, side="lower")
    with pytest.raises(ValueError, match=r"got 95"):
        fit.beta_interval(level=95, side="upper")


@pytest.mark.slow
def test_each_member_is_bounded_at_its_own_end_and_a_failed_one_not_at_all(fit):
    fits = tte.crow_amsaa([TIME, 2 * TIME, TIME], weight=[[1] * N, [1] * N, [0] * N], end=[END, 2 * END, END])
    lower = fit.mtbf_interval(side="lower")[0]
    close(fits.mtbf_interval(side="lower"), [[lower, 2 * lower, np.nan], [np.inf, np.inf, np.nan]], equal_nan=True)


@pytest.mark.slow
def test_crows_one_sided_bound_leaves_its_tail():
    """After a test that ends at a failure, estimate / truth is Gamma(N - 1) Gamma(N) / N^2."""
    fit = tte.crow_amsaa(TIME, dispersion=1)
    lower, upper = fit.crow_interval(level=0.8, side="lower")
    product = N**2 * fit.mtbf() / lower
    close(
        integrate.quad(lambda x: stats.gamma.cdf(product / x, N - 1) * stats.gamma.pdf(x, N), 0, 80)[0], 0.8, rtol=1e-6
    )
    assert upper == np.inf


@pytest.mark.slow
def test_one_sided_bounds_allow_for_the_search():
    counts = tte.simulate_growth_counts(4, 40, beta=[1.2, 0.8], scale=8, breaks=[20])["counts"]
    fit = tte.crow_amsaa_grouped(counts, phases=2, dispersion=1)
    holds_one_sided_bounds(fit.break_interval)
    close(fit.beta_interval(side="upper"), [[0, 0], fit.beta_interval(level=0.9)[1]])
    known = tte.crow_amsaa_grouped(counts, breaks=fit.breaks, dispersion=1)
    # At 20 the rate may be that of either phase.
    assert fit.mtbf_interval(20.0, side="upper")[1] > 1.1 * known.mtbf_interval(20.0, side="upper")[1]
    close(fit.mtbf_interval(), fit.interval(40, quantity="mtbf"))
