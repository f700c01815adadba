"""Meeker and Escobar's data sets, and Backblaze's drives, each as it was published."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from tests.support import close

pytestmark = pytest.mark.slow


@pytest.fixture
def folder(data_dir):
    if not (data_dir / "reliability").is_dir():
        pytest.skip("TTE_DATA_DIR has no folder reliability")
    return data_dir / "reliability"


def best_fit(table, law, x=0):
    """The intercept, slope and sigma of log hours, by a search of SciPy's."""
    logs, has_failed = np.log(table.hours), table.event.str.startswith("Fail")

    def loss(point):
        z = (logs - point[0] - point[1] * x) / np.exp(point[2])
        return -table["count"] @ np.where(has_failed, law.logpdf(z) - point[2], law.logsf(z))

    point = optimize.minimize(loss, [10, 0, 0], method="Nelder-Mead", tol=1e-9, options={"maxiter": 5000}).x
    return point[0], point[1], np.exp(point[2])


@pytest.mark.parametrize("name", ["bearingcage", "lfp1370"])
def test_counts_of_failures_and_survivors(tte, folder, name):
    line = "survival {} --time hours --event event --weight count --method weibull --format json"
    (row,) = tte(line, folder / f"{name}.csv").json
    mu, _, sigma = best_fit(pd.read_csv(folder / f"{name}.csv"), stats.gumbel_l)
    close([np.log(row["scale"]), row["shape"]], [mu, 1 / sigma], rtol=1e-5)


def test_an_accelerated_test(tte, folder):
    line = "survival {} --time hours --event event --weight count --method lognormal --covariate celsius --format json"
    table = pd.read_csv(folder / "devicea.csv")
    close(
        tte(line, folder / "devicea.csv").json[0]["coef"]["celsius"],
        best_fit(table, stats.norm, table.celsius)[1],
        rtol=1e-5,
    )


def test_two_modes_of_failure(tte, folder):
    line = "survival {} --time kilocycles --cause mode --method aalen-johansen --format json"
    # All suspensions come last, so each incidence is a plain share.
    assert tte(line, folder / "deviceg.csv").json[0]["incidence"] == pytest.approx(
        {"Surge": 15 / 30, "Wearout": 7 / 30}
    )


def test_inspected_tubes(tte, folder):
    line = "survival {} --time lower --upper upper --event event --weight count --method weibull --format json"
    (row,) = tte(line, folder / "heatexchanger.csv").json
    close([row["shape"], row["scale"]], [1.3455, 23.62], rtol=1e-4)


def test_vehicles_that_were_watched_in_turns(tte, folder):
    line = "growth {} --time miles --system vehicle --event event --mtbf --format json"
    (row,) = tte(line, folder / "amsaawindow1.csv").json
    close([*row["beta"], row["mtbf"]], [2.509, 114.8], rtol=3e-4)


def test_a_year_of_valve_seats(tte, folder):
    line = "growth {} --time days --system engine --event event --horizon 365 --format json"
    fleet = tte(line, folder / "valveseat.csv").json[0]["fleet_forecast"]
    close([fleet["mean"], fleet["systems"]], [43.73, 41], rtol=1e-4)


def test_drives_by_model(tte, folder):
    rows = pd.DataFrame(
        tte("survival {} --time time --event status --by model --format json", folder / "drives.csv.gz").json
    )
    assert (len(rows), rows.n.sum(), np.sum(rows.events == 0)) == (85, 52_422, 32)
