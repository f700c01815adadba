import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

import tte_jax as tte
from tests.support import DATA, close

FIXES = [0.67, 0.72, 0.77, 0.77, 0.87, 0.92, 0.50, 0.85, 0.89, 0.74, 0.70, 0.63, 0.64, 0.72, 0.69, 0.46]
BY_MODE = {f"BD{number}": fix for number, fix in enumerate(FIXES, 1)}
TEST = pd.read_csv(DATA / "crow_extended.csv")


def figures(fit):
    return fit.demonstrated_mtbf, fit.projected_mtbf, fit.potential_mtbf, fit.beta


def test_the_published_example_however_it_is_given():
    fit = tte.crow_extended(TEST.hours, TEST["mode"], FIXES, end=400)
    close(figures(fit), [9.524, 15.127, 22.447, 0.7472], atol=5e-4)
    close(fit.demonstrated_interval(), tte.mtbf_interval(400, 42))
    shuffled = TEST.sample(frac=1, random_state=0)
    names, numbers = shuffled["mode"].str.replace("BD", "seal "), pd.to_numeric(shuffled["mode"].str[2:]).fillna(0)
    for mode, fixes in [
        (shuffled["mode"], BY_MODE),
        (names, shuffled["mode"].map(BY_MODE)),
        (names, {name.replace("BD", "seal "): fix for name, fix in BY_MODE.items()}),
        (numbers, FIXES),
    ]:
        close(figures(tte.crow_extended(shuffled.hours, mode, fixes, end=400)), figures(fit))


def test_fixes_during_the_test_bring_in_the_growth_curve():
    early = pd.concat([TEST, pd.DataFrame({"hours": [2.0, 30, 90], "mode": ["BC1", "BC2", "BC1"]})], ignore_index=True)
    fit, curve = (
        tte.crow_extended(early.hours, early["mode"], FIXES, end=400),
        tte.crow_amsaa(early.hours, end=400, dispersion=1),
    )
    close([fit.demonstrated_mtbf, *fit.demonstrated_interval()], [curve.mtbf(), *curve.crow_interval()])
    close(1 / fit.projected_mtbf, curve.intensity(400) - 42 / 400 + 1 / 15.1274, rtol=1e-5)


def test_one_delayed_mode_gives_no_projection():
    fit = tte.crow_extended([1, 2, 3], ["A", "BD1", "BD1"], 0.7, end=6)
    assert (fit.status_name, fit.demonstrated_mtbf) == ("too_few_events", 2)
    assert np.isnan([fit.projected_mtbf, *fit.projected_interval()]).all()


@pytest.mark.parametrize(
    ("modes", "fixes", "message"),
    [
        (["A", "BD1", "BD2"], 70, "between 0 and 1"),
        (["A", "BD1", "BD2"], [0.7], "each of the 2 BD modes"),
        (["A", "BD1", "BD2"], {"BD1": 0.7}, "no value for the mode 'BD2'"),
        (["A", "BD1", "BD1"], {"BD1": 0.7, "bd2": 0.7}, "names 'bd2'"),
        (["A", "BD1", "BD1"], {"BD1": 0.7, "A": 0.7}, "only BD modes"),
        (["A", "BD1", "BD1"], pd.Series([np.nan, 0.5, 0.6]), "one value for 'BD1'"),
        (["seal", "pump", "fan"], 0.7, "No mode has a delayed fix"),
        (["A", "BD", "BD"], 0.7, "a name of its own"),
    ],
)
def test_modes_that_cannot_be_read(modes, fixes, message):
    with pytest.raises(ValueError, match=message):
        tte.crow_extended([1, 2, 3], modes, fixes)


@given(st.floats(1, 1000), st.floats(1.01, 1e4))
def test_a_plan_reaches_its_target_and_its_rate_is_the_slope_of_its_count(gain, length):
    plan = tte.growth_plan(initial_mtbf=5, first_phase=10, target_mtbf=5 * gain, target_time=10 * length)
    close([plan.mtbf(10), plan.mean_count(10), plan.mtbf(10 * length)], [5, 2, 5 * gain])
    close(0.002 / (plan.mean_count(20.001) - plan.mean_count(19.999)), plan.mtbf(20), rtol=1e-6)


def test_a_steep_plan_warns():
    with pytest.warns(tte.FitWarning, match="few programmes reach"):
        tte.growth_plan(initial_mtbf=5, first_phase=10, target_mtbf=500, target_time=100)
