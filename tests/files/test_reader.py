import datetime
import decimal
import io
import subprocess
import sys
import zipfile

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tte_jax import TableError, read_table
from tte_jax.files import limits

CLEAN = "site,run_hours,failed\nZürich,1250.5,1\nNA,80,0\n"
ROWS = [["site", "run_hours", "failed"], ["Zürich", 1250.5, True], ["NA", 80, False]]
SAME_TABLE = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    **{name: CLEAN.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "mac line ends": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "  "),
    "padded": CLEAN.replace(",", " , "),
    "semicolons": CLEAN.replace(",", ";").replace("1250.5", "1.250,5"),
    "separator hint": "sep=:\n" + CLEAN.replace(",", ":"),
    "title": "Pumps, all sites\n\n" + CLEAN,
    "full remark": "# Exported: Monday, May 4, 2020\n" + CLEAN,
    "group headings": "Unit,Values,\n" + CLEAN,
    "header words": CLEAN.replace("run_hours", " Run Hours"),
    "empty rows": CLEAN.replace("\n", "\n,,\n \n"),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "unnamed index": ",site,run_hours,failed\n0,Zürich,1250.5,1\n1,NA,80,0",
    "unnamed column": "site,run_hours,,failed\nZürich,1250.5,a,1\nNA,80,b,0",
    "units": CLEAN.replace("failed\n", "failed\n,(h),-\n"),
    "total and footnote": CLEAN + "Total,1330.5,1\nSource: the depot\n",
    "decomposed accent": CLEAN.replace("ü", "u\u0308"),
    "nul padding": CLEAN.replace("NA", "NA\0\0"),
}


def assert_is_clean(table):
    assert table.labels("site").tolist() == ["Zürich", "NA"]
    assert table.numbers("run_hours").tolist() == [1250.5, 80]
    assert table.events("failed").tolist() == [True, False]


def parquet_bytes(columns):
    file = io.BytesIO()
    pq.write_table(pa.table(columns), file)
    return file.getvalue()


@pytest.mark.parametrize("name", SAME_TABLE)
def test_ways_of_saving_give_the_same_table(read, name):
    assert_is_clean(read(SAME_TABLE[name]))


@pytest.mark.parametrize(
    ("name", "flag"),
    [
        ("cp1252", "--encoding"),
        ("tabs", "--separator"),
        ("semicolons", "--decimal"),
        ("title", "--header-row"),
        ("units", "--keep-rows"),
        ("total and footnote", "--keep-rows"),
    ],
)
def test_a_guess_is_noted_with_its_flag(read, name, flag):
    table = read(SAME_TABLE[name])
    assert_is_clean(table)
    assert any(flag in note for note in table.notes)


def test_a_clean_file_has_only_the_note_on_its_events(read):
    table = read(CLEAN)
    assert_is_clean(table)
    assert len(table.notes) == 1
    assert "events are '1'" in table.notes[0]


def test_options_overrule_guesses(read):
    assert len(read(CLEAN + "Total,1,1", keep_rows=True)) == 3
    assert read("1,2\n3,4", header_row=0).numbers("column 2").tolist() == [2, 4]
    assert read("a\n1\nbroken\n2", skip_row=3).to_frame()["a"].to_dict() == {2: "1", 4: "2"}
    assert read("a;b\nx;y", separator="tab").columns == ("a;b",)


def test_a_group_called_total_is_kept(read):
    assert len(read("g,n\nA,1\nTotal,1\nA,2\nTotal,2")) == 4


@pytest.mark.parametrize(("encoding", "word"), [("cp1251", "Москва"), ("gbk", "北京"), ("cp932", "さいたま")])
def test_other_scripts_need_their_encoding(read, encoding, word):
    data = f"a,b\nx,1\n{word},2".encode(encoding)
    with pytest.raises(TableError, match=r"row 3.*--encoding"):
        read(data)
    assert read(data, encoding=encoding).labels("a")[1] == word


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,b\n", "no data below"),
        ('a,b\n1,2\n"x,3\n4,5\n', "row 3.*quotation mark"),
        ("a,b\n1,2\n1,2\nKorea, South,3\n", "row 4: 3 fields"),
        ("a,b,c\n1,2,\n1,2,\n1,2,5,\n", "row 4: 4 fields"),
        ("a,b\né,1\n".encode() + b"\xe9,2", "row 3.*--encoding"),
        (b"\x89PNG\r\n\x1a\n\0\0\0", "not CSV"),
        (b"\xd0\xcf\x11\xe0", "xls"),
        (b"PK\x03\x04broken", "not a readable xlsx"),
        (b"PAR1\0brokenPAR1", "not a readable Parquet"),
    ],
)
def test_unreadable_files_are_explained(read, content, message):
    with pytest.raises(TableError, match=message):
        read(content)


@pytest.mark.parametrize(
    "options", [{"encoding": "klingon"}, {"separator": "ab"}, {"decimal": ";"}, {"header_row": 9}, {"skip_row": 0}]
)
def test_a_bad_option_is_named(read, options):
    with pytest.raises(TableError, match="--" + next(iter(options)).replace("_", "-")):
        read(CLEAN, **options)


