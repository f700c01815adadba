import functools

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import optimize, stats

import tte_jax as tte
from tests.lifetimes import oracles
from tests.support import close
from tte_jax import Status


@given(oracles.samples())
def test_kaplan_meier_equals_the_product(data):
    grid = np.arange(15.0)
    close(tte.kaplan_meier(**data).survival(grid), [oracles.kaplan_meier(t, data) for t in grid])


def test_fractional_weights_end_at_exactly_zero():
    for entry in (None, [0, 0.5, 0.5, 0.7, 0.2]):
        assert tte.kaplan_meier([1, 2, 3, 4, 5], weight=[2.1, 0.9, 0.9, 0.9, 0.9], entry=entry).survival(5) == 0


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_times_that_differ_by_rounding_are_one_time(unit):
    close(tte.kaplan_meier(np.array([0.1 + 0.2, 0.3, 1]) * unit, [1, 0, 1]).survival(0.3 * unit), 2 / 3)


def test_an_entry_at_a_failure_time_is_not_at_risk_for_it():
    close(tte.kaplan_meier([2, 4, 5], [1, 1, 1], entry=[0, 0, 2]).survival(2), 1 / 2)


@pytest.mark.parametrize("estimator", [tte.kaplan_meier, tte.nelson_aalen, tte.hybrid, tte.piecewise_exponential])
def test_a_risk_set_that_empties_and_refills(estimator):
    fit = estimator([1, 2, 5, 6], [1, 0, 1, 1], entry=[0, 0, 3, 3])
    assert fit.status == Status.RISK_SET_GAP
    assert 0 < fit.survival(1) < 1
    assert np.isnan(fit.survival(5))


def test_a_handover_is_no_gap_but_an_entry_after_the_last_failure_is():
    assert tte.kaplan_meier([2, 5], [0, 1], entry=[0, 2]).ok
    assert tte.kaplan_meier([2, 5], [1, 1], entry=[0, 2]).status == Status.RISK_SET_GAP


def test_a_failure_at_time_zero_is_counted():
    for entry in (None, 0):
        close(tte.kaplan_meier([0, 1, 2, 3], entry=entry).survival([0, 1]), [3 / 4, 1 / 2])
    close(tte.hybrid([0, 1, 2, 3]).survival([0, 1]), [3 / 4, 1 / 2])
    close(tte.llgmm([0, 1, 2, 3], model="linear").survival([0, 1]), [3 / 4, 1 / 2])
    close(tte.piecewise_exponential([0, 1, 2, 3]).cumulative_hazard([0, 1]), [1 / 4, 1 / 4 + 1 / 3])
    close(tte.parametric([0, 1, 2, 3], family="exponential").scale, 6 / 4)
    assert tte.parametric([0, 1, 2, 3]).status == Status.NO_FINITE_MAXIMUM


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"time": [1, -2, 3]}, r"time\[1\] is -2"),
        ({"time": [1, np.nan, 3]}, r"time\[1\] is nan"),
        ({"entry": [0, 0, 4]}, r"before entry, but time\[2\] is 3"),
        ({"entry": [0, 2, 0]}, r"after entry for a failure.*time\[1\]"),
        ({"event": [1, 2, 1]}, r"event\[1\] is 2"),
        ({"event": [1, 1]}, "event has 2 rows, but time has 3"),
        ({"weight": [1, 1, -1]}, r"weight\[2\] is -1"),
    ],
)
def test_malformed_input_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        tte.kaplan_meier(**{"time": [1, 2, 3], "event": [1, 1, 1], **arguments})


def test_all_censored():
    fit = tte.kaplan_meier([1, 2, 3], [0, 0, 0])
    assert fit.ok
    assert fit.survival(3) == 1
    assert np.isnan(fit.quantile(0.5))
    assert tte.parametric([1, 2, 3], [0, 0, 0]).status == Status.NO_EVENTS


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
def test_intervals_hold_their_level():
    data = tte.simulate_lifetimes(3, 150, scale=2, censoring_rate=0.2, max_entry=0.2, batch=2000)
    survival, median = np.exp(-0.5), 2 * np.log(2)
    weibull, pieces = tte.parametric(**data), tte.piecewise_exponential(**data, breaks=[0.6, 2])
    for (lower, upper), truth in [
        (weibull.interval(1.0), survival),
        (weibull.quantile_interval(0.5), median),
        (pieces.interval(1.0), survival),
        (tte.nelson_aalen(**data).interval(1.0), 0.5),
        (tte.aalen_johansen(data["time"], data["event"], entry=data["entry"]).interval(1.0), 1 - survival),
    ]:
        assert 0.93 < np.mean((lower < truth) & (truth < upper)) < 0.97


