"""Risk sets keep their digits with late entry, drifting covariates and any spread of scores."""

import jax
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import optimize, special

import tte_jax as tte
from tests.regression.oracles import ROWS, failure_times, samples, scores_for
from tests.support import central_difference, close

SEEDS = st.integers(0, 10**6)


def efron_sets(data, score):
    """Each of Efron's sets: who fails, its log denominator, and each row's share of it. Each has its own scale."""
    for _, at_risk, failing in failure_times(**data):
        d = data["weight"][failing].sum()
        for gone in np.arange(d) / d:
            weight = data["weight"] * at_risk * (1 - gone * failing)
            log_total = special.logsumexp(score[at_risk], b=weight[at_risk])
            yield data["weight"] * failing / d, log_total, weight * np.exp(np.where(at_risk, score - log_total, 0))


def brute_loglik(data, score):
    return sum(failing @ score - log_total for failing, log_total, _ in efron_sets(data, score))


def brute_fit(data, x):
    """The coefficient of one covariate, its error and the log-likelihood."""

    def slope(coef):
        return sum((failing - share) @ (x - x[share.argmax()]) for failing, _, share in efron_sets(data, coef * x))

    coef = optimize.brentq(slope, -20, 20, xtol=1e-14)
    information = sum(share @ (x - share @ x) ** 2 for *_, share in efron_sets(data, coef * x))
    return coef, information**-0.5, brute_loglik(data, coef * x)


def laps(seed, joined=False, units=12, count=20):
    """Start-stop rows for each lap, with a covariate. If they are ``joined``, some reach into the laps beside them."""
    random = np.random.default_rng(seed)
    lap, x = np.tile(np.arange(count), units), random.normal(size=units * count)
    reaches_back, reaches_on = (joined & (np.arange(len(x)) % 7 == k) for k in (0, 3))
    data = {
        "time": lap + np.where(reaches_on, 0.9, random.choice([0.2, 0.4], len(x))),
        "event": (random.random(len(x)) < special.expit(x)) & ~reaches_on,
        "entry": np.maximum(lap - 0.5 * reaches_back, 0),
        "weight": random.integers(1, 3, len(x)) * 1.0,
        "strata": np.repeat(np.arange(units) % 2, count),
    }
    return data, x, lap


def test_an_odometer():
    data = {"time": [2, 5, 5, 4, 7, 8, 9], "event": [1, 0, 0, 1, 1, 1, 0], "entry": [0, 0, 0, 0, 5, 5, 5]}
    close(tte.cox(**data, covariates=[2, 1, 0, 3, 81, 82, 80]).coef, [0.8077], atol=5e-5)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_a_late_entry_that_carries_all_the_risk(dtype):
    for gap in (18, 40, 122, 5000):
        found = tte.cox_loglik([1, 2, 4, 5], [1, 1, 1, 1], [0, 1, gap, gap + 1], entry=[0, 0, 3, 3], dtype=dtype)
        close(found, -2 * np.log1p(np.e), rtol=1e-6)


@pytest.mark.parametrize(("dtype", "step"), [("float32", 41), ("float64", 5000)])
def test_scores_of_any_spread_without_late_entry(dtype, step):
    found = tte.cox_loglik([1, 2, 3, 4, 5], None, [3 * step, 2 * step, step, 0, 1], dtype=dtype)
    close(found, -np.log1p(np.e), rtol=1e-6)


@given(samples, st.sampled_from([10, 250, 10_000]))
def test_the_partial_likelihood_at_any_spread(data, size):
    score = size * scores_for(data) + np.cos(np.arange(ROWS))
    close(tte.cox_loglik(**data, score=score), brute_loglik(data, score), rtol=1e-11, atol=1e-9)


@given(SEEDS, st.sampled_from([0, 500, 10_000]))
def test_a_fit_whose_scores_span_hundreds(seed, span):
    data, x, lap = laps(seed, joined=True)
    x = x + span * lap / lap.max() / brute_fit(data, x)[0]
    fit = tte.cox(**data, covariates=x)
    assert np.ptp(x * fit.coef) > span - 10
    close([fit.coef[0], fit.se[0], fit.loglik], brute_fit(data, x), rtol=1e-8)