def test_unknown_and_ambiguous_columns(read):
    with pytest.raises(TableError, match=r"no column 'faild'\. The nearest: 'failed'"):
        read(CLEAN).numbers("faild")
    table = read("time,Time\n1,2")
    assert table.numbers("Time").tolist() == [2]
    with pytest.raises(TableError, match="several columns"):
        table.numbers("TIME")


def test_paths_streams_and_standard_input(tmp_path, monkeypatch):
    path = tmp_path / "pumps.csv"
    with pytest.raises(TableError, match=r"pumps\.csv: cannot be read"):
        read_table(path)
    path.write_bytes(CLEAN.encode())
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(CLEAN.encode("utf-16"))))
    for source in (path, str(path), io.StringIO(CLEAN), "-"):
        assert_is_clean(read_table(source))


def test_sheets(read, workbook):
    data = workbook(Notes=[["About"], ["this file"]], Pumps=[["Title"], [], *ROWS], Fans=[["a", "b"], [1, 2]])
    assert_is_clean(read(data))
    assert "'Pumps'" in read(data).notes[0]
    assert read(data, sheet="fans").columns == read(data, sheet=3).columns == ("a", "b")
    with pytest.raises(TableError, match="'Notes', 'Pumps', 'Fans'"):
        read(data, sheet="Valves")


def test_workbook_cells_keep_their_types_and_rows(read, workbook):
    rows = [[], ["g", "x", "day", "bad"], ["A", 1.234, datetime.date(2020, 2, 1), 1], [None, 2, "2020-02-02", "?"]]
    table = read(workbook(lambda book: book["S"].merge_cells("A3:A4"), S=rows), decimal=",")
    assert table.labels("g").tolist() == ["A", "A"]
    assert table.numbers("x").tolist() == [1.234, 2]
    assert table.dates("day").tolist() == [datetime.datetime(2020, 2, 1), datetime.datetime(2020, 2, 2)]
    with pytest.raises(TableError, match="row 4, column 'bad'"):
        table.numbers("bad")


def test_a_stray_far_cell_is_refused_before_the_sheet_is_built(read, workbook):
    with pytest.raises(TableError, match="column XFD and row 1048576"):
        read(workbook(lambda book: book["S"].cell(1_048_576, 16_384, "x"), S=ROWS))


def test_parquet(read):
    columns = {name: list(values) for name, *values in zip(*ROWS, strict=True)}
    extra = {
        "day": [datetime.date(2020, 2, 1), None],
        "price": [decimal.Decimal("1.234"), None],
        "age": [datetime.timedelta(hours=36), None],
        "tags": [[1], []],
    }
    table = read(parquet_bytes(columns | extra))
    assert_is_clean(table)
    assert table.dates("day").tolist() == [datetime.datetime(2020, 2, 1), None]
    assert (table.numbers("price")[0], table.numbers("age")[0]) == (1.234, 1.5)
    assert any("'tags'" in note for note in table.notes)


def test_parquet_without_pyarrow(read, monkeypatch):
    data = parquet_bytes({"a": [1]})
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(TableError, match=r"tte-jax\[parquet\]"):
        read(data)


@pytest.mark.parametrize("limit", ["MAX_FILE_BYTES", "MAX_ROWS", "MAX_COLUMNS", "MAX_CELLS", "MAX_UNPACKED_BYTES"])
def test_size_limits(read, workbook, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 2)
    packed = [workbook(S=ROWS), parquet_bytes({name: [1, 2, 3] for name in "abc"})]
    for data in packed if limit == "MAX_UNPACKED_BYTES" else [*packed, CLEAN]:
        with pytest.raises(TableError, match="over the limit of 2"):
            read(data)


def test_importing_loads_no_heavy_package():
    code = "import sys, tte_jax.files; print({'jax', 'pandas', 'pyarrow', 'rich'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_a_shared_text_counts_once_for_each_cell(read, workbook, monkeypatch):
    def repeating_one_text(times):
        cells = "".join(f'<row r="{n}"><c r="A{n}" t="s"><v>0</v></c></row>' for n in range(1, times + 1))
        parts = {
            "xl/sharedStrings.xml": f"<sst><si><t>{'x' * 10_000}</t></si></sst>",
            "xl/worksheets/sheet1.xml": f"<worksheet><sheetData>{cells}</sheetData></worksheet>",
        }
        file = io.BytesIO()
        with zipfile.ZipFile(io.BytesIO(workbook(S=[]))) as empty, zipfile.ZipFile(file, "w") as archive:
            for name, part in ({name: empty.read(name) for name in empty.namelist()} | parts).items():
                archive.writestr(name, part)
        return file.getvalue()

    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 200_000)
    assert len(read(repeating_one_text(5))) == 4
    with pytest.raises(TableError, match=r"sheet1\.xml.*unpacked bytes"):
        read(repeating_one_text(50))
