import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st

import tte_jax as tte
from tests.dynamics.recursions import oracles
from tests.lifetimes.oracles import samples
from tests.support import central_difference, close
from tte_jax import Status

WHAS = tte.datasets.whas100()


def check_against_oracle(fit, expected):
    # Once S is 0 the logistic models have nothing left to compare.
    close([fit.time, fit.lag, fit.rate, fit.estimate], expected[:, [0, 1, 2, 4]].T, rtol=1e-7, atol=1e-15)
    clear = np.abs(expected[:, 3]) > 1e-9
    close(fit.sigma[clear] ** 2, np.where(expected[:, 3] > 0, expected[:, 3], np.nan)[clear], rtol=1e-7, equal_nan=True)


@given(samples(), st.sampled_from(list(oracles.G)), st.sampled_from([2, None]))
def test_llgmm_equals_the_plain_loop(data, model, max_lag):
    fit = tte.llgmm(**data, model=model, s0=0.99, t0=1.0, max_lag=max_lag)
    check_against_oracle(fit, oracles.llgmm(data, model, 0.99, 1.0, max_lag or 99))


@pytest.mark.slow
def test_llgmm_on_long_samples_where_the_search_changes_width():
    data = tte.simulate_lifetimes(0, 220, shape=1.5, censoring_rate=np.array([0.2, 1.0]), batch=2)
    for i, fit in enumerate(tte.llgmm(**data, model="linear")):
        member = {"time": data["time"][i], "event": data["event"][i], "weight": np.ones(220), "entry": np.zeros(220)}
        check_against_oracle(fit, oracles.llgmm(member, "linear", 1.0, 0.0))
        assert fit.lag.max() > 40


@pytest.mark.slow
@pytest.mark.parametrize("select", ["fit", "forecast"])
def test_own_functions_equal_the_named_ones(select):
    named = tte.llgmm(**WHAS, transform="log", select=select)
    own = tte.llgmm(
        **WHAS, model=lambda t, s: (1 - s) / t, s0=0.99999, t0=1, transform=lambda t, z: jnp.log(z), select=select
    )
    close(
        [own.lag, own.rate, own.sigma, own.estimate],
        [named.lag, named.rate, named.sigma, named.estimate],
        rtol=1e-8,
        equal_nan=True,
    )
    close(own.forecast(steps=3).estimate, named.forecast(steps=3).estimate, rtol=1e-8)


def test_a_term_in_time_alone_drops_out_of_the_transform():
    close(tte.hybrid(**WHAS, transform=lambda t, z: z**2 + 3 * t).sigma, tte.hybrid(**WHAS).sigma)


class Power(eqx.Module):
    exponent: jax.Array

    def __call__(self, t, survival):
        return (t / 100 + 1) ** self.exponent * (2 - survival)


@pytest.mark.slow
def test_gradients_reach_a_module_and_a_closure(x64):
    def of_module(exponent):
        return tte.hybrid(**WHAS, model=Power(jnp.asarray(exponent))).survival(2300.0)

    def of_closure(exponent):
        return tte.hybrid(**WHAS, model=lambda t, s: Power(exponent)(t, s)).survival(2300.0)

    expected = central_difference(of_module, 0.5, 1, 1e-4)
    assert abs(expected) > 1e-5
    close(np.array([jax.grad(of_module)(0.5), jax.grad(of_closure)(0.5)]) / expected, 1, rtol=1e-5)


def test_the_totally_discrete_variant():
    close(tte.hybrid([1, 2, 2, 7], discrete=True).estimate, [3 / 4, 1 / 4, 0])
    close(tte.hybrid([1, 2, 3, 4], [1, 0, 1, 0], discrete=True).rate, [1 / 4, 1 / (3 + 2)])


@pytest.mark.parametrize("breaks", [[100.0, 1000.0], [104.0, 2000.5]])
def test_the_change_point_variant_has_the_piecewise_rates(breaks):
    fit, pieces = tte.hybrid(**WHAS, breaks=breaks), tte.piecewise_exponential(**WHAS, breaks=breaks)
    close([fit.time, fit.rate], [pieces.time, pieces.rate], rtol=1e-12)
    close(fit.estimate, np.cumprod(1 - pieces.rate * np.diff(pieces.time, prepend=0)))


