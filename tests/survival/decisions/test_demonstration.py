import jax
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats

import tte_jax as tte
from tests.support import close


def test_the_chi_square_bounds():
    assert round(tte.mtbf_interval(10_000, 2, level=0.9, side="lower")[0]) == 1879
    failures = np.array([1, 7])
    close(
        tte.mtbf_interval(50, failures, level=0.8),
        100 / stats.chi2.ppf([[0.9], [0.1]], [2 * failures + 2, 2 * failures]),
    )
    close(tte.mtbf_interval(50, failures, ends_at_failure=True)[0], 100 / stats.chi2.ppf(0.975, 2 * failures))
    close(tte.mtbf_interval(50, 0, side="lower"), [50 / -np.log(0.05), np.inf])


@given(st.floats(0.5, 0.9999), st.integers(0, 20), st.sampled_from([0.6, 0.9, 0.99]), st.floats(0.5, 3))
def test_a_plan_is_the_smallest_that_demonstrates(reliability, failures, level, lives):
    common = {"reliability": reliability, "at": 10, "shape": 2, "failures": failures, "level": level}
    units, chance = tte.demonstration_plan(**common, time=10 * lives).units, 1 - reliability ** (lives**2)
    assert stats.binom.cdf(failures, units, chance) <= 1 - level + 1e-9
    assert stats.binom.cdf(failures, units - 1, chance) > 1 - level - 1e-9
    time = tte.demonstration_plan(**common, units=failures + 30).time
    close(stats.binom.cdf(failures, failures + 30, 1 - reliability ** ((time / 10) ** 2)), 1 - level, rtol=1e-6)
    plan = tte.demonstration_plan(mtbf=lives, failures=failures, level=level, units=4)
    close(tte.mtbf_interval(plan.total_time, failures, level=level, side="lower")[0], lives)


def test_plans_broadcast_and_trace(x64):
    close(tte.demonstration_plan(mtbf=2000, time=500, failures=[0, 2], level=0.9).units, [10, 22])
    units = jax.jit(lambda x: tte.demonstration_plan(reliability=x, at=1, failures=[0, 1, 2], level=0.9).units)
    close(units(0.9), [22, 38, 52])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "either mtbf"),
        ({"mtbf": 1, "units": 2, "time": 3}, "either units or time"),
        ({"mtbf": 1, "shape": 2}, "go with reliability"),
        ({"reliability": 0.9}, "needs at"),
        ({"reliability": 0.9, "at": 1, "time": 2}, "needs shape"),
        ({"reliability": 90, "at": 1}, "between 0 and 1"),
        ({"reliability": 0.9, "at": 1, "shape": 2, "units": 2, "failures": 2}, "more than the failures"),
    ],
)
def test_a_plan_that_makes_no_sense_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        tte.demonstration_plan(**arguments)
