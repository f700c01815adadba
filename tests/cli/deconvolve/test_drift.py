"""`tte deconvolve --drift`, on exact counts whose share halves."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from benchmarks.drift_scores import delayed, gamma_delay
from tests.support import close

DAYS = np.arange(150)
DATES = pd.date_range("2021-01-01", periods=150)
CASES, RATE = np.round(2000 + 20_000 * np.sin(DAYS / 17) ** 4), np.interp(DAYS, [60, 100], [0.04, 0.02])
DELAY = gamma_delay(8, 4, 28)
TABLE = pd.DataFrame({"date": DATES, "cases": CASES, "deaths": np.round(delayed(CASES * RATE, DELAY))})
PLAIN = "deconvolve in.csv --date date --inflow cases --outflow deaths --max-lag 27"
DRIFT = f"{PLAIN} --drift"


def frame(run):
    return pd.DataFrame(run.rows).set_index("date")


@pytest.mark.slow
def test_the_plain_command_points_to_drift(tte):
    assert "Use --drift (deaths)." in tte(PLAIN, table=TABLE).err


def test_the_summary_and_the_report(tte):
    run = tte(f"{DRIFT} --intervals --format json --report out.html", table=TABLE)
    (found,) = run.json
    assert "warning" not in run.err
    close(found["overall_share"]["deaths"], CASES @ RATE / CASES.sum(), rtol=0.005)
    assert found["latest_date"] == {"deaths": str(DATES[149 - np.argmax(DELAY.cumsum() >= 0.5)].date())}
    for name, truth in {"latest_share": 0.02, "mean_delay": 8}.items():
        close(found[name]["deaths"], truth, rtol=0.02)
        assert found[f"{name}_lower"]["deaths"] < truth < found[f"{name}_upper"]["deaths"]
    page = Path("out.html").read_text("utf-8")
    assert all(title in page for title in ("Share by cohort: deaths", "Delay", "Observed and hindcast: deaths"))


@pytest.mark.slow
def test_the_tables_have_dates(tte):
    wide, narrow = (frame(tte(f"{DRIFT} --show curves --format csv --level {p}", table=TABLE)) for p in (0.95, 0.5))
    close(wide.share[["2021-02-01", "2021-05-01"]], [0.04, 0.02], rtol=0.02)
    assert (narrow.upper.astype(float) < wide.upper.astype(float)).all()
    close(frame(tte(f"{DRIFT} --show hindcast --format csv")).hindcast["2021-02-01"], TABLE.deaths[31], rtol=0.02)
    close([row["pmf"] for row in tte(f"{DRIFT} --show delay --format csv").rows], DELAY, atol=0.01)
    forecast = frame(tte(f"{DRIFT} --forecast 7 --service-level 0.975 --show forecast --format csv"))
    assert forecast.index.tolist() == [str(day.date()) for day in pd.date_range("2021-05-31", periods=7)]
    close(forecast["mean"], delayed(np.pad(CASES * RATE, (0, 7)), DELAY)[150:], rtol=0.05)
    assert forecast.spares.tolist() == forecast.total_upper.tolist()


def test_the_actuarial_rates_of_a_cohort(tte):
    for flags, cohort, share in [("--show rates", "2021-05-23", 0.02), ("--cohort 2021-02-01", "2021-02-01", 0.04)]:
        run = tte(f"{DRIFT} {flags} --format csv", table=TABLE)
        found, left = pd.DataFrame(run.rows), 1 - share * DELAY.cumsum()
        assert set(found.cohort) == {cohort}
        assert "warning" not in run.err
        close(found.rate, share * DELAY / np.append(1, left[:-1]), atol=0.01 * share)
        close(found.overall_survival, left, atol=0.03 * share)
        close(found.survival, 1 - DELAY.cumsum(), atol=0.02)
    assert "later than any well-determined cohort" in tte(f"{DRIFT} --cohort 2021-05-30").err


def test_totals_that_start_mid_wave_and_groups_that_start_late(tte):
    totals = TABLE.assign(cases=TABLE.cases.cumsum(), deaths=TABLE.deaths.cumsum())
    table = pd.concat([totals[10:].assign(place="early"), totals[28:].assign(place="late")])
    run = tte(f"{DRIFT} --cumulative --by place --show curves --format csv", table=table)
    assert "the first period is left out" in run.err
    close(frame(run).share["2021-02-02"], [0.04, 0.04], rtol=0.03)
    run = tte(f"{DRIFT} --cumulative --by place --cohort 2021-01-20 --format json")
    assert [(row["cohort"], row["rate"] is None) for row in run.json[::28]] == [("2021-01-20", False), (None, True)]
    assert "outside this group's cohorts" in run.err


@pytest.mark.slow
def test_pool_lends_a_small_group_the_delay(tte):
    small = TABLE.assign(cases=CASES // 1000, deaths=np.isin(DAYS, [20, 30, 33, 45, 90, 95, 100, 140]) * 1)
    table = pd.concat([TABLE.assign(place=name) for name in "abc"] + [small.assign(place="d")])
    alone, pooled = (tte(f"{DRIFT} --by place --format json {flag}", table=table).json[-1] for flag in ("", "--pool"))
    assert abs(pooled["mean_delay"]["deaths"] - 8) < 0.5 < abs(alone["mean_delay"]["deaths"] - 8)


@pytest.mark.slow
def test_months_from_a_launch_with_a_known_delay(tte):
    months = pd.date_range("2019-01-01", periods=24, freq="MS")
    ships = np.full(24, 10_000)
    table = pd.DataFrame({"date": months, "cases": ships, "deaths": delayed(0.1 * ships, [0.2, 0.3, 0.5])})
    line = "deconvolve in.csv --date date --inflow cases --outflow deaths --drift --from-start --delay 0.2,0.3,0.5"
    close(frame(tte(f"{line} --show curves --format csv", table=table)).share, np.full(24, 0.1), rtol=1e-3)
    assert frame(tte(f"{line} --forecast 2 --show forecast --format csv")).index.tolist() == [
        "2021-01-01",
        "2021-02-01",
    ]


@pytest.mark.slow
def test_window_decides_whether_the_weekly_rhythm_is_seen(tte):
    table = TABLE.assign(deaths=np.round(TABLE.deaths * np.where(DAYS % 7 < 2, 0.5, 1.2)))
    assert "warning" not in tte(DRIFT, table=table).err
    assert "pass --window 7" in tte(f"{DRIFT} --window 1").err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--pool", "--pool needs --drift"),
        ("--window 7", "--window needs --drift"),
        ("--from-start", "--from-start needs --drift"),
        ("--cohort 2021-02-01", "--cohort needs --drift"),
        ("--drift --cohort 2021-02-01 --show delay", "--cohort is for --show rates"),
        ("--drift --cohort 2021-06-01", "The nearest is 2021-05-30"),
        ("--show delay", "--show delay needs --drift"),
        ("--drift --show comparison", "does not go with --drift"),
        ("--drift --smooth", "--smooth is for one share"),
        ("--drift --rolling 28", "--rolling is for one share"),
        ("--drift --pool", "--pool needs several groups"),
        ("--drift --pool --delay 1", "--pool does not go with a known --delay"),
    ],
)
def test_flags_that_do_not_go_together(tte, flags, message):
    run = tte(f"{PLAIN} {flags}", table=TABLE)
    assert run.code != 0
    assert message in run.err
