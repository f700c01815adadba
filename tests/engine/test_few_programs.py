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
