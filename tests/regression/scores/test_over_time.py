"""The AUC, the integrated Brier score and calibration."""

import numpy as np
import pytest
from hypothesis import given, strategies as st

import tte_jax as tte
from tests.regression.r_models import TERMS, agrees, fitted, r
from tests.support import close, reference

LUNG, PEER = r("lung_data"), reference("r-formulas/lung_scikit_survival.csv").set_index("times")
UNTIED = LUNG.time + np.arange(1, len(LUNG) + 1) / 1000


@pytest.mark.parametrize(("times", "time", "ties"), [("untied", UNTIED, "before"), ("tied", LUNG.time, "after")])
def test_the_auc_is_scikit_survival_s(times, time, ties):
    expected, risk = PEER.loc[times], tte.cox(time, LUNG.event, LUNG[TERMS], ridge=5).log_risk(LUNG)
    found = tte.auc(time, LUNG.event, np.stack([LUNG.age, risk]), at=expected["at"], ties=ties)
    close(found.estimate, expected[["auc_of_age", "auc_of_cox"]].T)


def test_the_auc_with_ties_and_its_error_are_r_s():
    expected, fit = r("lung_brier"), fitted("lung", "efron")
    agrees(tte.auc(LUNG.time, LUNG.event, fit.log_risk(LUNG), at=expected.time).estimate, expected.own_auc)
    by_time = -fit.survival(expected.time, LUNG) * [1, 1, -1, 1]
    found = tte.auc(LUNG.time, LUNG.event, by_time, at=expected.time).estimate
    agrees(found, abs([0, 0, 1, 0] - expected.own_auc))
    expected = reference("r-formulas/lung_auc.csv")
    found = tte.auc(UNTIED, LUNG.event, LUNG.age, at=expected.time)
    agrees(found.estimate, expected.auc)
    close(found.se * np.sqrt(212 / 211), expected.se, rtol=1e-3)  # riskRegression divides by n - 1


def test_the_integrated_brier_score_is_scikit_survival_s():
    expected = PEER.loc["untied"]
    survival = tte.cox(UNTIED, LUNG.event, LUNG[TERMS], ridge=5).survival(expected["at"], LUNG)
    agrees(
        tte.integrated_brier_score(UNTIED, LUNG.event, survival, at=expected["at"]), expected.integrated_brier.iloc[0]
    )
    with pytest.raises(ValueError, match=r"rise strictly, but at\[1\]"):
        tte.integrated_brier_score(UNTIED, LUNG.event, survival, at=[90, 90, 365, 730])


def test_only_the_times_without_an_auc_are_blank():
    found = tte.auc([1, 2, 3, 3], [1, 1, 0, 0], [9, 5, 7, 1], at=[2, 3, 4])
    close(found.estimate, [0.75, 0.75, np.nan], equal_nan=True)
    assert found.status_name == "short_follow_up"
    assert tte.auc([1, 2, 3, 3], [1, 1, 0, 0], [9, 5, 7, 1], at=[0.5, 1, 2]).status_name == "no_events"


@given(st.integers(0, 10**6), st.sampled_from([1, 6]))
def test_each_bin_of_a_calibration_is_its_own_kaplan_meier(seed, digits):
    random = np.random.default_rng(seed)
    time, event, survival = random.integers(1, 12, 90), random.random(90) < 0.7, random.random(90).round(digits)
    found = tte.calibration(time, event, survival, at=5, bins=3)
    middle = (np.sum(survival[:, None] > survival, axis=1) + np.sum(survival[:, None] >= survival, axis=1)) / 2
    curves = tte.kaplan_meier(time, event, by=middle // 30)
    close(found.predicted, [survival[middle // 30 == k].mean() for k in range(3)])
    close([found.n, found.observed, found.se], [curves.n, curves.survival(5), curves.standard_error(5)])
    close(found.observed_interval(), curves.survival_interval(5))


def test_a_bin_with_no_failures_or_no_survivors_has_the_binomial_s_bounds():
    found = tte.calibration([1] * 5 + [9] * 10, None, [0.1] * 5 + [0.9] * 10, at=5, bins=3)
    close(found.observed_interval(), [[0, np.nan, 0.025**0.1], [1 - 0.025**0.2, np.nan, 1]], equal_nan=True)
    assert found.ok
    last_of_many = tte.calibration([1] * 14 + [2], [0] * 14 + [1], [0.5] * 15, at=5, bins=3)
    close(last_of_many.observed_interval()[1][1], 0.975)
    lost = tte.calibration([1] * 5 + [9] * 10, [0] * 15, [0.1] * 5 + [0.9] * 10, at=5, bins=3)
    assert (lost.status_name, np.isnan(lost.observed[0])) == ("short_follow_up", True)


def test_an_auc_that_cannot_be_trusted_is_flagged():
    assert tte.auc(LUNG.time, LUNG.event, LUNG.age, at=[180, 365]).notes == []
    is_cut = (LUNG.age > 62) & (LUNG.time > 150)
    with pytest.warns(tte.FitWarning, match="Censoring depends on the score"):
        tte.auc(LUNG.time.mask(is_cut, 150), LUNG.event.mask(is_cut, 0), LUNG.age, at=[180, 365])
    with pytest.warns(tte.FitWarning, match="Only a unit or two"):
        tte.auc(LUNG.time, LUNG.event, LUNG.age, at=[180, 1015])