def test_unobserved_flow_adds_to_the_failures():
    close(tte.hybrid([1, 3, 4], flow=0.5).rate, [1.5 / 3, 2 / 4, 1.5 / 1])
    close(tte.hybrid([1, 3, 4], flow=lambda t: t).rate, [1 / 3, 3 / 4, 4 / 1])


@pytest.mark.slow
def test_auto_start_is_the_first_rung_where_the_curve_stops_moving():
    ladder = 1 - 10.0 ** -np.arange(2, 9)
    curves = np.array([tte.hybrid(**WHAS, model="loglogistic", s0=s0).estimate for s0 in ladder])
    rung = np.flatnonzero(np.abs(np.diff(curves, axis=0)).max(axis=1) < 1e-4)[0]
    fit = tte.hybrid(**WHAS, model="loglogistic", s0="auto")
    close([fit.s0, *fit.estimate], [ladder[rung], *curves[rung]])


def test_an_overshoot_stops_at_zero_and_says_so():
    fit = tte.hybrid([2, 3, 50], [1, 0, 1], model="loglogistic")
    assert fit.status == Status.OVERSHOOT
    assert fit.estimate[-1] == 0
    assert tte.hybrid([1, 2, 3]).ok


def test_a_failure_before_the_start_gets_a_status():
    fit = tte.hybrid([1, 2, 3], t0=1.5)
    assert fit.status == Status.NO_EXPOSURE
    assert np.isnan(fit.survival(2))
    assert tte.llgmm([0.2, 0.5, 3]).t0 == 0.1


def test_sigma_is_marked_where_it_has_no_value():
    fit = tte.hybrid([1, 2, 3], transform="log")
    close(
        fit.sigma,
        [np.sqrt(-2 * (np.log(2 / 3) + 1 / 3)), np.sqrt(-2 * (np.log(1 / 2) + 1 / 2)), np.nan],
        equal_nan=True,
    )
    assert "1 of 3 intervals" in fit.notes[0]


@pytest.mark.slow
def test_the_table_of_all_lags_holds_the_choice():
    fit = tte.llgmm(**WHAS, all_lags=True, epsilon=0.005)
    rows = np.arange(fit.length)
    close(fit.rate_by_lag[rows, fit.lag - 1], fit.rate)
    close(np.nanmin(fit.error_by_lag, axis=1), fit.error)
    close(fit.rate_by_lag[9, 3], fit.events[6:10].sum() / fit.exposure[6:10].sum())
    assert (np.isnan(fit.rate_by_lag) == (rows[None] > rows[:, None])).all()
    assert (fit.admissible == (fit.error < 0.005)).all()
    assert 0 < fit.admissible.sum() < fit.length


def test_noise_moves_the_curve_by_sigma_dw():
    fit = tte.llgmm(np.tile(np.arange(1.0, 21), (500, 1)), model="linear", max_lag=1, key=0)
    shocks = (fit.estimate[:, 1:10] / fit.estimate[:, :9] - 1 + fit.rate[:, 1:10]) / fit.sigma[:, 1:10]
    close([shocks.mean(), shocks.std()], [0, 1], atol=0.04)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [0.7, 1.5, 3.0])
def test_choosing_by_forecast_cuts_the_error_in_log_hazard_to_a_third(shape):
    data = tte.simulate_lifetimes(1, 500, shape=shape, batch=40)

    def error(select):
        fit = tte.llgmm(**data, model="linear", select=select)
        return np.nanmedian(np.abs(np.log(fit.interval_hazard / (shape * fit.time ** (shape - 1)))))

    assert error("forecast") <= error("fit") / 3


def cut_short(n, censoring_rate=0.0):
    """Constant-hazard samples observed until 40% have failed, and the whole samples."""
    whole = tte.simulate_lifetimes(n, n, censoring_rate=censoring_rate, batch=2000)
    stop = np.sort(np.where(whole["event"], whole["time"], np.inf), axis=1)[:, int(0.4 * n), None]
    return {"time": np.minimum(whole["time"], stop), "event": whole["event"] & (whole["time"] <= stop)}, whole


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n", "select", "ahead"),
    [
        *[(30, "fit", {}), (200, "forecast", {})],
        *[(30, "forecast", {"steps": 3}), (200, "fit", {"steps": 3})],
        *[(30, "fit", {"horizon": 0.4, "steps": 3}), (200, "forecast", {"horizon": 0.4, "steps": 3})],
    ],
)
def test_the_default_interval_covers_what_the_curve_does_next(n, select, ahead, optimised):
    """Each case compiles anew, so they are every pair of settings and not every triple."""
    seen, whole = cut_short(n)
    forecast = tte.llgmm(**seen, model="linear", select=select).forecast(**ahead)
    later = np.mean(whole["time"] > forecast.time[:, -1:], axis=1)
    covered = (forecast.lower[:, -1] <= later + 1e-12) & (later - 1e-12 <= forecast.upper[:, -1])
    assert 0.92 <= covered.mean() <= 0.98


