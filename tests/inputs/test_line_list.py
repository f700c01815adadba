"""Line lists, against counting their rows one by one."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

import tte_jax as tte
from tte_jax.files.messages import Doubt
from tte_jax.inputs.line_list.cases import read_line_list

COLUMNS = {"onset": "onset", "outcome_date": "ended", "outcome": "outcome"}
HEAD = "onset,ended,outcome,reported\n2024-01-01,2024-01-03,died,2024-01-04\n2024-01-02,2024-01-09,died,2024-01-09\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("cases") / "cases.csv"

    def read(text, **options):
        path.write_text(text)
        return read_line_list(tte.read_table(path), **COLUMNS | options)

    return read


@given(seed=st.integers(0, 10**6), last=st.integers(40, 120), period=st.sampled_from(["day", "week", "month"]))
def test_the_counts_and_the_triangle_hold_what_was_known_on_the_day(read, seed, last, period):
    random, start = np.random.default_rng(seed), pd.Timestamp("2024-01-03")
    days = np.cumsum([np.append(0, random.integers(0, 80, 59)), *random.integers(0, 15, (2, 60))], axis=0)
    cases = pd.DataFrame(
        {
            name: start + pd.to_timedelta(own, "D")
            for name, own in zip(("onset", "ended", "reported"), days, strict=True)
        }
    )
    cases = cases.assign(outcome=np.resize(["died", "well"], 60), place=np.resize(list("aab"), 60))
    to = start + pd.Timedelta(last, "D")
    found = read(cases.to_csv(index=False), report_date="reported", by=["place"], period=period, to=str(to.date()))

    unit = {"day": "D", "week": "W-SUN", "month": "M"}[period]
    periods = pd.period_range(start, to + pd.Timedelta(1, "D"), freq=unit)[:-1]
    assert found.counts.dates.tolist() == periods.start_time.date.tolist()
    series = {name: np.zeros((2, len(periods))) for name in ("cases", "died", "well")}
    reports = {name: 0 * triangle for name, triangle in found.reports.items()}
    for case in cases.itertuples():
        onset, ended, reported = ((date.to_period(unit) - periods[0]).n for date in case[1:4])
        if onset < len(periods):
            series["cases"]["ab".index(case.place), onset] += 1
        if reported < len(periods):
            series[case.outcome]["ab".index(case.place), ended] += 1
            reports[case.outcome]["ab".index(case.place), ended, reported - ended] += 1
    np.testing.assert_equal(found.counts.series, series)
    np.testing.assert_equal(found.reports, reports)
    assert np.isnan(found.reports["died"][0, -1]).tolist() == [False] + [True] * (reports["died"].shape[-1] - 1)


@pytest.mark.parametrize(
    ("row", "totals", "words"),
    [
        (",2024-01-05,died,2024-01-05", [2, 2], "left out 1 row with no date of onset, 1 of them with an outcome"),
        ("2024-01-06,2024-01-05,died,2024-01-05", [2, 2], "left out 1 row with an outcome before the onset"),
        ("2024-01-04,,died,", [3, 2], "'died' has no date in 1 row"),
        ("2024-01-04,2024-01-05,NA,", [3, 2], "dated but not stated in 1 row"),
        ("2024-01-04,2024-01-05,died,", [3, 3], "no date of report in 1 row"),
        ("2025-01-04,,,", [3, 2], "1 row may be mistyped"),
    ],
)
def test_each_doubtful_row_gets_a_warning_with_its_place(read, row, totals, words):
    counts = read(HEAD + row, report_date="reported").counts
    assert [values.sum() for values in counts.series.values()] == totals
    (doubt,) = (note for note in counts.notes if isinstance(note, Doubt))
    assert words in doubt
    assert "first row 4" in doubt


def test_which_outcomes_are_modes(read):
    text = HEAD + "2024-01-04,,in hospital,\n2024-01-04,2024-01-08,well,\n"
    assert list(read(text).counts.series) == ["cases", "died", "well"]
    assert list(read(text, modes=["well"]).counts.series) == ["cases", "well"]
    assert read(text, outcome=None).counts.series["outcome"].sum() == 3
    assert read("onset,ended,outcome\n3,5,died\n4,,\n").counts.dates.tolist() == [3, 4, 5]


@pytest.mark.parametrize(
    ("row", "options", "message"),
    [
        ("", {"onset": "ended", "outcome_date": "onset"}, "swapped"),
        ("2024-01-04,2024-01-08,died,2024-01-05", {"report_date": "reported"}, "row 4.*is before the outcome"),
        ("", {"modes": ["dead"]}, "'dead' is not in column 'outcome', which has 'died'"),
        ("", {"to": "2023-12-31"}, "no day with a case is over by 2023-12-31"),
        ("", {"period": "month"}, "no month with a case is over"),
        ("1024-01-04,,,", {}, "row 4.*stretches the data"),
    ],
)
def test_mistakes(read, row, options, message):
    with pytest.raises(tte.TableError, match=message):
        read(HEAD + row, **options)
