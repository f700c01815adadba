import datetime

import numpy as np
import pytest

from tte_jax import TableError
from tte_jax.files.values.numbers import parse_numbers


@pytest.fixture
def column(read):
    """A table whose column `x` holds the given cells."""

    def column(*cells, between=";", **options):
        return read(f"x{between}id\n" + "".join(f'"{cell}"{between}7\n' for cell in cells), **options)

    return column


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,234.5", "1,234"], [1234.5, 1234]),
        (["1.234,5", "1.234"], [1234.5, 1234]),
        (["0,123", "1,234"], [0.123, 1.234]),
        (["1\u00a0234,5", "1'234"], [1234.5, 1234]),
        (["1.234.567", "12"], [1234567, 12]),
        (["12,34,567", "1e3"], [1234567, 1000]),
        (["\u22125", "(6)", "7-", "\uff18"], [-5, -6, -7, 8]),
        (["1", "", "NA", "n/a"], [1, np.nan, np.nan, np.nan]),
    ],
)
def test_numbers(column, cells, expected):
    np.testing.assert_array_equal(column(*cells).numbers("x"), expected)


@pytest.mark.parametrize("cell", ["about 5", "inf", "1e999", "#DIV/0!", "1_000", "12 34", "10²", "1,5"])
def test_what_is_not_a_number(column, cell):
    with pytest.raises(TableError, match="row 3, column 'x'"):
        column("2.5", cell).numbers("x")


def test_three_digits_after_a_mark(column, read):
    with pytest.raises(TableError, match=r"row 3.*'1\.234'.*--decimal"):
        column("5", "1.234").numbers("x")
    with pytest.raises(TableError, match="--decimal"):
        column("1,234", between=",").numbers("x")
    assert column("1.234", decimal=",").numbers("x").tolist() == [1234]
    assert column("1.234", between=",").numbers("x").tolist() == [1.234]
    assert read("x;y\n1.234;0,5").numbers("x").tolist() == [1234]


@pytest.mark.parametrize("between", [",", ";"])
@pytest.mark.parametrize("cell", ["1.200E+03", "1,200E+03", "12.000e2"])
def test_a_mark_before_an_exponent_is_the_decimal_one(column, cell, between):
    assert parse_numbers(column(cell, "5", between=between)._cells("x"), counts=True)[:, 0].tolist() == [1200, 5]


def test_a_bad_first_cell_is_the_one_that_is_named(column):
    with pytest.raises(TableError, match="row 2, column 'x': '2024' is not a date"):
        column("2024", "2024-02-01", "2024-03-01").dates("x")
    with pytest.raises(TableError, match="row 2, column 'x': '4532O' is not a finite number"):
        column("4532O", "45321", "45322").dates("x")


def test_one_column_of_decimal_commas(read):
    assert read("x\n1,5\n2\n3,25\n").numbers("x").tolist() == [1.5, 2, 3.25]


@pytest.mark.parametrize(
    "cell",
    [
        *["2024-01-31", "2024/1/31", "31/01/2024", "1/31/24", "31.01.2024", "31 Jan 2024", "31-JAN-24"],
        *["January 31st, 2024", "Wed, 31 Jan 2024", "31jan2024", "2024年1月31日", "20240131", "45322"],
        *["1706659200", "1706659200000", "2024-01-31T05:30:00+05:30", "2024-01-30T20:30-0330"],
        "1/31/2024 12:00 AM",
    ],
)
def test_date_spellings(column, cell):
    assert column(cell).dates("x")[0] == np.datetime64("2024-01-31")


@pytest.mark.parametrize("cell", ["2024-01", "01/2024", "Jan 2024", "Jan-24", "2024M01", "2024-W01"])
def test_months_and_weeks_are_dated_by_their_first_day(column, cell):
    assert column(cell).dates("x")[0] == np.datetime64("2024-01-01")


def test_quarters_are_dated_by_their_first_day(column):
    assert set(column("2024Q3", "2024-Q3", "Q3 2024").dates("x").tolist()) == {datetime.datetime(2024, 7, 1)}


