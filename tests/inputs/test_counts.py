import csv

import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_array_equal

from tte_jax import TableError, read_table
from tte_jax.files import limits
from tte_jax.inputs.count_layouts import read_long_counts, read_wide_counts
from tte_jax.inputs.counts import join_counts


@pytest.fixture
def long(read):
    def long(*rows, **options):
        return read_long_counts(read("\n".join(["d,n,g", *rows])), date="d", count="n", by="g", **options)

    return long


def days(start, counts, group="a"):
    return [
        f"{np.datetime64(start) + np.timedelta64(offset, 'D')},{count},{group}" for offset, count in enumerate(counts)
    ]


def test_unsorted_groups_with_their_own_ranges(long):
    counts = long(*reversed(days("2020-01-01", [1, -2, 3], "NA") + days("2020-01-03", [4, 5], "B")))
    assert (counts.labels, counts.period) == (("B", "NA"), "day")
    assert_array_equal(counts.series["n"], [[nan, nan, 4, 5], [1, -2, 3, nan]])
    assert (counts.first.tolist(), counts.stop.tolist()) == ([2, 0], [4, 3])


@pytest.mark.parametrize(
    ("dates", "period", "last"),
    [
        (["2020-01-31", "2020-02-01"], "day", "2020-02-01"),
        (["2020-01-01T23:00-05:00", "2020-01-02T23:00-05:00"], "day", "2020-01-02"),
        (["2020-W53", "2021-W01"], "week", "2021-01-04"),
        (["2021-02-01", "2021-03-01"], "month", "2021-03-01"),
        (["2020-01-31", "2020-02-29", "2020-03-31"], "month", "2020-03-01"),
        (["0", "1", "2"], "period", "2"),
        (["2019", "2020"], "period", "2020"),
    ],
)
def test_periods_are_recognised(long, dates, period, last):
    counts = long(*(f"{date},1,a" for date in dates))
    assert (counts.period, len(counts.dates), str(counts.dates[-1])) == (period, len(dates), last)


def test_year_and_month_as_one_number_is_not_taken_for_a_period(long, read):
    with pytest.raises(TableError, match="--date-numbers"):
        long("202012,1,a", "202101,1,a")
    table = read("d,n\n202012,1\n202101,2", date_numbers="yyyymm")
    assert read_long_counts(table, date="d", count="n").period == "month"


def test_thousands_in_counts(long):
    assert long('1,"1,234",a').series["n"].tolist() == [[1234]]
    with pytest.raises(TableError, match="--decimal"):
        long("1,1.234,a")


def test_repeated_dates(long):
    rows = [*days("2020-01-01", [1, 2]), "2020-01-01,4,a"]
    with pytest.raises(TableError, match=r"row 4.*row 2.*--repeats sum"):
        long(*rows)
    assert long(*rows, repeats="sum").series["n"].tolist() == [[5, 2]]
    assert long(*rows, repeats="sum", period="month").series["n"].tolist() == [[7]]


@pytest.mark.parametrize("hole", [[], ["2020-01-03,,a"]])
def test_gaps(long, hole):
    rows = [*days("2020-01-01", [1, 2]), *hole, "2020-01-04,4,a"]
    with pytest.raises(TableError, match=r"row 4.*2020-01-03.*--gaps zero.*--gaps unobserved"):
        long(*rows)
    assert_array_equal(long(*rows, gaps="zero").series["n"], [[1, 2, 0, 4]])
    assert_array_equal(long(*rows, gaps="unobserved").series["n"], [[1, 2, nan, 4]])
    assert_array_equal(long(*rows, gaps="zero", cumulative=True).series["n"], [[1, 2, 2, 4]])


def test_limits(long, monkeypatch):
    with pytest.raises(TableError, match=r"row 4.*'9020-01-03'.*limit"):
        long(*days("2020-01-01", [1, 2]), "9020-01-03,1,a", gaps="zero")
    with pytest.raises(TableError, match=r"row 2.*limit.*for a count"):
        long("1,1e308,a", "1,1e308,a", repeats="sum")
    monkeypatch.setattr(limits, "MAX_GROUP_PERIODS", 3)
    with pytest.raises(TableError, match="2 groups by 2 periods"):
        long("1,1,a", "2,1,b")
    with pytest.raises(TableError, match="--max-lag"):
        limits.check_max_lag(limits.MAX_LAG + 1)


def test_a_column_for_each_date(read):
    table = read("state,land,Lat,1/13/20,1/12/20,Total\nx,B,1.5,2,1,3\n,A,2.5,7,,7\ny,B,3.5,20,10,30")
    counts = read_wide_counts(table, name="cases", by="land")
    assert (counts.labels, str(counts.dates[0])) == (("A", "B"), "2020-01-12")
    assert_array_equal(counts.series["cases"], [[nan, 7], [11, 22]])
    assert read_wide_counts(table, name="n", by=["land", "state"]).labels == ("A / (blank)", "B / x", "B / y")


