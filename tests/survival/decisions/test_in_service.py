import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from scipy import stats

import tte_jax as tte
from tests.support import central_difference, close
from tte_jax.survival.decisions.outlook import Outlook

AGE = np.linspace(0.2, 1, 60)


def fleets(shape=(), scale=1.5, seed=0):
    life = scale * np.random.default_rng(seed).weibull(2, (*shape, len(AGE)))
    return np.minimum(life, AGE), life <= AGE


def by_hand(survival, ages, horizon):
    return np.sum(1 - survival(ages + horizon) / survival(ages))


def test_each_survivor_counts_from_its_own_age():
    time, event = fleets()
    fit = tte.parametric(time, event)
    law, forecast = stats.weibull_min(fit.shape, scale=fit.scale), fit.forecast([0.1, 0.5])
    close(forecast.mean, [by_hand(law.sf, time[~event], h) for h in (0.1, 0.5)])
    close(forecast.in_service, [np.sum(~event)] * 2)
    assert np.all((forecast.lower < forecast.mean) & (forecast.mean < forecast.upper))
    close(
        fit.forecast(0.5, ages=[0, 1, np.nan], units=[10, 3, 0]).mean, [10 * law.cdf(0.5) + 3 * by_hand(law.sf, 1, 0.5)]
    )
    with pytest.warns(tte.FitWarning, match="spares themselves"):
        close(forecast.spares(0.975), forecast.upper)
    assert list(forecast.to_frame()) == ["status", "horizon", "in_service", "mean", "lower", "upper"]


def test_the_bounds_are_those_of_a_simulation_from_the_fit_s_error():
    time, event = fleets(seed=1)
    fit, random = tte.parametric(time, event, weight=20), np.random.default_rng(0)
    mu, log_sigma = random.multivariate_normal([fit.mu, np.log(fit.sigma)], fit.covariance, 40_000).T[..., None]
    now, later = (np.exp((np.log(time[~event] + h) - mu) / np.exp(log_sigma)) for h in (0, 0.4))
    counts, forecast = random.binomial(20, -np.expm1(now - later)).sum(axis=1), fit.forecast(0.4, level=0.9)
    close([forecast.lower[0], forecast.upper[0]], np.quantile(counts, [0.05, 0.95]), atol=4)  # of a width of 87


@settings(max_examples=40)
@given(st.integers(1, 100_000), st.floats(1e-5, 0.99), st.sampled_from([0.005, 0.025, 0.5, 0.9, 0.975, 0.995]))
def test_an_exact_fit_has_binomial_quantiles(units, chance, p):
    figures = units, units * chance, units * chance * (1 - chance), np.log(-np.log1p(-chance)), 0, 0, 0, 0
    with jax.enable_x64():
        found = float(_QUANTILE(Outlook(*np.array(figures)), stats.norm.ppf(p)))
    slack = 0.15 * min(p, 1 - p)
    assert stats.binom.ppf(p - slack, units, chance) <= found <= stats.binom.ppf(p + slack, units, chance)


_QUANTILE = jax.jit(Outlook.quantile)


def test_groups_have_their_own_units_and_a_total():
    (time, event), by = fleets((3,), 0.9), np.repeat(list("abc"), len(AGE))
    fits = tte.parametric(time.ravel(), event.ravel(), by=by)
    forecast = fits.forecast(0.1, ages={"a": [0.5], "b": [0.1, 0.9], "c": []}, units=100)
    close(
        forecast.mean[:, 0],
        [100 * by_hand(fits[k].survival, np.array(x), 0.1) for k, x in {"a": [0.5], "b": [0.1, 0.9], "c": []}.items()],
    )
    assert forecast.upper[2] == 0
    total = forecast.total()
    close([total.mean, total.in_service], [forecast.mean.sum(axis=0), [300]])
    assert forecast.upper.max() < total.upper < forecast.upper.sum()
    assert total.lower <= forecast.total(level=0.5).lower
    close(forecast[["b"]].total().upper, forecast["b"].upper)


def test_a_total_says_what_is_wrong_with_it():
    time, event = fleets((30,), 3.0)
    event[0] = False
    forecast = tte.parametric(time, event).forecast(0.5)
    with pytest.warns(tte.FitWarning, match="The total is unknown"):
        assert np.isnan(forecast.total().upper).all()
    with pytest.warns(tte.FitWarning, match="Use pooled_parametric"):
        assert forecast[forecast.ok].total().ok


