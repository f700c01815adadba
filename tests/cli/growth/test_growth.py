import json

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar

from tests.support import DATA, close

EXAMPLES = json.loads((DATA / "crow_amsaa_examples.json").read_text())
# m(t) = t^2 up to day 6 and 6t after, so the fit is exact.
COUNTS = [1, 3, 5, 7, 9, 11, 6, 6, 6, 6, 6, 6]


def test_event_times_match_the_handbook(tte):
    example = EXAMPLES["B"]
    line = "growth in.csv --time t --end 300 --bias-corrected --format json"
    (row,) = tte(line, table=pd.DataFrame({"t": example["times"]})).json
    close([*row["beta"], row["beta_corrected"]], [example["recomputed"][name] for name in ("beta", "beta_unb")])
    assert row["breaks"] == []


def test_a_system_without_events_lowers_the_scale(tte):
    line = "growth in.csv --time t --system s --window-end to --format json"
    (row,) = tte(line, table="t,s,to\n2,a,8\n4,a,8\n,b,8").json
    beta = 2 / np.log(4 * 2)
    close([*row["beta"], row["scale"]], [beta, 1 / 8**beta], rtol=1e-7)


def test_uneven_intervals_match_the_handbook(tte):
    example = EXAMPLES["F"]
    table = pd.DataFrame({"end": example["ends"], "n": example["counts"]})[::-1]
    (row,) = tte("growth in.csv --ends end --count n --tests --format json", table=table).json
    expected = example["recomputed"]
    close([*row["beta"], row["chi_square"]["statistic"]], [expected["beta"], expected["chi2"]], rtol=1e-6)


@pytest.mark.slow
def test_each_clock_starts_at_its_first_event_and_breaks_are_dates(tte):
    totals = np.cumsum([[*COUNTS, 6, 6], [0, 0, *COUNTS]], axis=1)
    table = pd.DataFrame(totals, columns=pd.date_range("2021-03-01", periods=14).date).assign(g=["a", "b"])
    found = tte("growth in.csv --by g --cumulative --phases 2 --format json", table=table).json
    assert [(row["origin"], row["breaks"]) for row in found] == [
        ("2021-03-01", ["2021-03-06"]),
        ("2021-03-03", ["2021-03-08"]),
    ]
    close([row["beta"] for row in found], [[2, 1]] * 2, rtol=1e-6)


@pytest.mark.slow
def test_numbered_periods_keep_their_numbers(tte):
    table = pd.DataFrame({"year": range(2001, 2015), "n": [0, 0, *COUNTS]})
    (row,) = tte("growth in.csv --date year --count n --breaks 2008 --format json", table=table).json
    assert (row["origin"], row["breaks"]) == (2003, [2008])
    close(row["beta"], [2, 1], rtol=1e-6)


def test_the_last_month_has_its_own_length(tte):
    table = "month,n\n2021-01,31\n2021-02,28\n2021-03,31"
    close(tte("growth in.csv --date month --count n --format json", table=table).json[0]["beta"], [1], rtol=1e-7)


@pytest.mark.slow
def test_the_who_file_as_it_is(tte, data_dir):
    file = data_dir / "who/WHO-COVID-19-global-data.csv"
    line = "growth {} --date date_reported --count new_cases --by country_code --format json"
    found = {row["group"]: row for row in tte(line, file).json}
    assert (found["IR"]["origin"], found["NA"]["status"]) == ("2020-02-19", "ok")
    days = pd.read_csv(file, skipinitialspace=True).query("Country_code == 'IR' and Cumulative_cases > 0")
    edges = np.linspace(0, 1, len(days) + 1)
    best = minimize_scalar(lambda beta: -days["New_cases"] @ np.log(np.diff(edges**beta)), bounds=(1, 2))
    close(found["IR"]["beta"], [best.x], rtol=1e-5)
