"""A unit that several modes can end."""

import functools

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import tte_jax as tte
from tests.support import close

RANDOM = np.random.default_rng(0)
LIVES = np.array([np.full(120, 380.0), 450 * RANDOM.weibull(0.7, 120), 340 * RANDOM.weibull(4, 120)])
TIME, MODE = LIVES.min(axis=0), np.array(["censored", "surge", "wear"])[LIVES.argmin(axis=0)]


@pytest.fixture(scope="module")
def unit():
    return tte.competing_modes(TIME, MODE, family={"surge": "lognormal"})


def test_the_unit_is_the_product_of_its_modes(unit):
    surge, wear = tte.parametric(TIME, MODE == "surge", family="lognormal"), tte.parametric(TIME, MODE == "wear")
    t = np.array([20.0, 300.0])
    close([unit.fits["surge"].shape_se, unit.fits["wear"].loglik], [surge.shape_se, wear.loglik])
    close([unit.survival(t), unit.hazard(t)], [surge.survival(t) * wear.survival(t), surge.hazard(t) + wear.hazard(t)])
    close(unit.survival(unit.quantile([0.1, 0.9])), [0.9, 0.1])
    close(unit.mean_life(), integrate.quad(lambda t: surge.survival(t) * wear.survival(t), 0, 2000)[0], rtol=1e-7)
    close(
        [unit.without("surge").mean_life(), unit.without("wear").mean_life()],
        [wear.mean_life(), surge.mean_life()],
        rtol=1e-6,
    )
    close(unit.without("surge").quantile_interval(0.1), wear.quantile_interval(0.1), rtol=1e-7)
    assert unit.without("surge", "wear").status_name == "no_events"


def test_exponential_modes_add_up_to_one_exponential():
    """Its log rate has the variance 1 / failures, which the bounds reach only with the errors of both modes."""
    by = 1 * (np.arange(120) < 12)
    mode = np.where((by == 1) & (MODE == "wear"), "censored", MODE)
    units, whole = (
        tte.competing_modes(TIME, mode, family="exponential", by=by),
        tte.parametric(TIME, mode != "censored", family="exponential", by=by),
    )
    close(units.survival_interval([50.0]), whole.survival_interval([50.0]))
    assert "The mode 'wear' has not struck" in " ".join(units[1].notes)


def test_a_mode_that_cannot_be_fitted_is_named():
    last = TIME.argmax()
    lone = np.where(np.arange(120) == last, "wear", np.where(MODE == "wear", "censored", MODE))
    fit = tte.competing_modes(TIME, lone, family={"surge": "lognormal"})
    assert fit.status_name == "no_finite_maximum" and "The mode 'wear' could not be fitted" in fit.message
    assert np.isnan(fit.mean_life()) and fit.without("wear").ok


def test_unknown_modes_are_refused(unit):
    with pytest.raises(ValueError, match="family names 'rust', but the modes are 'surge', 'wear'"):
        tte.competing_modes(TIME, MODE, family={"rust": "gamma"})
    with pytest.raises(ValueError, match="There is no mode 'rust'"):
        unit.without("rust")
    with pytest.raises(ValueError, match=r"mode must be a whole number.* mode\[1\] is 1.5"):
        tte.competing_modes([1, 2], [1, 1.5])


@pytest.mark.slow
def test_device_g(data_dir):
    rows = pd.read_csv(data_dir / "reliability/deviceg.csv")
    fit = tte.competing_modes(rows.kilocycles, rows["mode"])
    table = fit.to_frame().set_index("mode")
    assert table["shape"].round(4).to_dict() == {"Surge": 0.6710, "Wearout": 4.3373}
    assert table.scale.round(2).tolist() == [449.47, 340.38] and round(fit.mean_life(), 1) == 196.0
    close(table.mean_life_without["Surge"], fit.fits["Wearout"].mean_life(), rtol=1e-7)


def test_a_word_for_survivors_that_is_taken_for_a_mode_gets_a_warning():
    for estimator in (tte.aalen_johansen, functools.partial(tte.competing_modes, family="exponential")):
        with pytest.warns(UserWarning, match="'Still running' is taken for a cause of failure"):
            estimator(TIME, np.where(MODE == "censored", "Still running", MODE))
