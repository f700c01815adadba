"""Risk sets with ties, strata, late entry and weights all at once, against loops over the definitions."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats

import tte_jax as tte
from tests.support import central_difference, close
from tte_jax.engine.platform import running_sum_within
from tte_jax.regression.scores.inversions import opposed_sums

ROWS = 30


def tangled(seed, steps, rows=ROWS):
    random = np.random.default_rng(seed)
    time = random.integers(1, steps + 1, rows) * 1.0
    return {
        "time": time,
        "event": (random.random(rows) < 0.7) | (np.arange(rows) == 0),
        "entry": np.floor(time * random.random(rows)) * (random.random(rows) < 0.5),
        "weight": random.integers(np.arange(rows) == 0, 4, rows) * 1.0,
        "strata": random.integers(0, 3, rows),
    }


samples = st.builds(tangled, st.integers(0, 10**6), st.sampled_from([2, 6, 1000]))


def failure_times(time, event, entry, weight, strata):
    """Who is at risk at each, and who fails."""
    for t, stratum in sorted(set(zip(time[event & (weight > 0)], strata[event & (weight > 0)], strict=True))):
        at_risk = (entry < t) & (t <= time) & (strata == stratum) & (weight > 0)
        yield stratum, at_risk, at_risk & event & (time == t)


def partial_loglik(data, score, ties):
    total, weight, risk = 0, data["weight"], data["weight"] * np.exp(score)
    for _, at_risk, failing in failure_times(**data):
        d = weight[failing].sum()
        gone = np.arange(d) / d * (ties == "efron")
        total += weight[failing] @ score[failing] - np.log(risk[at_risk].sum() - gone * risk[failing].sum()).sum()
    return total


def scores_for(data):
    return np.sin(np.arange(len(data["time"])) ** 2.0).round(1)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@given(samples)
def test_the_partial_likelihood(ties, data):
    expected = partial_loglik(data, scores_for(data), ties)
    close(tte.cox_loglik(**data, score=scores_for(data), ties=ties), expected, atol=1e-9)
    close(tte.cox_loglik(**data, score=scores_for(data) + 5000, ties=ties), expected, atol=1e-8)


@given(samples)
def test_concordance_and_its_jackknife(data):
    score, weight = scores_for(data), data["weight"]
    pairs = sum(np.outer(failing, at_risk & ~failing) for _, at_risk, failing in failure_times(**data))
    credit, found = pairs * (1 + np.sign(score[:, None] - score)) / 2, tte.concordance(**data, score=score)
    if not pairs.any():
        assert found.status_name == "no_pairs"
        return
    estimate = weight @ credit @ weight / (weight @ pairs @ weight)
    excess = (credit - estimate * pairs) / (weight @ pairs @ weight)
    close([found.estimate, found.se**2], [estimate, weight @ ((excess + excess.T) @ weight) ** 2], atol=1e-12)
    close(found.tied_score, weight @ (credit == 0.5) @ weight)


@given(samples, st.sampled_from([0, 0.5, 1]), st.sampled_from([0, 0.5, 1]))
def test_the_stratified_and_weighted_logrank_test(data, rho, gamma):
    group, weight, survival, excess, variance = np.arange(ROWS) % 2, data["weight"], np.ones(3), 0, 0
    for stratum, at_risk, failing in failure_times(**data):
        n, d, share = weight @ at_risk, weight @ failing, weight @ (at_risk * group) / (weight @ at_risk)
        emphasis = survival[stratum] ** rho * (1 - survival[stratum]) ** gamma
        excess += emphasis * (weight @ (failing * group) - d * share)
        variance += emphasis**2 * d * share * (1 - share) * (n - d) / max(n - 1, 1)
        survival[stratum] *= 1 - d / n
    test = tte.logrank(**data, group=group, rho=rho, gamma=gamma)
    close([test.observed[1] - test.expected[1], test.covariance[1, 1]], [excess, variance], atol=1e-10)


@pytest.mark.slow
def test_the_loss_is_the_same_however_its_times_arrive(x64):
    """Closed over, traced with an order, or traced without one. Each has its own way to the risk sets."""
    data = tangled(1, 6) | {"entry": np.zeros(ROWS), "weight": np.ones(ROWS)}
    given, score = {name: data[name] for name in ("time", "event", "strata")}, scores_for(data)
    order, direction = np.lexsort((data["time"], data["strata"])), np.cos(np.arange(ROWS))
    slope = central_difference(lambda x: partial_loglik(data, x, "efron"), score, direction)
    for traced, fixed in (({}, given), (given, {}), (given | {"order": order}, {})):
        loss = jax.value_and_grad(lambda score, traced, fixed=fixed: tte.cox_loglik(score=score, **traced, **fixed))
        value, gradient = jax.jit(loss)(score, traced)
        close([value, gradient @ direction], [partial_loglik(data, score, "efron"), slope], rtol=1e-7)
    close(tte.cox_loglik(**given, score=score, order=order), value)
    with pytest.raises(ValueError, match="must sort the rows"):
        tte.cox_loglik(**given, score=score, order=order[::-1])
    assert np.isnan(jax.jit(lambda order: tte.cox_loglik(**given, score=score, order=order))(order[::-1]))


def test_the_losses_follow_a_batch_groups_and_padding():
    time, event = np.array([[1, 2, 2, 4], [3, 1, 2, 5.0]]), np.array([[1, 0, 1, 1], [1, 1, 0, 0]])
    value = np.array([[0.2, 0.5, 0.6, 0.9], [0.1, 0.3, 0.8, 0.7]])
    long = [np.append(column.T, np.nan) for column in (time, event, value)]
    grouped = {"by": [*"abababab", "a"], "weight": [1] * 8 + [0]}
    # The censoring at 2 hands its weight to the one unit, or the two, that outlive it.
    by_hand = np.array([0.2**2 + 0.6**2 + 2 * 0.1**2, 0.3**2 + 1.5 * (0.1**2 + 0.3**2)]) / 4
    close([tte.brier_score(time, event, value, at=3), tte.brier_score(*long, at=3, **grouped)], [by_hand] * 2)
    close(tte.cox_loglik(*long, **grouped), tte.cox_loglik(time, event, value))
    with pytest.warns(tte.FitWarning, match="nobody is still watched"):
        assert np.isnan(tte.brier_score(time, event, value, at=6)).tolist() == [False, True]


@pytest.mark.parametrize("size", [1, 13, 600])
def test_inversions_and_sums_within_segments(size, x64):
    random = np.random.default_rng(size)
    rank, (later, earlier) = random.permutation(size).astype(np.int32), random.random((2, size))
    inverted = np.triu(rank[:, None] > rank)
    close(
        np.array(jax.jit(opposed_sums)(rank, later, earlier))[:, rank],
        [inverted @ later, earlier @ inverted],
        atol=1e-12,
    )
    segments = np.cumsum(random.random(size) < 0.03)
    values, same = later * 1e100 ** (segments % 3), segments[:, None] == segments
    both = jax.jit(lambda *x: [running_sum_within(*x, reverse=reverse) for reverse in (False, True)])(values, segments)
    close(both, [np.tril(same) @ values, np.triu(same) @ values], rtol=1e-13)


@pytest.mark.slow
def test_a_long_fit_goes_block_by_block_to_the_same_answer():
    """Copies of a data set leave Breslow's estimate as it was, and divide its variance by their number."""
    data = tte.simulate_lifetimes(0, 200, coef=[0.5, -1.0], censoring_rate=0.4, resolution=0.05)
    short = tte.cox(**data, ties="breslow")
    long = tte.cox(**{name: np.concatenate([column] * 90) for name, column in data.items()}, ties="breslow")
    close([long.coef, 90 * long.se**2], [short.coef, short.se**2])


