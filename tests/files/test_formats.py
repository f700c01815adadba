import datetime
import gzip
import io
import struct
import subprocess
import sys
import uuid
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.support import ROOT
from tte_jax import TableError, read_table
from tte_jax.files import limits
from tte_jax.inputs.lifetimes import read_lifetimes

INPUTS = ROOT / "tests" / "data" / "inputs"


def edited(data, edits):
    """An archive in which each part named in `edits` has one text replaced."""
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(file, "w") as new:
        for name in old.namelist():
            before, after = edits.get(name, ("", ""))
            assert before.encode() in old.read(name)
            new.writestr(name, old.read(name).replace(before.encode(), after.encode()))
    return file.getvalue()


def ods_ending_with(cells, row=""):
    rows = f"<table:table-row {row}>{cells}</table:table-row></table:table>"
    return edited((INPUTS / "plain.ods").read_bytes(), {"content.xml": ("</table:table>", rows)})


def parquet(**columns):
    file = io.BytesIO()
    pq.write_table(pa.table(columns), file)
    return file.getvalue()


@pytest.mark.parametrize("name", ["plain.csv", "plain.csv.gz", "plain.xls", "plain.ods"])
def test_each_format_gives_the_same_table(name):
    table = read_table(INPUTS / name)
    assert table.numbers("hours").tolist() == [120, 340, 95, 410]
    assert table.events("failed").tolist() == [True, False, True, True]


def test_gzip_is_bounded_and_checked(read, monkeypatch):
    packed = gzip.compress(b"t\n" + b"1\n" * 5000)
    with pytest.raises(TableError, match="cut short"):
        read(packed[:-9])
    with pytest.raises(TableError, match="packed twice"):
        read(gzip.compress(packed))
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 1000)
    with pytest.raises(TableError, match="unpacked bytes"):
        read(packed)


@pytest.mark.parametrize("name", ["error_cells.xlsx", "error_cells.xls"])
def test_an_error_cell_is_no_missing_end(name):
    as_of = "2024-12-31" if name.endswith("x") else "99"
    with pytest.raises(TableError, match=r"row [45], column 'end': '#REF!' is a spreadsheet's error"):
        read_lifetimes(read_table(INPUTS / name), start="start", end="end", as_of=as_of)


def test_an_error_cell_is_neither_event_nor_footnote_nor_comment(read, workbook):
    table = read(workbook(S=[["t", "e", "unused"], [1, "x", "#REF!"], [2, "#DIV/0!"], ["#N/A", "y"]]))
    np.testing.assert_array_equal(table.numbers("t"), [1, 2, np.nan])
    with pytest.raises(TableError, match=r"row 3.*#DIV/0!"):
        table.events("e", event_value="x")
    assert table.events("e", censored_value=["#DIV/0!", "y"]).tolist() == [True, False, False]
    with pytest.raises(TableError, match=r"row 4.*#REF!"):
        read("t\n1\n2\n#REF!").numbers("t")


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ('<c r="A3"><f>A2*2</f><v/></c>', "'=A2\\*2' is a formula with no saved value"),
        ('<c r="A3" t="str"><f>A2*2</f></c>', "no saved value"),
        ('<c r="A3"><f t="shared" si="0"/></c>', "no saved value"),
        ('<c r="A3"><f>A2*2</f><v>0</v></c>', "no saved value"),
        ('<c r="A3" t="e"><f>A2/0</f><v>#DIV/0!</v></c>', "#DIV/0!"),
        ('<c r="A3" t="e"><v>#SPILL!</v></c>', "#SPILL!"),
        ('<c r="A3"><f>A2*2</f><v>10</v></c>', 10),
        ('<c r="A3" t="str"><f>""</f><v></v></c>', np.nan),
    ],
)
def test_a_formula_needs_its_saved_value(read, workbook, cell, expected):
    book = workbook(S=[["t", "e"], [5, 1], [7, 1]])
    table = read(edited(book, {"xl/worksheets/sheet1.xml": ('<c r="A3" t="n"><v>7</v></c>', cell)}))
    if isinstance(expected, str):
        with pytest.raises(TableError, match=f"row 3, column 't'.*{expected}"):
            table.numbers("t")
    else:
        np.testing.assert_array_equal(table.numbers("t"), [5, expected])


@pytest.mark.parametrize(
    ("attributes", "shown", "message"),
    [
        ('office:value-type="string" office:string-value="" calcext:value-type="error"', "#DIV/0!", "#DIV/0!"),
        ('office:value-type="float" office:value="0"', "Err:502", "Err:502"),
        ("", None, "no saved value"),
    ],
)
def test_error_cells_in_ods(read, attributes, shown, message):
    text = "" if shown is None else f"<text:p>{shown}</text:p>"
    cell = f'<table:table-cell table:formula="of:=[.A2]/0" {attributes}>{text}</table:table-cell>'
    with pytest.raises(TableError, match=f"row 6, column 'hours'.*{message}"):
        read(ods_ending_with(cell)).numbers("hours")