def test_incidence_with_exact_ties():
    close(tte.aalen_johansen([1, 1, 2, 2, 3, 3], [1, 2, 1, 0, 2, 1]).incidence(3), [7 / 12, 5 / 12])


def test_logrank_with_three_groups_one_of_them_empty():
    data = tte.simulate_lifetimes(4, 60, censoring_rate=0.3, resolution=0.1)
    group = np.arange(60) % 2
    first, second = (
        stats.CensoredData.right_censored(data["time"][g], ~data["event"][g]) for g in (group == 0, group == 1)
    )
    test = tte.logrank(**data, group=2 * group, groups=3)
    close([test.df, test.p_value], [1, stats.logrank(first, second).pvalue])


@pytest.mark.slow
def test_logrank_with_four_groups_holds_its_size():
    test = tte.logrank(**tte.simulate_lifetimes(5, 120, censoring_rate=0.3, batch=2000), group=np.arange(120) % 4)
    assert (test.df == 3).all()
    assert 0.035 < np.mean(test.p_value < 0.05) < 0.075


@given(oracles.samples())
def test_thaler_is_cumulative_failures_over_exposure(data):
    state = np.arange(len(data["time"])) % 2
    fit = tte.thaler(**data, state=state)
    for code in (0, 1):
        own = {name: column[state == code] for name, column in data.items()}
        exposure = np.array([oracles.exposure(0, t, **own) for t in fit.time])
        events = np.array([np.sum(own["weight"] * own["event"] * (own["time"] <= t)) for t in fit.time])
        close(fit.rate[code], events / np.where(exposure > 0, exposure, np.nan), equal_nan=True)
    if fit.ok:
        close(fit.log_ratio, np.log(fit.rate[0, -1] / fit.rate[1, -1]))


@given(oracles.samples(), st.integers(1, 3), st.sampled_from([0.5, 2]))
def test_change_points_equal_brute_force(data, number, min_events):
    fit = tte.piecewise_exponential(**data, change_points=number, min_events=min_events)
    best = oracles.best_change_points(data, number, min_events)
    assert fit.status == (Status.OK if best > -np.inf else Status.TOO_FEW_EVENTS)
    close(fit.loglik, best if best > -np.inf else np.nan, equal_nan=True)


@pytest.mark.slow
def test_auto_finds_no_change_in_a_constant_hazard_and_finds_a_real_one(optimised):
    time = tte.simulate_lifetimes(6, 200, batch=500)["time"]
    assert np.mean(tte.piecewise_exponential(time, change_points="auto").length == 1) >= 0.9
    fit = tte.piecewise_exponential(np.where(time < 0.7, time, 0.7 + (time - 0.7) / 4), change_points="auto")
    assert np.mean(fit.length == 2) >= 0.9
    close(np.nanmedian(fit.breaks[:, 0]), 0.7, rtol=0.01)


def test_piecewise_curves_agree_with_each_other():
    fit = tte.piecewise_exponential([1, 2, 3, 4], [1, 0, 1, 1], breaks=[1])
    close(fit.hazard([0.5, 1, 2, 9]), [1 / 4, 1 / 4, 1 / 3, 1 / 3])
    close(fit.cumulative_hazard([0.5, 2, 7]), [1 / 8, 1 / 4 + 1 / 3, 1 / 4 + 2])
    close(fit.survival(fit.quantile([0.1, 0.5, 0.99])), [0.9, 0.5, 0.01])


def test_a_piece_with_no_exposure_has_no_rate():
    fit = tte.piecewise_exponential([1, 2, 3], breaks=[2, 5])
    assert fit.status == Status.NOT_IDENTIFIED
    close(fit.rate, [2 / 5, 1, np.nan], equal_nan=True)