@pytest.mark.slow
def test_aft_with_late_entry_maximises_scipy_s_likelihood():
    data = tte.simulate_lifetimes(2, 200, family="lognormal", coef=[0.5], effect="time", max_entry=1.0, end=4.0)
    fit, x = tte.aft(**data, family="lognormal"), data["covariates"][:, 0]

    def loglik(point):
        law = stats.lognorm(np.exp(point[2]), scale=np.exp(point[0] + point[1] * x))
        return np.sum(
            np.where(data["event"], law.logpdf(data["time"]), law.logsf(data["time"])) - law.logsf(data["entry"])
        )

    point = np.array([fit.intercept, *fit.coef, np.log(fit.sigma)])
    close(fit.loglik, loglik(point))
    close([central_difference(loglik, point, direction) for direction in np.eye(3)], 0, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("effect", ["hazard", "time"])
def test_simulated_covariates_act_as_stated_and_leave_the_other_draws_alone(effect):
    law = {"family": "loglogistic", "shape": 2.0, "max_entry": 1.0}
    plain, data = (
        tte.simulate_lifetimes(3, 4000, **law),
        tte.simulate_lifetimes(3, 4000, **law, coef=[0.8], effect=effect),
    )
    x = data["covariates"][:, 0]
    ratio, scale = (np.exp(0.8 * x), 1) if effect == "hazard" else (1, np.exp(0.8 * x))
    hazard = ratio * (np.log1p((data["time"] / scale) ** 2) - np.log1p((data["entry"] / scale) ** 2))
    close(hazard, np.log1p(plain["time"] ** 2) - np.log1p(plain["entry"] ** 2), rtol=1e-7)
    assert stats.kstest(x, "norm").pvalue > 0.01
    assert max(abs(stats.spearmanr(x, column).statistic) for column in (hazard, data["entry"])) < 0.05
    with pytest.raises(ValueError, match=r"covariates must have shape \(..., 5, 2\)"):
        tte.simulate_lifetimes(0, 5, coef=[1, 2], covariates=jnp.ones((2, 5)))
