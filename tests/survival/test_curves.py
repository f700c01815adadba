"""The methods that all survival curves share."""

import functools

import jax
import numpy as np
import pytest
from scipy import integrate, stats

import tte_jax as tte
from tests.support import central_difference, close, reference

RANDOM = np.random.default_rng(0)
LIFE = np.where((FIRST := RANDOM.exponential(20, 100)) < 5, FIRST, 5 + RANDOM.exponential(2, 100))
TIME, EVENT = np.minimum(LIFE, 11), LIFE <= 11
CAUSE = EVENT * RANDOM.integers(1, 3, 100)
T, P = np.array([2.0, 6.0, 8.0]), np.array([0.2, 0.5])

FITS = {
    "kaplan_meier": lambda: tte.kaplan_meier(TIME, EVENT),
    "nelson_aalen": lambda: tte.nelson_aalen(TIME, EVENT),
    "aalen_johansen": lambda: tte.aalen_johansen(TIME, CAUSE),
    "pieces": lambda: tte.piecewise_exponential(TIME, EVENT, breaks=[5]),
    "change points": lambda: tte.piecewise_exponential(TIME, EVENT, change_points=1),
    "weibull": lambda: tte.parametric(TIME, EVENT),
}


@functools.cache
def fitted(name):
    return FITS[name]()


def check_sides(bounds, lowest=0, highest=np.inf):
    lower, upper = bounds(level=0.9)
    close(bounds(side="lower"), [lower, np.full_like(lower, highest)])
    close(bounds(side="upper"), [np.full_like(lower, lowest), upper])


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *[("kaplan_meier", {"method": method}) for method in ("log-log", "log", "plain", "exact")],
        *[(name, {}) for name in ("nelson_aalen", "aalen_johansen", "weibull")],
        *[pytest.param(name, {}, marks=pytest.mark.slow) for name in ("pieces", "change points")],
        pytest.param("weibull", {"method": "likelihood"}, marks=pytest.mark.slow),
    ],
)
def test_one_side_is_an_end_of_two_and_the_scales_agree(name, options):
    fit = fitted(name)
    check_sides(functools.partial(fit.survival_interval, T, **options), highest=1)
    check_sides(functools.partial(fit.cumulative_hazard_interval, T, **options))
    check_sides(functools.partial(fit.quantile_interval, P, **options))
    close(fit.cumulative_hazard(T), -np.log(fit.survival(T)))
    close(fit.cumulative_hazard_interval(T, **options), -np.log(fit.survival_interval(T, **options))[::-1])
    with pytest.raises(ValueError, match="side"):
        fit.survival_interval(T, side="left", **options)


def test_the_sides_of_other_bounds():
    check_sides(functools.partial(fitted("aalen_johansen").incidence_interval, T), highest=1)
    check_sides(tte.concordance(TIME, EVENT, FIRST).interval, highest=1)
    fit = tte.thaler(TIME, EVENT, np.arange(100) % 2)
    close(fit.log_ratio_interval(), stats.norm(fit.log_ratio, fit.log_ratio_se).interval(0.95))


def test_the_exact_bound_on_one_side_is_clopper_and_pearson_s():
    lower, _ = tte.kaplan_meier(np.arange(1.0, 101)).survival_interval(10.5, method="exact", side="lower")
    close(lower, stats.binomtest(90, 100, alternative="greater").proportion_ci().low, rtol=1e-7)


@pytest.mark.slow
def test_one_side_of_a_change_point():
    check_sides(fitted("change points").break_interval)
    with pytest.raises(ValueError, match=r"above 0\.5"):
        fitted("change points").break_interval(level=0.4, side="lower")


def test_a_table_has_the_level_asked_for():
    fit = fitted("kaplan_meier")
    close(fit.to_frame(level=0.8)[["lower", "upper"]].T, fit.survival_interval(fit.time, level=0.8))