@given(SEEDS, st.booleans(), st.sampled_from([1, 100, 1e5]))
def test_adding_a_function_of_time_changes_no_coefficient(seed, joined, size):
    data, x, lap = laps(seed, joined)
    plain, drifting = (tte.cox(**data, covariates=x + k * np.sin(seed + lap)) for k in (0, size))
    close([drifting.coef, drifting.se], [plain.coef, plain.se], rtol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(("ties", "weighting"), [("efron", "counts"), ("breslow", "sampling")])
def test_all_that_follows_from_a_fit_is_the_same_by_the_tree(ties, weighting):
    """A drift that rows reach across leaves the running sums no digits, and changes nothing else."""
    data, x, lap = laps(1, joined=True)
    options = {"ties": ties, "weighting": weighting, "cluster": np.arange(len(x)) // 5}
    other = x + np.cos(np.arange(len(x)))
    plain, drifting = (tte.cox(**data, covariates=np.c_[x + k * lap, other], **options) for k in (0, 300))

    def figures(fit):
        residuals = [np.nan_to_num(fit.residuals(kind)) for kind in ("martingale", "score", "schoenfeld")]
        return fit.covariance, fit.robust_se, residuals, fit.tests(), fit.proportional_hazards_test().statistics

    for found, expected in zip(*(jax.tree.leaves(figures(fit)) for fit in (drifting, plain)), strict=True):
        close(found, expected, rtol=1e-7, atol=1e-9)
    first_lap = {"t": [0.1, 0.3, 0.8], "covariates": [[0.5, 1], [-1, 0]], "strata": [0, 1]}
    close(drifting.interval(**first_lap), plain.interval(**first_lap), rtol=1e-7)


@pytest.mark.slow
def test_gradients_by_the_tree(x64):
    data, x, lap = laps(2, joined=True)
    score, direction = x + 40 * lap, np.cos(np.arange(len(x)))
    slope = sum((failing - share) @ direction for failing, _, share in efron_sets(data, score))
    for traced, fixed in (({}, data), (data, {})):
        loss = jax.grad(lambda score, traced, fixed=fixed: tte.cox_loglik(score=score, **traced, **fixed))
        close(jax.jit(loss)(score, traced) @ direction, slope, rtol=1e-9)
    expected = central_difference(lambda x: brute_fit(data, x)[0], score, direction)
    close(jax.grad(lambda x: tte.cox(**data, covariates=x).coef[0])(score) @ direction, expected, rtol=1e-5)


@pytest.mark.slow
def test_strata_that_lie_far_apart():
    data, x, _ = laps(3)
    del data["entry"]
    plain, apart = (tte.cox(**data, covariates=x + k * data["strata"]) for k in (0, 1e7))
    close([apart.coef, apart.se], [plain.coef, plain.se], rtol=1e-7)
    close(apart.interval(5, [1, 1 + 1e7], strata=[0, 1]), plain.interval(5, [1, 1], strata=[0, 1]), rtol=1e-6)


@pytest.mark.slow
def test_the_advice_on_a_wild_outlier_leads_to_the_maximum():
    data = tte.simulate_lifetimes(0, 200, coef=[0.8])
    x = np.where(data["time"] == data["time"].min(), 9999, data.pop("covariates")[:, 0])
    with pytest.warns(tte.FitWarning, match="wild outlier.*entry=0"):
        tte.cox(**data, covariates=x)
    whole = data | {"event": data["event"] > 0, "entry": 0 * x, "weight": 1 + 0 * x, "strata": 0 * x}
    close(tte.cox(**data, covariates=x, entry=0).coef[0], brute_fit(whole, x)[0], rtol=1e-8)


@pytest.mark.slow
def test_a_fit_in_float32_whose_scores_span_123():
    random = np.random.default_rng(0)
    x = np.linspace(0, 123, 500)
    time = np.argsort(np.argsort(np.log(random.exponential(size=500)) - x)) + 1.0
    single, double = (tte.cox(time, None, x, dtype=dtype) for dtype in ("float32", "float64"))
    assert 115 < np.ptp(x * double.coef) < 131
    close([single.coef, single.se], [double.coef, double.se], rtol=2e-3)
    close(*(fit.interval(250, [60, 62]) for fit in (single, double)), rtol=5e-3, atol=1e-4)
