import numpy as np
import pandas as pd
import pytest

from tests.support import DATA, close, reference

AML = DATA / "r-survival" / "aml_data.csv"
SURVIVAL = "survival {} --time time --event event --format json"


def test_kaplan_meier_by_group_matches_r(tte):
    found = tte(f"{SURVIVAL} --by group --at 23 --rmst 23 --curves km.csv", AML).json
    assert [(row["group"], row["status"], row["n"], row["events"], row["median"]) for row in found] == [
        ("Maintained", "ok", 11, 7, 31),
        ("Nonmaintained", "ok", 12, 11, 23),
    ]
    curves, means = (reference(f"r-survival/aml_{name}.csv").query("group != 'all'") for name in ("km", "rmst"))
    close(pd.read_csv("km.csv")[["time", "survival"]], curves[["time", "surv"]])
    at_23 = [[row[name]["23"] for name in ("survival", "survival_lower")] for row in found]
    close(at_23, curves.query("time == 23")[["surv", "loglog_lower"]])
    close([row["rmst"]["23"] for row in found], means.query("tau == 23")["rmst"])


def test_bounds_that_stay_at_95_percent_say_so(tte):
    row = tte(f"{SURVIVAL} --by group --level 0.8 --show curves", AML).json[0]
    assert "lower_95" in row
    assert "lower" not in row


def test_entry_weight_and_the_order_of_groups(tte):
    table = "t,in,w,g\n2,0,1,unit 10\n4,0,3,unit 10\n5,3,9,unit 10\n1,0,1,unit 2"
    found = tte("survival in.csv --time t --entry in --weight w --by g --at 2 --format json", table=table).json
    assert [(row["group"], row["survival"]["2"]) for row in found] == [("unit 2", 0), ("unit 10", 0.75)]


def test_logrank_matches_r(tte):
    (row,) = tte(f"{SURVIVAL} --method logrank --group group", AML).json
    close([row[name] for name in ("p_value", "n", "events", "median")], [0.0653393220405051, 23, 18, 27])


def test_weibull_matches_r_and_gives_a_curve(tte):
    (row,) = tte(f"{SURVIVAL} --method weibull --curves fit.csv", AML).json
    scale, shape, curve = np.exp(3.64249019410399), 1 / 0.911901983073518, pd.read_csv("fit.csv")
    close([row["scale"], row["shape"]], [scale, shape], rtol=1e-6)
    close(curve["survival"], np.exp(-((curve["time"] / scale) ** shape)), rtol=1e-6)


def test_causes_keep_their_names(tte):
    table = "t,why\n1,500\n1,7\n2,500\n2,0\n3,7\n3,500"
    line = "survival in.csv --time t --cause why --method aalen-johansen --at 3 --format json --curves c.csv"
    (row,) = tte(line, table=table).json
    assert list(row["incidence"]) == ["7", "500"]
    assert row["incidence_at"] == pytest.approx({"7@3": 5 / 12, "500@3": 7 / 12})
    close(pd.read_csv("c.csv")["incidence.500"].iloc[-1], 7 / 12)


def test_piecewise_rates_are_events_over_exposure(tte):
    line = "survival in.csv --time t --event e --method piecewise --breaks 1 --format json"
    close(tte(line, table="t,e\n1,1\n2,0\n3,1\n4,1").json[0]["rate"], [1 / 4, 2 / 6])


def test_a_forecast_goes_on_at_the_last_rate(tte):
    line = "survival in.csv --time t --event e --method hybrid --forecast 1 --horizon 1 --format json"
    forecast = tte(line, table="t,e\n1,1\n3,1\n3,0\n3,0").json[0]["forecast"]
    close([forecast["time"], forecast["survival"]], [4, (1 - 1 / 4) * (1 - 2 / 6) * (1 - 1 / 6)])