def test_nelson_aalen_s_quantiles_are_the_first_crossings():
    fit = fitted("nelson_aalen")
    curves = fit.survival(fit.time), *fit.survival_interval(fit.time)
    expected = [[fit.time[curve <= 1 - p][0] for p in P] for curve in curves]
    close([fit.quantile(P), *fit.quantile_interval(P)], expected)


def test_all_causes_together_are_kaplan_meier_s():
    fit, alone = fitted("aalen_johansen"), fitted("kaplan_meier")
    close(fit.survival_interval(T), alone.survival_interval(T))
    close([fit.quantile(P), *fit.quantile_interval(P)], [alone.quantile(P), *alone.quantile_interval(P)])


def test_robust_bounds_on_all_causes_are_r_s():
    data, r = reference("r-robust/lung_data.csv"), reference("r-robust/curves.csv")
    r = r.query("data == 'lung' and design == 'sampling'")
    fit = tte.aalen_johansen(data.time, data.cause, weight=data.weight, weighting="sampling")
    close(fit.survival_interval(r.time), [r.lower, r.upper], rtol=1e-7)


@pytest.mark.parametrize("name", ["pieces", pytest.param("change points", marks=pytest.mark.slow)])
def test_a_piecewise_quantile_s_bounds_lie_on_the_band(name):
    fit, p = fitted(name), np.array([0.05, 0.5, 0.999])
    lower, upper = fit.quantile_interval(p)
    close([fit.survival_interval(lower)[0], fit.survival_interval(upper)[1]], [1 - p, 1 - p])
    assert upper[-1] > TIME.max()


def test_the_mean_of_uncensored_lives_is_their_average():
    close(tte.kaplan_meier(LIFE).mean_life(), LIFE.mean())
    close(tte.aalen_johansen(LIFE, np.maximum(CAUSE, 1)).mean_life(), LIFE.mean())
    close(tte.hybrid(LIFE).mean_life(), LIFE.mean())
    close(tte.kaplan_meier(LIFE + 3, entry=3).mean_life(), LIFE.mean() + 3)


def test_a_curve_that_ends_above_zero_has_no_mean():
    with pytest.warns(UserWarning, match="does not reach 0 in 1 of 2 data sets.*rmst"):
        means = tte.kaplan_meier([LIFE, TIME], [LIFE > 0, EVENT]).mean_life()
    close(means, [LIFE.mean(), np.nan], equal_nan=True)
    for estimator in (tte.hybrid, tte.piecewise_exponential):
        with pytest.warns(UserWarning, match="does not reach 0, so"):
            assert np.isnan(estimator(TIME, EVENT).mean_life())


def test_a_piecewise_mean_is_the_area_under_the_curve():
    fit = fitted("pieces")
    close(fit.mean_life(), sum(integrate.quad(fit.survival, *ends)[0] for ends in [(0, 5), (5, np.inf)]), rtol=1e-8)
    close(tte.piecewise_exponential(LIFE, method="malla-mukerjee").mean_life(), LIFE.mean())


@pytest.mark.slow
@pytest.mark.parametrize(
    "figure",
    [
        lambda time: tte.kaplan_meier(time).mean_life(),
        lambda time: tte.piecewise_exponential(time, breaks=[5]).mean_life(),
        lambda time: sum(tte.piecewise_exponential(time, breaks=[5]).quantile_interval(0.5)),
        lambda time: sum(tte.aalen_johansen(time, CAUSE).cumulative_hazard_interval(6.0)) + time[0],
        lambda time: tte.cox(time, EVENT).quantile(0.5),
    ],
)
def test_gradients(figure, x64):
    direction = np.random.default_rng(1).normal(size=100)
    close(jax.jit(jax.grad(figure))(LIFE) @ direction, central_difference(figure, LIFE, direction), rtol=1e-5)


def test_the_cumulative_hazard_of_inspections():
    fit = tte.turnbull([0, 100, 200], [100, 200, np.inf], weight=[1, 3, 6])
    close(fit.cumulative_hazard([50, 100, 200]), -np.log([1, 0.9, 0.6]), rtol=1e-6)