def test_repeated_cells_in_ods_are_measured_first(read):
    rows, empty = 'table:number-rows-repeated="1000000"', '<table:table-cell table:number-columns-repeated="16000"/>'
    assert len(read(ods_ending_with(empty, rows))) == 4
    with pytest.raises(TableError, match="cells is over the limit"):
        read(ods_ending_with(empty + '<table:table-cell office:value-type="float" office:value="1"/>', rows))
    spaces = '<table:table-cell office:value-type="string"><text:p><text:s text:c="9999"/></text:p></table:table-cell>'
    with pytest.raises(TableError, match="unpacked bytes"):
        read(ods_ending_with(spaces, rows))


def xls_with_stream(name):
    data = (INPUTS / "error_cells.xls").read_bytes()
    entry, stored = data.index("Workbook".encode("utf-16-le")), f"{name}\0".encode("utf-16-le")
    return data[:entry] + struct.pack("<64sH", stored, len(stored)) + data[entry + 66 :]


@pytest.mark.parametrize("name", ["WORKBOOK", "workbook", "BOOK"])
def test_an_xls_stream_in_any_letter_case(read, name):
    cells = read(xls_with_stream(name)).to_frame()
    assert cells.equals(read_table(INPUTS / "error_cells.xls").to_frame())
    assert "#REF!" in cells.to_numpy()


@pytest.mark.parametrize(("name", "text"), [("EncryptedPackage", "a password"), ("WordDocument", "no xls workbook")])
def test_only_a_protected_workbook_is_called_so(read, name, text):
    with pytest.raises(TableError, match=text):
        read(xls_with_stream(name))


def test_an_xls_that_states_sizes_beyond_its_own(read):
    data = xls_with_stream("Workbook")
    for place, text in {
        64: "sectors is damaged",
        data.index("Workbook".encode("utf-16-le")) + 120: "cut short",
    }.items():
        with pytest.raises(TableError, match=text):
            read(data[:place] + struct.pack("<I", 1 << 30) + data[place + 4 :])


def test_an_xls_is_measured_first(read, monkeypatch):
    data = (INPUTS / "plain.xls").read_bytes()
    cell = data.rindex(struct.pack("<2H", 0xFD, 10)) + 4
    with pytest.raises(TableError, match="column 60,001 and row 60,001"):
        read(data[:cell] + struct.pack("<2H", 60_000, 60_000) + data[cell + 4 :])
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", len("hours" + "failed") - 1)
    with pytest.raises(TableError, match="11 unpacked bytes"):
        read(data)


@pytest.mark.parametrize("dtype", [np.float32, np.float16])
def test_narrow_floats_read_as_they_were_typed(read, dtype):
    table = read(parquet(t=pa.array(np.array([0.1, 0.3, np.nan, 2050], dtype)), e=[1] * 4))
    np.testing.assert_array_equal(table.numbers("t"), [0.1, 0.3, np.nan, 2050])


@pytest.mark.parametrize(
    ("unit", "first"),
    [("D", "2025-01-01"), ("W", "2024-12-30"), ("M", "2025-01-01"), ("Q-NOV", "2024-12-01"), ("Y", "2025-01-01")],
)
def test_a_period_is_dated_by_its_first_day(read, unit, first):
    table = read(pd.DataFrame({"p": pd.PeriodIndex(["2025-01-01", None], freq=unit), "n": [1, 2]}).to_parquet())
    assert table.dates("p").tolist() == [datetime.datetime.fromisoformat(first), None]


def test_periods_where_pandas_has_not_registered_their_type(tmp_path):
    pd.DataFrame({"p": pd.period_range("2025-01-01", periods=2)}).to_parquet(path := tmp_path / "p.parquet")
    code = f"from tte_jax import read_table; print(read_table({str(path)!r}).dates('p')[1])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).startswith("2025-01-02")


def test_periods_that_an_old_pandas_names_in_its_metadata_alone(read):
    marks = {"pandas": '{"columns": [{"field_name": "p", "numpy_type": "period[A-DEC]"}]}'}
    pq.write_table(pa.table({"p": [55]}, metadata=marks), file := io.BytesIO())
    assert read(file.getvalue()).dates("p").tolist() == [datetime.datetime(2025, 1, 1)]


@pytest.mark.parametrize("encoding", ["DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY"])
def test_text_stored_as_deltas(read, monkeypatch, encoding):
    sites = [f"{'a long name ' * 9}{number % 7}" for number in range(300)]
    options = {"use_dictionary": False, "column_encoding": {"site": encoding}, "row_group_size": 110}
    pq.write_table(pa.table({"site": sites, "t": range(300)}), file := io.BytesIO(), **options)
    table = read(file.getvalue())
    assert (table.labels("site").tolist(), table.numbers("t").tolist()) == (sites, list(range(300)))
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 20_000)
    with pytest.raises(TableError, match="unpacked bytes"):
        read(file.getvalue())


