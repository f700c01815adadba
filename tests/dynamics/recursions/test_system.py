"""The system about a fitted recursion: exact curves, the number under observation, flows, pieces and noise."""

import itertools
import warnings

import jax
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import integrate, special

import tte_jax as tte
from tests.dynamics.recursions import oracles
from tests.lifetimes.oracles import at_risk, samples
from tests.support import central_difference, close

WHAS = tte.datasets.whas100()
DAYS = np.array([0.5, 3, 6, 100, 365.5, 1000, 2000, 2710])


def solved_numerically(fit, model, times):
    """The fitted equation, integrated by SciPy from one failure to the next."""
    survival, found = float(fit.s0), np.full(len(times), float(fit.s0))
    for (start, end), rate in zip(itertools.pairwise([fit.t0, *fit.time]), fit.rate, strict=True):
        step = integrate.solve_ivp(
            lambda t, s, rate=rate: -rate * oracles.G[model](t, s) * s,
            (start, end),
            [survival],
            rtol=1e-11,
            atol=1e-13,
            dense_output=True,
        )
        found, survival = np.where(times > start, step.sol(np.clip(times, start, end))[0], found), step.y[0, -1]
    return found


@pytest.mark.filterwarnings("ignore:With the fitted rates")
@pytest.mark.parametrize("model", oracles.G)
def test_the_exact_curve_solves_the_fitted_equation(model):
    fit = tte.llgmm(**WHAS, model=model, s0=0.9, t0=1.0)
    close(fit.survival(DAYS, exact=True), solved_numerically(fit, model, DAYS), rtol=1e-8)


def test_the_linear_model_s_exact_curve_is_the_piecewise_exponential():
    for options in ({}, {"breaks": [100.0, 1000.0]}):
        expected = tte.piecewise_exponential(**WHAS, **options).survival(DAYS)
        close([tte.hybrid(**WHAS, **options).survival(DAYS, exact=kind) for kind in (True, "matched")], [expected] * 2)


@pytest.mark.parametrize(("model", "clock"), [("logistic", np.array), ("loglogistic", np.log)])
def test_rates_that_suit_euler_alone_warn_and_matched_ones_keep_the_hazard(model, clock):
    fit = tte.llgmm(**WHAS, model=model, s0=0.99999, t0=1.0)
    with pytest.warns(UserWarning, match="up to 0.8 from the curve.*exact='matched'"):
        assert fit.survival(365, exact=True) < 1e-9
    edges = np.append(1, fit.time)
    time_at_risk = np.clip(np.asarray(WHAS["time"])[:, None] - edges[:-1], 0, np.diff(edges)).sum(axis=0)
    at_edges = 0.99999 * np.exp(-np.append(0, np.cumsum(fit.rate * fit.exposure / time_at_risk * np.diff(edges))))
    straight = special.expit(np.interp(clock(DAYS), clock(edges), special.logit(at_edges)))
    close(fit.survival(DAYS, exact="matched"), straight)
    close(straight[3:-1], tte.kaplan_meier(**WHAS).survival(DAYS[3:-1]), atol=0.015)


@pytest.mark.slow
@pytest.mark.parametrize("model", oracles.G)
def test_euler_s_steps_approach_the_exact_curve_at_order_one(model):
    sizes, gaps = [100, 400, 1600], []
    for n in sizes:
        fit = tte.hybrid(1 + np.arange(1, n + 1) / n, model=model, s0=0.7, t0=1.0)
        with warnings.catch_warnings(action="error"):
            gaps.append(fit.survival(1.5, exact=True) - fit.survival(1.5))
    close(np.polyfit(np.log(sizes), np.log(np.abs(gaps)), 1)[0], -1, atol=0.02)


def test_exact_curves_at_the_edges_of_the_data():
    at_start = tte.hybrid([0, 2, 4, 5], [1, 1, 1, 0])
    close(at_start.survival([-1, 0, 1, 4.5, np.inf], exact=True), [1, *0.75 * np.exp([0, -1 / 6, -5 / 6, -5 / 6])])
    with pytest.warns(UserWarning, match="Time 9 is past the follow-up"):
        at_start.survival(9, exact=True)
    assert tte.hybrid([1, 2, 3, 4], [0, 0, 0, 0]).survival(1.5, exact=True) == 1
    gap = tte.hybrid([1, 2, 6, 7], entry=[0, 0, 5, 5])
    close(gap.survival([2, 5.5, 7], exact=True), [np.exp(-1.5), np.nan, np.nan], equal_nan=True)
    with pytest.raises(ValueError, match="no time scale"):
        tte.hybrid([1, 2, 2, 7], discrete=True).survival(1, exact=True)
    with pytest.raises(ValueError, match="exact needs a built-in model"):
        tte.hybrid([1, 2], model=lambda t, s: 1.0).survival(1, exact=True)


