"""The best of several families."""

import warnings

import numpy as np
import pandas as pd
import pytest

import tte_jax as tte
from tests.support import close

RANDOM, FAMILIES = np.random.default_rng(0), ["exponential", "weibull", "lognormal"]
# Plainly Weibull, plainly lognormal, too early to tell, and without failures.
LIFE = np.array([RANDOM.weibull(4, 400), RANDOM.lognormal(0, 1, 400), RANDOM.weibull(1.5, 400), np.ones(400)])
END = np.array([[9], [99], [0.15], [0.5]])
TIME, EVENT = np.minimum(LIFE, END), LIFE < END


@pytest.fixture(scope="module")
def choice():
    return tte.select_distribution(TIME, EVENT, families=FAMILIES)


@pytest.fixture(scope="module")
def alone():
    return [tte.parametric(TIME, EVENT, family=family) for family in FAMILIES]


def test_each_data_set_answers_from_its_own_best(choice, alone):
    aic = np.array([fit.aic for fit in alone])
    close(list(choice.aic.values()), aic, equal_nan=True)
    assert choice.best.tolist() == ["weibull", "lognormal", FAMILIES[aic[:, 2].argmin()], ""]
    assert choice.status_name.tolist() == ["ok", "ok", "ok", "no_events"]
    for method, points in {"survival": [[0.1, 0.5]], "hazard": [0.3], "quantile": [[0.1]], "mean_life": []}.items():
        each, found = np.array([getattr(fit, method)(*points) for fit in alone]), getattr(choice, method)(*points)
        close(found[:3], each[aic[:, :3].argmin(axis=0), range(3)])
        assert np.isnan(found[3]).all()
        close(getattr(choice[1], method)(*points), found[1])
    close(choice.fits["weibull"][0].goodness_of_fit(), np.array(choice.goodness_of_fit())[:, 0])


def test_the_bounds_span_the_close_families(choice, alone):
    lower, upper = np.array([fit.quantile_interval(0.5) for fit in alone]).transpose(1, 2, 0)
    is_close = np.array([fit.aic[2] for fit in alone]) <= min(fit.aic[2] for fit in alone) + 4
    assert is_close.sum() > 1
    expected = [
        [lower[0, 1], lower[1, 2], lower[2, is_close].min()],
        [upper[0, 1], upper[1, 2], upper[2, is_close].max()],
    ]
    close(np.array(choice.quantile_interval(0.5))[:, :3], expected)
    close(choice.survival_interval(0.7, side="lower")[0][0], alone[1].survival_interval(0.7, side="lower")[0][0])


def test_it_says_where_close_families_differ(choice):
    with pytest.warns(tte.FitWarning, match="In 1 of 4 data sets: The data cannot tell the best family from"):
        choice.quantile(0.5)
    with warnings.catch_warnings(action="error"):
        choice.survival(0.12)
    assert [any("cannot tell" in note for note in notes) for notes in choice.notes] == [False, False, True, False]
    assert (choice.summary().close != "").tolist() == [False, False, True, False]
    assert choice[1].to_frame().family[0] == "lognormal" and choice[1].to_frame().delta_aic.is_monotonic_increasing


def test_bad_lists_of_families():
    with pytest.raises(ValueError, match="families must be a list"):
        tte.select_distribution(TIME, families="weibull")
    with pytest.raises(ValueError, match="names that differ"):
        tte.select_distribution(TIME, families=["weibull", "weibull"])


@pytest.mark.slow
def test_the_drives(data_dir):
    drives = pd.read_csv(data_dir / "reliability/drives.csv.gz").query("model == 'ST3000DM001' and time > 0")
    fit = tte.select_distribution(drives.time, drives.status, families=[*FAMILIES, "loglogistic"])
    assert [round(aic, 1) for aic in fit.aic.values()] == [23342.5, 21371.9, 21894.2, 21400.9]
    assert fit.best == "weibull" and "reject even the best family" in fit.notes[0]
