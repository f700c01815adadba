"""One chart, as different people keep it."""

import datetime
import re

import numpy as np
import pytest

from tests.support import close
from tte_jax import TableError
from tte_jax.files.messages import Doubt
from tte_jax.inputs.nevada.chart import read_nevada_chart

NAN = np.nan
SHIPPED, RETURNS = [200, 240, 180], [[2, 4, 5], [3, 0, NAN], [1, NAN, NAN]]
PLAIN = "Ship month,Shipped,Feb 2024,Mar 2024,Apr 2024\nJan 2024,200,2,4,5\nFeb 2024,240,,3,0\nMar 2024,180,,,1"
BY_AGE = "Built,Qty,1,2,3\n2024-01,200,2,4,5\n2024-02,240,3,0,\n2024-03,180,1,,"
LONG = "ship,n,when,age,back\n1,200,2,1,2\n1,200,3,2,4\n1,200,4,3,5\n2,240,3,1,3\n3,180,4,1,1"
YEARS = "Year,Shipped,Returns 2021,Returns 2022,Returns 2023\n2020,200,2,4,5\n2021,240,,3,0\n2022,180,,,1"
TURNED = "Ship month,Jan 2024,Feb 2024,Mar 2024\nShipped,200,240,180\nFeb 2024,2,,\nMar 2024,4,3,\nApr 2024,5,0,1"
UNDATED = "Shipped,1,2,3\n200,2,4,5\n240,3,0,\n180,1,,"
ROWS = PLAIN.partition("\n")[2]
WAYS = {
    "plain": (PLAIN, {}),
    "zeros and dashes": (PLAIN.replace(",,,1", ",0,-,1").replace(",3,0", ",3,"), {}),
    "a title and totals": (
        "Pump returns\n\nShip month,Sold,Feb-24,Mar-24,Apr-24,Total\nJan-24,200,2,4,5,11\nFeb-24,240,,3,0,3\n"
        "Mar-24,180,,,1,1\nTotal,620,2,7,6,15",
        {},
    ),
    "months to come": (PLAIN.replace("Apr 2024", "Apr 2024,May 2024,Jun 2024"), {}),
    "the month of shipping": (
        "m,n,2024-01,2024-02,2024-03,2024-04\n2024-01,200,0,2,4,5\n2024-02,240,,0,3,0\n2024-03,180,,,0,1",
        {},
    ),
    "latest first": ("n,m,2024-04,2024-03,2024-02\n200,2024-01-15,5,4,2\n240,2024-02-29,0,3,\n180,2024-03-01,1,,", {}),
    "quarters": (
        "q,n,2024-04-01,2024-07-01,2024-10-01\n2024-01-01,200,2,4,5\n2024-04-01,240,,3,0\n2024-07-01,180,,,1",
        {},
    ),
    "weeks": ("w,n,2024-W02,2024-W03,2024-W04\n2024-01-03,200,2,4,5\n2024-01-08,240,,3,0\n2024-01-21,180,,,1", {}),
    "numbered periods": ("p,n,2,3,4\n1,200,2,4,5\n2,240,,3,0\n3,180,,,1", {}),
    "by age": (BY_AGE, {}),
    "by named age": (BY_AGE.replace("1,2,3\n", "MIS 1,MIS 2,MIS 3\n", 1).replace("2024-0", ""), {}),
    "running totals": ("Built,Qty,1,2,3\n2024-01,200,2,6,11\n2024-02,240,3,,\n2024-03,180,1,,", {"cumulative": True}),
    "zeros ahead of time": (BY_AGE.replace(",,", ",0,0").replace("0,\n", "0,0\n"), {"as_of": "2024-04"}),
    "words before the years": (YEARS, {}),
    "words after the months": (f"m,n,Feb 2024 (returns),Mar 2024 (returns),Apr 2024 (returns)\n{ROWS}", {}),
    "words of a program": (f"m,n,ret_2024_02,ret_2024_03,ret_2024_04\n{ROWS}", {}),
    "words of another language": (YEARS.replace("Returns", "Ausfälle"), {}),
    "words before the ages": (BY_AGE.replace("1,2,3\n", "Claims month 1,Claims month 2,Claims month 3\n", 1), {}),
    "years for dates": (re.sub(r"\n(\d{4})", r"\n\1-03-01", YEARS), {}),
    "costs beside the returns": (
        "Shipped,Year,Returns 2021,Cost 2021,Returns 2022,Cost 2022,Returns 2023,Cost 2023\n"
        "200,2020,2,9,4,9,5,9\n240,2021,,,3,9,0,0\n180,2022,,,,,1,9",
        {},
    ),
    "named quarters": ("q,n,2024Q2,2024Q3,2024Q4\n2024Q1,200,2,4,5\n2024Q2,240,,3,0\n2024Q3,180,,,1", {}),
    "no dates, by age": (UNDATED, {}),
    "no dates, and sums": ("Shipped,1.0,2.0,3.0,All returns\n200,2,4,5,11\n240,3,0,,3\n180,1,,,1", {}),
    "no dates, and ages with a point": (UNDATED.replace("1,2,3", "1.0,2.0,3.0"), {}),
    "periods under a name for units": ("Shipped,n,1,2,3\n21,200,2,4,5\n22,240,3,0,\n23,180,1,,", {}),
    "no dates, by month": ("Lot,n,Feb 2024,Mar 2024,Apr 2024\nA,200,2,4,5\nB,240,,3,0\nC,180,,,1", {}),
    "no dates, zeros before shipping": ("Shipped,1,2,3\n200,2,4,5\n240,0,3,0\n180,0,0,1", {"columns": "periods"}),
    "transposed": (TURNED, {}),
    "transposed, with totals and no corner": (
        "Returns\n\n,2024-01,2024-02,2024-03,Total\n2024-02,2,,,2\n2024-03,4,3,,7\n2024-04,5,0,1,6\n"
        "Units sold,200,240,180,620\nTotal,11,3,1,15",
        {},
    ),
    "transposed, by age": ("Built,1,2,3\nn,200,240,180\nMonth 1,2,3,1\nMonth 2,4,0,\nMonth 3,5,,", {"shipped": "n"}),
    "transposed, with no dates": ("Shipped,200,240,180\n1,2,3,1\n2,4,0,\n3,5,,", {}),
    "long, by period": (LONG, {"returns": "back", "return_period": "when", "shipped": "n"}),
    "long, by age": (LONG, {"returns": "back", "age": "age", "shipped": "n"}),
}


