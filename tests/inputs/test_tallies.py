import tracemalloc

import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_array_equal

from tests.support import ROOT
from tte_jax import TableError, read_table
from tte_jax.cli.deconvolve.data import cohort_data
from tte_jax.cli.deconvolve.flags import CohortFlags
from tte_jax.cli.growth.data import period_data
from tte_jax.cli.growth.flags import GrowthFlags
from tte_jax.cli.shared_flags import CountFlags, ReadFlags
from tte_jax.files.messages import Doubt
from tte_jax.inputs.count_layouts import read_long_counts, read_wide_counts
from tte_jax.inputs.counts import join_counts
from tte_jax.inputs.intervals import read_intervals
from tte_jax.inputs.tallies.running_totals import doubts_about_totals

INPUTS = ROOT / "tests" / "data" / "inputs"


def doubts(data):
    return " ".join(note for note in data.notes if isinstance(note, Doubt))


def long_text(**parts):
    rows = [f"{day},{part},{count}" for part, counts in parts.items() for day, count in enumerate(counts, 1)]
    return "\n".join(["d,part,n", *rows]).replace("nan", "")


def wide_text(**parts):
    days = range(1, len(next(iter(parts.values()))) + 1)
    rows = [",".join(map(str, [part, *counts])) for part, counts in [("part", days), *parts.items()]]
    return "\n".join(rows).replace("nan", "")


@pytest.fixture(params=["long", "wide"])
def growth(request, read):
    """What `growth` would fit for these parts, summed, in either layout."""

    def growth(parts, keep_rows=False, **flags):
        if request.param == "wide":
            return period_data(read(wide_text(**parts), keep_rows=keep_rows), GrowthFlags(""), CountFlags(**flags))
        table = read(long_text(**parts), keep_rows=keep_rows)
        return period_data(table, GrowthFlags("", count="n"), CountFlags(date="d", repeats="sum", **flags))

    return growth


def fitted(data):
    return data.arguments["counts"][0, 1:]


SCHEDULES = {
    "every 3 periods": [nan, nan, 6] * 4,
    "same days of each week": [1, 1, 1, 1, 1, nan, nan, 3] + [1, 1, 1, 1, nan, nan, 3] * 2,
    "every 7 periods": [1] * 40 + ([nan] * 6 + [7]) * 6,
}


@pytest.mark.parametrize("schedule", SCHEDULES)
def test_a_schedule_of_reports_is_seen(growth, schedule):
    parts = {"a": SCHEDULES[schedule]}
    with pytest.raises(TableError, match=f"{schedule}.*--gaps accumulated") as error:
        growth(parts)
    assert "unobserved" not in str(error.value)
    for gaps in ("zero", "unobserved"):
        assert "--gaps accumulated" in doubts(growth(parts, gaps=gaps))
    right = growth(parts, gaps="accumulated")
    assert (set(fitted(right)), fitted(right).sum(), doubts(right)) == ({fitted(right)[0]}, np.nansum(parts["a"]), "")


def test_a_stray_gap_raises_no_doubt(growth):
    assert not doubts(growth({"a": [3, 1, nan, 4, 1, 5, 2, nan, nan, 6]}, gaps="unobserved"))


def test_a_first_report_reaches_back_as_far_as_the_others(growth):
    late = growth({"a": [nan, nan, nan, 2, nan, 4, nan, 6]}, gaps="accumulated")
    assert_array_equal(fitted(late), [nan, nan, 1, 1, 2, 2, 3, 3])
    early = growth({"a": [2, nan, 4, nan, 6, nan]}, gaps="accumulated")
    assert_array_equal(fitted(early), [nan, 2, 2, 3, 3, nan])
    assert any("1 first report" in note for note in early.notes)


def test_running_totals_on_a_schedule(growth):
    parts = {"a": [1, nan, 3, nan, 7, nan, 13]}
    assert "--gaps accumulated" in doubts(growth(parts, gaps="zero", cumulative=True))
    for gaps in ("accumulated", "unobserved"):
        assert_array_equal(fitted(growth(parts, gaps=gaps, cumulative=True)), [1, 1, 1, 2, 2, 3, 3])


def test_summed_rows_that_report_on_different_days(read):
    table = read(wide_text(a=[nan, 2, nan, 4, nan, 6], b=[nan, nan, 30, nan, nan, 60]))
    assert read_wide_counts(table, name="n", gaps="accumulated").series["n"].tolist() == [[11, 11, 12, 22, 23, 23]]


