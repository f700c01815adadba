"""Repair logs through ``tte growth``: their windows, dates, costs and forecasts."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import tte_jax
from tests.support import DATA, close

LOG = "growth in.csv --time km --system unit --event what --format json"
TWO_UNITS = "A,400,{0}\nA,520,{1}\nA,700,{1}\nA,800,{2}\nB,100,{0}\nB,150,{1}\nB,430,{1}\nB,600,{2}"
WORDS = ("start", "fail", "end")
# A is watched twice, B from new, and C has only just started.
TURNS = pd.DataFrame(
    [
        *[("A", 0, "start"), ("A", 30, "fail"), ("A", 50, "end"), ("A", 80, "start"), ("A", 95, "fail")],
        *[("A", 120, "fail"), ("A", 120, "end"), ("B", 0, "start"), ("B", 70, "fail"), ("B", 90, "end")],
        *[("C", 0, "start"), ("C", 0, "end")],
    ],
    columns=["unit", "km", "what"],
)
EVENTS, WINDOWS = [30, 95, 120, 70], [(0, 50), (80, 120), (0, 90)]


def best_law(events, windows):
    """Beta and lambda, from the likelihood as the handbook writes it."""
    start, stop = np.transpose(windows).astype(float)

    def loss(beta):
        return -len(events) * np.log(beta / np.sum(stop**beta - start**beta)) - beta * np.log(events).sum()

    beta = optimize.minimize_scalar(loss, bounds=(0.05, 8), options={"xatol": 1e-9}).x
    return beta, len(events) / np.sum(stop**beta - start**beta)


def assert_law(run, events, windows):
    close([*run.json[0]["beta"], run.json[0]["scale"]], best_law(events, windows), rtol=1e-5)


def log(rows):
    return "unit,km,what\n" + rows.replace(" ", "\n")


def dated(table, **new):
    days = pd.to_datetime(table.unit.map(new)) + pd.to_timedelta(table.km, "D")
    return table.assign(km=days)


@pytest.mark.parametrize(
    ("words", "flags"),
    [
        (WORDS, ""),
        (WORDS, "--event-value fail"),
        (WORDS, "--censored-value end"),
        (WORDS, "--censored-value end --censored-value start"),
        ("SFE", ""),
        (("Begin", "new seal", "Stop"), ""),
        (("on", "fault", "off"), "--event-value fault --start-value on"),
    ],
)
def test_a_start_row_is_no_end(tte, words, flags):
    run = tte(f"{LOG} {flags}", table="unit,km,what\n" + TWO_UNITS.format(*words))
    assert (run.json[0]["beta"], "warning" in run.err) == ([pytest.approx(0.7566, abs=5e-5)], False)


def test_a_mean_count_that_starts_late_says_so(tte):
    run = tte(f"{LOG} --mcf", table="unit,km,what\n" + TWO_UNITS.format(*WORDS))
    close(run.json[0]["mean_count"], 1 + 1 / 2 + 1 / 2 + 1)
    assert "No system was watched from 0" in run.err


def test_a_start_that_is_not_known_gets_its_flag_named(tte):
    run = tte(f"{LOG} --event-value fault", table="unit,km,what\n" + TWO_UNITS.format("on", "fault", "off"))
    assert re.search("warning: .*--start-value", run.err)


@pytest.mark.parametrize("seed", range(3))
def test_several_windows_in_any_order(tte, seed):
    assert_law(tte(LOG, table=TURNS.sample(frac=1, random_state=seed)), EVENTS, WINDOWS)


def test_several_windows_in_columns(tte):
    table = "unit,km,a,b\nA,30,0,50\nA,95,80,120\nA,120,80,120\nB,70,0,90\nB,,100,110"
    line = "growth in.csv --time km --system unit --window-start a --window-end b --format json"
    assert_law(tte(line, table=table), EVENTS, [*WINDOWS, (100, 110)])


def test_one_system_needs_no_name(tte):
    line, table = "growth in.csv --time km --event what --format json", TURNS.query("unit == 'A'")
    assert_law(tte(line, table=table), EVENTS[:3], WINDOWS[:2])
    assert_law(tte(f"{line} --end 130", table=table[:-1]), EVENTS[:3], [(0, 50), (80, 130)])


def test_a_watch_may_start_again_as_it_ends(tte):
    run = tte(LOG, table=log("A,0,start A,30,fail A,50,start A,50,end A,50,fail A,70,fail A,90,end"))
    assert_law(run, [30, 50, 70], [(0, 90)])


def test_dates_are_ages_from_each_first_start(tte):
    assert_law(tte(LOG, table=dated(TURNS, A="2021-03-01", B="2023-12-25", C="2024-06-01")), EVENTS, WINDOWS)
    table = "unit,day,new,last\nA,03/01/2024,01/01/2024,21/01/2024\nB,10/02/2024,01/02/2024,11/02/2024"
    line = "growth in.csv --time day --system unit --window-start new --window-end last --format json"
    assert_law(tte(line, table=table), [2, 9], [(0, 20), (0, 10)])


def test_dates_share_the_clock_of_an_origin(tte):
    table = dated(TURNS, A="2024-01-01", B="2024-01-11", C="2024-01-01")
    assert_law(
        tte(f"{LOG} --origin 2024-01-01", table=table), [31, 96, 121, 81], [(0, 51), (81, 121), (11, 101), (0, 1)]
    )
    run = tte(LOG, table=table.query("what != 'start' and km != '2024-02-20'"))
    assert (run.code, "give it as --origin" in run.err) == (2, True)
    assert_law(tte(f"{LOG} --origin 2024-01-01"), [31, 96, 121, 81], [(0, 121), (0, 101), (0, 1)])


def test_an_event_on_the_day_of_a_start(tte):
    run = tte(LOG, table=log("A,2024-01-01,start A,2024-01-01,fail A,2024-01-09,fail A,2024-01-21,end"))
    assert_law(run, [0.5, 8], [(0, 20)])
    assert "half a day" in run.err


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("A,1,start A,2,fail A,3,start A,4,end", "row 4, column 'km': '3' starts a watch, but no row has ended"),
        ("A,1,fail A,2,start A,4,end", "row 2, column 'km': '1' is an event, but its watch has not started"),
        ("A,1,start A,2,end A,3,fail A,4,start A,5,end", "row 4, column 'km': '3' is an event after its watch ended"),
        ("A,0,start A,0,fail A,4,end", "row 3, column 'km': '0' is not after 0"),
        ("A,1,interval A,4,end", "For inspections, use tte survival"),
    ],
)
def test_faults_in_the_windows(tte, rows, message):
    run = tte(LOG, table=log(rows))
    assert (run.code, message in run.err) == (2, True)


def test_counts_and_ends_that_hide_in_a_column_of_numbers(tte):
    """Each message's advice is added in turn."""
    line, table = "growth in.csv --time t --format json", "t,n\n2,1\n4,2\n8,0"
    for first, advice in {
        "--weight n": "--event 'n' --censored-value 0",
        "--event n --censored-value 0": "--weight 'n'",
    }.items():
        assert re.search(f"warning: .*{advice}", tte(f"{line} {first}", table=table).err)
        assert_law(tte(f"{line} {first} {advice}"), [2, 4, 4], [(0, 8)])


