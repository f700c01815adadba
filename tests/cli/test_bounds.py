"""The choice of bounds, those on breaks, and the warnings about both."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tte_jax
from tests.support import close

FLEET = "t,e,w\n1,1,1\n2,1,1\n3,1,1\n3,0,997"
SURVIVAL = "survival in.csv --time t --event e --weight w --format json"


def test_few_failures_and_figures_far_beyond_the_data_are_warned_of(tte):
    run = tte(f"{SURVIVAL} --method weibull --quantile 0.1 --at 2,50", table=FLEET)
    warnings = [line.partition(" is over 3 times")[0] for line in run.err.splitlines() if "warning" in line]
    assert warnings == [
        "warning: With under 50 failures the default bounds are too narrow. Use --bounds likelihood.",
        *(f"warning: {subject}" for subject in ("The median", "A time in --at", "A --quantile")),
    ]
    assert "--bounds" not in tte(f"{SURVIVAL} --bounds exact").err


def test_a_one_sided_likelihood_bound_on_the_mean_life_is_the_chi_square_one(tte):
    (row,) = tte(f"{SURVIVAL} --method exponential --bounds likelihood --side lower --level 0.9", table=FLEET).json
    close(row["scale_lower"], 2 * 2997 / stats.chi2.ppf(0.9, 6), rtol=2e-3)
    assert row["scale_upper"] is None


def test_exact_bounds_reach_the_summary_and_the_curves(tte):
    table = "t,e,w,g\n1,1,1,a\n2,1,2,a\n2,0,7,a\n5,0,4,b"
    rows = tte(f"{SURVIVAL} --by g --bounds exact --level 0.9 --at 0.5 --curves km.csv", table=table).json
    close([row["survival_lower"]["0.5"] for row in rows], 0.05 ** (1 / np.array([10, 4])))
    expected = [stats.binomtest(alive, units).proportion_ci(0.9) for alive, units in ((9, 10), (7, 10), (4, 4))]
    close(pd.read_csv("km.csv")[["lower", "upper"]], expected)


def test_the_report_has_the_better_bounds_while_the_output_keeps_the_default(tte):
    (row,) = tte(f"{SURVIVAL} --at 0.5 --report page.html", table=FLEET).json
    assert row["survival_lower"]["0.5"] == 1
    page = Path("page.html").read_text("utf-8")
    assert f"{0.025 ** (1 / 1000):.2%}" in page
    assert "has the exact bounds" in page


@pytest.mark.parametrize(
    ("flags", "message"),
    [("--bounds likelihood", "--bounds for km takes one of log-log"), ("--side lower", "--side does not apply")],
)
def test_bounds_of_another_method_are_refused(tte, flags, message):
    run = tte(f"{SURVIVAL} {flags}", table=FLEET)
    assert (run.code, message in run.err) == (2, True)


def test_change_points_come_with_bounds(tte):
    time = np.append(np.linspace(1, 100, 20), np.linspace(101, 110, 40))
    (row,) = tte(
        "survival in.csv --time t --method piecewise --change-points 1 --format json", table=pd.DataFrame({"t": time})
    ).json
    lower, upper = tte_jax.piecewise_exponential(time, change_points=1).break_interval()
    close([row["breaks_lower"], row["breaks_upper"]], [lower, upper])
    assert lower[0] < 101 <= upper[0] < 110


@pytest.mark.slow
@pytest.mark.parametrize("periods", [np.arange(101, 121), np.datetime64("2024-03-01") + np.arange(20)])
def test_bounds_on_a_growth_break_are_in_the_files_own_periods(tte, periods):
    table = pd.DataFrame({"d": periods, "n": [1000] * 10 + [3000] * 10})
    line = "growth in.csv --date d --count n --phases 2 --dispersion 1 --intervals --horizon 100"
    run = tte(f"{line} --format json", table=table)
    found = [run.json[0][name][0] for name in ("breaks_lower", "breaks", "breaks_upper")]
    place = list(map(str, periods)).index(str(found[1]).removesuffix(".0"))
    assert [str(x).removesuffix(".0") for x in found] == list(map(str, periods[place - 1 : place + 2]))
    assert "The forecast is over 3 times as far out" in run.err
