import numpy as np
import pandas as pd
import pytest

from tests.support import close
from tte_jax.cli.deconvolve.data import outflow_files

LONG = "deconvolve in.csv --date date --inflow cases --outflow deaths --max-lag 2 --format json"
DATES = pd.date_range("2021-03-01", periods=28).date
CASES = np.random.default_rng(0).integers(1, 30, 28) * 100.0
# A share of 0.1, with a mean delay of 1.2 days, and no noise.
DEATHS = np.convolve(CASES, [0.02, 0.04, 0.04])[:28].round()


def series(**changes):
    return pd.DataFrame({"date": DATES, "cases": CASES, "deaths": DEATHS} | changes)


def assert_exact(run):
    (row,) = run.json
    assert (row["group"], row["status"], list(row["share"])) == ("all", "ok", ["deaths"])
    close([row["share"]["deaths"], row["mean_delay"]["deaths"]], [0.1, 1.2], rtol=1e-5)


def test_a_long_file(tte):
    assert_exact(tte(LONG, table=series()))


def test_inflow_before_from_still_feeds_the_outflow(tte):
    table = series(deaths=np.where(np.arange(28) < 5, 999, DEATHS))
    assert_exact(tte(f"{LONG} --from 2021-03-06", table=table))
    days = tte(f"{LONG} --from 2021-03-06 --show hindcast").json
    assert [(day["date"], day["outflow"]) for day in days[1:3]] == [("2021-03-05", None), ("2021-03-06", DEATHS[5])]


def test_outflow_behind_unknown_inflow_is_unobserved(tte):
    run = tte(f"{LONG} --gaps unobserved", table=series(cases=np.where(np.arange(28) == 9, np.nan, CASES)))
    assert_exact(run)
    assert "unobserved where the inflow is unknown" in run.err


@pytest.mark.slow
def test_a_lump_next_to_from_does_not_cover_the_hidden_days(tte):
    totals = np.where(np.isin(np.arange(28), [5, 12]), np.nan, DEATHS.cumsum())
    line = f"{LONG} --cumulative --gaps unobserved --from 2021-03-06 --show hindcast"
    days = tte(line, table=series(cases=CASES.cumsum(), deaths=totals)).json
    outflow = {day["date"][-2:]: day["outflow"] for day in days}
    assert outflow["06"] == outflow["07"] == DEATHS[5:7].mean()
    assert (outflow["13"], outflow["14"]) == (None, DEATHS[12:14].sum())


def test_revisions_are_listed_and_can_be_refused(tte):
    run = tte(f"{LONG} --show revisions", table=series(deaths=np.where(np.arange(28) == 9, -4, DEATHS)))
    assert run.json == [{"group": "all", "series": "deaths", "date": "2021-03-10", "rule": "falls", "amount": 4}]
    assert "falls by 4 on 2021-03-10" in tte(f"{LONG} --rules none").err


@pytest.mark.slow
def test_a_known_delay_and_a_rolling_share(tte):
    windows = tte(f"{LONG} --delay 0.2,0.4,0.4 --rolling 14 --step 7", table=series()).json
    assert [window["date"] for window in windows] == ["2021-03-14", "2021-03-21", "2021-03-28"]
    close([window["share"] for window in windows], [0.1] * 3, rtol=1e-5)


def test_files_are_joined_by_label(tte):
    pd.DataFrame([CASES, CASES], ["a", "b"], DATES).to_csv("eu_cases.csv", index_label="g")
    pd.DataFrame([2 * DEATHS, DEATHS], ["b", "a"], DATES).to_csv("eu_deaths.csv", index_label="g")
    rows = tte("deconvolve --inflow eu_cases.csv --outflow eu_deaths.csv --by g --max-lag 2 --format csv").rows
    assert {row["group"]: float(row["share.deaths"]) for row in rows} == pytest.approx({"a": 0.1, "b": 0.2})


def test_mode_names():
    files = outflow_files("x/all_cases_v2.csv", ["y/all_deaths_v2.csv", "well=all_r_v2.csv"])
    assert files == [("deaths", "y/all_deaths_v2.csv"), ("well", "all_r_v2.csv")]


@pytest.mark.slow
def test_the_jhu_files_with_recoveries(tte, jhu):
    line = "deconvolve --inflow {} --outflow {} --outflow {} --by Country/Region --cumulative --format json"
    run = tte(f"{line} --max-lag 59 --from 2020-10-01 --to 2020-12-31", *jhu)
    found = {row["group"]: row for row in run.json}
    assert set(found) == set(pd.read_csv(jhu[0])["Country/Region"])
    assert all(row["gap"] <= 1e-4 for row in found.values() if row["status"] == "ok")
    assert (found["US"]["status"], list(found["US"]["share"])) == ("ok", ["deaths", "recovered"])
    (reset,) = (line for line in run.err.splitlines() if "'recovered': totals that drop to zero" in line)
    assert "'US' on 2020-12-14" in reset
    assert len(run.err.splitlines()) < 45


def test_weeks_keep_a_first_part_week_whose_inflow_feeds_the_rest(tte):
    dates = pd.date_range("2021-03-04", periods=60).date  # from a Thursday
    cases = np.append(5000, np.resize(CASES, 59))
    table = pd.DataFrame({"date": dates, "cases": cases, "deaths": np.append(np.zeros(7), cases[:-7] / 10)})
    (row,) = tte(f"{LONG} --weekly", table=table).json
    close([row["share"]["deaths"], row["mean_delay"]["deaths"]], [0.1, 1], rtol=1e-4)


@pytest.mark.slow
def test_no_deaths(tte):
    line = "deconvolve in.csv --date d --inflow cases --outflow deaths --max-lag 2 --intervals --format json"
    (row,) = tte(line, table="d,cases,deaths\n1,100,0\n2,200,0\n3,300,0\n4,400,0").json
    close(row["share_upper"]["deaths"], np.log(40) / 300)
