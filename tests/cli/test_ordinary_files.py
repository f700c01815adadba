import io
import sys

import numpy as np
import pandas as pd
import pytest

from tests.support import ROOT
from tte_jax.inputs import frames

INPUTS = ROOT / "tests" / "data" / "inputs"


@pytest.mark.slow
def test_weekly_deaths_are_totals_since_the_last_report(tte):
    line = "deconvolve {} --date date --inflow cases --outflow deaths --max-lag 10 --format json"
    assert "every 7 days" in tte(line, INPUTS / "weekly_deaths.csv").err
    (fit,) = tte(line + " --gaps accumulated", INPUTS / "weekly_deaths.csv").json
    assert (fit["status"], fit["share"]["deaths"]) == ("ok", pytest.approx(0.1, rel=2e-3))


@pytest.mark.parametrize("coding", ["", "--event-value repair", "--censored-value end"])
def test_a_repair_log(tte, coding):
    line = f"growth {{}} --time days --system engine --event event {coding} --format json"
    (fit,) = tte(line, INPUTS / "repair_log.csv").json
    assert (fit["events"], fit["beta"]) == (4, [pytest.approx(1.1586, rel=1e-4)])


def test_a_dated_log_ends_with_its_end_row(tte):
    rows = [f"2024-01-{day:02},{int(day < 31)}" for day in (2, 4, 9, 20, 31)]
    line = "growth in.csv --time t --event e --origin 2024-01-01 --format json"
    assert tte(line, table="\n".join(["t,e", *rows])).json[0]["beta"] == [pytest.approx(0.618855, rel=1e-5)]


def test_a_doubt_is_printed_as_a_warning(tte):
    run = tte("growth {} --date date --count cases --repeats sum --format json", INPUTS / "total_group.csv")
    assert run.json[0]["events"] == 30
    assert run.err.splitlines()[-1].startswith("warning: ")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("unit", "line"),
    [
        (None, "growth in.csv --count n --show curves"),
        ("D", "growth in.csv --count n --weekly --from 2001-01-10 --show curves"),
        ("M", "growth in.csv --count n --show curves"),
        ("D", "deconvolve in.csv --inflow n --outflow m --max-lag 1 --from 2001-01-10 --show hindcast"),
        ("D", "deconvolve in.csv --inflow n --outflow m --max-lag 1 --weekly --to 2001-07-01 --show hindcast"),
    ],
)
def test_groups_far_apart_get_the_same_results_on_their_own_stretches(tte, monkeypatch, unit, line):
    rng, rows = np.random.default_rng(0), ["d,g,n,m"]
    for group, start in enumerate((2, 75, 160)):
        for period in range(start, start + 30):
            date = period if unit is None else np.datetime64("2001-01", unit) + np.timedelta64(period, unit)
            rows.append(f"{date},{group},{rng.integers(50, 150)},{rng.integers(5, 15)}")

    def observed():
        found = tte(f"{line} --date d --by g --format json", table="\n".join(rows)).json
        return pd.DataFrame([row for row in found if row.get("outflow", 0) is not None])

    whole = observed()
    monkeypatch.setattr(frames, "_ALWAYS_WHOLE", 0)
    assert len(whole) >= 9
    pd.testing.assert_frame_equal(observed(), whole, rtol=1e-3, atol=1e-2)


@pytest.mark.parametrize(
    "line", ["survival x --time t", "growth x --time t", "deconvolve x --date d --inflow a --outflow b"]
)
def test_a_terminal_shows_that_a_file_is_being_read(tte, monkeypatch, line):
    terminal = io.StringIO()
    monkeypatch.setattr(terminal, "isatty", lambda: True)
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setenv("TERM", "xterm")
    tte(line)
    assert "Reading" in terminal.getvalue()


def test_a_clinical_censoring_flag_is_not_read_backwards(tte):
    line = "survival {} --time AVAL --event CNSR --format json"
    refused = tte(line, INPUTS / "cnsr.csv")
    assert (refused.code, "use --censored-value 1" in refused.err) == (2, True)
    (fit,) = tte(line + " --censored-value 1", INPUTS / "cnsr.csv").json
    assert (fit["events"], fit["median"]) == (4, 6)


def test_a_fall_that_empties_cohorts_does_not_lose_the_fit(tte):
    line = "deconvolve {} --date week --inflow cases --outflow deaths --max-lag 2 --format json"
    run = tte(line, INPUTS / "fall.csv")
    assert run.json[0]["share"]["deaths"] == pytest.approx(0.0414, rel=2e-3)
    assert "left out 2 of 'deaths', at '7', '8': the rule falls" in run.err
    assert tte(line + " --unexplained status", INPUTS / "fall.csv").json[0]["status"] == "outflow_without_inflow"


def test_a_stray_count_is_left_out_by_its_date(tte):
    table = "day,x,y\n2021-03-01,0,1\n2021-03-02,2000,200\n2021-03-03,1000,100\n2021-03-04,0,0\n2021-03-05,0,0"
    run = tte("deconvolve in.csv --date day --inflow x --outflow y --max-lag 2 --format json", table=table)
    assert run.json[0]["share"]["y"] == pytest.approx(0.1, rel=1e-6)
    assert "was left out (y: 1, at 2021-03-01)" in run.err


@pytest.mark.slow
def test_countries_with_a_stray_death_get_their_share(tte, jhu):
    line = "deconvolve --inflow {} --outflow {} --by Country/Region --cumulative --max-lag 59 --format json"
    found = {row["group"]: row["share"]["deaths"] for row in tte(line, *jhu).json}
    cases, deaths = (pd.read_csv(file).groupby("Country/Region")["3/9/23"].sum() for file in jhu[:2])
    for country in ("United Kingdom", "Egypt", "Namibia"):
        assert found[country] == pytest.approx(deaths[country] / cases[country], rel=0.02)


@pytest.mark.parametrize(
    ("periods", "line", "message"),
    [
        (40_000, "deconvolve in.csv --date t --inflow x --outflow y --max-lag 2000", "Lower --max-lag"),
        (200, "growth in.csv --date t --count x --phases auto --max-phases 1000", "Lower --max-phases"),
        (40_000, "growth in.csv --date t --count x --phases auto", "longer periods"),
    ],
)
def test_a_fit_that_would_cost_too_much_is_refused(tte, periods, line, message):
    run = tte(line, table=pd.DataFrame({"t": np.arange(periods) + 1, "x": 9, "y": 1}))
    assert (run.code, message in run.err) == (2, True)