@pytest.mark.slow
@pytest.mark.parametrize("select", ["fit", "forecast"])
def test_forecasts_are_the_same_in_days_and_years(select):
    days, years = (tte.llgmm(WHAS["time"] / unit, WHAS["event"], model="linear", select=select) for unit in (1, 365.25))
    a, b = days.forecast(horizon=365.25), years.forecast(horizon=1)
    close([a.estimate, a.lower, a.upper, a.time / 365.25], [b.estimate, b.lower, b.upper, b.time], rtol=1e-8)


@pytest.mark.slow
def test_the_forecast_feeds_its_steps_back_into_the_window():
    fit = tte.llgmm(**tte.datasets.locomotive(), model="linear", select="forecast", max_lag=3)
    lag, survival, z = fit.lag[-1] + 1, 59 / 96, fit.survivors[-1]
    window, expected = [*zip(fit.events, fit.exposure, strict=True), (0, 59 * (135 - 134))], []
    for _ in range(4):
        rate = np.divide(*np.sum(window[-lag:], axis=0))
        window.append((rate * z * 2, z * 2))
        survival, z = survival * (1 - rate * 2), z * (1 - rate * 2)
        expected.append(survival)
    assert lag > 1
    close(fit.forecast(8, steps=4).estimate, expected)
    printed = fit.forecast(8, steps=4, interval="printed")
    close(printed.upper, np.array(expected) * (1 + 1.959964 * fit.sigma[-1]), rtol=1e-7)


@pytest.mark.slow
def test_the_interval_has_a_gradient(x64):
    def lower(horizon):
        return tte.hybrid(**tte.datasets.locomotive()).forecast(horizon, steps=2).lower[-1]

    close(jax.grad(lower)(5.0), central_difference(lower, 5.0, 1, 1e-4), rtol=1e-6)


@pytest.mark.slow
def test_a_function_whose_closure_has_changed_is_traced_again():
    def g(t, survival):
        return level

    for level in (1.0, 4.0):
        close(tte.hybrid([1, 2], model=g).rate, np.array([0.5, 1]) / level)
        close(
            tte.simulate_paths(key=0, times=[0, 1], drift=g, diffusion=lambda t, x: 0, level=None).mean, [1, 1 + level]
        )


@pytest.mark.slow
@pytest.mark.parametrize("select", ["fit", "forecast"])
def test_the_interval_also_holds_when_observation_stops_at_a_fixed_time(select, optimised):
    time = tte.simulate_lifetimes(9, 200, batch=2000)["time"]
    forecast = tte.llgmm(np.minimum(time, 0.5), time <= 0.5, model="linear", select=select).forecast(0.4, steps=3)
    later = np.mean(time > 0.9, axis=1)
    assert 0.92 <= np.mean((forecast.lower[:, -1] <= later) & (later <= forecast.upper[:, -1])) <= 0.98


@pytest.mark.slow
def test_a_module_that_holds_a_key_or_reads_a_global_that_has_changed():
    level = [1.0]

    class Model(eqx.Module):
        key: jax.Array

        def __call__(self, t, s):
            return level[0] * (1 + jax.random.uniform(self.key, dtype="float32"))

    model = Model(jax.random.key(0))
    for level[0] in (1.0, 2.0):
        close(tte.hybrid([1, 2, 4], model=model).rate, np.array([1 / 3, 1 / 2, 1 / 2]) / float(model(0, 1)), rtol=1e-6)


def test_a_curve_warns_past_the_follow_up():
    with pytest.warns(UserWarning, match="Time 1000 is past the follow-up, which ends at 8"):
        tte.hybrid([1, 2, 3, 8, 8, 8, 8, 8], [1, 1, 1, 0, 0, 0, 0, 0]).survival(1000)