@pytest.mark.parametrize(("text", "options"), WAYS.values(), ids=WAYS)
def test_the_same_chart(read, text, options):
    chart = read_nevada_chart(read(text), **options)
    close(chart.returns, RETURNS, equal_nan=True)
    assert chart.shipped.tolist() == SHIPPED
    assert not any(isinstance(note, Doubt) for note in chart.notes)


@pytest.mark.parametrize(
    "text",
    [
        "kind,n,1,2,3\na,180,1,,\nb,90,7,,\na,240,3,0,\nb,80,6,8,\na,200,2,4,5",
        "kind,n,2,3,4\na,180,,,1\nb,90,,,7\na,240,,3,0\nb,80,,6,8\na,200,2,4,5",
    ],
)
def test_groups_with_no_dates_that_began_at_different_times_and_list_the_latest_first(read, text):
    chart = read_nevada_chart(read(text), by=["kind"])
    close(chart.returns, [RETURNS[2], [7, NAN, NAN], RETURNS[1], [6, 8, NAN], RETURNS[0]], equal_nan=True)


def test_a_workbook_with_real_dates(read, workbook):
    months = [datetime.date(2024, month, 1) for month in (1, 2, 3, 4)]
    rows = [
        ["Shipped in", "Units", *months[1:]],
        [months[0], 200, 2, 4, 5],
        [months[1], 240, None, 3, 0],
        [months[2], 180, None, None, 1],
    ]
    close(read_nevada_chart(read(workbook(chart=rows))).returns, RETURNS, equal_nan=True)