def test_doubtful_forecasts_warn():
    time = np.append(np.linspace(0.01, 0.1, 30), np.linspace(0.9, 1, 30))
    with pytest.warns(tte.FitWarning, match="data reject"):
        tte.parametric(time, time < 0.98).forecast(0.1)
    fit = tte.parametric(*fleets())
    with pytest.warns(tte.FitWarning, match="rests on the model alone"):
        close(fit.forecast(1e200).lower, fit.n - fit.n_events + np.zeros(1))
    with warnings.catch_warnings(action="error"):
        fit.forecast(0.1).spares()
    for arguments, message in [
        ({"units": 3}, "pass ages too"),
        ({"ages": [1, 2], "units": [1, 2, 3]}, "each of the 2"),
        ({"ages": -1}, "not negative"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit.forecast(1, **arguments)


@pytest.mark.slow
def test_every_kind_of_fit_forecasts_from_its_own_curve():
    time, event = fleets(scale=1.0)
    ages, found = time[~event], np.ceil(time * 5) / 5
    fits = [
        tte.parametric(time, event, family="gompertz", entry=time / 4),
        tte.parametric(np.where(event, found - 0.2, time), upper=np.where(event, found, np.inf), family="lognormal"),
        tte.competing_modes(time, event * (1 + np.arange(len(AGE)) % 2)),
        tte.select_distribution(time, event, families=("exponential", "weibull")),
    ]
    for fit in fits:
        close(fit.forecast(0.3).mean, [by_hand(fit.survival, ages, 0.3)])
    pieces = tte.piecewise_exponential(time, event, breaks=[0.5])
    with pytest.raises(ValueError, match="pass ages="):
        pieces.forecast(0.3)
    # Past the break it is an exponential fit to the units that got there.
    late = tte.parametric(time[time > 0.5], event[time > 0.5], entry=0.5, family="exponential")
    for name in ("mean", "lower", "upper"):
        close(*(getattr(fit.forecast(0.1, ages=0.6, units=500), name) for fit in (pieces, late)))


@pytest.mark.slow
def test_a_regression_on_two_groups_is_their_two_fits():
    (time, event), side = fleets((2,)), np.repeat(["a", "b"], len(AGE))
    both = tte.aft(time.ravel(), event.ravel(), {"side": side}, strata=side)
    forecast = both.forecast(0.2, {"side": side}, ages=time.ravel(), units=~event.ravel(), strata=side)
    total = tte.parametric(time, event).forecast(0.2).total()
    close([forecast.mean, forecast._outlook.own_variance], [total.mean, total._outlook.own_variance], rtol=1e-6)
    own, alone = both.distribution({"side": "b"}, strata="b"), tte.parametric(time[1], event[1])
    close(own.quantile_interval(0.1), alone.quantile_interval(0.1), rtol=1e-6)


@pytest.mark.slow
def test_pooled_fleets_that_are_alike_share_all_their_error():
    time, event = fleets()
    pooled = tte.pooled_parametric(np.tile(time, (30, 1)), np.tile(event, (30, 1))).forecast(0.5)
    one, total = tte.parametric(time, event, weight=30).forecast(0.5), pooled.total()
    close(total.mean, one.mean, rtol=1e-3)
    close(total.upper - total.lower, one.upper - one.lower, rtol=0.1)
    apart = 2 * 1.96 * np.sqrt(np.sum(pooled._outlook.scatter + pooled._outlook.own_variance))
    assert total.upper - total.lower > 1.5 * apart


@pytest.mark.slow
def test_a_forecast_and_a_replacement_age_are_differentiable(x64):
    time, event = fleets((2,))
    event[1] = False

    def figures(time):
        fits = tte.parametric(time, event)
        return jnp.nansum(fits.forecast(0.3).mean) + jnp.nansum(fits.replacement_age(1, 8))

    direction = np.random.default_rng(0).normal(size=time.shape) * time
    close(
        jnp.sum(jax.jit(jax.grad(figures))(time) * direction), central_difference(figures, time, direction), rtol=1e-5
    )


def test_units_reach_their_own_fleet_however_they_are_given():
    (time, event), by = (x.ravel() for x in fleets((3,), 0.9)), np.repeat([10, 20, 30], len(AGE))
    fits = tte.parametric(time, event, by=by)
    close(fits.forecast(0.1, ages=time[~event], by=by[~event]).mean, fits.forecast(0.1).mean)
    close(fits.forecast(0.1, ages=0, units=pd.Series({30: 3, 10: 1, 20: 2})).in_service[:, 0], [1, 2, 3])
    close(fits.forecast(0.1, ages=[0.1, 0.2], units={10: 5, 20: [1, 2], 30: 0}).in_service[:, 0], [10, 3, 0])
    close(fits[10].forecast(0.1, ages=[]).upper, [0])
    with pytest.warns(UserWarning, match="To split them, pass by="):
        fits.forecast(0.1, ages=time[~event])
    with pytest.raises(ValueError, match="must be known where there are units"):
        fits.forecast(0.1, ages=[0.1, np.nan], units=[1, 1000])


@pytest.mark.slow
def test_few_failures_behind_a_forecast_get_a_warning_and_no_certainty(x64):
    time, event = fleets(scale=1.0)
    with pytest.warns(tte.FitWarning, match="no rate after its last failure"):
        forecast = tte.piecewise_exponential(time, event & (time < 0.8)).forecast(0.3, ages=0.99, units=1000)
    assert np.isnan([forecast.mean, forecast.upper, forecast.spares()]).all()
    with pytest.warns(tte.FitWarning, match="last piece has under 5 failures"):
        tte.piecewise_exponential(time, event, breaks=np.sort(time[event])[[-3]]).forecast(0.3, ages=0.99)
    with pytest.warns(tte.FitWarning, match="mode 2 has under 5 failures"):
        tte.competing_modes(time, event * (1 + (time > np.sort(time[event])[-3]))).forecast(0.3)
    assert jax.jit(lambda h: tte.parametric(time, event).forecast(h).status)(-1.0) == tte.Status.INVALID_INPUT
