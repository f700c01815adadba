"""The tests of a chart, and the choice among forms."""

import warnings

import numpy as np
import pytest
from scipy import integrate, stats

import tte_jax as tte
from benchmarks import warranty_forms as simulated
from tests.support import close
from tte_jax.fleets.warranty.cells import Cells
from tte_jax.fleets.warranty.forms import Chart

SURVIVALS = np.array([np.broadcast_to(survival, (12, 25)) for survival, _ in simulated.KINDS.values()])
AHEAD, SHIPPED = np.arange(1, 25) - np.arange(12, 0, -1)[:, None], np.full(12, 20_000)
DUE = -20_000 * np.diff(SURVIVALS)
# Each kind of chart, with just the returns that are due.
CHARTS = np.where(AHEAD <= 0, DUE, np.nan)[..., :12]


def test_the_default_warns_and_says_in_which_way():
    season = CHARTS[0] * np.where(AHEAD[:, :12] == -4, 1.5, 1)
    with pytest.warns(tte.FitWarning, match="4 of 5 charts are rejected.* Try model='auto'"):
        fits = tte.warranty(SHIPPED, [*CHARTS, season])
    p_values = np.array([test.p_value for test in fits.tests().values()])
    assert (p_values[:, 0] > 0.99).all() and list(fits.tests())[p_values[:, 4].argmin()] == "period"
    assert (
        fits.tests()["lot"].p_value[2] < 1e-9
        and "by lot" in fits.notes[2][-1]
        and fits.summary().fit_test[0] == "not rejected"
    )


def test_with_large_counts_a_test_is_the_binomial_deviance():
    (shipped, returns), _ = simulated.draw(SURVIVALS[0], 5, shipped=10**6)
    fits = tte.warranty(shipped, returns)
    at_risk = np.where(np.isnan(returns[0]), 0, 10**6 - np.nancumsum(returns[0], axis=1) + np.nan_to_num(returns[0]))
    due = at_risk * (1 - fits[0].survival(np.arange(1, 13)) / fits[0].survival(np.arange(12)))
    for way, axis, df in (("age", 0, 10), ("lot", 1, 11)):
        pearson = np.sum((np.nansum(returns[0], axis) - due.sum(axis)) ** 2 / due.sum(axis))
        close(np.array(fits.tests()[way])[:2, 0], [pearson, df], rtol=0.03)


def test_the_likelihood_of_lots_is_the_integral_over_their_multipliers(x64):
    cells = Cells.of(np.array([900.0, 1100.0]), np.array([[3.0, 9.0], [5.0, np.nan]]), None)
    chart, parameters = Chart.of(cells), np.array([-4.5, 0.2, 0, 0, 0, np.log(0.4), 0.6])
    uses, hazards = np.array([1, 1, 0, 0, 0, 1, 1, 0], bool), np.diff(np.exp(-4.5) * (np.arange(3) / 2) ** np.exp(0.2))

    def lot(returns, at_risk, trend):
        def density(u):
            return stats.binom.pmf(returns, at_risk, -np.expm1(-u * hazards[: len(returns)])).prod()

        return np.log(
            integrate.quad(lambda u: density(u * trend) * stats.gamma.pdf(u, 2.5, scale=0.4), 0, 20)[0] / density(1)
        )

    gain = chart.loglik(parameters, uses) - chart.loglik(parameters, uses & (np.arange(8) < 5))
    older, newer = np.exp(0.6 * (1.45 - np.array([2, 1])) / 2)  # the average unit's age is 1.45
    close(gain, lot([3, 5], [900, 897], older) + lot([9], [1100], newer), atol=1e-4)


@pytest.fixture(scope="module")
def auto():
    with warnings.catch_warnings(action="error"):
        return tte.warranty(SHIPPED, CHARTS, model="auto")


def test_each_form_is_found_and_forecast(auto):
    assert auto.best.tolist() == [form for _, form in simulated.KINDS.values()]
    assert auto.suspect_lots == [[], [], [9, 10, 11], []]
    truth, forecast = np.sum(DUE * ((AHEAD > 0) & (AHEAD <= 12)), axis=-1), auto.forecast(12)
    close(forecast.total[:, -1], truth.sum(axis=1), rtol=0.03)
    assert np.all((forecast.total_lower[:, -1] < truth.sum(axis=1)) & (truth.sum(axis=1) < forecast.total_upper[:, -1]))
    close(auto.summary().loc[1, ["scale", "shape", "share", "share_scale"]], [30, 4, 0.02, 1], rtol=0.01)


@pytest.mark.slow
def test_lots_add_up_and_one_weibull_is_the_default_s(auto):
    lots, forecast = auto.forecast_by_lot(12), auto.forecast(12)
    close(lots.total.sum(axis=1), forecast.total[:, -1])
    close(lots.total[2], np.sum(DUE[2] * ((AHEAD > 0) & (AHEAD <= 12)), axis=-1), rtol=0.08)
    close(auto.survival([3.0, 20.0])[[0, 1, 3]], SURVIVALS[[0, 1, 3], 0][:, [3, 20]], rtol=2e-3)
    default, planned = tte.warranty(SHIPPED, CHARTS[0]).forecast(12, shipments=9000), auto.forecast(12, shipments=9000)
    close([planned.mean[0], planned.total_upper[0]], [default.mean, default.total_upper], rtol=1e-6)
    # New lots are taken to be like the newest, and as uncertain as lots have been.
    added = planned.total[2, -1] - forecast.total[2, -1]
    average = 9000 * np.sum(1 - auto.survival(np.arange(1.0, 13))[2])
    assert added > 1.5 * average


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "prototype"), list(zip(simulated.KINDS, (0.07, 0.17, 0.24, 0.08), strict=True)))
def test_warnings_errors_and_coverage_in_simulation(kind, prototype, optimised):
    found = simulated.scores(kind)
    assert found["warned"] <= 0.05 if kind == "One Weibull" else found["warned"] >= 0.95
    assert found["auto error"] <= 1.2 * prototype and 0.88 <= found["auto covers"] <= 0.98


@pytest.mark.parametrize("option", [{"family": "gamma"}, {"shape": 2}, {"cure": True}, {"ages": "exact"}])
def test_auto_has_its_own_forms(option):
    with pytest.raises(ValueError, match=f"{next(iter(option))} does not go with model='auto'"):
        tte.warranty(SHIPPED, CHARTS, model="auto", **option)


def test_a_lognormal_a_spike_at_first_and_one_bad_new_lot():
    ages, is_newest = np.arange(25.0), np.arange(12)[:, None] == 11
    base = (ages / 400) ** 1.5
    kinds = (
        stats.lognorm(1, scale=40).sf(ages),
        np.exp(-8 * base - 0.01 * (ages > 0)),
        np.exp(-base * np.where(is_newest, 6, 1)),
    )
    due = -20_000 * np.diff([np.broadcast_to(survival, (12, 25)) for survival in (*kinds, kinds[0])])
    fits = tte.warranty(SHIPPED, np.where(AHEAD <= 0, due, np.nan)[..., :12], model="auto")
    assert fits.best[:3].tolist() == ["lognormal", "two_modes", "weibull_by_lot"] and fits.suspect_lots[2] == [11]
    close(fits.forecast(12).total[:, -1], np.sum(due * ((AHEAD > 0) & (AHEAD <= 12)), axis=(1, 2)), rtol=0.1)
    assert "the lots [11]" in fits.notes[2][-1]
