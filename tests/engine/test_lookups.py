"""Reading a fit in NumPy: the same as under a transformation, and as each member on its own."""

import functools

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

import tte_jax as tte
from tests.support import close
from tte_jax.engine import jobs, lookups
from tte_jax.numerics.curves import count_before
from tte_jax.numerics.threads import run_all
from tte_jax.results import ragged

RANDOM = np.random.default_rng(0)
TIME, CAUSE = np.ceil(RANDOM.weibull(1.5, (3, 30)) * 8) / 2 + 1, RANDOM.integers(0, 3, (3, 30))
CAUSE[1] = 0
EVENT, COUNTS = CAUSE > 0, RANDOM.poisson(np.r_[[20] * 15, [5] * 15], (3, 30)) * [[1], [0], [1]]
TIMES, SHARES = np.array([[0.5, 3.0, 3.25], [4.0, 17.0, 90.0]]), np.array([[0.05, 0.25, 0.5], [0.6, 0.9, 0.999]])


def at(points, names):
    return {name: [points] for name in names.split()}


PARAMETRIC = at(TIMES, "survival hazard interval") | at(SHARES, "quantile quantile_interval")
CASES = {
    "kaplan_meier": (
        lambda: tte.kaplan_meier(TIME, EVENT),
        at(TIMES, "survival standard_error interval rmst rmst_se") | at(SHARES, "quantile quantile_interval"),
    ),
    "nelson_aalen": (
        lambda: tte.nelson_aalen(TIME, EVENT),
        at(TIMES, "survival cumulative_hazard standard_error interval"),
    ),
    "aalen_johansen": (
        lambda: tte.aalen_johansen(TIME, CAUSE),
        at(TIMES, "incidence survival standard_error interval"),
    ),
    "weibull": (lambda: tte.parametric(TIME, EVENT), PARAMETRIC),
    "lognormal": (lambda: tte.parametric(TIME, EVENT, family="lognormal"), PARAMETRIC),
    "loglogistic": (lambda: tte.parametric(TIME, EVENT, family="loglogistic"), PARAMETRIC),
    "piecewise": (
        lambda: tte.piecewise_exponential(TIME, EVENT, breaks=[3, 5]),
        at(TIMES, "survival hazard cumulative_hazard interval") | at(SHARES, "quantile"),
    ),
    "hybrid": (lambda: tte.hybrid(TIME, EVENT), at(TIMES, "survival hazard") | at(SHARES, "quantile")),
    "growth": (
        lambda: tte.crow_amsaa_grouped(COUNTS, breaks=[15]),
        at(TIMES, "mean_count intensity cumulative_intensity cumulative_mtbf time_to_mtbf interval")
        | {"mtbf": [], "beta_interval": []},
    ),
    "deconvolve": (
        lambda: tte.deconvolve(10 * COUNTS + 50, {"a": COUNTS, "b": COUNTS // 2}, max_lag=3),
        at(SHARES, "delay_quantile")
        | {name: [] for name in ("conditional_survival", "overall_survival", "actuarial_rates", "mean_delay")},
    ),
}


def read(fit, methods):
    return {name: getattr(fit, name)(*arguments) for name, arguments in methods.items()}


def same(actual, expected):
    assert jax.tree.map(np.shape, actual) == jax.tree.map(np.shape, expected)
    jax.tree.map(functools.partial(close, rtol=1e-12, atol=1e-15, equal_nan=True), actual, expected)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_numpy_reads_as_jax_does_and_compiles_nothing(case, monkeypatch):
    fit, methods = CASES[case][0](), CASES[case][1]
    with jax.enable_x64():
        traced = jax.device_get(jax.jit(lambda fit: read(fit, methods))(fit))
    examined = fit._examined()  # a test of fit is a program of its own
    monkeypatch.setattr(jobs, "compile_program", pytest.fail)
    same(read(fit, methods), traced)
    for position, member in enumerate(fit):
        same(read(member, methods), jax.tree.map(lambda x, position=position: x[position], traced))
    assert len(examined.summary()) == 3
    tables = pd.concat([member.to_frame() for member in fit], ignore_index=True)
    pd.testing.assert_frame_equal(fit.to_frame().drop(columns="group"), tables, check_dtype=False, rtol=1e-12)
    monkeypatch.setattr(lookups, "_TILE", 4)
    same(read(fit, methods), traced)


def test_the_shape_is_the_batchs_and_then_the_points():
    fit = tte.aalen_johansen(TIME[None], CAUSE[None])
    assert [fit.incidence(t).shape for t in (1, [], TIMES)] == [(1, 3, 2), (1, 3, 2, 0), (1, 3, 2, 2, 3)]
    assert type(fit[0, 0].survival(3)) is np.float64
    close(fit[0].incidence({0: 3.0, 1: 1.0, 2: 4.0})[[0, 2]], [fit[0, 0].incidence(3), fit[0, 2].incidence(4)])
    assert tte.kaplan_meier(TIME, EVENT, dtype="float32").standard_error(TIMES).dtype == np.float32


def test_a_bound_method_is_still_a_pytree_of_its_own_fit(x64):
    first, second = tte.kaplan_meier([1, 2, 3, 4]), tte.kaplan_meier([1, 3, 4, 5])
    at_two = jax.jit(lambda method: method(2.0))
    close([at_two(first.survival), at_two(second.survival)], [0.5, 0.75])
    assert first.survival.__doc__.startswith("S(t)")


def test_a_ragged_fit_reads_as_a_padded_one(monkeypatch):
    sizes = [3, 200, 5, 2, 4, 6, 1]
    time, labels = RANDOM.exponential(size=sum(sizes)), np.repeat(list("gfedcba"), sizes)
    fit = functools.partial(tte.kaplan_meier, time, weight=labels != "d", by=labels)
    padded, own = fit(), dict(zip("abcdefg", np.linspace(0.1, 1, 7), strict=True))
    monkeypatch.setattr(ragged, "_SMALL", 0)
    uneven = fit()
    assert (type(padded.time), type(uneven.time)) == (np.ndarray, ragged.Ragged)
    methods = at(own, "survival rmst") | at(SHARES, "quantile")
    same(read(uneven, methods), read(padded, methods))
    pd.testing.assert_frame_equal(uneven.to_frame(), padded.to_frame())
    assert padded.to_frame().groupby("group").size().tolist() == [1, 6, 4, 1, 5, 200, 3]


@given(st.integers(1, 40), st.sampled_from([1, 40]), st.sampled_from([1, 3, 30]), st.booleans(), st.integers(0, 99))
def test_the_search_of_many_curves_equals_counting(width, members, points, inclusive, seed):
    random = np.random.default_rng(seed)
    curves = np.sort(random.integers(0, 20, (members, 1, width)) * 1.0)
    curves[np.arange(width) >= random.integers(0, width + 1, (members, 1, 1))] = np.nan
    x = random.choice([-1, *range(21), np.inf], (members, points))
    expected = (curves <= x[..., None] if inclusive else curves < x[..., None]).sum(axis=-1)
    assert np.array_equal(count_before(curves, x, inclusive=inclusive), expected)


@pytest.mark.parametrize("threads", [1, 3])
def test_an_error_in_any_thread_is_raised(threads):
    done = []
    run_all([functools.partial(done.append, task) for task in range(50)], threads)
    assert sorted(done) == list(range(50))
    with pytest.raises(ZeroDivisionError):
        run_all([functools.partial(divmod, 1, task - 20) for task in range(50)], threads)