def test_returns_in_the_month_of_shipping_and_planned_rows(read):
    text = "m,n,2024-01,2024-02\n2024-01,200,1,4\n2024-02,240,,3\n2024-03,180,,\n2024-04,,,\n2024-05,90,,"
    chart = read_nevada_chart(read(text))
    close(chart.returns, [[1, 4], [3, NAN], *[[NAN, NAN]] * 3], equal_nan=True)
    assert [x.tolist() for x in (chart.shipped, chart.planned, chart.wait)] == [
        [200, 240, 180, 0, 0],
        [0, 0, 0, 0, 90],
        [0, 0, 0, 1, 2],
    ]
    assert any("counts as a whole month" in note for note in chart.notes)


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        (UNDATED.replace("3,0,", "3,,"), "first row 3, column '2'. Unless each period had one shipment"),
        (PLAIN.replace("Apr 2024", "Apr 2O24"), "column 'Apr 2O24' is not read as returns"),
        (BY_AGE + "\n2023-06,100,1,1,1", "use --warranty-period 3"),
    ],
)
def test_doubts(read, text, doubt):
    assert any(isinstance(note, Doubt) and doubt in note for note in read_nevada_chart(read(text)).notes)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (PLAIN.replace(",,,1", ",7,,1"), {}, "row 4, column 'Feb 2024': '7' came back before it was shipped"),
        (PLAIN.replace("Apr", "May"), {}, "'May 2024' does not follow the month before it"),
        (PLAIN.replace("Jan 2024", "Nov 2023"), {}, "row 2.*has no column for its first month"),
        (PLAIN.replace("200", "10"), {}, "row 2, column 'Shipped': '10' is less than the cohort's returns"),
        (PLAIN.replace("200", "about 200"), {}, "row 2, column 'Shipped': 'about 200' is not"),
        (PLAIN.replace("\nJan 2024", "\n2024"), {}, "row 2, column 'Ship month': '2024' is not a date"),
        (PLAIN.replace("\nFeb 2024", "\nFbe 2024"), {}, "row 3, column 'Ship month': 'Fbe 2024' is not a date"),
        (PLAIN.replace("\nMar 2024", "\nMrz 2024"), {}, "row 4, column 'Ship month': 'Mrz 2024' is not a date"),
        (PLAIN.replace("\nMar 2024", "\n"), {}, "row 4, column 'Ship month': an empty cell is not a"),
        (YEARS.replace("\n2020", "\n2O20"), {}, "row 2, column 'Year': '2O20' is not"),
        (YEARS.replace("Returns 2023", "Claims 2023"), {}, "may start at any of 'Returns 2021', 'Claims 2023'"),
        (TURNED.replace("4,3,", "4,x,"), {}, "row 4, column 'Feb 2024': 'x' is not"),
        (TURNED.replace("240", "2"), {}, "row 2, column 'Feb 2024': '2' is less than"),
        (TURNED.replace("Jan 2024", "Jna 2024"), {}, "row 1, column 'Jna 2024': 'Jna 2024' is not a date"),
        (TURNED.replace("Apr", "May"), {}, "row 5, column 'Ship month': 'May 2024' does not follow"),
        (PLAIN.replace("200", ""), {}, "row 2, column 'Shipped': an empty cell is not a number of units"),
        (PLAIN.replace(",4,", ",-4,"), {}, "'-4' is negative"),
        (PLAIN.replace(",4,", ",1,"), {"cumulative": True}, "row 2, column 'Mar 2024': '1' is below the total"),
        (PLAIN, {"as_of": "2024-09"}, "after the last column, 2024-04"),
        (PLAIN.replace(" 2024", ""), {}, "A month needs its year"),
        ("p,n,1,2\n1,9,1,1\n2,9,1,1", {}, "Use --columns ages or --columns periods"),
        ("m,a,b,2024-02\n2024-01,9,8,1", {}, "any of 'a', 'b' may hold the units shipped"),
        (LONG.replace("1,200,3", "1,210,3"), {"returns": "back", "age": "age", "shipped": "n"}, "'210' differs"),
        (LONG.replace(",3,5", ",999999999,5"), {"returns": "back", "age": "age", "shipped": "n"}, "over the limit"),
    ],
)
def test_refusals(read, text, options, message):
    with pytest.raises(TableError, match=message):
        read_nevada_chart(read(text), **options)


def test_the_corner_of_a_turned_chart_is_not_said_to_hold_the_periods(read):
    notes = read_nevada_chart(read("MIS,Jan 2024,Feb 2024\nShipped,200,240\n1,2,3\n2,4,")).notes
    assert any("the header holds the period of shipping" in note for note in notes)


def test_zeros_that_may_lie_ahead_come_before_the_warranty_period(read):
    text = "Built,Qty,1,2\n2024-01,200,1,1\n2024-02,240,1,0"
    (doubt,) = (note for note in read_nevada_chart(read(text)).notes if isinstance(note, Doubt))
    assert re.search("use --as-of 2024-03.*use --warranty-period 2", doubt)
    assert not any(isinstance(note, Doubt) for note in read_nevada_chart(read(text), warranty_period=2).notes)
