"""The options for reading, counts and output, each through one command that takes it."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

TIMES = "survival in.csv --time t --show curves --format json"
COUNTS = "growth in.csv --date d --count n --show curves --format json"
# Three weeks from a Monday, with a count of 1 on the first day and 21 on the last.
DAILY = pd.DataFrame({"d": pd.date_range("2024-01-01", periods=21).date, "n": range(1, 22)})


def times(run):
    return [row["time"] for row in run.json]


def counts(run):
    return {row["date"]: row["count"] for row in run.json}


@pytest.mark.parametrize("command", ["survival", "growth", "deconvolve", "warranty"])
def test_every_option_appears_in_a_test_of_what_it_does(tte, command):
    files = (path for path in Path(__file__).parent.rglob("test_*.py") if path.name != "test_mistakes.py")
    tested = {option for path in files for option in re.findall(r"--\w[\w-]*", path.read_text("utf-8"))}
    offered = set(re.findall(r"^  (?:-\w, )?(--[\w-]+)", tte(f"{command} --help").out, re.MULTILINE))
    assert {"--by", "--help"} <= offered
    assert offered - tested == set()


@pytest.mark.parametrize(
    ("flags", "table", "expected"),
    [
        ("--separator :", "t:g\n1:a\n2:b", [1, 2]),
        ("--decimal ,", "t;g\n1,250;a\n2,500;b", [1.25, 2.5]),
        ("--decimal .", "t;g\n1,250;a\n2,500;b", [1250, 2500]),
        ("--header-row 3", "t,u\n1,2\nu,t\n3,4\n5,6", [4, 6]),
        ("--skip-row 2 --skip-row 4", "t\n1\n2\n3\n4", [2, 4]),
        ("", "g,t\na,1\nb,2\nTotal,3", [1, 2]),
        ("--keep-rows", "g,t\na,1\nb,2\nTotal,3", [1, 2, 3]),
    ],
)
def test_a_reading_option_decides_which_numbers_are_read(tte, flags, table, expected):
    assert times(tte(f"{TIMES} {flags}", table=table)) == expected


@pytest.mark.parametrize("sheet", ["later", "2"])
def test_a_sheet_is_chosen_by_name_or_number(tte, sheet):
    with pd.ExcelWriter("in.xlsx") as book:
        pd.DataFrame({"t": [1, 2], "e": 1}).to_excel(book, sheet_name="first", index=False)
        pd.DataFrame({"t": [3, 4], "e": 1}).to_excel(book, sheet_name="later", index=False)
    assert times(tte(f"{TIMES.replace('.csv', '.xlsx')} --sheet {sheet}")) == [3, 4]


def test_an_encoding_overrules_the_guess(tte):
    # In cp1252, which would be guessed, the same bytes read Plzeò.
    Path("in.csv").write_text("t,g\n1,Plzeň", "cp1250")
    assert tte(f"{TIMES} --by g --encoding cp1250").json[0]["group"] == "Plzeň"


@pytest.mark.parametrize(
    ("flags", "start", "end", "days"),
    [
        ("--date-order dmy", "01/02/03", "02/04/03", 60),
        ("--date-order mdy", "01/02/03", "02/04/03", 33),
        ("--date-order ymd", "01/02/03", "02/04/03", 424),
        ("--date-numbers yyyymm", 202401, 202403, 60),
        ("--date-numbers plain", 20240131, 20240201, 70),  # as dates, a day apart
    ],
)
def test_a_date_option_decides_the_time_between_two_cells(tte, flags, start, end, days):
    line = f"survival in.csv --start a --end b --show curves --format json {flags}"
    assert times(tte(line, table=f"a,b\n{start},{end}")) == [days]


@pytest.mark.parametrize(("choice", "sizes"), [("merge", [3]), ("keep", [1, 2])])
def test_similar_labels_are_one_group_or_two(tte, choice, sizes):
    line = f"survival in.csv --time t --by g --similar-labels {choice} --format json"
    assert sorted(row["n"] for row in tte(line, table="t,g\n1,Peru\n2,PERU\n3,Peru").json) == sizes


def test_repeating_by_combines_the_columns(tte):
    line = "survival in.csv --time t --by g --by h --format json"
    assert [row["median"] for row in tte(line, table="t,g,h\n1,a,x\n2,a,y\n3,b,x").json] == [1, 2, 3]


def test_from_and_to_are_both_included(tte):
    run = tte(f"{COUNTS} --from 2024-01-03 --to 2024-01-05", table=DAILY)
    assert counts(run) == {"2024-01-03": 3, "2024-01-04": 4, "2024-01-05": 5}


@pytest.mark.parametrize(("flags", "firsts"), [("--weekly", [1, 8, 15]), ("--weekly --week-start wednesday", [3, 10])])
def test_only_whole_weeks_are_summed_from_their_first_day(tte, flags, firsts):
    expected = {f"2024-01-{day:02}": sum(range(day, day + 7)) for day in firsts}
    assert counts(tte(f"{COUNTS} {flags}", table=DAILY)) == expected


def test_period_overrules_the_spacing_of_the_dates(tte):
    mondays = DAILY[::7]
    assert times(tte(COUNTS, table=mondays)) == [7, 14, 21]
    assert list(counts(tte(f"{COUNTS} --period day --gaps zero")).values()) == [1, *[0] * 6, 8, *[0] * 6, 15]


def test_repeated_dates_are_summed(tte):
    run = tte(f"{COUNTS} --repeats sum", table=DAILY.iloc[[0, 1, 2, 1]])
    assert counts(run) == {"2024-01-01": 1, "2024-01-02": 4, "2024-01-03": 3}


@pytest.mark.parametrize(("gaps", "count"), [("zero", 0), ("unobserved", None)])
def test_a_missing_date_has_no_events_or_is_unobserved(tte, gaps, count):
    assert list(counts(tte(f"{COUNTS} --gaps {gaps}", table=DAILY.iloc[[0, 1, 3]])).values()) == [1, 2, count, 4]


@pytest.mark.parametrize(("flags", "expected"), [("", [9, 0, 0, 30, 9]), ("--rules falls,batches", [9, 10, 10, 10, 9])])
def test_a_batch_is_shared_among_its_days_only_if_that_rule_is_chosen(tte, flags, expected):
    table = DAILY[:5].assign(n=np.cumsum([9, 0, 0, 30, 9]))
    assert list(counts(tte(f"{COUNTS} --cumulative {flags}", table=table)).values()) == expected


def test_a_table_is_rounded_and_csv_is_not(tte):
    line = "survival in.csv --time t --at 1 --format"
    assert "0.66667" in tte(f"{line} table", table="t\n1\n2\n3").out.split()
    assert float(tte(f"{line} csv").rows[0]["survival.1"]) == pytest.approx(2 / 3, rel=1e-14)


def test_the_cache_is_made_in_cache_dir_unless_there_is_to_be_none(tte, monkeypatch):
    monkeypatch.setenv("TTE_CACHE_DIR", "cache")
    assert times(tte(f"{TIMES} --no-cache", table="t\n1\n2")) == [1, 2]
    assert {path.name for path in Path().iterdir()} == {"in.csv"}
    assert times(tte(f"{TIMES} --cache-dir programs")) == [1, 2]
    assert {path.name for path in Path().iterdir()} == {"in.csv", "programs"}
