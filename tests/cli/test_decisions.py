"""Each job is one command, and its report opens with what to do."""

import html
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tte_jax as api
from tests.support import DATA, close
from tte_jax.report import page

LIVES = "survival in.csv --time hours --event failed --format json"
COSTS = "--planned-cost 1 --failure-cost 10"
FIXES = "0.67,0.72,0.77,0.77,0.87,0.92,0.50,0.85,0.89,0.74,0.70,0.63,0.64,0.72,0.69,0.46"


@pytest.fixture(autouse=True)
def _without_the_groups_own_figures(monkeypatch, request):
    monkeypatch.setattr(page, "MOST_DRAWN", int("drawn" in request.node.name))


@pytest.fixture
def folder(data_dir):
    if not (data_dir / "reliability").is_dir():
        pytest.skip("TTE_DATA_DIR has no folder reliability")
    return data_dir / "reliability"


def part(start, end):
    text = Path("r.html").read_text("utf-8").partition(start)[2].partition(end)[0]
    return html.unescape(re.sub("<[^>]+>", " ", text))


def advice():
    return part("<h2>What to do</h2>", "<h2>").strip()


def findings():
    return part("<h2>What was found</h2>", '<p class="aside">')


def fleet(size=200, scale=900, shape=3, seed=0, **columns):
    random = np.random.default_rng(seed)
    life, age = scale * random.weibull(shape, size), random.uniform(200, 1000, size)
    return pd.DataFrame({"hours": np.minimum(life, age), "failed": 1 * (life <= age), **columns})


def test_the_figures_are_those_of_python(tte):
    table = fleet(state=np.tile(["running", "sold"], 100))
    flags = (
        f"--method weibull --horizon 50 --service-level 0.9 --retired state=sold {COSTS} --year 365 --age 100 --at 30"
    )
    (row,), fit = tte(f"{LIVES} {flags}", table=table).json, api.parametric(table.hours, table.failed)
    ahead = fit.forecast(50, ages=table.query("failed == 0 and state == 'running'").hours)
    close(
        [row["forecast"]["mean"], row["forecast"]["upper"], row["spares"]],
        np.ravel([ahead.mean, ahead.upper, ahead.spares(0.9)]),
    )
    close(
        [row["replacement_age"], row["replacement_saving"]], [fit.replacement_age(1, 10), fit.replacement_saving(1, 10)]
    )
    close(
        [1 - row["annual_failure_rate"], row["conditional_survival"]["30"]],
        fit.conditional_survival([365, 30], age=100),
    )


@pytest.mark.parametrize(
    ("target", "start"), [(1800, "Accept"), (2000, "Do not accept yet: an MTBF of 2,000 hours"), (20_000, "Reject")]
)
def test_a_requirement_is_judged_by_the_exact_bound(tte, target, start):
    flags = f"--method exponential --target-mtbf {target} --level 0.9 --report r.html"
    (row,) = tte(f"{LIVES} {flags}", table="hours,failed\n1000,1\n4000,1\n5000,0\n").json
    assert (round(row["mtbf_lower"]), row["demonstrated"]) == (1879, target == 1800)
    close(row["time_needed"], max(target * stats.chi2.ppf(0.9, 6) / 2 - 10_000, 0))
    assert advice().startswith(start)


@pytest.mark.parametrize("fixes", [FIXES, "fix", ",".join(f"BD{k}={x}" for k, x in enumerate(FIXES.split(","), 1))])
def test_delayed_fixes(tte, fixes):
    table = pd.read_csv(DATA / "crow_extended.csv")
    table["fix"] = table["mode"].map({f"BD{k}": x for k, x in enumerate(FIXES.split(","), 1)})
    line = f"growth in.csv --time hours --end 400 --mode mode --effectiveness {fixes} --target-mtbf 25 --format json"
    (row,) = tte(f"{line} --report r.html", table=table[::-1]).json
    close(
        [row[f"{stage}_mtbf"] for stage in ("demonstrated", "projected", "potential")],
        [9.524, 15.127, 22.447],
        atol=5e-4,
    )
    assert advice().startswith("Fix more kinds of failure")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--method weibull --planned-cost 1", "go together"),
        ("--method weibull --service-level 0.9", "--service-level needs --horizon"),
        ("--method weibull --horizon 0", "must be finite and positive"),
        ("--method weibull --horizon 9 --retired failed=sold", "matches no row"),
        ("--method weibull --age 5", "needs --at or --year"),
        ("--method weibull --target-mtbf 5", "It is for exponential"),
        ("--method weibull --stress hours", "COL=VALUE"),
        ("--horizon 5", "does not apply to --method km"),
        ("--unit days", "--report"),
    ],
)
def test_flags_that_do_not_go_together(tte, flags, message):
    run = tte(f"{LIVES} {flags}", table=fleet(20))
    assert (run.code, message in run.err) == (2, True), run.err