@given(samples(), st.sampled_from(list(oracles.G)))
def test_units_equal_the_plain_loop(data, model):
    fit = tte.llgmm(**data, model=model, s0=0.99, t0=1.0)
    units, start, expected = at_risk(1 + 1e-9, **data), 1.0, []
    for end, hazard in zip(fit.time, fit.interval_hazard, strict=True):
        entered = data["weight"][(data["entry"] >= start) & (data["entry"] < end) & (data["entry"] > 1)].sum()
        censored = data["weight"][(data["time"] >= start) & (data["time"] < end) & (data["event"] == 0)].sum()
        units, start = max(units * (1 - hazard * (end - start)) + entered - censored, 0), end
        expected.append(units)
    close(fit.units(fit.time), expected, atol=1e-9)


def test_without_censoring_units_are_the_observed_number():
    fit = tte.hybrid([1, 2, 2, 4, 7, 9], t0=0.5)
    close(fit.units([0, 0.5, 1, 2.5, 7, 9, 10]), [np.nan, 6, 5, 3, 1, 0, 0], atol=1e-12, equal_nan=True)
    estimated, observed = fit._chart("units", 0.95).series
    close([estimated.y, observed.y], [[6, 5, 3, 2, 1, 0]] * 2, atol=1e-12)
    close(tte.hybrid([1, 3, 4], flow=0.5).units([1, 3, 4]), [2, 1, 0], atol=1e-12)
    with pytest.raises(ValueError, match="Fit it again"):
        fit._replace(_first_units=None).units(1)


def test_flows_depend_on_the_number_under_observation_and_add_up():
    failures, z, dt, start = 1, np.array([3, 2, 1]), np.array([1, 2, 1]), np.array([0, 1, 3])
    flows = {"births": lambda t, z: 0.1 * z, "admitted": 0.5, "left": -0.2, "moved in": lambda t, scale=2: t / scale}
    close(tte.hybrid([1, 3, 4], flow=flows).rate, (failures + (0.1 * z + 0.3 + start / 2) * dt) / (z * dt))


def test_with_groups_a_dict_of_numbers_still_goes_by_group():
    data = {"time": [1, 3, 4, 1, 3, 4], "by": list("aaabbb")}
    close(tte.hybrid(**data, flow={"a": 0.5, "b": 0}).rate[:, 0], [1.5 / 3, 1 / 3])
    with pytest.raises(ValueError, match="no value for the group 'a'"):
        tte.hybrid(**data, flow={"births": 0.5})
    with pytest.raises(ValueError, match="has a function for a group"):
        tte.hybrid(**data, flow={"a": lambda t: t, "b": 0})


BREAKS = np.array([3.0, 100, 104.5, 105, 300, 700, 1200, 1800, 2100])


@pytest.mark.parametrize("select", ["fit", "forecast"])
def test_llgmm_over_pieces_equals_the_plain_loop(select):
    """Two of the pieces have no failure, and one of those comes first."""
    time, failed = np.asarray(WHAS["time"], float), np.asarray(WHAS["event"]) > 0
    survival, past, scores, expected = 1.0, [], np.zeros(11), []
    for start, end in itertools.pairwise([0, *BREAKS, time.max()]):
        events, exposure = np.sum(failed & (time > start) & (time <= end)), np.clip(time - start, 0, end - start).sum()
        if past:
            seen = np.array([np.sum(past[-m:], axis=0) for m in range(1, 12)])
            predicted = np.where(seen[:, 0] > 0, seen[:, 0], 0.5) / seen[:, 1]
            scores += events * np.log(predicted) - predicted * exposure
        past.append((events, exposure))
        rates = np.array([np.divide(*np.sum(past[-m:], axis=0)) for m in range(1, len(past) + 1)])
        errors = np.abs(np.sum(time > start) * rates * (end - start) - events)
        best = min(np.flatnonzero(scores > scores.max() - 1e-9)[-1], len(past) - 1)
        best = np.argmin(errors) if select == "fit" else best
        survival *= 1 - rates[best] * (end - start)
        expected.append((end, best + 1, rates[best], survival))
    fit = tte.llgmm(**WHAS, model="linear", breaks=BREAKS, select=select)
    close([fit.time, fit.lag, fit.rate, fit.estimate], np.transpose(expected))
    assert fit.lag.max() > 2
    close(fit.forecast().start, tte.kaplan_meier(**WHAS).estimate[-1])


