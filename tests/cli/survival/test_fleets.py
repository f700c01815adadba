"""Inspections, few failures and pooled fleets, from a file to the answer."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tte_jax
from tests.support import DATA, close

R = DATA / "r-regression"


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