def test_simulated_frailty_and_truncation_follow_their_law():
    data = tte.simulate_lifetimes(7, 40_000, shape=2, frailty=0.8, max_entry=0.6, censoring_rate=0.3, end=4)
    fit = tte.kaplan_meier(**data)
    close(fit.survival([1, 2]) / fit.survival(0.3), ((1 + 0.8 * np.array([1, 4])) / 1.072) ** -1.25, atol=0.003)
    assert data["time"].max() == 4


def test_step_curves_keep_their_last_value_to_infinity():
    time, cause = [1, 1, 2, 2, 3, 3], [1, 2, 1, 0, 2, 1]
    close(tte.aalen_johansen(time, cause).summary().incidence[0], [7 / 12, 5 / 12])
    for estimator in (tte.kaplan_meier, tte.nelson_aalen, tte.hybrid):
        fit = estimator(time, np.array(cause) == 1)
        assert 0 < fit.survival(np.inf) == fit.survival(3)


def test_late_entry_on_an_age_scale_is_the_same_as_counting_from_entry():
    years = np.arange(1.0, 25)
    by_breaks = functools.partial(tte.piecewise_exponential, change_points=1)
    for estimator in (tte.piecewise_exponential, by_breaks, tte.hybrid):
        aged, new = estimator(60 + years, entry=60), estimator(years, entry=0)
        close(aged.survival([30, 65, 70]), [1, *new.survival([5, 10])])
        close(aged.quantile(0.4), 60 + new.quantile(0.4))


def test_a_row_that_was_never_at_risk_opens_no_gap():
    close(tte.kaplan_meier([1, 2, 6], [1, 0, 0], entry=[0, 0, 6]).survival(7), 0.5)


def test_negative_zero_is_zero():
    close(tte.kaplan_meier([-0.0, 5, 6, 7], weight=1).time, [0, 5, 6, 7])


def test_dense_times_do_not_chain_into_one():
    close(tte.kaplan_meier(1e9 + np.arange(4000) / 20).survival(1e9 + 100), 0.5, rtol=1e-3)


@pytest.mark.slow
def test_survivors_after_the_last_failure_count():
    data = {"time": [1, 2, 3, 4, 5, 1000], "event": [1, 1, 1, 1, 1, 0], "weight": [1, 1, 1, 1, 1, 100]}
    close(tte.piecewise_exponential(**data).survival(1000), 100 / 105, rtol=1e-3)
    forecast = tte.hybrid(**data).forecast(995, steps=1)
    close([forecast.time[0], forecast.estimate[0]], [1995, 100 / 105 * (1 - 995 / (101 + 99_500))])


def test_logrank_is_continuous_in_fractional_weights():
    weight = np.c_[np.ones((2, 20)), [0.3, 0.3], [0.7, 0.7001]]
    test = tte.logrank(np.arange(1.0, 23), 1, [0] * 10 + [1] * 10 + [0, 1], weight=weight)
    close(*test.statistic, rtol=1e-3)


@pytest.mark.slow
def test_truncated_fits_find_the_maximum_or_see_the_ridge():
    fit = tte.parametric(**tte.simulate_lifetimes(0, 40, shape=0.7, max_entry=2.0, batch=2000))
    close([fit.scale[1179], fit.shape[1179]], [1.484, 0.683], rtol=1e-3)  # by Nelder-Mead
    assert fit.ok[[324, 1168]].all()
    law = {"family": "loglogistic"}
    fit = tte.parametric(**tte.simulate_lifetimes(0, 40, shape=0.7, max_entry=2.0, batch=2000, **law), **law)
    assert fit.status[253] == Status.NO_FINITE_MAXIMUM


def test_a_cause_that_only_one_chunk_has():
    close(tte.aalen_johansen(np.ones((9, 2)), [[1, 1]] * 8 + [[1, 2]]).incidence(1)[7:], [[1, 0], [0.5, 0.5]])


def test_rounded_times_do_not_pass_the_end():
    close(tte.simulate_lifetimes(0, 8, end=0.07, resolution=0.01, scale=50.0)["time"], 0.07)
