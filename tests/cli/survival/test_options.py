"""Each option of ``tte survival`` changes a figure, to a value that is known from elsewhere."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.support import DATA, reference

R = DATA / "r-survival"
AML = R / "aml_data.csv"
ON_FILE = "survival {} --time time --event event --format json"
ON_TABLE = "survival in.csv --time t --event e --format json"
Z_80 = stats.norm.ppf(0.9)

# Two intervals: one failure among 4 units on (0, 1], and one among 3 on (1, 3].
FOUR_UNITS = "t,e\n1,1\n3,1\n3,0\n3,0"
# The rate is high up to time 6, low up to 306, and high again.
BATHTUB = pd.DataFrame({"t": np.cumsum([1] * 6 + [50] * 6 + [1] * 6), "e": 1})
# Short and long gaps take turns, so the last interval alone is the worst guide to the next.
GAPS = np.tile([1, 9], 4)
TURNS = pd.DataFrame({"t": [*GAPS.cumsum(), *[GAPS.sum()] * 4], "e": [1] * 8 + [0] * 4})
TURNS_EXPOSURE = GAPS * np.arange(12, 4, -1)


def assert_close(actual, expected, rtol=1e-9):
    np.testing.assert_allclose(np.asarray(actual, float), np.asarray(expected, float), rtol=rtol, equal_nan=False)


def column(run, name):
    return [row[name] for row in run.json]


def with_bounds(row, name, key):
    return [row[f"{name}{suffix}"][key] for suffix in ("", "_lower", "_upper")]


def pooled(name):
    return reference(f"r-survival/{name}.csv").query("group == 'all'")


def test_start_and_end_give_days_and_as_of_censors_the_rest(tte):
    table = "in,out\n2024-01-01,2024-01-04\n2024-01-02,2024-01-12\n2024-01-25,"
    run = tte("survival in.csv --start in --end out --as-of 2024-01-31 --show curves --format json", table=table)
    assert column(run, "time") == [3, 6, 10]
    assert column(run, "survival") == pytest.approx([2 / 3, 2 / 3, 0], rel=1e-12)


@pytest.mark.parametrize(
    ("flags", "events", "median"),
    [("--event-value worn --event-value burnt", 2, 2), ("--censored-value worn --censored-value burnt", 1, 3)],
)
def test_named_values_say_which_rows_failed(tte, flags, events, median):
    (row,) = tte(f"{ON_TABLE} {flags}", table="t,e\n1,worn\n2,burnt\n3,sold").json
    assert (row["events"], row["median"]) == (events, median)


def test_drop_missing_fits_the_complete_rows(tte):
    (row,) = tte(f"{ON_TABLE} --drop-missing", table="t,e\n1,1\n,1\n2,\n5,1\n7,1").json
    assert (row["n"], row["median"]) == (3, 5)


def test_kaplan_meier_quantiles_and_restricted_means_match_r(tte):
    (row,) = tte(f"{ON_FILE} --method km --quantile 0.25,0.5 --rmst 45 --show summary", AML).json
    quantiles = pooled("aml_quantiles").query("conf_type == 'log-log' and prob <= 0.5")
    assert_close([with_bounds(row, "quantile", p) for p in ("0.25", "0.5")], quantiles[["quantile", "lower", "upper"]])
    assert_close([[row["rmst"]["45"], row["rmst_se"]["45"]]], pooled("aml_rmst").query("tau == 45")[["rmst", "se"]])


def test_level_sets_the_kaplan_meier_bounds(tte):
    (row,) = tte(f"{ON_FILE} --at 23 --quantile 0.25 --level 0.8", AML).json
    curve = pooled("aml_km").set_index("time")
    power = np.exp(Z_80 * curve["se_logsurv"] / -np.log(curve["surv"]))
    band = curve["surv"] ** power, curve["surv"] ** (1 / power)
    assert_close(with_bounds(row, "survival", "23"), [curve["surv"][23], band[0][23], band[1][23]])
    # A quantile's bounds are where the band's edges first reach it.
    assert [row["median_lower"], row["median_upper"]] == [(edge <= 0.5).idxmax() for edge in band]
    assert with_bounds(row, "quantile", "0.25")[1:] == [(edge <= 0.75).idxmax() for edge in band]


@pytest.mark.parametrize(
    ("data", "flags", "estimate", "time"),
    [
        ("aml", "--ties together", "na", 23),
        ("aml", "--ties units", "fh", 23),
        ("lungw", "--ties rows --weight weight", "fh", 11),  # rows and units differ only with weights
    ],
)
def test_nelson_aalen_matches_r_under_each_rule_for_ties(tte, data, flags, estimate, time):
    (row,) = tte(f"{ON_FILE} --method nelson-aalen {flags} --at {time} --level 0.8", R / f"{data}_data.csv").json
    hazard, error = pooled(f"{data}_km").set_index("time").loc[time, [f"{estimate}_cumhaz", f"{estimate}_se"]]
    expected = hazard * np.exp(np.array([0, -1, 1]) * Z_80 * error / hazard)
    assert_close(with_bounds(row, "cumulative_hazard", str(time)), expected)


@pytest.mark.parametrize("variance", ["delta", "aalen"])
def test_each_variance_of_an_incidence_matches_its_r_package(tte, variance):
    line = "survival {} --time time --cause cause --method aalen-johansen --at 60 --level 0.8 --format json"
    (row,) = tte(f"{line} --variance {variance}", R / "mgus2_data.csv").json
    incidence, delta_error = pooled("mgus2_aj").set_index("time").loc[60, ["cif2", "se2"]]
    aalen_variance = reference("r-survival/mgus2_cuminc.csv").set_index("time").loc[60, "var2"]
    error = delta_error if variance == "delta" else np.sqrt(aalen_variance)
    power = np.exp(Z_80 * error / (-incidence * np.log(incidence)))
    assert_close(with_bounds(row, "incidence_at", "2@60"), incidence ** np.array([1, power, 1 / power]))


@pytest.mark.parametrize(
    ("family", "noise"),
    [
        ("exponential", stats.gumbel_l),
        ("weibull", stats.gumbel_l),
        ("lognormal", stats.norm),
        ("loglogistic", stats.logistic),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_family_gives_the_survival_and_quantile_of_rs_fit(tte, family, noise):
    (row,) = tte(f"{ON_FILE} --method {family} --at 20 --quantile 0.1", AML).json
    fit = reference("r-survival/aml_survreg.csv").query("rhs == '1' and dist == @family").iloc[0]
    log_time = noise(fit["coef"], fit["scale"])
    expected = [log_time.sf(np.log(20)), np.exp(log_time.ppf(0.1))]
    assert_close([row["survival"]["20"], row["quantile"]["0.1"]], expected, 1e-6)


def best_breaks(number, min_events):
    """Twice the best log-likelihood of BATHTUB with this many breaks, and the breaks, by trying them all."""
    time = BATHTUB["t"].to_numpy()

    def twice_loglik(breaks):
        edges = np.array([0, *breaks, time[-1]])
        events = np.diff(np.searchsorted(time, edges, side="right"))
        exposure = np.diff(np.minimum(time, edges[:, None]).sum(axis=1))
        return 2 * events @ np.log(events / exposure) if events.min() >= min_events else -np.inf

    return max((twice_loglik(breaks), list(breaks)) for breaks in itertools.combinations(time[:-1], number))


def test_change_points_are_the_best_that_leave_min_events_in_each_piece(tte):
    line = f"{ON_TABLE} --method piecewise --change-points 1"
    free, held = (best_breaks(1, min_events)[1] for min_events in (5, 8))
    assert free != held
    assert column(tte(line, table=BATHTUB), "breaks") == [free]
    assert column(tte(f"{line} --min-events 8"), "breaks") == [held]


@pytest.mark.slow
def test_auto_takes_a_change_point_only_if_it_gains_more_than_the_penalty(tte):
    line = f"{ON_TABLE} --method piecewise --change-points auto"
    (one, single), (two, pair) = best_breaks(1, 5), best_breaks(2, 5)
    assert column(tte(f"{line} --penalty {two - one - 0.01}", table=BATHTUB), "breaks") == [pair]
    assert column(tte(f"{line} --penalty {two - one + 0.01}"), "breaks") == [single]
    assert column(tte(f"{line} --penalty {two - one - 0.01} --max-change-points 1"), "breaks") == [single]


def test_malla_mukerjee_spreads_each_jump_over_its_interval(tte):
    line = f"{ON_TABLE} --method piecewise --malla-mukerjee --at 2 --quantile 0.2"
    (row,) = tte(line, table="t,e\n1,1\n2,0\n3,1\n4,1").json
    # The hazard is 1/4 on (0, 1], and (1/2) / 2 on (1, 3], where failures over exposure would be 1/5.
    assert_close([row["survival"]["2"], row["quantile"]["0.2"]], [np.exp(-2 / 4), -4 * np.log(0.8)])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "name", "expected"),
    [
        ("--model logistic --s0 0.8 --t0 0.5", "rate", [1 / (0.2 * 4 * 0.5), 1 / (0.4 * 3 * 2)]),
        # 0.9999 is the first start from which one more 9 moves the curve by less than 1e-4.
        ("--model logistic --s0 auto", "survival", [0.9999 * 3 / 4, 0.9999 / 2]),
        ("--flow 0.25", "rate", [(1 + 0.25) / 4, (1 + 0.25 * 2) / 6]),
        ("--discrete", "rate", [1 / 4, 1 / 3]),
        ("--breaks 2", "rate", [1 / (4 + 3), 1 / 3]),
        # By Ito's formula, with u = d / z: sigma^2 D is u^2 for the square, and -2 (log(1 - u) + u) for the log.
        ("--transform square", "sigma", [1 / 4, 1 / 3 / np.sqrt(2)]),
        ("--transform log", "sigma", np.sqrt([-2 * (np.log(3 / 4) + 1 / 4), -(np.log(2 / 3) + 1 / 3)])),
        ("--transform none", "sigma", [0, 0]),
    ],
)
def test_the_hybrid_recursion_worked_by_hand(tte, flags, name, expected):
    assert_close(column(tte(f"{ON_TABLE} --method hybrid {flags} --show curves", table=FOUR_UNITS), name), expected)


def test_a_recursion_gives_its_own_survival_and_quantile(tte):
    (row,) = tte(f"{ON_TABLE} --method hybrid --s0 0.8 --at 2 --quantile 0.3", table=FOUR_UNITS).json
    # Kaplan-Meier would give 0.75 and 3.
    assert_close([row["survival"]["2"], row["quantile"]["0.3"]], [0.8 * 3 / 4, 1])


def test_a_forecast_takes_its_steps_to_the_horizon_with_the_printed_interval(tte):
    line = f"{ON_TABLE} --method hybrid --forecast 2 --horizon 3 --interval printed --level 0.8 --show forecast"
    steps = pd.DataFrame(tte(line, table=FOUR_UNITS).json)
    survival, sigma = 0.5 * (1 - 1.5 / 6) ** np.array([1, 2]), 1 / 3 / np.sqrt(2)
    assert steps["time"].tolist() == [4.5, 6]
    assert_close(steps[["survival", "lower", "upper"]], np.outer(survival, 1 + np.array([0, -1, 1]) * Z_80 * sigma))


def test_llgmm_matches_table_25_of_the_dissertation(tte):
    data = reference("dissertation/datasets.csv").query("dataset == 'leukemia_control'")
    line = "survival in.csv --time time --event event --weight count --show curves --format json"
    run = tte(f"{line} --method llgmm --model linear --transform log --s0 0.99 --t0 0", table=data)
    found = pd.DataFrame(run.json).set_index("time")
    cells = reference("dissertation/tables.csv").query("table == 25 and s0 == 0.99")
    assert {"rate", "sigma", "survival"} <= set(cells["quantity"])
    for cell in cells.itertuples():
        assert found.loc[cell.time, cell.quantity] == pytest.approx(cell.printed, abs=cell.tolerance)


@pytest.mark.slow
def test_llgmm_takes_breaks(tte):
    run = tte(f"{ON_TABLE} --method llgmm --model linear --breaks 2 --max-lag 1 --show curves", table=FOUR_UNITS)
    assert_close([column(run, "time"), column(run, "rate")], [[2, 3], [1 / 7, 1 / 3]])


@pytest.mark.slow
@pytest.mark.parametrize(("flags", "lag"), [("--select fit --max-lag 2", 1), ("--select forecast --max-lag 2", 2)])
def test_only_selecting_by_forecast_pools_intervals_and_no_more_than_max_lag(tte, flags, lag):
    run = tte(f"{ON_TABLE} --method llgmm --model linear {flags} --show curves", table=TURNS)
    assert max(column(run, "lag")) == lag  # with no limit, selecting by forecast pools 3 at the third failure
    assert_close(column(run, "rate")[-1], lag / TURNS_EXPOSURE[-lag:].sum())


def test_epsilon_is_the_largest_admissible_error(tte):
    line = f"{ON_TABLE} --method llgmm --model linear --select forecast --max-lag 2 --show curves"
    # The failures that the pooled rate predicts for the last interval, less the one that was seen.
    error = 2 / TURNS_EXPOSURE[-2:].sum() * TURNS_EXPOSURE[-1] - 1
    assert tte(f"{line} --epsilon {error * 1.001}", table=TURNS).json[-1]["admissible"] is True
    assert tte(f"{line} --epsilon {error * 0.999}").json[-1]["admissible"] is False


@pytest.mark.slow
def test_compare_gives_each_option_to_the_estimates_that_take_it(tte):
    line = f"{ON_TABLE} --method compare --model loglogistic --s0 0.8 --t0 0.5 --family exponential --show curves"
    (row,) = tte(line, table="t,e\n1,0\n2,1\n3,0\n4,0").json
    # g is proportional to 1 / t at the start of each step: 4 units on (0.5, 1], and 3 on (1, 2].
    recursion = 0.8 * (1 - (1.5 / 0.5) / (4 * 0.5 / 0.5 + 3 * 1 / 1))
    expected = {"hybrid": recursion, "llgmm": recursion, "likelihood": np.exp(-2 / 10), "kaplan_meier": 2 / 3}
    assert {name: row[name] for name in expected} == pytest.approx(expected, rel=1e-7)


def test_rho_gives_peto_and_petos_test_as_in_r(tte):
    (row,) = tte(f"{ON_FILE} --method logrank --group group --rho 1", AML).json
    assert_close(row["p_value"], reference("r-survival/aml_survdiff.csv").query("rho == 1")["p"].iloc[0])


def test_thaler_compares_failures_over_exposure_in_the_two_states(tte):
    (row,) = tte(f"{ON_TABLE} --method thaler --state s", table="t,e,s\n1,1,0\n3,1,0\n4,1,1\n6,0,1").json
    assert_close([row["log_ratio"], row["log_ratio_se"]], [np.log((2 / 4) / (1 / 10)), np.sqrt(1 / 2 + 1 / 1)])
