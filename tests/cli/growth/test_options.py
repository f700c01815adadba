"""Each option of ``tte growth`` changes a figure, to a value that is known from elsewhere."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from tests.support import DATA

HANDBOOK = json.loads((DATA / "crow_amsaa_examples.json").read_text())["B"]
TIMES, KNOWN = pd.DataFrame({"t": HANDBOOK["times"]}), HANDBOOK["recomputed"]
ON_TIMES = "growth in.csv --time t --format json"
ON_COUNTS = "growth in.csv --date period --count n --format json"
# m(t) is 60 t^2 up to period 4, grows as t up to period 8, and then as t^2 again.
PHASED = pd.DataFrame({"period": range(1, 13), "n": [60, 180, 300, 420, 240, 240, 240, 240, 510, 570, 630, 690]})


def assert_close(actual, expected, rtol=1e-7):
    np.testing.assert_allclose(np.asarray(actual, float), np.asarray(expected, float), rtol=rtol, equal_nan=False)


def test_event_times_are_weighted_grouped_and_counted_from_the_origin(tte):
    table = "t,w,g\n12,3,a\n14,1,a\n,5,a\n11,1,b\n14,2,b"
    found = tte(f"{ON_TIMES} --weight w --by g --origin 10 --end 18 --drop-missing", table=table).json
    assert [(row["group"], row["events"]) for row in found] == [("a", 4), ("b", 3)]
    # beta = N / sum of w log(T / t), on a clock that runs from 0 to 8.
    assert_close([row["beta"][0] for row in found], [4 / np.log(4**3 * 2), 3 / np.log(8 * 2**2)])


def test_origin_starts_the_clock_before_the_first_count(tte):
    # m(t) = t^2 from period 1, of which periods 1 and 2 are not in the file.
    table = pd.DataFrame({"period": range(3, 15), "n": np.diff(np.arange(2, 15) ** 2)})
    (row,) = tte(f"{ON_COUNTS} --origin 1", table=table).json
    assert_close([row["origin"], *row["beta"], row["scale"]], [1, 2, 1], 1e-6)


def test_a_system_is_watched_only_from_its_window_start(tte):
    line = f"{ON_TIMES} --system s --window-start from --window-end to"
    (row,) = tte(line, table="t,s,from,to\n2,a,0,8\n4,a,0,8\n7,b,5,10").json

    def exposure(beta):
        return 8**beta + 10**beta - 5**beta

    def score(beta):
        slope = 8**beta * np.log(8) + 10**beta * np.log(10) - 5**beta * np.log(5)
        return 3 / beta + np.log(2 * 4 * 7) - 3 * slope / exposure(beta)

    beta = optimize.brentq(score, 0.1, 10)
    assert_close([*row["beta"], row["scale"]], [beta, 3 / exposure(beta)])


def test_the_mtbf_its_bounds_and_its_target_match_the_handbook(tte):
    (row,) = tte(f"{ON_TIMES} --end 300 --mtbf --level 0.9 --target-mtbf 25 --show summary", table=TIMES).json
    assert_close([row["cumulative_mtbf"], row["mtbf"]], [300 / 27, KNOWN["mtbf"]])
    assert_close([row["mtbf_lower"], row["mtbf_upper"]], KNOWN["mtbf_bounds"], 1e-6)
    # The MTBF at t is 1 / (lambda beta t^(beta - 1)).
    assert_close(row["time_to_mtbf"], (25 * KNOWN["lam"] * KNOWN["beta"]) ** (1 / (1 - KNOWN["beta"])))


def test_event_times_get_the_cramer_von_mises_and_laplace_tests(tte):
    (row,) = tte(f"{ON_TIMES} --end 300 --tests", table=TIMES).json
    laplace = (TIMES["t"].mean() - 300 / 2) / (300 / np.sqrt(12 * 27))
    assert_close(row["cramer_von_mises"]["statistic"], KNOWN["cvm"])
    assert row["trend_test"] == pytest.approx({"statistic": laplace, "p_value": 2 * stats.norm.sf(-laplace)}, rel=1e-7)


@pytest.mark.parametrize("dispersion", [1, 4])
def test_dispersion_multiplies_the_variance_behind_the_bounds_on_beta(tte, dispersion):
    (row,) = tte(f"{ON_TIMES} --end 300 --intervals --level 0.8 --dispersion {dispersion}", table=TIMES).json
    # The variance of log beta is dispersion / N.
    factor = np.exp(stats.norm.ppf(0.9) * np.sqrt(dispersion / 27))
    assert_close([*row["beta_lower"], *row["beta_upper"]], [KNOWN["beta"] / factor, KNOWN["beta"] * factor])


def test_the_forecast_carries_the_power_law_to_each_horizon(tte):
    line = f"{ON_TIMES} --end 300 --horizon 300,100"
    means = 27 * ((np.array([400, 600]) / 300) ** KNOWN["beta"] - 1)
    wide = pd.DataFrame(tte(f"{line} --show forecast", table=TIMES).json)
    assert_close(wide[["time", "mean"]].T, [[400, 600], means])
    narrow = tte(f"{line} --level 0.5").json[0]["forecast"]
    assert_close([narrow["time"], narrow["mean"]], [600, means[1]])
    assert wide["lower"][1] < narrow["lower"] < means[1] < narrow["upper"] < wide["upper"][1]


def best_fit(phases, min_phase):
    """The best log-likelihood of PHASED in this many phases, and its breaks, by trying them all."""
    counts, t = PHASED["n"].to_numpy(), PHASED["period"].to_numpy()

    def loglik(breaks):
        edges = np.log([1, *breaks, 12])
        spans = edges[1:] - np.clip(np.log(t)[:, None], edges[:-1], edges[1:])

        def loss(log_beta):
            means = counts.sum() * np.diff(np.exp(-spans @ np.exp(log_beta)), prepend=0)
            return -stats.poisson.logpmf(counts, means).sum()

        return -optimize.minimize(loss, np.full(phases, 0.3), method="Nelder-Mead", tol=1e-9).fun

    cuts = itertools.combinations(range(1, 12), phases - 1)
    return max((loglik(breaks), list(breaks)) for breaks in cuts if np.diff([0, *breaks, 12]).min() >= min_phase)


@pytest.mark.slow
def test_auto_finds_the_phases_and_the_tables_describe_them(tte):
    line = f"{ON_COUNTS} --phases auto --max-phases 4 --dispersion 1"
    phases = pd.DataFrame(tte(f"{line} --show phases", table=PHASED).json)
    assert_close(phases[["start", "end", "beta"]], [[0, 4, 2], [4, 8, 1], [8, 12, 2]], 1e-6)
    curves = pd.DataFrame(tte(f"{line} --show curves").json)
    assert_close(curves[["period", "count", "fitted"]], PHASED[["period", "n", "n"]], 1e-6)


@pytest.mark.slow
def test_the_candidates_stop_at_max_phases_and_keep_to_min_phase(tte):
    line = f"{ON_COUNTS} --phases auto --max-phases 4 --min-phase 5 --dispersion 1 --show candidates"
    found, expected = tte(line, table=PHASED).json, [best_fit(1, 5), best_fit(2, 5)]
    assert expected[1][1] != best_fit(2, 3)[1]
    # Twelve periods have no room for a third phase of five.
    assert [row["breaks"] for row in found] == [[], expected[1][1], [], []]
    assert [row["chosen"] for row in found] == [False, True, False, False]
    assert_close([row["loglik"] for row in found[:2]], [loglik for loglik, _ in expected])


def test_revisions_name_the_period_and_size_of_a_fall(tte):
    run = tte(f"{ON_COUNTS} --show revisions", table=PHASED.replace({"n": {510: -7}}))
    assert run.json == [{"group": "all", "series": "n", "date": 9, "rule": "falls", "amount": 7}]
