import numpy as np
import pytest

from tte_jax import TableError
from tte_jax.inputs.event_times import read_event_times
from tte_jax.inputs.intervals import read_delay, read_intervals


def test_event_times_are_sorted_and_large_hours_are_not_dates(read):
    data = read_event_times(read("t,g\n45000,a\n44000,b"), time="t", by="g")
    assert (data.time.tolist(), data.by.tolist(), data.origin) == ([44000, 45000], ["b", "a"], None)


def test_event_dates_stay_dates(read):
    table = read("t\n2020-01-10\n2020-01-03")
    assert (read_event_times(table, time="t").time == np.array(["2020-01-03", "2020-01-10"], "M8")).all()
    with pytest.raises(TableError, match=r"row 3.*before --origin"):
        read_event_times(table, time="t", origin="2020-01-05")
    with pytest.raises(TableError, match=r"row 2.*after --end"):
        read_event_times(table, time="t", end="2020-01-05")


def test_a_numeric_origin_moves_times_and_end(read):
    data = read_event_times(read("t\n15\n12"), time="t", origin="10", end="20")
    assert (data.time.tolist(), data.end) == ([2, 5], 10)


def test_a_system_without_events_keeps_its_window(read):
    data = read_event_times(read("t,s,to\n4,a,10\n,b,7\n6,a,10"), time="t", system="s", window_end="to")
    assert (data.windows, data.weight.tolist()) == ({"all": [(0, 10), (0, 7)]}, [1, 1, 0])


@pytest.mark.parametrize(("row", "fault"), [("5,a,9", "another window"), ("11,a,10", "outside")])
def test_windows_must_agree_and_hold_their_events(read, row, fault):
    with pytest.raises(TableError, match=f"row 3.*{fault}"):
        read_event_times(read(f"t,s,to\n4,a,10\n{row}"), time="t", system="s", window_end="to")


def test_totals_of_intervals_are_differenced_within_each_group(read):
    table = read("end,n,g\n9,7,a\n2,1,b\n4,3,a\n5,6,b")
    data = read_intervals(table, ends="end", count="n", by="g", cumulative=True)
    assert (data.ends.tolist(), data.counts.tolist()) == ([4, 9, 2, 5], [3, 4, 1, 5])
    with pytest.raises(TableError, match=r"row 2.*below the total"):
        read_intervals(read("end,n\n9,2\n4,3"), ends="end", count="n", cumulative=True)


def test_a_delay_is_placed_by_its_lags(read):
    delays = read_delay(read("b,lag,a\n0.5,2,0.1\n0.5,0,0.9"), ["a", "b"])
    assert {mode: p.tolist() for mode, p in delays.items()} == {"a": [0.9, 0, 0.1], "b": [0.5, 0, 0.5]}


@pytest.mark.parametrize("first", ["about 90", "2024-03-01"])
def test_a_system_s_age_that_is_no_number_is_named(first, read):
    with pytest.raises(TableError, match=f"row 2, column 'age': '{first}' is not a number"):
        read_event_times(read(f"unit,age,kind\na,{first},repair\na,600,end\n"), time="age", system="unit", event="kind")
