import datetime
import io
import zoneinfo

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.support import ROOT
from tte_jax import TableError, read_table
from tte_jax.files.messages import Doubt
from tte_jax.inputs.count_layouts import read_long_counts
from tte_jax.inputs.event_times import read_event_times
from tte_jax.inputs.lifetimes import read_lifetimes

INPUTS = ROOT / "tests" / "data" / "inputs"


def doubts(data):
    return " ".join(note for note in data.notes if isinstance(note, Doubt))


@pytest.mark.parametrize("zone", ["America/New_York", "Asia/Tokyo"])
def test_local_midnights_keep_their_dates_across_a_clock_change(read, zone):
    days = [datetime.datetime(2024, 3, day, tzinfo=zoneinfo.ZoneInfo(zone)) for day in (9, 10, 11)]
    file = io.BytesIO()
    pq.write_table(pa.table({"d": pa.array(days, pa.timestamp("ns", zone)), "n": [1, 2, 3]}), file)
    expected = np.arange("2024-03-09", "2024-03-12", dtype="M8[D]")
    for content in (file.getvalue(), "d,n\n" + "\n".join(f"{day},1" for day in days)):
        assert (read_event_times(read(content), time="d").time == expected).all()
        assert (read_long_counts(read(content), date="d", count="n").dates == expected).all()


def test_an_end_date_includes_its_whole_day(read):
    assert len(read_event_times(read("t\n2024-01-02 08:00\n2024-01-31 23:00"), time="t", end="2024-01-31").time) == 2


def test_offsets_count_only_where_both_times_have_one(read):
    rows = ["2024-01-01T00:00-05:00,", "2024-01-01T00:00+09:00,2024-01-03", "2024-01-01T00:00+06:00,2024-01-02T00:00Z"]
    data = read_lifetimes(read("\n".join(["a,b", *rows])), start="a", end="b", as_of="2024-01-11")
    assert data.time.tolist() == [10, 2, 1.25]


def test_inspections_are_not_silently_subtracted():
    data = read_lifetimes(read_table(INPUTS / "inspection.csv"), start="lower", end="upper", event="state")
    assert "'upper' minus 'lower'" in doubts(data)


def test_dropping_units_that_may_still_run_is_doubted(read):
    assert "--as-of" in doubts(read_lifetimes(read("a,b\n0,5\n1,"), start="a", end="b", drop_missing=True))
    assert "--censored-value" in doubts(read_lifetimes(read("t,e\n5,1\n6,"), time="t", event="e", drop_missing=True))


def test_end_rows_give_each_system_its_window():
    data = read_event_times(read_table(INPUTS / "repair_log.csv"), time="days", system="engine", event="event")
    assert data.time[data.weight > 0].tolist() == [100, 200, 350, 420]
    assert (data.windows, doubts(data)) == ({"all": [(0, 600), (0, 500), (0, 550)]}, "")


def test_end_rows_give_each_group_its_end():
    table = read_table(INPUTS / "repair_log.csv")
    data = read_event_times(table, time="days", by="engine", event="event", origin="50")
    assert data.end == {"E1": 550, "E2": 450, "E3": 500}


def test_a_log_that_is_misread_is_doubted():
    assert "--event 'event'" in doubts(read_event_times(read_table(INPUTS / "repair_log.csv"), time="days"))
    assert "--system" in doubts(read_event_times(read_table(INPUTS / "repair_log.csv"), time="days", event="event"))


def test_faults_in_a_log(read):
    options = {"time": "t", "system": "s", "event": "e"}
    with pytest.raises(TableError, match=r"row 3.*after its watch ended"):
        read_event_times(read("s,t,e\na,5,end\na,6,repair"), **options)
    with pytest.raises(TableError, match="--event-value"):
        read_event_times(read("s,t,e\na,1,service\na,5,repair\na,6,end"), **options)
    data = read_event_times(read("s,t,e\na,5,1\na,5,0\nb,3,1"), **options)
    assert (data.windows, "no end row" in doubts(data)) == ({"all": [(0, 5), (0, 3)]}, True)
