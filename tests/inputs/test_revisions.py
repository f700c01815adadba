import numpy as np
import pytest
from hypothesis import given, strategies as st

from tte_jax.inputs.revisions import RULES, clean_counts

nan = np.nan


@pytest.mark.parametrize(
    ("totals", "counts", "rule"),
    [
        ([2, 5, 9, 4, 6], [2, 2, 0, 0, 2], "falls"),
        ([2, 5, 9, 1, 10], [2, 3, 4, 0, 1], "falls"),
        ([2, 5, 90, 7, 10], [2, 3, 2, 0, 3], "falls"),
        ([2, 5, 0, 0, 0], [2, 3, nan, nan, nan], "resets"),
        ([3, 0, 4, 50, 0, 0], [3, nan, 1, 46, nan, nan], "resets"),
        ([10, 30, 0, 0, 5, 9], [10, 20, nan, nan, nan, nan], "resets"),
        ([2, 5, 0, 0, 9], [2, 3, nan, nan, 4], "resets"),
    ],
)
def test_impossible_totals(totals, counts, rule):
    clean = clean_counts(totals, cumulative=True)
    np.testing.assert_array_equal(clean.counts, counts)
    assert {revision.rule for revision in clean.revisions} == {rule}
    assert rule in clean.notes[0]


def test_a_missing_total_is_made_up_but_a_missing_count_is_lost():
    assert clean_counts([nan, 2, nan, 8], cumulative=True).accumulated.tolist() == [False, False, False, True]
    np.testing.assert_array_equal(clean_counts([nan, 2, nan, 8], cumulative=True, spread=True).counts, [nan, 2, 3, 3])
    lost = clean_counts([2, nan, 8, -1], spread=True)
    np.testing.assert_array_equal(lost.counts, [2, nan, 7, 0])


def test_unlikely_reports_are_changed_only_on_request():
    weekly, backlog, stopped = [9, 0, 0, 60, 0, 0, 30], [*[5] * 40, 900, 5], [*[20] * 20, *[0] * 20]
    assert not any(clean_counts(series).revisions for series in (weekly, backlog, stopped))
    np.testing.assert_array_equal(clean_counts(weekly, rules=RULES).counts, [9, nan, nan, 60, nan, nan, 30])
    np.testing.assert_array_equal(clean_counts(backlog, rules=RULES).counts, [*[5] * 13, *[nan] * 27, 1035, 5])
    np.testing.assert_array_equal(clean_counts(stopped, rules=RULES).counts, [*[20] * 20, *[nan] * 20])
    assert clean_counts(weekly, rules=RULES).accumulated.tolist() == [False, False, False, True, False, False, True]


@given(st.lists(st.sampled_from([0, 0, 1, 7, 60, 5000, nan]), max_size=40), st.booleans())
def test_counts_are_never_negative_and_keep_the_last_total(totals, spread):
    clean = clean_counts([*totals, 70], cumulative=True, rules=set(RULES) - {"resets"}, spread=spread)
    assert not (clean.counts < 0).any()
    assert np.nansum(clean.counts) == pytest.approx(70)


def test_a_fall_without_its_rule_is_refused():
    with pytest.raises(ValueError, match=r"at \[1, 2\] there is -1"):
        clean_counts([[1, 2, 3], [1, 3, 2]], cumulative=True, rules=())


def test_a_zero_that_comes_back_lower_erases_no_history():
    clean = clean_counts([10, 50, 200, 0, 0, 0, 0, 199, 250], cumulative=True)
    np.testing.assert_array_equal(clean.counts, [10, 40, 149, nan, nan, nan, nan, 0, 51])
    assert "over half" in clean_counts([100, 200, 300, 40], cumulative=True).notes[-1]
