import pytest

from tte_jax import TableError
from tte_jax.files import limits
from tte_jax.inputs.lifetimes import read_lifetimes


def test_durations_with_every_column(read):
    table = read("t,e,in,w,g\n5,1,1,2,NA\n3,0,0,0.5,B")
    data = read_lifetimes(table, time="t", event="e", entry="in", weight="w", by="g")
    arrays = (data.time, data.event, data.entry, data.weight, data.by)
    assert [array.tolist() for array in arrays] == [[5, 3], [True, False], [1, 0], [2, 0.5], ["NA", "B"]]


def test_start_end_and_entry_share_one_date_order(read):
    table = read("a,b,c\n01/02/2020,13/02/2020 12:00,03/02/2020")
    data = read_lifetimes(table, start="a", end="b", entry="c")
    assert (data.time.tolist(), data.entry.tolist()) == ([12.5], [2])


def test_rows_without_an_end(read):
    table = read("a,b,e\n2020-01-01,2020-01-05,1\n2020-01-02,,")
    with pytest.raises(TableError, match=r"row 3, column 'b'.*--as-of"):
        read_lifetimes(table, start="a", end="b")
    for event in (None, "e"):
        data = read_lifetimes(table, start="a", end="b", event=event, as_of="2020-01-12")
        assert (data.time.tolist(), data.event.tolist()) == ([4, 10], [True, False])
    with pytest.raises(TableError, match=r"row 3, column 'a'.*after --as-of"):
        read_lifetimes(table, start="a", end="b", as_of="2020-01-01")


def test_missing_values_are_dropped_only_on_request(read):
    table = read("t,e\n1,1\nNA,0\n3,\n4,0")
    with pytest.raises(TableError, match=r"row 3.*--drop-missing"):
        read_lifetimes(table, time="t", event="e")
    data = read_lifetimes(table, time="t", event="e", drop_missing=True)
    assert (data.time.tolist(), data.rows.tolist(), len(data.notes)) == ([1, 4], [2, 5], 3)


@pytest.mark.parametrize(
    ("text", "options", "causes", "names"),
    [
        ("t,c\n1,0\n2,3\n3,1", {}, [0, 3, 1], {1: "1", 3: "3"}),
        ("t,c\n1,Wear\n2,censored\n3,C\n4,wear", {}, [2, 0, 1, 2], {1: "C", 2: "Wear"}),
        ("t,c\n1,\n2,0\n3,2", {"censored_value": ""}, [0, 0, 2], {2: "2"}),
        ("t,c,e\n1,,0\n2,seal,1", {"event": "e"}, [0, 1], {1: "seal"}),
    ],
)
def test_causes(read, text, options, causes, names):
    data = read_lifetimes(read(text), time="t", cause="c", **options)
    assert (data.cause.tolist(), data.cause_names) == (causes, names)
    assert data.event.tolist() == [cause > 0 for cause in causes]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("t\n1\n-2", {"time": "t"}, "row 3.*negative"),
        ("t,i\n1,2", {"time": "t", "entry": "i"}, "row 2.*entry after"),
        ("a,b\n2020-01-05,2020-01-01", {"start": "a", "end": "b"}, "row 2, column 'b'.*before"),
        ("t\n1", {"start": "t"}, "--time, or both"),
        ("t,e\n,1", {"time": "t", "drop_missing": True}, "every row"),
    ],
)
def test_impossible_lifetimes(read, text, options, message):
    with pytest.raises(TableError, match=message):
        read_lifetimes(read(text), **options)


def test_limit_on_groups(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_GROUPS", 1)
    with pytest.raises(TableError, match="2 groups is over the limit"):
        read_lifetimes(read("t,g\n1,a\n2,b"), time="t", by="g")


def test_an_event_at_its_own_entry_is_refused_by_row(read):
    with pytest.raises(TableError, match=r"row 3.*never at risk"):
        read_lifetimes(read("t,e,in\n2,0,2\n3,1,3"), time="t", event="e", entry="in")
