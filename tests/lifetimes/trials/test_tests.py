"""The signed log-rank test, MaxCombo and the comparison of restricted means."""

from functools import partial

import jax
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats

import tte_jax as tte
from tests.support import close
from tests.tiers import slow

USUAL = [(0, 0), (0, 1), (1, 0), (1, 1)]
WIDE = [(0, 0), (0, 10), (10, 0), (2, 2), (0, 1), (1, 0), (6, 2), (2, 6)]


def two_arms(seed, ratio=0.6, *, late=False):
    """With ties and counts."""
    random, group = np.random.default_rng(seed), np.arange(60) % 2
    time = np.ceil(4 * random.exponential(4 / ratio**group)) / 4
    data = {"time": time, "event": random.random(60) < 0.8, "group": group, "weight": random.integers(1, 3, 60)}
    return data | ({"entry": time * random.random(60) * (np.arange(60) % 3 == 0) * (time < 6)} if late else {})


def by_loop(time, event, group, weight, entry=0, *, exponents):
    """The weighted sums of the second group's observed less expected, and their covariance."""
    survival, sums, covariance = 1.0, 0, 0
    for t in np.unique(time[event]):
        at_risk, fails = weight * (time >= t) * (entry < t), weight * event * (time == t)
        n, d, share = at_risk.sum(), fails.sum(), at_risk @ group / at_risk.sum()
        weights = np.array([survival**rho * (1 - survival) ** gamma for rho, gamma in exponents])
        sums += weights * (fails @ group - d * share)
        covariance += np.outer(weights, weights) * d * share * (1 - share) * (n - d) / max(n - 1, 1)
        survival *= 1 - d / n
    return sums, covariance


@given(st.integers(0, 10**6))
def test_each_z_and_their_correlation(seed):
    data = two_arms(seed, late=True)
    sums, covariance = by_loop(**data, exponents=USUAL)
    errors, found = np.sqrt(np.diag(covariance)), tte.max_combo(**data)
    close(found.z, sums / errors, atol=1e-12)
    close(found.correlation, covariance / np.outer(errors, errors))
    close(found.statistic, abs(found.z).max())
    close(tte.logrank(**data).z, found.z[0], atol=1e-12)


def test_the_side_of_each_test():
    data = two_arms(0, 0.4)
    swapped = data | {"group": np.array(["treated", "control"])[data["group"]]}
    assert tte.logrank(**data).z < 0
    close(tte.logrank(**data, alternative="longer").p_value, stats.norm.cdf(tte.logrank(**data).z))
    for test in (tte.logrank, tte.max_combo, partial(tte.compare_rmst, tau=8)):
        longer, shorter = (test(**data, alternative=side).p_value for side in ("longer", "shorter"))
        assert longer < 0.1 < 0.8 < shorter
        close(test(**data).p_value, 2 * longer, rtol=1e-3)
        other_way = test(**swapped, alternative="shorter")
        close(other_way.p_value, longer)
        assert "group treated lives shorter than group control" in repr(other_way)


@pytest.mark.parametrize("alternative", ["two-sided", "longer"])
@pytest.mark.parametrize("exponents", [USUAL, slow([(1, 0), (0, 1)]), slow([(0, 0), (0, 0.5), (0.5, 0.5)]), slow(WIDE)])
def test_max_combo_against_scipy_s_integration(exponents, alternative):
    for seed, ratio in enumerate([1.0, 1.0, 1.3, 0.8, 0.6, 0.5]):
        found = tte.max_combo(**two_arms(seed, ratio), exponents=exponents, alternative=alternative)
        # Genz's method wants full rank, and so little more changes no digit that is read.
        law = stats.multivariate_normal(
            cov=found.correlation + 1e-9 * np.eye(len(exponents)), allow_singular=True, seed=0
        )
        law.abseps, law.maxpts, edge = 1e-4, 200_000, np.full(len(exponents), found.statistic)
        expected = 1 - law.cdf(edge, lower_limit=-edge if alternative == "two-sided" else None)
        close(found.p_value, expected, rtol=0, atol=1e-3)
        close(found.p_value, expected, rtol=0.02, atol=1e-4)