def test_an_empty_interval_joins_the_next(read):
    data = read_intervals(read("e,n\n1,\n2,5\n3,\n4,7\n5,"), ends="e", count="n", gaps="accumulated")
    assert_array_equal([data.ends, data.counts], [[2, 4, 5], [5, 7, nan]])


@pytest.mark.parametrize(
    ("deaths", "expected", "lumps"),
    [
        ([nan, 2, nan, 4, nan, 6], [nan, 2, nan, 4, nan, 6], [1, 3, 5]),
        ([nan, nan, nan, 4, nan, 6], [nan, nan, 2, 2, nan, 6], [5]),
        ([2, nan, 4, nan, 6, nan], [nan, 2, 2, nan, 6, nan], [4]),
    ],
)
def test_outflow_is_fitted_as_the_sum_of_its_own_periods(tmp_path, deaths, expected, lumps):
    (tmp_path / "in").write_text(wide_text(a=[50] * 6))
    (tmp_path / "out").write_text(wide_text(a=deaths))
    flags = CohortFlags(str(tmp_path / "in"), [str(tmp_path / "out")], max_lag=1)
    arguments = cohort_data(flags, CountFlags(gaps="accumulated"), ReadFlags()).arguments
    assert_array_equal(arguments["outflow"]["out"], [expected])
    assert np.flatnonzero(arguments["accumulated"]["out"]).tolist() == lumps


def test_a_total_is_known_by_its_counts(growth):
    parts = {"a": [1, 2, 3, 4], "World": [3, 6, 9, 12], "b": [2, 4, 6, 8]}
    data = growth(parts)
    assert fitted(data).tolist() == [3, 6, 9, 12]
    assert "'World'" in doubts(data)
    kept = growth(parts, keep_rows=True)
    assert (fitted(kept).sum(), "counted twice" in doubts(kept)) == (60, True)


def test_a_total_with_unassigned_cases_is_doubted(growth):
    a, b = np.array([100, 300, 200, 500, 400, 300]), np.array([200, 100, 400, 300, 100, 600])
    assert "about the sum" in doubts(growth({"a": a, "b": b, "all": a + b + 2}))


@pytest.mark.parametrize(
    "parts",
    [
        {"a": [50, 90, 70, 30, 80, 20], "b": [50, 90, 70, 30, 80, 20]},
        {"a": [50, 90, 70, 30, 80, 20], "b": [50, 90, 70, 30, 80, 20], "c": [0] * 6},
        {"a": [500, 900, 700, 300, 800, 200], "b": [501, 900, 702, 300, 800, 201], "c": [2] * 6},
        {"a": [0] * 9, "b": [0] * 9, "c": [0] * 9},
        {"a": [1, 0, 1], "b": [1, 1, 0], "c": [2, 1, 1]},
        {"a": [1] * 30, "b": [1] * 30, "c": [2] * 30},
    ],
)
def test_chance_is_not_taken_for_a_total(growth, parts):
    data = growth(parts)
    assert (fitted(data).tolist(), doubts(data)) == (np.sum(list(parts.values()), axis=0).tolist(), "")


def test_a_total_among_the_groups():
    options = {"date": "date", "count": "cases"}
    assert (
        read_long_counts(read_table(INPUTS / "total_group.csv"), **options, repeats="sum").series["cases"].sum() == 30
    )
    apart = read_long_counts(read_table(INPUTS / "total_group.csv"), **options, by="state")
    assert (apart.labels, "'TOTAL' is the sum" in apart.notes[-1]) == (("A", "B", "TOTAL"), True)


def test_repeats_name_the_group_and_the_column_that_tells_them_apart():
    table, options = read_table(INPUTS / "same_county.csv"), {"date": "date", "count": "cases", "by": "county"}
    with pytest.raises(TableError, match=r"group 'Lake'. Column 'state' tells the rows apart: add it with --by"):
        read_long_counts(table, **options)
    assert "differ in column 'state'" in read_long_counts(table, **options, repeats="sum").notes[-1]


