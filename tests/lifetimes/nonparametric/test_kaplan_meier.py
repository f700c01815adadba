import jax
import numpy as np
import pytest
from hypothesis import given

import tte_jax as tte
from tests.lifetimes import oracles
from tests.support import close
from tte_jax import Status


@given(oracles.samples())
def test_kaplan_meier_equals_the_product(data):
    grid = np.arange(15.0)
    close(tte.kaplan_meier(**data).survival(grid), [oracles.kaplan_meier(t, data) for t in grid])


def test_fractional_weights_end_at_exactly_zero():
    for entry in (None, [0, 0.5, 0.5, 0.7, 0.2]):
        assert tte.kaplan_meier([1, 2, 3, 4, 5], weight=[2.1, 0.9, 0.9, 0.9, 0.9], entry=entry).survival(5) == 0


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_times_that_differ_by_rounding_are_one_time(unit):
    close(tte.kaplan_meier(np.array([0.1 + 0.2, 0.3, 1]) * unit, [1, 0, 1]).survival(0.3 * unit), 2 / 3)


def test_an_entry_at_a_failure_time_is_not_at_risk_for_it():
    close(tte.kaplan_meier([2, 4, 5], [1, 1, 1], entry=[0, 0, 2]).survival(2), 1 / 2)


def test_a_handover_is_no_gap_but_an_entry_after_the_last_failure_is():
    assert tte.kaplan_meier([2, 5], [0, 1], entry=[0, 2]).ok
    assert tte.kaplan_meier([2, 5], [1, 1], entry=[0, 2]).status == Status.RISK_SET_GAP


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"time": [1, -2, 3]}, r"time\[1\] is -2"),
        ({"time": [1, np.nan, 3]}, r"time\[1\] is nan"),
        ({"entry": [0, 0, 4]}, r"before entry, but time\[2\] is 3"),
        ({"entry": [0, 2, 0]}, r"after entry for a failure.*time\[1\]"),
        ({"event": [1, 2, 1]}, r"event\[1\] is 2"),
        ({"event": [1, 1]}, "event has 2 rows, but time has 3"),
        ({"weight": [1, 1, -1]}, r"weight\[2\] is -1"),
    ],
)
def test_malformed_input_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        tte.kaplan_meier(**{"time": [1, 2, 3], "event": [1, 1, 1], **arguments})


def test_a_row_that_was_never_at_risk_opens_no_gap():
    close(tte.kaplan_meier([1, 2, 6], [1, 0, 0], entry=[0, 0, 6]).survival(7), 0.5)


def test_negative_zero_is_zero():
    close(tte.kaplan_meier([-0.0, 5, 6, 7], weight=1).time, [0, 5, 6, 7])


def test_dense_times_do_not_chain_into_one():
    close(tte.kaplan_meier(1e9 + np.arange(4000) / 20).survival(1e9 + 100), 0.5, rtol=1e-3)


def test_a_quantiles_bounds_are_the_first_crossings_of_the_band():
    fit = tte.kaplan_meier(np.arange(1, 13), entry=[0, 0] + [1.5] * 10)
    close([fit.quantile(0.5), *fit.quantile_interval(0.5)], [1.5, 1, 9])


def test_a_step_moves_with_its_failures_and_not_with_a_tied_censoring(x64):
    gradient = jax.jit(jax.grad(lambda time: tte.kaplan_meier(time, [0, 1, 1, 1]).rmst(9.0)))(np.array([2.0, 2, 2, 5]))
    close(gradient, [0, 0.25, 0.25, 0.5], atol=1e-15)
