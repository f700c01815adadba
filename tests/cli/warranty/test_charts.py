"""Warranty charts, from a file to the answer."""

from pathlib import Path

import numpy as np
import pytest

import tte_jax
from tests.support import DATA, close, reference

NEVADA = DATA / "inputs/nevada.csv"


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