@pytest.mark.slow
def test_a_report_orders_only_what_the_data_support(tte):
    line = f"{LIVES} --method weibull --horizon 50 --service-level 0.9 {COSTS} --report r.html"
    tte(line, table=fleet())
    assert re.search(r"hold \d+ spares for the next 50 hours.*Replace each unit at \d+ hours. That saves", advice())
    tte(line, table=fleet(shape=0.6))
    assert "Run the units to failure" in advice()
    assert "falls with age" in findings()
    tte(line, table=pd.concat([fleet(40, 5, 1), fleet(160, 700, 8)]))
    assert advice().startswith("Do not act on this page's figures, as the data reject the model")
    assert "spares" not in advice()


@pytest.mark.slow
def test_a_large_bad_group_is_compared_with_the_others(tte):
    table = pd.concat([fleet(3000, site="<b>large</b>"), fleet(100, 2000, site="small")])
    tte(f"{LIVES} --by site --report r.html", table=table)
    assert advice().startswith("Look first at <b>large</b>")
    assert "<b>" not in Path("r.html").read_text("utf-8")


@pytest.mark.slow
def test_a_growth_programme_is_tracked_and_drawn(tte):
    line = "growth in.csv --time hours --end 1000 --target-mtbf 10 --format json --report r.html"
    growing = 1000 * (np.arange(0.5, 40) / 40) ** 2
    plan = "--target-time 5000 --initial-mtbf 2 --first-phase 100"
    (row,) = tte(f"{line} {plan}", table=pd.DataFrame({"hours": growing})).json
    assert (row["progress"], "Accept" in advice()) == ("ahead", True)
    assert "MTBF over time" in part('id="groups"', "</html>")
    tte(line, table=pd.DataFrame({"hours": np.append(growing / 4, np.linspace(900, 999, 20))}))
    assert advice().startswith("Do not act on this page's figures: one trend does not fit")


@pytest.mark.slow
def test_an_overhaul_is_advised_only_where_repairs_surely_come_faster(tte):
    line = "growth in.csv --time hours --end 100 --overhaul-cost 20 --repair-cost 2 --format json --report r.html"
    steady = 100 * np.arange(0.5, 30) / 30
    (row,) = tte(line, table=pd.DataFrame({"hours": 100 * (steady / 100) ** 0.4})).json
    (beta,), scale = row["beta"], row["scale"]
    close(row["overhaul_age"], (10 / (scale * (beta - 1))) ** (1 / beta))
    assert advice().startswith("Overhaul each system at")
    tte(line, table=pd.DataFrame({"hours": steady}))
    assert advice().startswith("Do not start overhauls on this evidence")


@pytest.mark.slow
def test_a_chart_of_one_month_is_drawn_by_lot_and_by_month(tte):
    tte("warranty in.csv --report r.html", table="Ship month,Shipped,1,2,3\n2024-01,1000,5,7,9\n")
    assert "in the 12 months after 2024-04" in advice()
    assert all(f"Returns so far, by {way}" in part('id="groups"', "</html>") for way in ("lot", "month"))


@pytest.mark.slow
def test_the_bearing_cage_is_forecast_and_drawn(tte, folder):
    line = f"survival {{}} --time hours --event event --weight count --method weibull --horizon 300 {COSTS}"
    (row,) = tte(f"{line} --format json --report r.html", folder / "bearingcage.csv").json
    assert round(row["forecast"]["mean"], 3) == 5.058
    assert "Do not start replacing by age on this evidence" in advice()


@pytest.mark.slow
def test_device_a_is_carried_to_its_use_and_drawn(tte, folder):
    line = "survival {} --time hours --event event --weight count --method lognormal --format json"
    line += " --stress celsius=arrhenius --for celsius=10"
    (row,) = tte(f"{line} --bounds wald", folder / "devicea.csv").json
    close([*row["coef"].values(), row["sigma"]], [0.62788, 0.97782], atol=5e-6)
    assert [round(row[f"b10_in_use{end}"]) for end in ("", "_lower", "_upper")] == [60_536, 25_583, 143_242]
    (row,) = tte(f"{line} --report r.html", folder / "devicea.csv").json
    assert [round(row[f"b10_in_use_{end}"]) for end in ("lower", "upper")] == [27_854, 165_721]
    assert "nine units in ten lasting at least 27,900 hours" in advice()


@pytest.mark.slow
def test_the_drives_report_opens_with_the_worst_and_the_costliest(tte, folder):
    line = "survival {} --time time --event status --by model --method weibull --unit days --report r.html"
    assert tte(line, folder / "drives.csv.gz").code == 0
    assert advice().startswith("Deal first with ST3000DM001")
    assert re.search(
        r"strongest against [^:]*ST3000DM001 at .*most failures came from ST3000DM001 \(1,306\)", findings()
    )
    shown = re.sub(r'(?s)<details class="remedy">.*?</details>', "", Path("r.html").read_text("utf-8"))
    shown = shown.partition("<body>")[2].partition('<h2 id="notes">')[0]
    assert shown.count("No event was observed") == 1
    assert not re.search(r"--[a-z]|\de\+\d", re.sub('src="[^"]*"', "", shown))
