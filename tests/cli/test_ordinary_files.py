import io
import sys

import numpy as np
import pandas as pd
import pytest

from tests.support import ROOT
from tte_jax.inputs import frames

INPUTS = ROOT / "tests" / "data" / "inputs"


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
