"""Inspections, few failures, repair logs and warranty charts, from a file to the answer."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tte_jax
from tests.support import DATA, close, reference

NEVADA, R = DATA / "inputs/nevada.csv", DATA / "r-regression"


def test_the_inspection_file(tte):
    line = "survival {} --time lower --upper upper --event state --weight count --method weibull --format json"
    run = tte(line, DATA / "inputs/inspection.csv")
    close([run.json[0][name] for name in ("shape", "scale", "events")], [1.23274, 829.946, 10], rtol=4e-6)
    assert "1 censored row to be working still" in run.err


@pytest.mark.slow
def test_intervals_as_r_writes_them(tte):
    line = "survival {} --time left --upper right --format json"
    (row,) = tte(line + " --weight weight --method turnbull --at 10,12", R / "turbine_data.csv").json
    close([row["loglik"], row["survival"]["10"], row["survival_lowest"]["12"]], [-184.988153412068, 40 / 43, 40 / 43])
    (row,) = tte(line + " --method weibull --covariate chemo", R / "bcdeter_data.csv").json
    close(row["coef"]["chemo"], -0.566401921571056, rtol=1e-7)
    assert tte(line + " --method weibull", "in.csv", table="left,right\n1,10\n10,100\n100,Inf").json[0]["events"] == 2


@pytest.mark.parametrize(
    ("flags", "table", "message"),
    [
        ("--method weibull", "a,b\n5,3", "row 2, column 'b': '3' is before 'a'"),
        ("--method weibull --event e", "a,b,e\n5,,1", "gives no upper end to a failure"),
        ("--method weibull", "a,b,c\n,,1", "is a missing value"),
        ("--method km", "a,b\n1,2", "It is for turnbull, exponential"),
        ("--method weibull --pool", "a,b\n1,2", "--pool needs several groups"),
    ],
)
def test_intervals_that_are_refused(tte, flags, table, message):
    run = tte(f"survival in.csv --time a --upper b {flags}", table=table)
    assert (run.code, message in run.err) == (2, True)


@pytest.mark.slow
def test_a_known_shape_bounds_the_life_without_a_failure(tte):
    line = "survival in.csv --time t --event e --method weibull --shape 2 --side lower --level 0.9 --format json"
    (row,) = tte(line + " --report page.html", table="t,e\n100,no\n200,no\n300,no").json
    assert (row["status"], row["scale"]) == ("no_events", None)
    close(row["scale_lower"], (140_000 / np.log(10)) ** 0.5)
    assert "at least 247" in Path("page.html").read_text("utf-8")


@pytest.mark.slow
def test_pooled_lifetimes(tte):
    table = pd.DataFrame({"t": [2, 5, 9, 9, 1, 3, 4, 9, 9, 9, 9, 9], "g": np.repeat(list("abc"), 4)}).eval("e = t < 9")
    fits = tte_jax.pooled_parametric(table.t, table.e, by=table.g)
    line = "survival in.csv --time t --event e --by g --method weibull --pool --format json"
    rows = tte(line + " --report page.html", table=table).json
    close(
        [[row["quantile_lower"]["0.1"], row["chance_worse"]] for row in rows],
        np.c_[fits.quantile_interval(0.1)[0], fits.chance_worse()],
    )
    assert all(text in Path("page.html").read_text("utf-8") for text in ("For a new group", "Weibull probability plot"))
    typical, new = tte(line + " --show population").json
    close(
        [typical["scale"], new["quantile_upper"]["0.1"]],
        [fits.population.typical.scale, fits.population.new_fleet.quantile_interval(0.1)[1]],
    )


@pytest.mark.slow
def test_pooled_repairs_include_an_engine_that_had_none(tte):
    line = "growth {} --time days --event event --by engine --pool --mtbf --horizon 100 --format json"
    rows = tte(line, DATA / "inputs/repair_log.csv").json
    fits = tte_jax.pooled_crow_amsaa(
        [[100, 350], [1, 1], [200, 420]], weight=[[1], [0], [1]] * np.ones(2), end=[600, 500, 550]
    )
    close(
        [[*row["beta"], row["mtbf"], row["forecast"]["mean"]] for row in rows],
        np.c_[fits.beta, fits.mtbf(), fits.forecast(100).mean],
        rtol=1e-7,
    )
    assert [row["events"] for row in rows] == [2, 0, 2]
    assert [row["group"] for row in tte(line + " --show population", DATA / "inputs/repair_log.csv").json] == [
        "typical",
        "new",
    ]


def test_the_mean_count_and_the_common_beta(tte):
    line = "growth {} --time time --system system --window-end end --format json"
    (row,) = tte(line + " --mcf --report page.html", DATA / "crow_common_beta.csv").json
    close([*row["common_beta"].values(), row["mean_count"]], [0.615, 1.762, 2, 0.414, 12], atol=5e-4)
    assert "Mean cumulative repairs" in Path("page.html").read_text("utf-8")
    last = tte(line + " --show mcf", DATA / "crow_common_beta.csv").json[-1]
    close([last["mean_count"], last["fitted"], last["se"]], [12, 12, 14**0.5 / 3])


@pytest.mark.slow
def test_no_deaths(tte):
    line = "deconvolve in.csv --date d --inflow cases --outflow deaths --max-lag 2 --intervals --format json"
    (row,) = tte(line, table="d,cases,deaths\n1,100,0\n2,200,0\n3,300,0\n4,400,0").json
    close(row["share_upper"]["deaths"], np.log(40) / 300)


@pytest.mark.slow
def test_the_nevada_chart(tte):
    run = tte("warranty {} --format json --at 3 --quantile 0.1 --report page.html", NEVADA)
    (row,) = run.json
    close([row["shape"], row["scale"]], [1.40729, 24.1292], rtol=4e-6)
    close([row["survival"]["3"], row["quantile"]["0.1"]], [np.exp(-((3 / 24.1292) ** 1.40729)), 4.876], rtol=1e-3)
    assert "between a - 1 and a" in run.err
    assert "Returns to come in each month" in Path("page.html").read_text("utf-8")
    (wald,) = tte("warranty {} --format json --bounds wald", NEVADA).json
    close(wald["shape_lower"] * wald["shape_upper"], wald["shape"] ** 2)
    assert "2024-06" in tte("warranty {}", NEVADA).out


@pytest.mark.slow
def test_a_plan_in_the_file_or_in_flags(tte):
    line = "warranty in.csv --forecast 3 --warranty-period 5 --show forecast --format json"
    in_flags = tte(line + " --shipments 100,0,50", table=NEVADA.read_text()).json
    in_file = tte(line, table=NEVADA.read_text() + "May 2024,100,,,,\nJul 2024,50,,,,").json
    close([row["mean"] for row in in_file], [row["mean"] for row in in_flags])
    returns = [[2, 4, 5, 3], [3, 5, 6, None], [1, 4, None, None], [3, None, None, None]]
    forecast = tte_jax.warranty([200, 240, 180, 260], returns, warranty_period=5).forecast(3, shipments=[100, 0, 50])
    close([[row["mean"], row["total_upper"]] for row in in_flags], np.c_[forecast.mean, forecast.total_upper])
    assert [row["period"] for row in in_flags] == ["2024-06", "2024-07", "2024-08"]


@pytest.mark.parametrize("when", ["--return-period return_period", "--age age"])
def test_a_long_file_with_exact_ages(tte, when):
    line = (
        f"warranty {{}} --ship-period ship_period --shipped shipped --returns returns {when} --ages exact --forecast 1"
    )
    (row,) = tte(line + " --format json", DATA / "warranty/nevada_3x3.csv").json
    close([row["shape"], row["scale"], row["forecast"]["total"]], [2.4928, 6.6951, 28.59], rtol=4e-4)


@pytest.mark.slow
def test_products_by_age_in_running_totals(tte):
    table = "product,built,n,1,2\na,1,100,10,19\na,2,100,10,0\nb,1,100,20,36\nb,2,100,20,0"
    line = (
        "warranty in.csv --by product --columns ages --cumulative --as-of 3 --family exponential --at 1 --format json"
    )
    close([row["survival"]["1"] for row in tte(line, table=table).json], [0.9, 0.8])
    close(tte(line.replace("--family exponential", "--shape 1")).json[0]["survival"]["1"], 0.9)


@pytest.mark.slow
def test_a_warranty_that_has_ended_is_noticed(tte):
    chart = (
        reference("inputs/nevada.csv").head(1).assign(**{f"{month} 2024": 0 for month in ("Jun", "Jul", "Aug", "Sep")})
    )
    chart.iloc[0, 1:6] = [2000, 20, 22, 25, 24]
    assert "use --warranty-period" in tte("warranty in.csv --as-of 2024-09 --period month", table=chart).err
    assert "use --warranty-period" not in tte("warranty in.csv --as-of 2024-09 --warranty-period 4").err
