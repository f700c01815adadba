"""The accuracy that docs/drift.md reports, with fewer replicates. Its benchmark prints the figures."""

import numpy as np
import pandas as pd
import pytest

import tte_jax as tte
from benchmarks import drift_scores as scores, outbreak_scores
from tests.support import close

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("optimised")]


def test_known_cohorts(data_dir):
    found = scores.score_cohorts(scores.known_cohorts(data_dir), scores.drifting_cohorts)
    assert len(found) == 9
    assert found.error.mean() <= 0.11
    close(found.mean_delay[list(scores.LINE_LIST_DELAYS)], list(scores.LINE_LIST_DELAYS.values()), atol=3)


def test_forecasts_of_the_thirty_countries(data_dir):
    cases, deaths = scores.jhu_counts(data_dir)
    cuts = scores.cut_series(cases[:30], deaths[:30], range(250, 751, 100))
    found = scores.score_forecasts(cuts, scores.drifting_forecast, (350, 650))
    assert (found["forecasts"], found["intervals"]) == (165, 56)
    assert found["error"] <= 0.33
    assert 0.9 <= found["coverage"] <= 0.99
    assert found["ratio"] <= 2.4
    unknown = scores.score_projection(cuts)
    assert unknown["projected"]["error"] <= unknown["held"]["error"]
    assert 0.88 <= unknown["projected"]["coverage"] <= 0.98


@pytest.mark.filterwarnings("ignore:The last counts fall away", "ignore:The counts differ")
def test_deaths_as_they_were_known_on_the_day(data_dir):
    cuts = outbreak_scores.as_reported(data_dir)
    found = outbreak_scores.score_recent_share(cuts, cuts.known, reports=cuts.reports)
    assert len(cuts.place) == 57
    assert found["error"] <= 0.24
    assert abs(found["bias"]) <= 0.1
    assert found["coverage"] >= 0.88
    assert found["ratio"] <= 2.8
    assert outbreak_scores.score_recent_share(cuts, cuts.known)["warned"] > 0.5
    assert outbreak_scores.score_recent_share(cuts, cuts.final)["warned"] < 0.1


def test_nowcasts_cover_with_a_rhythm_and_noise():
    for start, options in outbreak_scores.REPORTING.values():
        cases = outbreak_scores.simulated_cases(100, start=start, noise=0.3, offspring=0)[:, :110]
        found = outbreak_scores.score_nowcasts(outbreak_scores.simulated_reports(cases, **options), cases, range(7))
        assert (0.87 if options.get("last_mean") == 8 else 0.9) <= found["coverage"] <= 0.98  # it is 90% there
        assert found["error"] < 0.4 * found["error_as_known"]


def test_ebola_s_final_share_lies_within_the_bounds_of_each_day(data_dir):
    days = pd.read_csv(data_dir / "outbreaks/ebola_1976.csv")
    is_known = np.arange(73) < np.array([[30], [45], [73]])
    fit = tte.drifting_share(days.cases.to_numpy() * is_known, np.where(is_known, days.deaths, np.nan), from_start=True)
    lower, upper = fit.overall_interval()
    close(fit.crude_share()[:, 0], [64 / 135, 179 / 221, 234 / 245])
    assert ((fit.crude_share() <= lower) & (lower <= 234 / 245) & (upper >= 234 / 245)).all()
    assert fit.interval()[0][0, 0, 18] > 0.4


def test_every_country_with_deaths_is_fitted(data_dir):
    cases, deaths = scores.jhu_counts(data_dir)
    fit = tte.drifting_share(cases, deaths, unexplained="drop")
    assert fit.ok.tolist() == (deaths.sum(axis=1) > 0).tolist()


@pytest.mark.parametrize("share", scores.SHARES)
def test_the_interval_covers_and_the_delay_is_found(share):
    found = scores.score_simulation(scores.SHARES[share], 60)
    assert found["coverage"] >= 0.9
    assert found["ratio"] < 1.7
    assert found["delay_error"] < 1
    assert found["delay_coverage"] >= 0.9


def test_the_noise_is_found_and_forecasts_cover():
    deaths = scores.simulated_deaths(scores.CASES, scores.SHARES["falling"], (60,), seed=3, noise=0.15)
    known = scores.DAYS < 300
    fit = tte.drifting_share(scores.CASES * known, np.where(known, deaths, np.nan))
    close(np.median(fit.noise), 0.15, rtol=0.35)
    forecast, outcome = fit.forecast(21, inflow=scores.CASES[300:321], key=0), deaths[:, 300:321].sum(axis=1)
    assert np.mean((forecast.total_lower[:, 0, -1] <= outcome) & (outcome <= forecast.total_upper[:, 0, -1])) >= 0.9


def test_pooling_halves_the_error_of_the_delay():
    found = scores.score_pooling(2)
    assert found["pooled"] <= found["alone"] / 2
    assert found["pooled_coverage"] >= 0.9


def test_pooling_keeps_delays_that_truly_differ():
    means, random = np.array([8, 12, 18, 26]), np.random.default_rng(0)
    deaths = [random.poisson(scores.delayed(0.02 * scores.CASES, scores.gamma_delay(mean, 4))) for mean in means]
    close(tte.drifting_share(scores.CASES, deaths, pool=True).mean_delay()[:, 0], means, rtol=0.1)


@pytest.mark.parametrize("smooth", [False, 8])
def test_deconvolve_notices_a_share_that_halves_and_seldom_one_that_does_not(smooth):
    shares = np.array([scores.SHARES["constant"], scores.SHARES["stepped"]])[:, None]
    deaths = scores.simulated_deaths(scores.CASES, shares, (2, 100), seed=0)
    fit = tte.deconvolve(scores.CASES, deaths, smooth=smooth)
    constant, stepped = fit.drift_p_value()[..., 0]
    assert np.mean(constant < 0.05) <= 0.1
    assert 0.35 < np.median(constant) < 0.8
    assert stepped.max() < 0.005
    assert fit[0, 0].notes == []
    assert "Use drifting_share" in fit[1, 0].notes[-1]