def test_an_odd_column_does_not_stop_the_others(read):
    unit, far = uuid.UUID(int=7), pa.array([0, 3_000_000], pa.date32())
    spans = pa.array(pd.interval_range(0, 2).array)
    table = read(parquet(id=pa.array([unit.bytes, None], pa.uuid()), far=far, span=spans, t=[5, 7]))
    assert (table.labels("id").tolist(), table.numbers("t").tolist()) == ([str(unit), "(blank)"], [5, 7])
    for name, reason in {"far": "cannot be read", "span": "holds lists or records"}.items():
        assert any(f"left out column '{name}', which {reason}" in note for note in table.notes)
        with pytest.raises(TableError, match=f"column '{name}' {reason}"):
            table.dates(name)


def test_parquet_columns_of_one_name(read):
    pq.write_table(pa.table([[1], [2], [3]], names=["a", "a", "a.b"]), file := io.BytesIO())
    assert read(file.getvalue()).to_frame().to_numpy().tolist() == [["1", "2", "3"]]


def test_a_star_is_a_missing_end_but_an_ordinary_code(read):
    data = read_lifetimes(read("from,to\n*,2\n2,4\n6,*"), time="from", upper="to")
    assert (data.time.tolist(), data.upper.tolist()) == ([0, 2, 6], [2, 4, np.inf])
    data = read_lifetimes(read("a,b\n2024-01-01,*\n2024-01-01,2024-01-03"), start="a", end="b", as_of="2024-01-11")
    assert (data.time.tolist(), data.event.tolist()) == ([10, 2], [0, 1])
    assert read("t,e\n1,*\n2,x").events("e", censored_value="*").tolist() == [False, True]


def test_durations_are_read_in_days(read, workbook):
    spans = [datetime.timedelta(hours=36), datetime.timedelta(hours=6)]
    texts = ["t\n1 days 12:00:00\n0 days 06:00:00", 't\n"1 day, 12:00:00"\n6:00:00', "t\n1.5 days\n0.25 days"]
    stored = [parquet(t=pa.array(spans, pa.duration(unit))) for unit in ("s", "ns")]
    for content in [*texts, *stored, workbook(S=[["t"], *([span] for span in spans)])]:
        table = read(content)
        assert table.numbers("t").tolist() == [1.5, 0.25]
        assert "in days" in table.notes[-1]
    for unclear in ("t\n12:30\n1:15", "t\n5 days\n7"):
        with pytest.raises(TableError, match="not a finite number"):
            read(unclear).numbers("t")


def test_a_bound_is_not_advised_to_be_skipped(read):
    with pytest.raises(TableError, match="censored") as error:
        read("t\n5\n100+").numbers("t")
    assert "--skip-row" not in str(error.value)


def test_comments_above_the_header():
    table = read_table(INPUTS / "commented_header.txt")
    data = read_lifetimes(table, time="OS_MONTHS", event="OS_STATUS")
    assert (data.time.tolist(), data.event.sum()) == ([5.5, 9.1, 12, 20], 3)


@pytest.mark.parametrize(
    "text",
    [
        "# a; b; c\n" * 300 + "id,t\na,1\nb,2",
        '# made 2024, "by, me\n#\nid,t\na,1\nb,2',
        "# one\n# two\n# three\n#id,t\na,1\nb,2",
        "#,t\n1,1\n2,2",
        "Title\n\n#Name,Time\n#1,1\nid,t\na,1\nb,2",
        '"id" "t" \n"1" 7 1 \n"2" 8 2 ',
        "# a remark of some length\nid t\na 1\nb 2",
        "id,t\na,1\n# moved, later, again\nb,2",
        "id,t\n#1,1\nb,2",
        '"id","t"\n"1",7,1\n"2",8,2',
        "id\tt\nx\t7\t1\ny\t8\t2",
        "id t\n1 7 1\n2 8 2",
        '"t"\n"1" 1\n"2" 2',
    ],
)
def test_comments_and_row_names_leave_the_table_alone(read, text):
    assert read(text).numbers("t").tolist() == [1, 2]


def test_row_names_of_r(read):
    assert read("Event date\n1 Jan 2024\n2 Jan 2024").columns == ("Event date",)
    data = read_lifetimes(read_table(INPUTS / "r_write_table.txt"), time="time", event="status")
    assert (data.time.tolist(), data.event.sum()) == ([50, 60, 70, 90], 3)
    with pytest.raises(TableError, match="3 fields"):
        read("t,e\n1,5,1\n2,5,0")