def test_max_combo_of_one_test_is_that_test_and_strata_add_up():
    data = two_arms(1) | {"strata": np.arange(60) // 20}
    one, plain = tte.max_combo(**data, exponents=[(0.5, 1)]), tte.logrank(**data, rho=0.5, gamma=1)
    close([one.z[0], one.p_value], [plain.z, plain.p_value])


@given(st.integers(0, 10**6), st.floats(1, 6))
def test_restricted_means_are_those_of_each_curve(seed, tau):
    data = two_arms(seed, late=True)
    found = tte.compare_rmst(**data, tau=tau)
    curves = tte.kaplan_meier(by=data.pop("group"), **data)
    mean, se = curves.rmst(tau), curves.rmst_se(tau)
    close([found.rmst, found.rmst_se], [mean, se], atol=1e-12)
    close([found.difference, found.se, found.ratio], [mean[1] - mean[0], np.hypot(*se), mean[1] / mean[0]], atol=1e-12)
    of_log = stats.norm(np.log(found.ratio), np.hypot(*se / mean))
    close(found.ratio_interval(level=0.9), np.exp(of_log.interval(0.9)))
    close(found.difference_interval(), stats.norm(found.difference, found.se).interval(0.95))
    close(found.ratio_p_value, 2 * min(of_log.cdf(0), of_log.sf(0)))


@pytest.mark.filterwarnings("ignore::tte_jax.FitWarning")
@pytest.mark.parametrize(
    ("change", "status"),
    [
        ({"tau": 4}, "ok"),
        ({"tau": 4.01}, "short_follow_up"),
        ({"tau": 5, "event": [1, 0, 1, 1, 1, 0]}, "ok"),
        ({"tau": 0.5}, "no_events"),
        ({"tau": 4, "weight": [0, 0, 0, 1, 1, 1]}, "not_identified"),
        ({"tau": 4, "entry": [0, 0, 3.5, 0, 0, 0]}, "risk_set_gap"),
        ({"tau": 4, "entry": [0, 1, 1, 0, 0, 0]}, "risk_set_gap"),
        ({"tau": 4, "entry": [0, 0, 0, 1.5, 1.5, 1.5]}, "risk_set_gap"),
        ({"tau": 4, "entry": [0, 0, 0, 0.5, 0.5, 0.5]}, "ok"),
        ({"tau": 4, "weight": [1, 1, 1, 0, 0, 1]}, "not_identified"),
        ({"tau": 4, "entry": [0, 0, 3, 0, 0, 0]}, "ok"),
    ],
)
def test_a_restricted_mean_that_the_data_do_not_reach(change, status):
    data = {"time": [1, 3, 4, 2, 5, 6], "event": [1, 0, 0, 1, 1, 0], "group": list("aaabbb"), "entry": 0, "weight": 1}
    found = tte.compare_rmst(**data | change)
    assert found.status_name == status
    assert np.isnan([found.difference, found.p_value, found.ratio]).tolist() == [status != "ok"] * 3


def test_a_traced_group_has_two_codes_unless_told(x64):
    data = two_arms(0)
    test = jax.jit(lambda group: tte.logrank(data["time"], data["event"], group))
    close(test(data["group"] == 1).z, tte.logrank(data["time"], data["event"], data["group"]).z)
    arm = np.arange(60) % 3
    assert jax.jit(lambda arm: tte.compare_rmst(data["time"], data["event"], arm, weight=arm < 2, tau=2))(arm).ok
    assert "groups=" in test(np.arange(60) % 3).message
    assert np.isnan(tte.logrank(data["time"], data["event"], np.arange(60) % 3).z)


@pytest.mark.parametrize(
    ("test", "message"),
    [
        (partial(tte.logrank, alternative="longer"), "A one-sided test compares two groups, but group has 3"),
        (partial(tte.logrank, alternative="less"), "alternative must be one of"),
        (tte.max_combo, "two groups, but group has 3: 'a', 'b', 'c'"),
        (partial(tte.compare_rmst, tau=1), "two groups"),
        (lambda time, event, _: tte.compare_rmst(time, event, [0, 1, 1], tau=0), "tau must be finite and positive"),
        (lambda time, event, _: tte.max_combo(time, event, [0, 1, 1], exponents=(0, 1)), "1 to 8 pairs"),
    ],
)
def test_mistakes_are_named(test, message):
    with pytest.raises(ValueError, match=message):
        test([1, 2, 3], [1, 1, 1], list("abc"))
