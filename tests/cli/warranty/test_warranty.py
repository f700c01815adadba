"""A warranty chart through the command, against its columns through Python."""

import re

import numpy as np
import pandas as pd
import pytest

import tte_jax
from tests.support import close

LAYOUTS = ("by month", "by age", "words", "no dates", "transposed", "running totals", "long")


def made_up_chart(random):
    cohorts = int(random.integers(3, 7))
    shipped = random.integers(200, 900, cohorts)
    rates = random.uniform(0.004, 0.02) * np.arange(1, cohorts + 1) ** random.uniform(-0.3, 0.6)
    return shipped, np.where(np.tri(cohorts)[::-1], random.poisson(shipped[:, None] * rates), np.nan)


def as_file(layout, shipped, returns, random):
    """The chart as a frame, and the flags that it needs."""
    size = len(shipped)
    months = pd.period_range("2023-09", periods=size + 1, freq="M").strftime(str(random.choice(["%b %Y", "%Y-%m"])))
    cohorts, flags = pd.DataFrame({"Ship month": months[:-1], "Shipped": shipped}), ""
    by_age = pd.DataFrame(returns, columns=range(1, size + 1))
    by_month = pd.DataFrame([np.roll(row, lag) for lag, row in enumerate(returns)], columns=months[1:])
    if layout == "no dates":
        return cohorts[["Shipped"]].join(by_age)[:: random.choice([1, -1])], flags
    if layout == "long":
        frame = cohorts.join(by_age).melt(list(cohorts), var_name="age", value_name="back").dropna()
        flags = "--returns back --age age"
    elif layout == "running totals":
        frame, flags = cohorts.join(by_age.cumsum(axis=1)), "--cumulative"
    else:
        frame = cohorts.join({"by age": by_age, "words": by_month.add_prefix("Returns ")}.get(layout, by_month))
    frame = frame.iloc[random.permutation(len(frame))]
    return frame.set_index("Ship month").T.reset_index() if layout == "transposed" else frame, flags


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 8))])
def test_a_chart_through_the_command_equals_its_columns_through_python(tte, seed):
    random = np.random.default_rng(seed)
    shipped, returns = made_up_chart(random)
    plan = int(random.integers(0, 500))
    fit = tte_jax.warranty(shipped, returns, ages="exact", by=[0] * len(shipped))[0]
    forecast = fit.forecast(1, shipments=plan)
    for layout in LAYOUTS:
        frame, flags = as_file(layout, shipped, returns, random)
        line = f"warranty in.csv --ages exact --forecast 1 --shipments {plan} --format json {flags}"
        (row,) = tte(line, table=frame).json
        found = [row["shape"], row["scale"], row["forecast"]["total"], row["forecast"]["total_upper"]]
        close(found, [fit.shape, fit.scale, forecast.total[0], forecast.total_upper[0]])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("table", "advice"),
    [
        ("m,n,1,2,3\n2024-02,200,5,8,0\n2024-03,200,3,0,0\n2024-01,200,4,7,9", "--as-of 2024-04"),
        ("m,n,2,3,4,5\n1,200,4,7,9,0\n2,200,,5,8,0\n3,200,,,3,0", "--as-of 4"),
        ("Shipped,1,2,3\n200,4,7,9\n200,5,8,0\n200,3,0,0", "--as-of 4"),
        ("Shipped,1,2,3\n200,4,7,9\n200,0,5,8\n200,0,0,3", None),
    ],
)
def test_the_advice_on_zeros_leads_to_the_right_shape(tte, table, advice):
    run = tte("warranty in.csv --format json", table=table)
    assert "returns[" not in run.err
    if advice is None:
        assert "use --columns periods" in tte("warranty in.csv --columns ages").err
    else:
        assert any(line.startswith("warning") and f"use {advice}." in line for line in run.err.splitlines())
        run = tte(f"warranty in.csv --format json {advice}")
    close(run.json[0]["shape"], 1.523, atol=5e-4)
    assert "zeros" not in run.err


BY_AGE_4 = "Ship month,Shipped,1,2,3,4\nJan 2024,1000,{}\nFeb 2024,1400,{}\nMar 2024,1500,{}\nApr 2024,1200,{}"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rows", "flags"),
    [
        ("3,9,18,29 5,13,26, 4,14,, 5,,,", ""),
        ("3,6,9,11 5,8,13,0 4,10,0,0 5,0,0,0", ""),
        ("3,6,9,11 5,8,13,0 4,10,0,0 5,0,0,0", "--warranty-period 4"),
    ],
)
def test_the_one_advice_on_totals_or_zeros_leads_to_the_right_forecast(tte, rows, flags):
    line = "warranty in.csv --forecast 3 --format json"
    run = tte(f"{line} {flags}", table=BY_AGE_4.format(*rows.split()))
    (advice,) = re.findall(r"warning: .*?use (--[\w -]+)", run.err)
    run = tte(f"{line} {advice}")
    assert run.json[0]["forecast"]["total"] == pytest.approx(172.19, abs=0.01)
    assert "warning" not in run.err
