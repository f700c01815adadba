import functools

import numpy as np
import pytest

import tte_jax as tte
from tests.regression.r_models import r
from tests.support import close, reference
from tests.tiers import slow

LUNG = r("lung_data").assign(time=lambda lung: lung.time + np.arange(1, len(lung) + 1) / 1000)
MODEL = {"covariates": LUNG, "formula": "C(sex) * age + ph_ecog"}


def test_cox_s_curves_are_those_of_risk_regression():
    found = tte.standardised_curves(LUNG.time, LUNG.event, **MODEL, vary={"sex": [1, 2]}, at=[180, 365])
    expected = reference("r-formulas/lung_standardised.csv")
    close(1 - found.estimate.ravel(), expected.risk, rtol=1e-7)
    close(found.se.ravel(), expected.se, rtol=1e-6)
    expected = reference("r-formulas/lung_standardised_difference.csv")
    close([-found.difference[0], found.difference_se[0]], expected[["difference", "se"]].T, rtol=1e-6)
    table = found.to_frame()
    assert table[["value", "time"]].to_numpy().tolist() == [[1, 180], [1, 365], [2, 180], [2, 365]]
    close(table.difference[2:], found.difference[0])


@pytest.mark.parametrize(("model", "population"), [slow("fine_gray", None), slow("weibull", LUNG.head(9))])
def test_the_errors_are_those_of_refitting_with_other_weights(model, population):
    cause = LUNG.event * (1 + (model == "fine_gray") * (LUNG.index % 3 == 0))
    cluster, rows = LUNG.index // 4, LUNG if population is None else population
    found = tte.standardised_curves(
        LUNG.time, cause, **MODEL, vary={"age": [50, 70]}, at=300, model=model, population=population, cluster=cluster
    )
    weight = 1 + 1e-5 * np.concatenate([np.eye(53), -np.eye(53), np.zeros((1, 53))])[:, cluster]
    fit = (tte.fine_gray if model == "fine_gray" else tte.aft)(
        LUNG.time, cause, **MODEL, weight=weight, weighting="sampling"
    )
    curve, share = getattr(fit, found.curve), weight if population is None else None
    means = np.array([np.average(curve(300, rows.assign(age=age)), axis=1, weights=share) for age in (50, 70)])
    slopes = (means[:, :53] - means[:, 53:-1]) / 2e-5
    close(found.estimate, means[:, -1])
    close([*found.se, *found.difference_se], np.linalg.norm([*slopes, slopes[1] - slopes[0]], axis=1), rtol=1e-6)


def test_what_the_data_cannot_say_is_flagged():
    with pytest.warns(UserWarning, match="The curve for age 120 is of many units unlike any"):
        found = tte.standardised_curves(LUNG.time, LUNG.event, **MODEL, vary={"age": [60, 120]}, at=[180, 5000])
    assert found.status_name == "short_follow_up"
    assert np.isnan(found.estimate).tolist() == [[False, True]] * 2
    with pytest.raises(ValueError, match="The model's columns are age, sex, ph_ecog"):
        tte.standardised_curves(LUNG.time, LUNG.event, **MODEL, vary={"wt_loss": [0, 1]}, at=180)


@pytest.mark.slow
def test_broken_assumptions_are_flagged_and_sound_data_are_not():
    random, shape = np.random.default_rng(0), (5, 400)
    arm, age, life = np.tile(np.arange(400) % 2, (5, 1)), random.uniform(30, 50, shape), random.exponential(1, shape)
    life[1] **= np.where(arm[1], 0.33, 1.7)
    age[2] += 35 * arm[2]
    end = np.where(arm & (np.arange(5) == 3)[:, None], 0.5, 3)
    arm[4] = np.arange(400) == life[4].argmin() + 1
    found = tte.standardised_curves(
        np.minimum(life, end), life < end, {"arm": arm, "age": age}, vary={"arm": [0, 1]}, at=1
    )
    assert found.notes[0] == []
    signs = ["not look proportional", "unlike any in the data", "Nobody with arm 1 was watched", "only a few failures"]
    assert [sign in " ".join(notes) for sign, notes in zip(signs, found.notes[1:], strict=True)] == [True] * 4


@pytest.mark.slow
def test_unequal_censoring_is_flagged_and_mended():
    random = np.random.default_rng(0)
    arm = random.random(6000) < 0.5
    ends = random.exponential(1 / np.array([np.where(arm, 1.5, 0.03), 0.3 + 0 * arm, 0.5 + 0 * arm]))
    call = functools.partial(tte.standardised_curves, ends.min(0), ends.argmin(0), {"arm": arm}, model="fine_gray")
    with pytest.warns(tte.FitWarning, match="Censoring depends on arm"):
        call(vary={"arm": [0, 1]}, at=1.5)
    found = call(vary={"arm": [0, 1]}, at=1.5, censoring_group=arm)
    assert found.notes == []
    assert np.all(abs(found.estimate + 0.375 * np.expm1(-1.2)) < 3 * found.se)