def test_a_hole_in_one_summed_row(read):
    table = read("g,1,2,3\nA,1,,3\nA,10,20,30")
    with pytest.raises(TableError, match=r"row 2.*--gaps"):
        read_wide_counts(table, name="n", by="g")
    assert read_wide_counts(table, name="n", gaps="zero", cumulative=True).series["n"].tolist() == [[11, 21, 33]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("g,n\nA,1", "--date"),
        ("g,2020-01-01,2020-01-01\nA,1,2", "--repeats"),
        ("g,2020-02-29,2020-02-30\nA,1,2", "'2020-02-30' is not a date"),
        ("g,part,1,2\nA,x,1,2\nA,Total,1,2\nB,y,1,2", "row 3.*counted twice"),
    ],
)
def test_faults_in_wide_files(read, text, message):
    with pytest.raises(TableError, match=message):
        read_wide_counts(read(text), name="n", by="g")


def test_cut(long):
    counts = long(*days("2020-01-30", [1, 2, 3, 4]), *days("2020-02-02", [9], "b"))
    cut = counts.cut(from_="2020-01-31", to="2020-02-01")
    assert (cut.labels, cut.series["n"].tolist(), cut.stop.tolist()) == (("a",), [[2, 3]], [2])
    assert "'b'" in cut.notes[-1]
    assert counts.cut(to="2020-01").series["n"].tolist() == [[1, 2]]
    assert long("1,5,a", "2,6,a").cut(from_="2").series["n"].tolist() == [[6]]
    for bound, message in (("2021-01-01", "leave nothing"), ("1/2/2020", "--from must be a date")):
        with pytest.raises(TableError, match=message):
            counts.cut(from_=bound)


def test_weeks_are_whole(long):
    counts = long(*days("2020-01-04", range(17)), *days("2020-01-07", [1] * 13, "b"))
    weeks = counts.weekly()
    assert weeks.dates.astype(str).tolist() == ["2020-01-06", "2020-01-13"]
    assert_array_equal(weeks.series["n"], [[35, 84], [nan, 7]])
    assert (weeks.first.tolist(), weeks.stop.tolist()) == ([0, 1], [2, 2])
    assert "part weeks" in weeks.notes[-1]
    assert counts.weekly(week_start="Sunday").series["n"][0].tolist() == [28, 77]
    with pytest.raises(TableError, match="no whole week"):
        long(*days("2020-01-04", [1, 2])).weekly()


def test_totals_are_not_summed_to_weeks(long):
    totals = long(*days("2020-01-06", range(1, 8)), cumulative=True)
    with pytest.raises(TableError, match="running totals"):
        totals.weekly()
    assert totals.with_increments({"n": np.ones((1, 7))}).weekly().series["n"].tolist() == [[7]]


def test_files_are_joined_by_key_and_date(read):
    cases = read_wide_counts(read("g,1,2,3\nA,1,2,3\nB,4,5,6\nC,7,8,9"), name="cases", by="g")
    deaths = read_wide_counts(read("g,2,3,4\nD,0,0,0\nC,30,40,50\nA,10,20,30"), name="deaths", by="g")
    joined = join_counts(cases, deaths)
    assert joined.labels == ("A", "C")
    assert_array_equal(joined.series["cases"], [[1, 2, 3], [7, 8, 9]])
    assert_array_equal(joined.series["deaths"], [[nan, 10, 20], [nan, 30, 40]])
    for report in ("left out: 'B'", "left out: 'D'", "they are unobserved", "they are left out"):
        assert any(report in note for note in joined.notes)


@pytest.mark.parametrize(
    ("text", "message"),
    [("g,1,2\nB,1,1", "no group in common"), ("g,5,6\nA,1,1", "no date"), ("g,2020-01-01\nA,1", "by day")],
)
def test_files_that_cannot_be_joined(read, text, message):
    lead = read_wide_counts(read("g,1,2\nA,1,2"), name="in", by="g")
    with pytest.raises(TableError, match=message):
        join_counts(lead, read_wide_counts(read(text), name="out", by="g"))


def test_who_file(data_dir):
    table = read_table(data_dir / "who" / "WHO-COVID-19-global-data.csv")
    names = ["New_cases", "Cumulative_cases"]
    codes = read_long_counts(table, date="Date_reported", count=names, by="Country_code")
    countries = read_long_counts(table, date="date reported", count=names, by="country")
    new, totals = countries.series.values()
    assert np.count_nonzero(~np.isnan(new)) == len(table)
    assert_array_equal(np.cumsum(new, axis=1), totals)
    assert_array_equal(codes.series["New_cases"][codes.labels.index("NA")], new[countries.labels.index("Namibia")])


def test_jhu_files(data_dir):
    paths = {
        name: data_dir / "jhu" / f"time_series_covid19_{name}_global.csv"
        for name in ("confirmed", "deaths", "recovered")
    }
    joined = join_counts(
        *(read_wide_counts(read_table(path), name=name, by="Country/Region") for name, path in paths.items())
    )
    assert (str(joined.dates[0]), str(joined.dates[-1])) == ("2020-01-22", "2023-03-09")
    for name, path in paths.items():
        expected = np.zeros((len(joined.labels), len(joined.dates)))
        for row in list(csv.reader(path.read_text(encoding="utf-8").splitlines()))[1:]:
            expected[joined.labels.index(row[1])] += np.array(row[4:], float)
        assert_array_equal(joined.series[name], expected)