def test_day_or_month_first(column):
    with pytest.raises(TableError, match=r"row 3.*'01/02/2024'.*--date-order"):
        column("01/01/2024", "01/02/2024").dates("x")
    assert column("01/02/2024", date_order="mdy").dates("x")[0] == np.datetime64("2024-01-02")
    assert column("24/02/01", date_order="ymd").dates("x")[0] == np.datetime64("2024-02-01")
    assert column("01/02/2024", "13/02/2024").dates("x")[0] == np.datetime64("2024-02-01")


@pytest.mark.parametrize(
    "cells", [("13/02/2024", "02/14/2024"), ("2024-02-01", "2024-02-30"), ("20240201", "20240230"), ("2024-02-01", "5")]
)
def test_dates_that_do_not_exist(column, cells):
    with pytest.raises(TableError, match=r"row 3.*not a date"):
        column(*cells).dates("x")


@pytest.mark.parametrize(
    "cells",
    [("1", "0"), ("1.0", "0.0"), ("TRUE", "false"), ("Yes", "no"), ("Failed", "censored"), ("F", "S"), ("T", "F")],
)
def test_event_spellings(column, cells):
    assert column(*cells).events("x").tolist() == [True, False]


def test_events_coded_one_and_two(column):
    with pytest.raises(TableError, match=r"row 3.*'2'.*--event-value"):
        column(1, 2).events("x")
    assert column(1, 2).events("x", event_value=2).tolist() == [False, True]
    assert column(1, 2).events("x", censored_value="2").tolist() == [True, False]
    with pytest.raises(TableError, match="'3' does not occur"):
        column(1, 2).events("x", event_value=3)


def test_naming_one_censored_value_does_not_turn_the_others_into_events(column):
    assert column(1, 0, "").events("x", censored_value="").tolist() == [True, False, False]
    with pytest.raises(TableError, match="'alive' may mean"):
        column("dead", "alive", "lost").events("x", censored_value="lost")


def test_a_column_named_censored_is_ambiguous(read):
    table = read("t,censored\n5,1\n6,0")
    with pytest.raises(TableError, match="--censored-value"):
        table.events("censored")
    assert table.events("censored", censored_value=1).tolist() == [False, True]


def test_labels_are_never_missing_or_numbers(column):
    assert column("NA", "null", "007", "", "a\u00a0b").labels("x").tolist() == ["NA", "null", "007", "(blank)", "a b"]


@pytest.mark.parametrize("twin", ["D'OR", "d'Or.", "d\u2019Or", "\uff44'Or"])
def test_similar_labels(column, twin):
    cells = ("d'Or", twin, "d'Or")
    with pytest.raises(TableError, match=r"row 3.*--similar-labels"):
        column(*cells).labels("x")
    assert column(*cells, similar_labels="merge").labels("x").tolist() == ["d'Or"] * 3
    assert column(*cells, similar_labels="keep").labels("x").tolist() == list(cells)


@pytest.mark.parametrize("name", ["CNSR", "suspended", "susp", "alive", "Survived", "is_active"])
def test_a_column_named_for_survival_is_refused_with_advice_that_works(read, name):
    table = read(f"t,{name}\n2,0\n4,0\n30,1")
    with pytest.raises(TableError, match="If '1' means that there was no event, use --censored-value 1"):
        table.events(name)
    assert table.events(name, censored_value=1).tolist() == [True, True, False]


def test_ones_and_zeros_get_a_note_of_which_is_the_event(read):
    table = read("t,status\n2,0\n4,1")
    assert table.events("status").tolist() == [False, True]
    assert "events are '1' and censored rows are '0'" in table.notes[0]


@pytest.mark.parametrize("cells", ["1:DECEASED 0:LIVING", "1:Recurred 0:DiseaseFree", "0:Dead 1:Alive"])
def test_a_code_with_its_word(column, cells):
    assert column(*cells.split()).events("x").tolist() == [True, False]
