"""Bounds after a search for phases, and with residuals that are correlated."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import signal

import tte_jax as tte
from tests.support import close

COUNTS = tte.simulate_growth_counts(4, 40, beta=[1.2, 0.8], scale=8, breaks=[20])["counts"]


def streaky(means, sd, correlation, replicates):
    random = np.random.default_rng(0)
    shocks = random.normal(0, sd * np.sqrt(1 - correlation**2), (replicates, len(means) + 50))
    return random.poisson(means * np.exp(signal.lfilter([1], [1, -correlation], shocks)[:, 50:] - sd**2 / 2))


@pytest.mark.slow
def test_bounds_after_a_search_lie_within_those_of_every_break_that_is_plausible():
    fit, places = tte.crow_amsaa_grouped(COUNTS, phases=2, dispersion=1), np.arange(3.0, 38)
    rivals = tte.crow_amsaa_grouped(np.tile(COUNTS, (35, 1)), breaks=places[:, None], dispersion=1)
    is_plausible = 2 * (fit.loglik - rivals.loglik) <= 7.352
    close(np.ravel(fit.break_interval()), [places[is_plausible].min() - 1, places[is_plausible].max() + 1])
    plausible, known = rivals[is_plausible], rivals[int(fit.breaks[0]) - 3]
    assert len(plausible) > 3
    for bounds in (
        lambda fit: fit.beta_interval(),
        lambda fit: fit.scale_interval(),
        lambda fit: fit.interval([10.0, 21.0], quantity="mtbf"),
        lambda fit: (fit.forecast(20).lower, fit.forecast(20).upper),
    ):
        (lower, upper), (own_lower, own_upper), (lowest, highest) = map(bounds, (fit, known, plausible))
        assert np.all((lowest.min(axis=0) <= lower * (1 + 1e-9)) & (lower <= own_lower * (1 + 1e-9)))
        assert np.all((highest.max(axis=0) >= upper * (1 - 1e-9)) & (upper >= own_upper * (1 - 1e-9)))
    # At 21 the rate may be that of either phase.
    assert np.ptp(fit.interval(21.0, quantity="mtbf")) > 1.3 * np.ptp(known.interval(21.0, quantity="mtbf"))
    with pytest.raises(ValueError, match="Only breaks that were found"):
        known.break_interval()


@pytest.mark.slow
def test_a_phase_that_auto_nearly_split_has_bounds_for_both_parts():
    one, two = (tte.crow_amsaa_grouped(COUNTS, phases=phases, dispersion=1) for phases in (1, 2))
    # This dispersion leaves the second phase with half the gain that it needs.
    dispersion = 2 * (two.loglik - one.loglik) / (1.5 * np.log(40))
    fit = tte.crow_amsaa_grouped(COUNTS, phases="auto", max_phases=2, dispersion=dispersion)
    lower, upper = tte.crow_amsaa_grouped(COUNTS, breaks=two.breaks, dispersion=dispersion).beta_interval()
    assert fit.phases == 1
    close(fit.beta_interval(), [[lower.min(), np.nan], [upper.max(), np.nan]], rtol=1e-7, equal_nan=True)


def test_a_long_series_gives_the_true_correlation_and_long_run_dispersion():
    fits, excess = tte.crow_amsaa_grouped(streaky(np.full(2000, 50), 0.2, 0.7, 20)), 50 * np.expm1(0.2**2)
    close(fits.dispersion.mean(), 1 + excess, rtol=0.05)
    close(fits.correlation.mean(), 0.7 * excess / (1 + excess), atol=0.05)
    close(fits.long_run_dispersion.mean(), 1 + excess * 1.7 / 0.3, rtol=0.15)
    (note,) = fits[0].notes
    assert note.startswith("The residuals run in streaks")


@pytest.mark.slow
def test_streaks_are_found_across_gaps_and_padding_and_a_given_dispersion_turns_them_off():
    (counts,) = streaky(np.full(60, 100), 0.3, 0.8, 1)
    fit, with_gaps = tte.crow_amsaa_grouped(counts), np.where(np.arange(60) % 7 == 3, np.nan, counts)
    assert fit.long_run_dispersion > 4 * fit.dispersion
    close(tte.crow_amsaa_grouped(np.append(counts, [np.nan] * 200)).covariance, fit.covariance)
    close(tte.crow_amsaa_grouped(with_gaps).beta_se, fit.beta_se, rtol=0.25)
    given = tte.crow_amsaa_grouped(counts, dispersion=fit.dispersion)
    assert (given.correlation, given.long_run_dispersion) == (0, fit.dispersion)
    close(given.trend_test().statistic / fit.trend_test().statistic, np.sqrt(fit.long_run_dispersion / fit.dispersion))


@pytest.mark.slow
def test_poisson_counts_are_seldom_called_correlated():
    assert np.mean(tte.crow_amsaa_grouped(streaky(np.full(60, 20), 0, 0, 2000)).correlation > 0) < 0.03


@pytest.mark.slow
def test_the_waves_of_an_epidemic_are_phases_and_not_streaks():
    days = np.arange(120)
    waves = 20 + 1000 * np.exp(-(((days - 30) / 8) ** 2)) + 3000 * np.exp(-(((days - 90) / 8) ** 2))
    fits = tte.crow_amsaa_grouped(streaky(waves, 0.1, 0.5, 8), phases="auto")
    # Each peak is fitted at over half of its height, and the trough at under a fifth of the lower peak.
    assert np.all(fits.fitted[:, [30, 90]] > waves[[30, 90]] / 2)
    assert np.all(fits.fitted[:, 60] < 200)
    assert np.all(np.isinf(fits.candidate_score[:, 0]))


def test_streaks_that_drown_beta_get_a_note_and_do_not_stretch_the_figure():
    counts = np.round(5 + 3000 * np.exp(-(((np.arange(60) - 35) / 6) ** 2)))
    fit = tte.crow_amsaa_grouped(counts)
    assert "the counts say little of a beta" in fit.notes[1]
    ax = fit.plot(Figure().subplots())
    low, high = ax.get_ylim()
    assert fit.interval(1.0)[0] < low / 10
    assert low == pytest.approx(min(counts[0], fit.mean_count(1.0)) / 10)
    assert counts.sum() < high < 11 * counts.sum()
    lowest, highest = tte.crow_amsaa_grouped(1000 * counts).plot(ax).get_ylim()
    assert lowest < counts[0] and highest > 1000 * counts.sum()
