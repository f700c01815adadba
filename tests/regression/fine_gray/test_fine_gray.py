import functools

import numpy as np
import pytest
from hypothesis import given, strategies as st

import tte_jax as tte
from tests.regression.r_models import agrees, r
from tests.support import close, reference

MGUS, TERMS = r("mgus2_data"), ["age", "male", "mspike"]


@functools.cache
def fitted(cause):
    return tte.fine_gray(MGUS.time, MGUS.cause, MGUS[TERMS], of=cause)


@pytest.mark.parametrize("cause", [1, 2])
def test_mgus2_is_cmprsk_s(cause):
    fit, expected = fitted(cause), r("mgus2_finegray").query("cause == @cause")
    agrees([fit.coef, fit.se, np.diag(fit.naive_covariance) ** 0.5], expected[["coef", "se", "naive_se"]].T)
    agrees([fit.null_loglik, fit.loglik], expected[["loglik0", "loglik"]].iloc[0])
    expected, times = r("mgus2_finegray_pred").query("cause == @cause"), [12, 60, 120, 240]
    agrees(fit.incidence(times, r("mgus2_new")).ravel(), expected.cif)
    agrees(fit.baseline_hazard(times), expected.cumhaz_zero[:4])


@pytest.mark.slow
def test_groups_of_censoring_are_cmprsk_s():
    fit = tte.fine_gray(
        MGUS.time.clip(upper=240), MGUS.cause * (MGUS.time < 240), MGUS[TERMS], censoring_group=MGUS.old
    )
    expected = reference("r-formulas/mgus2_censoring_groups.csv")
    agrees(fit.coef, expected.coef)
    close(fit.se, expected.se, rtol=2e-3)  # with groups, crr's errors are not quite the jackknife's, which ours are


def rows(seed, n=40, digits=0):
    random = np.random.default_rng(seed)
    columns = {"time": (1 + 6 * random.random(n)).round(digits), "cause": random.choice([0, 1, 1, 2, 3], n)}
    return columns | {"covariates": random.normal(size=(n, 2)), "strata": np.arange(n) % 2, "offset": random.random(n)}


def by_pairs(coef, time, cause, covariates, strata, offset, weight, group):
    """The log-likelihood and the baseline's steps, from a weight for each row at each failure."""

    def uncensored(t, row):
        own = weight * (strata == strata[row]) * (group == group[row])
        times = np.unique(time[(own > 0) & (time < t)])
        return np.prod([1 - own @ ((time == u) & (cause == 0)) / (own @ (time >= u)) for u in times])

    score, loglik, steps = covariates @ coef + offset, 0, np.zeros(len(time))
    for failure in np.flatnonzero(cause == 1):
        share = 1.0 * (time >= time[failure])
        for row in np.flatnonzero((time < time[failure]) & (cause > 1)):
            share[row] = uncensored(time[failure], row) / uncensored(time[row], row)
        total = (weight * share * (strata == strata[failure])) @ np.exp(score)
        loglik, steps[failure] = loglik + weight[failure] * (score[failure] - np.log(total)), weight[failure] / total
    return loglik, steps


@given(st.integers(0, 10**6), st.sampled_from([0, 3]))
def test_it_maximises_the_sum_over_pairs(seed, digits):
    data, (weight, group) = rows(seed, digits=digits), np.random.default_rng(seed).integers(1, 3, (2, 40))
    fit = tte.fine_gray(**data, weight=weight, censoring_group=group)
    at = functools.partial(by_pairs, **data, weight=weight, group=group)
    loglik, steps = at(fit.coef)
    close(fit.loglik, loglik)
    close([at(fit.coef + step)[0] - at(fit.coef - step)[0] for step in 1e-5 * np.eye(2)], [0, 0], atol=1e-11)
    close(fit.baseline_hazard(4, strata=1), steps @ ((data["time"] <= 4) & (data["strata"] == 1)))


@pytest.mark.slow
def test_without_censoring_it_is_cox_s_model_in_which_the_others_never_leave():
    data, cluster = rows(1, 120, 6), np.arange(120) // 2
    cause = np.maximum(data.pop("cause"), 1)
    fit = tte.fine_gray(**data, cause=cause, cluster=cluster, censoring_group=data["time"] < 3)
    cox = tte.cox(**data | {"time": np.where(cause > 1, 99, data["time"])}, event=cause == 1, cluster=cluster)
    close([fit.coef, fit.se], [cox.coef, cox.robust_se])
    fit = tte.fine_gray(**data, cause=cause)
    never = data | {"time": np.where(cause > 1, 99, data["time"]), "event": cause == 1}
    cox = tte.cox(**never, weight=np.ones(120), weighting="sampling")
    close(fit.proportional_hazards_test("log").statistics, cox.proportional_hazards_test("log").statistics)


@pytest.mark.slow
def test_the_errors_are_the_jackknife_s():
    """Fine and Gray's term for censoring is the derivative's to within one unit in each risk set."""
    data, new = rows(2, 400, 6), {"covariates": [[0.5, -1], [0, 1]], "strata": [0, 1], "offset": 0.3}
    steps = 1 + 1e-5 * np.concatenate([np.eye(400), -np.eye(400)])
    data |= {"time": np.minimum(data["time"], 6.01), "cause": data["cause"] * (data["time"] < 6.01)}
    data["censoring_group"] = data["covariates"][:, 0] > 0
    fit, moved = tte.fine_gray(**data), tte.fine_gray(**data, weight=steps, weighting="sampling")
    close(fit.se, np.linalg.norm(np.subtract(*np.split(moved.coef, 2)) / 2e-5, axis=0), rtol=2e-4)
    up, down = np.split(moved.incidence([3, 6], **new), 2)
    close(fit.standard_error([3, 6], **new), np.linalg.norm((up - down) / 2e-5, axis=0), rtol=1e-3)
    lower, upper = fit.incidence_interval([3, 6], **new)
    close((upper - lower) / 3.92, fit.standard_error([3, 6], **new), rtol=0.05)


def test_causes_may_be_words():
    words = np.array(["censored", "progression", "death"])[MGUS.cause]
    close(tte.fine_gray(MGUS.time, words, MGUS[TERMS], of="progression").coef, fitted(1).coef)
    with pytest.warns(UserWarning, match="The cause of interest is 'death'"):
        close(tte.fine_gray(MGUS.time, words, MGUS[TERMS]).coef, fitted(2).coef)
    with pytest.raises(ValueError, match="of is 'relapse', but the causes are 'death', 'progression'"):
        tte.fine_gray(MGUS.time, words, MGUS[TERMS], of="relapse")
    assert "Check of=" in fitted(3).message
    assert not hasattr(fitted(1), "survival")


def test_a_rare_level_and_censoring_that_depends_on_a_covariate_are_flagged():
    alone = MGUS.index == MGUS.cause.eq(1).idxmax()
    with pytest.warns(tte.FitWarning, match=r"male rests on a level with only a few failures"):
        notes = tte.fine_gray(MGUS.time, MGUS.cause, MGUS[TERMS].assign(male=alone)).notes
    assert "Censoring depends on male" not in " ".join(notes)
    is_cut = (MGUS.male == 1) & (MGUS.time > 60)
    with pytest.warns(tte.FitWarning, match="Censoring depends on male"):
        tte.fine_gray(MGUS.time.mask(is_cut, 60), MGUS.cause.mask(is_cut, 0), MGUS[TERMS])
    assert not any("male" in note for note in fitted(1).notes)
