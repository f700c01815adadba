"""One chart, as different people keep it."""

import datetime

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
    "long, by period": (LONG, {"returns": "back", "return_period": "when", "shipped": "n"}),
    "long, by age": (LONG, {"returns": "back", "age": "age", "shipped": "n"}),
}


@pytest.mark.parametrize(("text", "options"), WAYS.values(), ids=WAYS)
def test_the_same_chart(read, text, options):
    chart = read_nevada_chart(read(text), **options)
    close(chart.returns, RETURNS, equal_nan=True)
    assert chart.shipped.tolist() == SHIPPED
    assert not any(isinstance(note, Doubt) for note in chart.notes)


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
        (BY_AGE.replace(",,", ",0,0").replace("0,\n", "0,0\n"), "use --as-of 2024-04"),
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
