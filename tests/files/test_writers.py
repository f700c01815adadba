import csv
import io
import json
import os

import numpy as np
import pandas as pd
import pytest

from tte_jax import TableError
from tte_jax.engine.atomic import write_atomically
from tte_jax.files.writers import records_text, save_records, to_csv, to_json, to_table

RECORD = {
    "group": "NA",
    "n": np.int64(3),
    "median": np.inf,
    "beta": np.array([-0.5, np.nan]),
    "share": {"death": np.float32(0.25), "recovery": np.nan},
    "breaks": np.array(["2020-03-01", "NaT"], "datetime64[ns]"),
}


def test_json_has_no_nan_at_any_depth():
    assert json.loads(to_json([RECORD])) == [
        {
            "group": "NA",
            "n": 3,
            "median": None,
            "beta": [-0.5, None],
            "share": {"death": 0.25, "recovery": None},
            "breaks": ["2020-03-01", None],
        }
    ]
    assert json.loads(to_json([])) == []


def test_csv_spreads_dicts_and_keeps_lists_in_one_cell():
    (row,) = csv.DictReader(io.StringIO(to_csv([RECORD])))
    assert (row["share.death"], row["share.recovery"], row["beta"]) == ("0.25", "", "[-0.5, null]")


def test_frames():
    dates = pd.to_datetime(["2020-01-01", None])
    frame = pd.DataFrame({"g": ["a", "b"], "n": pd.array([1, None], "Int64"), "d": dates}).set_index("g")
    assert to_csv(frame) == "g,n,d\na,1,2020-01-01\nb,,\n"
    assert to_csv(frame[:0]) == "g,n,d\n"


@pytest.mark.parametrize("label", ["=1+1", "+1+1", "-1+1", "@SUM(A1)", " =1"])
def test_csv_text_is_never_a_formula(label):
    rows = list(csv.reader(io.StringIO(to_csv([{label: label, "x": -1.5, "y": "-2"}]))))
    assert rows == [[f"'{label}", "x", "y"], [f"'{label}", "-1.5", "-2"]]


@pytest.mark.parametrize("label", ["=1+1", "<b>x</b>", "[red]x", "[/x]", "$a_$", ":smile:", "long " * 60 + "end"])
def test_labels_stay_text(label):
    assert to_table([{label: label}]).count(label) == 2
    assert label in to_csv([{"group": label}])
    assert json.loads(to_json([{"group": label}])) == [{"group": label}]


@pytest.mark.parametrize("write", [to_table, to_csv, to_json])
def test_control_characters_are_spelled_out(write):
    label = "\x1b[31m\r\x07\x9b\u202e"
    assert write([{label: label, "list": [label]}]).replace("\n", "").isprintable()


def test_table_rounds_and_marks_missing_values():
    lines = to_table([{"g": "a", "x": 1 / 3, "n": 12345678.0, "y": np.nan}]).splitlines()
    assert lines[-1].split() == ["a", "0.33333", "12345678", "-"]


def test_printing_to_a_stream_that_lacks_a_character():
    stream = io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    stream.write(records_text([{"g": "é"}], "csv", stream))
    stream.seek(0)
    assert stream.read() == "g\n\\xe9\n"


def test_saving(tmp_path):
    for name, text in (("a.csv", "x,y\n1,2\n"), ("a.TSV", "x\ty\n1\t2\n"), ("a.json", '[\n{"x": 1, "y": 2}\n]\n')):
        save_records([{"x": 1, "y": 2}], tmp_path / name)
        assert (tmp_path / name).read_text() == text
    for path in (tmp_path / "absent" / "a.csv", tmp_path, tmp_path / "a.xlsx"):
        with pytest.raises(TableError, match="written"):
            save_records([], path)


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def fail(descriptor):
        raise OSError("disk full")

    path = tmp_path / "a"
    path.write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match="disk full"):
        write_atomically(path, b"new")
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (b"old", [path])


def test_replacing_keeps_links_and_permissions(tmp_path):
    path, link = tmp_path / "a", tmp_path / "link"
    path.touch(mode=0o600)
    link.symlink_to(path)
    write_atomically(link, b"new")
    assert (path.read_bytes(), path.stat().st_mode & 0o777, link.is_symlink()) == (b"new", 0o600, True)


def test_a_narrow_terminal_gets_blocks_with_every_value():
    dates = [f"2020-01-{day}" for day in range(10, 20)]
    record = {"group": "Saint Vincent and the Grenadines", "breaks": dates} | {f"x{i}": 1000 + i for i in range(20)}
    text = to_table([record], width=80)
    assert max(map(len, text.splitlines())) <= 80
    assert {"Grenadines", *dates, *map(str, range(1000, 1020))} <= set(text.replace(",", "").split())
    assert len(to_table([record]).splitlines()) == 3
