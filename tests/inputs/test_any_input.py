"""Whatever the bytes, the outcome is a table or a TableError."""

import csv
import io
import zipfile
from contextlib import suppress

import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

from tte_jax import TableError
from tte_jax.inputs.count_layouts import read_long_counts, read_wide_counts
from tte_jax.inputs.event_times import read_event_times
from tte_jax.inputs.intervals import read_intervals
from tte_jax.inputs.lifetimes import read_lifetimes

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
seeded = settings(max_examples=150, derandomize=True, database=None, deadline=None)

CELLS = st.sampled_from(
    [
        *["", "0", "1", "2", "-1", "1.234", "1,5", "1e308", "1e999", "NA", "yes", "F", "Total", "# x", "(h)"],
        *['"', "2020-01-01", "2020-01-08", "0000-00-00", "9999-12-31 24:00", "1/2/20", "13/2/20", "2020-W54"],
        *["45000", "20201301", "202001", "Jan-20", "\0", "é", "٣", "²"],
    ]
)
EDITS = st.lists(st.tuples(st.integers(0, 10_000), st.integers(0, 255)), min_size=1, max_size=3)


def use_in_every_way(read, data):
    try:
        table = read(data)
    except TableError as error:
        assert "\x1b" not in str(error)
        return
    assert table.to_frame().shape == (len(table), len(table.columns))
    first, last = table.columns[0], table.columns[-1]
    settled = {"gaps": "zero", "repeats": "sum", "by": last}
    for use in (
        lambda: table.dates(first),
        lambda: table.events(last),
        lambda: read_lifetimes(table, time=first, cause=last, by=last, drop_missing=True),
        lambda: read_lifetimes(table, start=first, end=last, as_of="2021-01-01", drop_missing=True),
        lambda: read_event_times(table, time=first, weight=last, drop_missing=True),
        lambda: read_event_times(table, time=first, system=last, window_end=last, drop_missing=True),
        lambda: read_intervals(table, ends=first, count=last, cumulative=True),
        lambda: read_long_counts(table, date=first, count=last),
        lambda: read_long_counts(table, date=first, count=last, **settled).weekly(),
        lambda: read_wide_counts(table, name="n", cumulative=True, **settled).cut(to="2020-01-05"),
    ):
        with suppress(TableError):
            use()


def edited(data, edits):
    changed = bytearray(data)
    for position, byte in edits:
        changed[position % len(changed)] = byte
    return bytes(changed)


@seeded
@given(st.sampled_from([b"", b"a,b\n", b"\xff\xfe", b"PK\x03\x04", b"PAR1", b"sep="]), st.binary())
def test_any_bytes(read, opening, rest):
    use_in_every_way(read, opening + rest)


@settings(seeded, max_examples=400)
@given(st.integers(1, 3).flatmap(lambda n: st.lists(st.tuples(*[CELLS] * n), max_size=4)), st.sampled_from(",;\t"))
def test_any_cells(read, rows, separator):
    use_in_every_way(read, "\n".join(map(separator.join, rows)))


@seeded
@given(EDITS)
def test_damaged_parquet(read, edits):
    use_in_every_way(read, edited(pd.DataFrame({"a": [1.5, 2], "b": ["x", None]}).to_parquet(), edits))


@pytest.fixture(scope="module")
def workbook_parts(workbook):
    with zipfile.ZipFile(io.BytesIO(workbook(S=[["a", "b"], [1, "x"], [2, True]]))) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


@seeded
@given(EDITS)
def test_damaged_sheet(read, workbook_parts, edits):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, part in workbook_parts.items():
            archive.writestr(name, edited(part, edits) if "sheet1" in name else part)
    use_in_every_way(read, file.getvalue())


@seeded
@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1))
def test_numbers_survive_the_trip_exactly(read, numbers):
    text = io.StringIO()
    csv.writer(text).writerows([("id", "x"), *enumerate(numbers)])
    assert read(text.getvalue()).numbers("x").tolist() == numbers
