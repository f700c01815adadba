"""New sizes of request, new names and uneven groups must not each need a program."""

import math

import jax
import numpy as np
import pytest
from hypothesis import given, strategies as st

import tte_jax as tte
from tests.support import close
from tte_jax.engine import jobs
from tte_jax.engine.padding import fewer_lengths
from tte_jax.engine.tiles import tile_for
from tte_jax.markov import horizon

RANDOM = np.random.default_rng(0)
TIME, X = RANDOM.weibull(1.5, (2, 40)), RANDOM.normal(size=(2, 40))
pytestmark = pytest.mark.filterwarnings("ignore:Time .* is past the follow-up")


@pytest.fixture
def programs(monkeypatch):
    """Those that calls have asked for."""
    asked, compile_program = set(), jobs.compile_program

    def recording(program, arguments, *rest):
        leaves, structure = jax.tree.flatten(arguments)
        asked.add((program, structure, *(leaf.shape for leaf in leaves)))
        return compile_program(program, arguments, *rest)

    monkeypatch.setattr(jobs, "compile_program", recording)
    return asked


@pytest.mark.parametrize("estimator", [tte.cox, tte.aft])
def test_one_program_predicts_for_any_rows_times_and_names(estimator, programs):
    fits = {name: estimator(TIME[0], None, {name: X[0]}, strata=[name, "other"] * 20) for name in "ab"}
    programs.clear()
    rows, times = np.linspace(-1, 1, 300), np.linspace(0.1, 1, 70).reshape(7, 10)
    found = fits["a"].survival(times, {"a": rows}, strata="a")
    assert found.shape == (300, 7, 10)
    for row, place in [(0, (0, 0)), (255, (3, 1)), (256, (3, 2)), (299, (6, 9))]:
        close(fits["b"].survival(times[place], {"b": rows[row]}, strata="b"), found[row][place], rtol=1e-12)
    assert len(programs) == 1


def test_tiles_keep_each_members_own_rows_and_times():
    fit, rows = tte.aft(TIME, None, X[..., None]), RANDOM.normal(size=(2, 150, 1))
    times = {0: np.linspace(0.1, 1, 40), 1: np.linspace(0.5, 2, 40)}
    scale = np.exp(fit.intercept[:, None] + fit.coef * rows[..., 0])
    expected = (np.stack(list(times.values()))[:, None] / scale[..., None]) ** fit.shape[:, None, None]
    close(fit.cumulative_hazard(times, rows), expected)


def test_a_forecast_has_one_program_for_any_number_of_horizons(programs):
    fit = tte.crow_amsaa(np.sort(TIME[0]), end=5.0)
    programs.clear()
    horizons = np.linspace(0.1, 3, 100)
    many, one = fit.forecast(horizons), fit.forecast(3.0)
    close(many.mean, fit.scale * ((5 + horizons) ** fit.beta - 5**fit.beta))
    assert (one.upper.tolist(), one.status.shape) == ([many.upper[-1]], ())
    assert len(programs) == 1


def cohorts(estimator, name):
    inflow = 200 + 100 * np.sin(np.arange(60) / 5)
    outflow = np.random.default_rng(0).poisson(np.convolve(inflow, [0.02, 0.05, 0.03])[:60])
    return estimator(inflow, {name: outflow}, max_lag=4)


def drawing(fit, periods, plan):
    return fit.forecast(periods, key=1, inflow=plan, replicates=6)


FORECASTS = {
    "chain": (
        lambda name: tte.markov_chain({name: [0.1, 0.3]}),
        lambda fit, periods, plan: fit.forecast(periods, active=plan[:3], inflow=plan),
    ),
    "epidemic": (
        lambda name: tte.markov_chain({name: [0.1, 0.3]}),
        lambda fit, periods, plan: fit.sir(periods, contact_rate=plan / 500, population=1000),
    ),
    "warranty": (
        lambda _: tte.warranty([500, 500, 500], [[3, 5, 9], [2, 6, np.nan], [4, np.nan, np.nan]]),
        lambda fit, periods, plan: fit.forecast(periods, shipments=plan),
    ),
    "deconvolve": (lambda name: cohorts(tte.deconvolve, name), drawing),
    "drift": (lambda name: cohorts(tte.drifting_share, name), drawing),
}


@pytest.mark.parametrize(
    "kind", [kind if k < 3 else pytest.param(kind, marks=pytest.mark.slow) for k, kind in enumerate(FORECASTS)]
)
def test_a_new_horizon_or_mode_name_needs_no_program_and_padding_changes_nothing(kind, programs, monkeypatch):
    (fit, forecast), plan = FORECASTS[kind], np.linspace(100, 300, 20)
    forecast(fit("deaths"), 20, plan)
    known = len(programs)
    found = forecast(fit("returns"), 2, plan[:2])
    assert len(programs) == known
    assert getattr(found, "modes", ("returns",)) == ("returns",)
    monkeypatch.setattr(horizon, "padded_length", int)
    unpadded = forecast(fit("returns"), 2, plan[:2])
    assert len(programs) == known + 1
    jax.tree.map(lambda a, b: close(1.0 * a, 1.0 * b, rtol=1e-12), found, unpadded)


def test_a_batch_pads_its_horizon_by_less_than_half_and_needs_few_programs():
    chains, periods = tte.markov_chain(np.full((20, 2), 0.1)), np.arange(1, 129)
    padded = np.array([horizon.padded_periods(chains, int(n)) for n in periods])
    assert np.all((periods <= padded) & (padded < 1.5 * periods))
    assert len(set(padded)) == 14
    close(chains.forecast(5, active=[100]).mean[7, 0], 10 * 0.9 ** np.arange(5))


@given(st.lists(st.integers(1, 10**5), min_size=1, max_size=2), st.integers(1, 10**5), st.integers(1, 10**4))
def test_tiles_are_few_and_a_large_request_is_not_padded(sizes, members, width):
    tile = tile_for(sizes, members * width, members)
    assert math.prod(-(-size // side) for size, side in zip(sizes, tile, strict=True)) <= 256
    assert members * math.prod(tile) <= max(2**22, members * math.prod(sizes))


def test_groups_of_very_different_sizes_share_four_programs(programs):
    sizes = 1500 // np.arange(1, 61)
    group, time = np.repeat(np.arange(60), sizes), RANDOM.random(sizes.sum())
    fit = tte.kaplan_meier(time, by=group)
    assert len(programs) == 4
    close(fit.survival(0.5), np.bincount(group, time > 0.5) / sizes)


def test_lengths_stay_apart_where_padding_would_cost_more_than_compiling():
    counts = {2**k: 2 ** (24 - k) for k in range(5, 15)}
    assert fewer_lengths(counts, int, 2**22) == {length: length for length in counts}