def test_summing_repeats_is_never_silently_wrong(read):
    def summed(text, **options):
        return read_long_counts(read(text), date="d", count="n", repeats="sum", **options)

    days = "d,n\n" + "\n".join(f"{day},1" for day in np.arange("2024-01-01", "2024-02-10", dtype="M8[D]"))
    with pytest.raises(TableError, match="running totals cannot be added"):
        summed(days, period="month", cumulative=True)
    assert "part of the month 2024-02-01" in doubts(summed(days, period="month"))
    assert "corrects" in doubts(summed("d,n\n1,5\n1,6\n2,9\n2,9", cumulative=True))
    assert "fewer rows" in doubts(summed(long_text(a=[1, 2, 3], b=[5, 6]), cumulative=True))
    holed = summed(long_text(a=[1, nan, 3], b=[5, 6, 7]), gaps="zero")
    assert (holed.series["n"].tolist(), "too low" in doubts(holed)) == ([[6, 6, 10]], True)


def test_a_part_that_one_file_lacks():
    files = [
        read_wide_counts(read_table(INPUTS / f"provinces_{name}.csv"), name=name, by="Country")
        for name in ("cases", "deaths")
    ]
    for joined in (join_counts(*files), join_counts(*files[::-1])):
        assert "group 'A' has no row for 'y' in" in doubts(joined)
        assert "'B'" not in doubts(joined)


@pytest.mark.parametrize(
    ("cases", "deaths", "is_doubted"),
    [
        ("x,A,1,2\ny,A,3,4", ",A,1,1", False),
        ("x,A,1,2\ny,A,0,0", "X,A,1,1", False),
        (",A,1,2\ny,A,3,4", ",A,1,1\nz,B,1,1", True),
        ("x,A,1,2\ny,A,3,4", "x,A,1,1\nz,A,1,1", True),
    ],
)
def test_a_national_row_stands_for_its_provinces(read, cases, deaths, is_doubted):
    tables = {"cases": read(f"p,c,1,2\n{cases}\nq,B,0,0"), "deaths": read(f"p,c,1,2\n{deaths}\nq,B,0,0")}
    joined = join_counts(*(read_wide_counts(table, name=name, by="c") for name, table in tables.items()))
    assert ("group 'A'" in doubts(joined)) == is_doubted


def test_running_totals_are_seen_despite_revisions():
    table = read_table(INPUTS / "running_total.csv")
    flags = GrowthFlags("", count="total_cases")
    assert "add --cumulative" in doubts(period_data(table, flags, CountFlags(date="date")))
    right = period_data(table, flags, CountFlags(date="date", cumulative=True))
    assert (right.arguments["counts"].sum(), doubts(right)) == (300, "")


def test_cumulative_is_not_advised_for_a_mix_of_counts_and_totals():
    counts = np.random.default_rng(0).poisson(20, (1, 40)).astype(float)
    series = {"new": counts, "sum": counts.cumsum(axis=1)}
    assert "would apply to 'new' too" in doubts_about_totals(series, cumulative=False)[0]
    assert "'new' falls" in doubts_about_totals(series, cumulative=True)[0]
    assert doubts_about_totals({"new": counts}, cumulative=False) == []


def test_public_files_raise_no_doubt(data_dir):
    names = ("confirmed", "deaths", "recovered")
    files = [str(data_dir / "jhu" / f"time_series_covid19_{name}_global.csv") for name in names]
    for by in (["Country/Region"], None):
        assert not doubts(
            cohort_data(CohortFlags(files[0], files[1:], by=by), CountFlags(cumulative=True), ReadFlags())
        )
    who = read_table(data_dir / "who" / "WHO-COVID-19-global-data.csv")
    for by, repeats in ((["Country"], None), (["WHO_region"], "sum"), (None, "sum")):
        counts = CountFlags(date="Date_reported", repeats=repeats)
        assert not doubts(period_data(who, GrowthFlags("", count="New_cases", by=by), counts))


def test_groups_far_apart_cost_no_more_than_their_rows(tmp_path):
    rows = [f"{33 * group + day},g{group},{9 + day},1" for group in range(1200) for day in range(10)]
    (path := tmp_path / "in.csv").write_text("\n".join(["d,g,n,m", *rows]))
    tracemalloc.start()
    growth = period_data(read_table(path), GrowthFlags("", count="n", by=["g"]), CountFlags(date="d"))
    cohorts = cohort_data(CohortFlags("n", ["m"], str(path), by=["g"], max_lag=2), CountFlags(date="d"), ReadFlags())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6
    assert np.nansum(growth.arguments["counts"]) == cohorts.arguments["inflow"].sum() == 1200 * 135
