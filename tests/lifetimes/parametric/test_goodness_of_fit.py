"""The test of fit: its value where that has a closed form, its level, and what a rejected fit says."""

import numpy as np
import pytest
from scipy import stats

import tte_jax as tte
from benchmarks import families as simulated
from tests.support import close

RANDOM = np.random.default_rng(0)
BATHTUB = np.where(RANDOM.random(300) < 0.2, RANDOM.exponential(1, 300), 50 * RANDOM.weibull(5, 300))
SOUND = 50 * RANDOM.weibull(2, 300)


@pytest.mark.parametrize(("inspections", "df"), [(3, 1), (4, 2)])
def test_with_few_inspections_it_is_the_ratio_against_the_saturated_model(inspections, df):
    edges, counts = np.append(np.arange(inspections + 1.0), np.inf), np.array([30, 25, 42, 31, 300][-inspections - 1 :])
    fit = tte.parametric(edges[:-1], upper=edges[1:], weight=counts)
    ratio = 2 * (counts @ np.log(counts / counts.sum()) - fit.loglik) / (1 + 2 / fit.n_events)
    close(fit.goodness_of_fit(), [ratio, df, stats.chi2.sf(ratio, df)], rtol=2e-3)


def test_there_is_none_without_the_data_for_it():
    twice = tte.parametric([0, 1, 2], upper=[1, 2, np.inf], weight=[30, 20, 100])
    assert twice.ok and np.isnan(twice.goodness_of_fit()).all() and twice.summary().fit_test[0] == "not tested"
    assert np.isnan(tte.parametric(SOUND, np.arange(300) < 4).goodness_of_fit().p_value)
    clustered = tte.parametric(SOUND, cluster=np.arange(300) // 3)
    with pytest.raises(ValueError, match="takes no sampling weights or clusters"):
        clustered.goodness_of_fit()
    assert "fit_p_value" not in clustered.summary()


def test_a_rejected_fit_says_so_wherever_it_is_shown_and_not_before():
    fits = tte.parametric([BATHTUB, SOUND])
    assert fits._fit_p_value is None
    table, (rejected, passed) = fits.summary(), fits.notes
    close(table.fit_p_value, fits.goodness_of_fit().p_value)
    assert table.fit_test[0].startswith("rejected: try select_distribution") and table.fit_test[1] == "not rejected"
    assert "The data reject the Weibull fit" in rejected[0] and "competing_modes" in rejected[0] and passed == []
    assert rejected[0] in repr(fits[0])


def test_the_unit_of_time_and_repeated_rows_change_nothing():
    expected = tte.parametric(SOUND, np.ones(300, bool)).goodness_of_fit()
    close(tte.parametric(SOUND * 1e7, np.ones(300, bool)).goodness_of_fit(), expected, rtol=1e-6)
    twice = tte.parametric(np.repeat(SOUND[:150], 2), np.ones(300, bool)).goodness_of_fit()
    close(tte.parametric(SOUND, weight=2 * (np.arange(300) < 150)).goodness_of_fit(), twice, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "scheme", "failures"),
    [
        ("weibull", "heavy", 10),
        ("weibull", "light", 1000),
        ("weibull", "late entry", 30),
        ("lognormal", "inspected", 100),
    ],
)
def test_it_rejects_3_to_7_percent_of_true_models(name, scheme, failures, optimised):
    p_values = simulated.p_values(name, scheme, failures, members=2000)
    assert len(p_values) > 1900 and 0.03 < np.mean(p_values < 0.05) < 0.07 and np.mean(p_values < 0.001) < 0.004


def test_coarsely_rounded_times_get_a_note():
    coarse, fine = tte.parametric([np.ceil(SOUND / 5) * 5, np.ceil(SOUND)]).notes
    assert "The failure times come in steps of 5" in coarse[-1] and fine == []