def test_python_reads_the_same_windows(tte):
    fit = tte_jax.mean_cumulative(TURNS.km, TURNS.what, TURNS.unit)
    # B alone is watched at 70, and A alone after 90.
    close(fit.mean_count([30, 70, 120]), [0.5, 1.5, 3.5])
    close(tte(f"{LOG} --mcf", table=TURNS).json[0]["mean_count"], 3.5)
    with pytest.raises(ValueError, match=r"before a row has ended the last, but time\[1\] is 2"):
        tte_jax.mean_cumulative([1, 2, 3], ["start", "start", "end"], list("aaa"))


@pytest.mark.parametrize("currency", [1, 0.37, 100])
def test_costs_get_no_test_of_a_common_beta(tte, currency):
    table = pd.read_csv(DATA / "inputs/three_trucks.csv").assign(cost=np.tile([120, 80, 300, 0], 3) * currency)
    run = tte("growth in.csv --time age --system truck --event event --weight cost --mcf --format json", table=table)
    assert run.json[0]["common_beta"]["p_value"] is None
    close(run.json[0]["mean_count"], 500 * currency)
    assert all(text in run.err for text in ("no test of a common beta", "If it holds costs"))


def test_the_fleet_s_forecast_stands_beside_one_system_s(tte):
    line = "growth {} --time age --system truck --event event --horizon 1000 --format json"
    run = tte(line, DATA / "inputs/three_trucks.csv")
    one, fleet = run.json[0]["forecast"], run.json[0]["fleet_forecast"]
    close([one["mean"], fleet["mean"], one["systems"], fleet["systems"]], [3.594, 10.78, 1, 3], atol=2e-3)
    assert "forecast is for one system" in run.err
    # Trucks of one age are what ``systems`` stands for.
    alike = tte_jax.crow_amsaa(np.arange(1, 10) * 100, windows=[[0, 1000]] * 3).forecast(1000, systems=3)
    close([fleet["lower"], fleet["upper"]], [alike.lower[0], alike.upper[0]])