@pytest.mark.parametrize("options", [{"model": "loglogistic"}, {"discrete": True}], ids=["loglogistic", "discrete"])
def test_pieces_too_long_for_one_step_warn(options):
    data = tte.datasets.locomotive() | {"breaks": [50.0, 100.0]}
    with pytest.warns(tte.FitWarning, match="from Kaplan-Meier's curve, as it takes one step over each piece"):
        fit = tte.hybrid(**data, **options)
    assert "one step over each piece" in fit.notes[0]
    if "model" in options:
        expected = tte.piecewise_exponential(**data).survival([50, 100, 135])
        close(fit.survival([50, 100, 135], exact="matched"), expected, rtol=1e-3)


@pytest.mark.slow
def test_a_forecast_warns_if_it_does_not_start_from_the_share_that_was_seen():
    with pytest.warns(UserWarning, match="ends over 0.05 from the share that was seen.*select='forecast'"):
        tte.llgmm(**WHAS).forecast()
    with warnings.catch_warnings(action="error"):
        tte.llgmm(**WHAS, select="forecast").forecast()


@pytest.mark.slow
def test_one_piece_at_a_time_is_the_hybrid_with_breaks_and_pieces_may_outnumber_rows():
    data = {"time": [1.0, 2.5, 9.0], "breaks": np.arange(1, 9) + 0.25, "s0": 0.9}
    own = tte.llgmm(**data, model=lambda t, s: 1 - s, max_lag=1, all_lags=True)
    named = tte.hybrid(**data, model="logistic")
    assert own.rate_by_lag.shape == (9, 9)
    close([own.time, own.rate, own.estimate], [named.time, named.rate, named.estimate])


@pytest.mark.slow
@pytest.mark.parametrize("select", ["fit", "forecast"])
def test_a_forecast_from_pieces_covers_what_the_curve_does_next(select, optimised):
    time = tte.simulate_lifetimes(9, 200, batch=2000)["time"]
    fit = tte.llgmm(np.minimum(time, 0.9), time <= 0.9, model="linear", select=select, breaks=[0.3, 0.6])
    forecast, later = fit.forecast(0.4, steps=3), np.mean(time > 1.3, axis=1)
    assert 0.92 <= np.mean((forecast.lower[:, -1] <= later) & (later <= forecast.upper[:, -1])) <= 0.98


def test_a_key_adds_sigma_dw_to_the_forecast_and_the_window_learns_from_it():
    fit = tte.hybrid(np.tile(np.minimum(np.arange(1.0, 41), 20), (2000, 1)), np.arange(40) < 20, t0=0.0)
    plain, noisy = (fit.forecast(1.0, steps=4, key=key) for key in (None, 0))
    close([noisy.lower, noisy.upper], [plain.lower, plain.upper])
    # With a window of one interval, each step's rate is the fall of the step before, unless that was a rise.
    falls = 1 - noisy.estimate / np.column_stack([noisy.start, noisy.estimate[:, :-1]])
    expected = np.column_stack([fit.rate[:, -1] / 4, np.maximum(falls[:, :-1], 0)])
    shocks = (expected - falls) / (fit.sigma[:, -1:] * np.sqrt(1 / 4))
    close([shocks.mean(axis=0), shocks.std(axis=0)], [[0] * 4, [1] * 4], atol=0.06)
    close(np.corrcoef(shocks.T), np.eye(4), atol=0.07)


@pytest.mark.slow
def test_a_forecast_s_noise_needs_a_sigma():
    with pytest.warns(UserWarning, match="key adds no noise, as the fit has no sigma"):
        tte.hybrid(**WHAS, transform=None).forecast(key=0)
    fit = tte.llgmm(np.arange(1.0, 9), model="linear", transform="log", select="forecast", max_lag=3)
    fit = fit._replace(survivors=fit.survivors + 1)  # so that S ends above 0
    assert np.isnan(fit.sigma[-1])
    assert 0 < abs(fit.forecast(0.1, steps=1, key=0).estimate - fit.forecast(0.1, steps=1).estimate) < 0.1


@pytest.mark.slow
def test_gradients_of_a_saturating_model_s_curves_and_of_a_noisy_forecast(x64):
    def figure(s0):
        fit = tte.hybrid(**WHAS, model="loglogistic", s0=s0)
        curves = sum(fit.survival(DAYS, exact=kind).sum() for kind in (True, "matched"))
        return curves + fit.forecast(30.0, steps=2, key=1, interval="printed").estimate[-1]

    close(jax.jit(jax.grad(figure))(0.7), central_difference(jax.jit(figure), 0.7, 1), rtol=1e-6)
