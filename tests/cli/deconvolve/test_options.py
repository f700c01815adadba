"""Each option of ``tte deconvolve`` changes a figure, to a value that is known from elsewhere."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import interpolate, optimize, stats

import tte_jax

LINE = "deconvolve in.csv --date day --inflow x --outflow y --format json"
DAYS = np.arange(1, 29)
INFLOW = np.random.default_rng(0).integers(1, 30, 28) * 100.0
PMF = np.array([0.02, 0.03, 0.05])


def assert_close(actual, expected, rtol=1e-6):
    np.testing.assert_allclose(np.asarray(actual, float), np.asarray(expected, float), rtol=rtol, equal_nan=False)


def delayed(pmf, inflow=INFLOW):
    return np.convolve(inflow, pmf)[: len(inflow)]


def series(outflow, inflow=INFLOW):
    return pd.DataFrame({"day": DAYS, "x": inflow, "y": np.round(outflow)})


EXACT = series(delayed(PMF))
# Two modes with no delay, for which every fit has a closed form. Their shares sum to about 0.4, or to 1.2.
TWO_MODES = pd.concat(
    series(share * INFLOW + 40).assign(z=0.3 * INFLOW, g=group) for group, share in [("over", 0.9), ("slack", 0.1)]
)
ON_TWO_MODES = f"{LINE} --outflow z --by g --max-lag 0"


def shares_without_delay(group, method, closure):
    outflow = TWO_MODES[TWO_MODES["g"] == group][["y", "z"]].to_numpy()
    free = outflow.sum(axis=0) / INFLOW.sum() if method == "mle" else INFLOW @ outflow / (INFLOW @ INFLOW)
    if closure == "independent" or (closure == "open" and free.sum() <= 1):
        return free
    # To sum to 1, the likelihood scales the shares and least squares shifts them.
    return free / free.sum() if method == "mle" else free + (1 - free.sum()) / 2


@pytest.mark.parametrize(("method", "closure"), [("mle", "open"), ("mle", "closed"), ("lse", "independent")])
def test_method_and_closure_give_their_closed_forms(tte, method, closure):
    found = tte(f"{ON_TWO_MODES} --method {method} --closure {closure} --show summary", table=TWO_MODES).json
    expected = [shares_without_delay(group, method, closure) for group in ("over", "slack")]
    assert_close([[row["share"]["y"], row["share"]["z"]] for row in found], expected)


@pytest.mark.slow
def test_the_comparison_has_every_method_and_closure(tte):
    fits = pd.DataFrame(tte(f"{ON_TWO_MODES} --show comparison", table=TWO_MODES).json)
    fits = fits.set_index(["group", "method", "closure", "mode"])["share"].unstack()
    assert len(fits) == 2 * 2 * 3
    assert_close(fits[["y", "z"]], [shares_without_delay(*key) for key in fits.index])


@pytest.mark.slow
def test_the_curves_have_the_delay_up_to_max_lag(tte):
    curves = pd.DataFrame(tte(f"{LINE} --max-lag 2 --show curves", table=EXACT).json)
    assert_close(curves[["lag", "pmf"]].T, [[0, 1, 2], PMF])


@pytest.mark.slow
def test_max_steps_stops_the_solver_short(tte):
    (row,) = tte(f"{LINE} --max-lag 2 --max-steps 1", table=EXACT).json
    assert row["status"] == "not_converged"
    assert row["gap"] > 1e-4


@pytest.mark.slow
def test_unexplained_outflow_is_a_status_unless_dropped(tte):
    inflow = np.where(DAYS > 3, INFLOW, 0)
    table = series(delayed(PMF, inflow) + 50 * (DAYS == 2), inflow)
    (kept,) = tte(f"{LINE} --max-lag 2 --unexplained status", table=table).json
    (dropped,) = tte(f"{LINE} --max-lag 2 --unexplained drop").json
    assert (kept["status"], dropped["status"]) == ("outflow_without_inflow", "ok")
    assert_close(dropped["share"]["y"], 0.1)


# Not the data's own delay, so that a fit which ignored it would show.
KNOWN_DELAY = [0.7, 0.2, 0.1]
KNOWN_SHARE = EXACT["y"].sum() / delayed(KNOWN_DELAY).sum()


@pytest.mark.slow
@pytest.mark.parametrize("delay", ["0.7,0.2,0.1", "delay.csv"])
def test_a_known_delay_leaves_only_the_share(tte, delay):
    Path("delay.csv").write_text("lag,p\n2,0.1\n0,0.7\n1,0.2")
    (row,) = tte(f"{LINE} --delay {delay}", table=EXACT).json
    assert_close([row["share"]["y"], row["mean_delay"]["y"]], [KNOWN_SHARE, 0.4])


@pytest.mark.slow
def test_intervals_are_the_profile_likelihood_at_the_level_and_dispersion(tte):
    (row,) = tte(f"{LINE} --delay 0.7,0.2,0.1 --intervals --level 0.8 --dispersion 3", table=EXACT).json

    def excess(ratio):
        """The deviance of a share that is ``ratio`` times the best, over what the level allows."""
        return 2 * EXACT["y"].sum() * (ratio - 1 - np.log(ratio)) - 3 * stats.chi2.ppf(0.8, 1)

    expected = KNOWN_SHARE * np.array([optimize.brentq(excess, 0.5, 1), optimize.brentq(excess, 1, 2)])
    assert_close([row["share_lower"]["y"], row["share_upper"]["y"]], expected, 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("flag", "splines"), [("--smooth", 4), ("--splines 5", 5)])
def test_a_smooth_delay_is_the_best_mix_of_splines(tte, flag, splines):
    # The true delay is a cubic, so the fewest splines suffice, and --smooth should choose them.
    lags = np.arange(8.0)
    outflow = np.random.default_rng(1).poisson(delayed((2 + lags) * (9 - lags) ** 2 / 1e4))
    knots = np.pad(7 * np.linspace(0, 1, splines - 2) ** 1.5, 3, mode="edge")
    basis = interpolate.BSpline.design_matrix(lags, knots, 3).toarray().T
    design, weights = np.array([delayed(spline) for spline in basis]), np.ones(splines)
    for _ in range(20_000):  # the EM algorithm for a Poisson mixture
        weights *= design @ (outflow / (weights @ design)) / design.sum(axis=1)
    curves = tte(f"{LINE} --max-lag 7 {flag} --show curves", table=series(outflow)).json
    assert_close([row["pmf"] for row in curves], weights @ basis, 1e-5)


@pytest.mark.slow
def test_weekday_factors_take_the_rhythm_out_of_the_delay(tte):
    rhythm = np.resize([1.4, 1.2, 1.1, 1.0, 1.0, 0.8, 0.5], 28)
    table = series(100 * delayed(PMF) * rhythm, 100 * INFLOW)
    days = tte(f"{LINE} --max-lag 2 --weekday --show hindcast", table=table).json
    # The factors are estimated first and then held, so the fit is close and not exact.
    assert_close([day["hindcast"] for day in days], table["y"], 5e-3)


@pytest.mark.slow
def test_windows_keep_the_overall_delay_unless_it_is_refitted(tte):
    # After day 14 the share doubles and the delay shortens.
    table = series(np.where(DAYS <= 14, delayed(PMF), delayed([0.12, 0.06, 0.02])))
    line = f"{LINE} --max-lag 2 --rolling 10 --step 14 --level 0.8"
    refitted = tte(f"{line} --refit-delay --show rolling", table=table).json
    assert_close([(window["date"], window["share"]) for window in refitted], [(14, 0.1), (28, 0.2)])
    # A score bound is the share from which the window's count is z standard deviations away.
    count = table["y"][-10:].sum()
    means = count * np.array([refitted[-1]["lower"], refitted[-1]["upper"]]) / 0.2
    assert_close((means - count) / np.sqrt(means), stats.norm.ppf([0.1, 0.9]), 1e-4)
    pmf = np.array([row["pmf"] for row in tte(f"{LINE} --max-lag 2 --show curves").json])
    exposure = delayed(pmf / pmf.sum())
    expected = [table["y"][end - 10 : end].sum() / exposure[end - 10 : end].sum() for end in (14, 28)]
    assert_close([window["share"] for window in tte(line).json], expected)


@pytest.mark.slow
@pytest.mark.parametrize(("flag", "planned"), [("1000,0,5000", [1000, 0, 5000]), ("700", [700] * 3)])
def test_the_forecast_adds_the_planned_inflow_to_the_units_in_service(tte, flag, planned):
    ahead = tte(f"{LINE} --max-lag 2 --forecast 3 --planned-inflow {flag} --show forecast", table=EXACT).json
    means = delayed(PMF, np.append(INFLOW, planned))[28:]
    assert_close([[row["mean"], row["total"]] for row in ahead], np.transpose([means, means.cumsum()]))


@pytest.mark.slow
@pytest.mark.parametrize("flag", ["", "--planned-inflow 0"])
def test_a_forecast_with_no_plan_says_that_it_assumes_no_inflow(tte, flag):
    run = tte(f"{LINE} --max-lag 2 --forecast 3 {flag} --report out.html", table=EXACT)
    assert_close(run.json[0]["forecast"]["total"]["y"], delayed(PMF, np.pad(INFLOW, (0, 3)))[28:].sum())
    assert ("warning: the forecast assumes no further inflow" in run.err) == (not flag)
    page = Path("out.html").read_text()
    assert ("assumes no further inflow" in page) == ("Forecast, with no further inflow" in page) == (not flag)


@pytest.mark.slow
def test_spares_are_the_quantile_of_the_total_at_the_service_level(tte):
    line = f"{LINE} --max-lag 2 --forecast 3 --planned-inflow 700 --level 0.8"
    # The bounds at level 0.8 are the quantiles 0.1 and 0.9 of the same distribution.
    (low,), (high,) = (tte(f"{line} --service-level {p}", table=EXACT).json for p in (0.1, 0.9))
    total, lower, upper = (high["forecast"][name]["y"] for name in ("total", "total_lower", "total_upper"))
    assert low["spares"]["y"] == lower < total < upper == high["spares"]["y"]


@pytest.mark.slow
def test_seed_is_the_key_of_the_forecasts_bootstrap(tte):
    # With so large a plan, the bounds are nearly all the bootstrap's. No closed form knows its draws.
    line = f"{LINE} --max-lag 2 --forecast 3 --planned-inflow 1e7"
    seeded, default = (tte(line + flag, table=EXACT).json[0]["forecast"] for flag in (" --seed 7", ""))
    forecast = tte_jax.deconvolve(INFLOW, EXACT["y"].to_numpy(), max_lag=2).forecast(3, key=7, inflow=1e7)
    assert seeded["total_upper"]["y"] == forecast.total_upper[0, -1] != default["total_upper"]["y"]