@pytest.mark.slow
def test_each_system_is_forecast_from_its_own_age(tte):
    table = pd.concat([TURNS.assign(fleet="x"), TURNS.query("unit != 'C'").assign(fleet="y")])
    rows = tte(f"{LOG} --by fleet --horizon 10,40 --show forecast", table=table).json
    beta, scale = best_law(EVENTS, WINDOWS)
    ages = [np.array(own, float) for own in ([120, 90, 0], [120, 90])]
    expected = [scale * np.sum((own + h) ** beta - own**beta) for own in ages for h in (10, 40)]
    close([row["fleet_mean"] for row in rows], expected, rtol=1e-5)
    assert [row["fleet_systems"] for row in rows] == [3, 3, 2, 2]


@pytest.mark.slow
def test_the_fleet_s_bounds_hold_their_level():

    rng, ages, sets = np.random.default_rng(0), np.array([100.0, 300, 500, 1000]), 2000
    counts = rng.poisson(0.001 * ages**1.5, (sets, 4))
    times = ages[:, None] * rng.random((sets, 4, 80)) ** (1 / 1.5)
    weight = np.arange(80) < counts[..., None]
    windows = np.c_[0 * ages, ages]
    fit = tte_jax.crow_amsaa(times.reshape(sets, -1), weight=weight.reshape(sets, -1), windows=windows, dispersion=1)
    forecast = fit._fleet_forecast(1000, ages, 0.9)
    coming = rng.poisson(0.001 * np.sum((ages + 1000) ** 1.5 - ages**1.5), (sets, 1))
    assert np.mean((forecast.lower <= coming) & (coming <= forecast.upper)) == pytest.approx(0.9, abs=0.025)


@pytest.mark.slow
def test_a_pooled_fleet_s_forecast(tte):
    trucks = pd.read_csv(DATA / "inputs/three_trucks.csv")
    table = pd.concat([trucks.assign(fleet="x"), trucks[2:8].assign(fleet="y"), trucks[3:].assign(fleet="z")])
    line = "growth in.csv --time age --system truck --event event --by fleet --pool --horizon 300 --format json"
    rows = tte(line, table=table).json
    close([row["fleet_forecast"]["mean"] / row["forecast"]["mean"] for row in rows], [3, 2, 3])


STARTS_ALONE = "u,t,e\nA,0,{0}\nA,100,{1}\nA,300,{1}\nB,0,{0}\nB,200,{1}\nB,450,{1}"
ON_STARTS = "growth in.csv --time t --system u --event e --format json"


@pytest.mark.slow
def test_a_log_with_no_end_rows(tte):
    run = tte(f"{ON_STARTS} --mtbf --bias-corrected", table=STARTS_ALONE.format("start", "repair"))
    expected = tte_jax.crow_amsaa([100, 200, 300, 450], windows=[[0, 300], [0, 450]]).beta
    close(run.json[0]["beta"], expected)
    for name in ("mtbf_lower", "beta_corrected"):
        assert f"from 0 to the same age, so {name} is blank" in run.err
    refused = tte(ON_STARTS, table=STARTS_ALONE.format(*"SF"))
    assert "row 2, column 'e': 'S' is read as the end of a watch" in refused.err
    advice = re.search("--start-value 'S'", refused.err)[0]
    close(tte(f"{ON_STARTS} {advice}").json[0]["beta"], expected)


@pytest.mark.slow
def test_event_times_with_a_forgotten_count(tte):
    run = tte("growth in.csv --time t --mtbf", table="t,count\n10,2\n30,1\n70,4")
    assert ("use --weight 'count'" in run.err, "is blank" in run.err) == (True, False)
