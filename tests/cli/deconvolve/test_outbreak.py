"""``tte deconvolve`` on an outbreak as it stands: line lists, late reports, R and the situation report."""

import html
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tte_jax
from tests.support import close

LIST = "deconvolve in.csv --onset onset --outcome-date died"
COUNTS = "deconvolve in.csv --date day --inflow cases --outflow deaths"


def opening(path):
    return html.unescape(" ".join(re.findall("<p>(.*?)</p>", Path(path).read_text())))


@pytest.mark.slow
def test_h7n9_goes_to_a_situation_report(tte, data_dir):
    flags = "--onset date_of_onset --outcome-date date_of_outcome --outcome outcome --format json"
    run = tte(
        f"deconvolve {{}} {flags} --forecast 14 --planned-inflow projected --report r.html",
        data_dir / "outbreaks/h7n9_china_2013.csv",
    )
    close(list(run.json[0]["crude_share"].values()), [30 / 126, 39 / 126])
    assert "overall_share_lower" not in run.json[0]
    assert "left out 10 rows with no date of onset" in run.err
    assert "every share may be too low" in run.err
    text = opening("r.html")
    assert "cases 126; Death 30; Recover 39." in text
    assert "Death: the crude rate is 23.8% (16.7% to 32.2%). The corrected rate" in text
    assert re.search("Forecast for the next 14 days: Death .* It assumes that the recent trend in cases goes on", text)
    assert "gaps that these bounds do not allow for" in text
    assert "<figcaption>Curve of cases" in Path("r.html").read_text()


@pytest.mark.slow
def test_a_rewound_list_with_late_reports_is_the_python_call(tte):
    random = np.random.default_rng(0)
    days = np.cumsum([np.append(0, random.integers(0, 90, 3999)), *random.poisson([[6], [4]], (2, 4000))], axis=0)
    dies = random.random(4000) < 0.3
    table = pd.DataFrame({"onset": days[0], "died": days[1], "told": days[2]}).astype("Int64")
    table.loc[~dies, ["died", "told"]] = pd.NA
    flags = (
        "--report-date told --to 59 --delay-mean 6 --delay-sd 2.4 --dispersion 1 --generation-mean 4 --generation-sd 2"
    )
    (found,) = tte(f"{LIST} {flags} --format json --report r.html", table=table).json
    close(found["share"]["outcome"], 0.3, rtol=0.1)
    assert found["crude_share"]["outcome"] == np.sum(dies & (days[2] < 60)) / np.sum(days[0] < 60)
    unreported = np.sum(dies & (days[1] < 60) & (days[2] >= 60))
    assert found["unreported_lower"]["outcome"] < unreported < found["unreported_upper"]["outcome"]
    cases, generation = np.bincount(days[0])[:60], tte_jax.gamma_delay(4, 2, min_lag=1)
    close(found["r"], tte_jax.reproduction_number(cases, generation).mean[-1])
    assert "have happened and are not reported yet" in opening("r.html")
    last = tte(f"{LIST} {flags} --show nowcast --format csv").rows[-1]
    assert (last["date"], last["mode"]) == ("59", "outcome")
    assert float(last["mean"]) > 5 + float(last["reported"])


@pytest.mark.slow
def test_a_known_completeness_and_a_forecast_by_week(tte):
    cases, delay = 1000 + 100 * (np.arange(60) % 9), tte_jax.gamma_delay(4, 2)
    deaths = 0.1 * np.convolve(cases, delay)[:60] * np.append(np.ones(58), [0.5, 0.2])
    line = f"{COUNTS} --delay-mean 4 --delay-sd 2 --format json"
    table = pd.DataFrame({"day": range(60), "cases": cases, "deaths": deaths})
    assert "give a line list with --report-date, or --completeness" in tte(line, table=table).err
    assert "reported late" not in tte(f"{line} --completeness 1").err
    line += " --completeness 0.5,0.2"
    close(tte(line).json[0]["share"]["deaths"], 0.1)
    weeks = tte(f"{line} --forecast 14 --planned-inflow 1000 --sum-over 7 --quantile 0.5,0.975 --show forecast").json
    close(
        [week["mean"] for week in weeks],
        0.1 * np.convolve([*cases, *[1000] * 14], delay)[60:74].reshape(2, 7).sum(axis=1),
    )
    assert [week["quantile_0.975"] for week in weeks] == [week["upper"] for week in weeks]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("deconvolve in.csv --onset onset", "needs a FILE, --onset and --outcome-date"),
        ("deconvolve in.csv --date day --outflow deaths", "Missing option '--inflow'"),
        (f"{LIST} --cumulative", "--cumulative is for counts"),
        (f"{LIST} --outflow died", "picks among the values of --outcome"),
        (f"{COUNTS} --report-date told", "needs --onset"),
        (f"{COUNTS} --delay-mean 4", "--delay-mean and --delay-sd go together"),
        (f"{COUNTS} --generation-mean 0.7 --generation-sd 1", "above 1 period"),
        (f"{COUNTS} --show nowcast", "needs --report-date"),
        (f"{COUNTS} --forecast 7 --quantile 0.5", "is for --show forecast"),
    ],
)
def test_mistakes(tte, line, message):
    run = tte(line, table="day,cases,deaths\n1,5,0\n")
    assert run.code == 2
    assert message in run.err
