"""`bootstrap` against the laws of its weights, and against SciPy."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import tte_jax as tte
from tests.support import close

X = np.random.default_rng(0).lognormal(size=30)
SIX = {"x": np.arange(6.0)}
pytestmark = pytest.mark.filterwarnings("ignore::tte_jax.FitWarning", "ignore:The strata hold only")


def mean(weight, x):
    return weight @ x / weight.sum()


def weights(weight, x):
    return weight


@pytest.mark.parametrize("bayesian", [False, True])
@pytest.mark.parametrize("counts", [None, np.array([1, 0, 5, 2, 9, 3])])
def test_the_weights_are_multinomial_or_dirichlet_within_each_stratum(counts, bayesian):
    strata, own = np.array(list("babaab")), np.ones(6) if counts is None else counts
    found = tte.bootstrap(weights, SIX, key=1, replicates=20_000, weight=counts, strata=strata, bayesian=bayesian)
    together = strata[:, None] == strata
    total = together @ own
    close(together @ found.draws, np.tile(total[:, None], 20_000))
    close([found.estimate, found.draws.mean(axis=1)], [own, own], atol=0.05)
    covariance = (np.diag(own) - together * np.outer(own, own) / total) * (total / (total + 1) if bayesian else 1)
    close(np.cov(found.draws), covariance, rtol=0.04, atol=0.04)
    assert np.array_equal(found.draws, found.draws.round()) != bayesian


def test_clusters_are_drawn_whole_and_keep_their_sampling_weights():
    weight, cluster = np.array([0.5, 2, 1, 1.5, 3, 1]), list("cacbab")
    found = tte.bootstrap(weights, SIX, key=0, replicates=5000, weight=weight, weighting="sampling", cluster=cluster)
    copies = found.draws / weight[:, None]
    close(copies[[0, 1, 3]], copies[[2, 4, 5]])
    close([found.n, *np.unique(copies.sum(axis=0))], [3, 6])
    close(np.bincount(copies[0].round().astype(int)) / 5000, stats.binom(3, 1 / 3).pmf(range(4)), atol=0.02)


def test_the_intervals_are_scipy_s():
    found = tte.bootstrap(mean, {"x": X}, key=0, replicates=100_000)
    close([found.se, found.estimate + found.bias], [X.std() / 30**0.5, X.mean()], rtol=0.01)
    for method in ("percentile", "bca"):
        theirs = stats.bootstrap([X], np.mean, n_resamples=100_000, method=method, rng=0).confidence_interval
        close(found.interval(method=method), theirs, rtol=0.006)
    close(found.interval(), np.quantile(found.draws, [0.025, 0.975], method="weibull"))
    close(found.interval(method="bca", side="lower"), [found.interval(method="bca", level=0.9)[0], np.inf])
    close(found.interval(method="normal"), X.mean() + found.se * stats.norm.ppf([0.025, 0.975]))


def test_groups_of_units_give_the_acceleration_of_a_long_data_set():
    x = np.sort(np.random.default_rng(0).lognormal(0, 1.5, 300))
    found = tte.bootstrap(mean, {"x": np.tile(x, (32, 1))}, key=0, replicates=2)
    close(found._acceleration.mean(), stats.skew(x) / 6 / 300**0.5, rtol=0.1)


def test_a_key_s_draws_do_not_depend_on_padding_chunks_jit_or_their_number(x64):
    alone = tte.bootstrap(mean, {"x": X[:20]}, key=7, replicates=300).draws
    with tte.batching(chunk_size=2):
        groups = tte.bootstrap(mean, {"x": X}, key=[8, 7], replicates=50, by=np.arange(30) < 20)
    close(groups.draws[1], alone[:50])

    def error(x):
        return tte.bootstrap(mean, {"x": x}, key=7, replicates=300).se

    value, slopes = jax.jit(jax.value_and_grad(error))(X[:20])
    close([value, slopes @ X[:20]], alone.std(ddof=1))


def test_failed_refits_are_counted_and_flagged():
    def log_share(weight, x):
        return jnp.stack([jnp.log(mean(weight, x < 2)), mean(weight, x)])

    with pytest.warns(tte.FitWarning, match="failed_replicates"):
        found = tte.bootstrap(log_share, SIX, key=0, replicates=4000)
    close(found.failed / 4000, (4 / 6) ** 6, atol=0.015)
    assert f"{found.failed} of 4,000 refits failed" in found.notes[0]
    close(found.se, [found.draws[0][np.isfinite(found.draws[0])].std(ddof=1), found.draws[1].std(ddof=1)])
    assert tte.bootstrap(log_share, SIX, key=0, bayesian=True).ok


def test_small_strata_are_warned_of_with_what_they_cost():
    with pytest.warns(UserWarning, match="only 2 units on average, so the errors are about 29% too small"):
        found = tte.bootstrap(mean, {"x": X}, key=0, replicates=20_000, strata=np.arange(30) // 2)
    close(found.se / (np.sqrt(2 * X.reshape(15, 2).var(axis=1, ddof=1).sum()) / 30), 0.71, atol=0.015)


def test_no_error_is_zero():
    with pytest.warns(UserWarning, match="only one label"):
        found, linear = (
            f(mean, {"x": X}, cluster=np.zeros(30)) for f in (partial(tte.bootstrap, key=0), tte.influence)
        )
    assert found.status_name == linear.status_name == "no_spread"
    assert np.isnan(tte.bootstrap(mean, {"x": 1e-25 * X}, key=0, dtype="float32").se)
    assert np.isnan([found.se, *found.interval()]).all()


@pytest.mark.slow
def test_a_refit_is_the_fit_of_the_rows_that_were_drawn():
    def figures(weight, time, event, covariates):
        fit = tte.cox(time, event, covariates, weight=weight)
        return weight, fit.coef, tte.kaplan_meier(time, event, weight=weight).quantile(0.5)

    data = tte.simulate_lifetimes(0, 60, coef=[0.5, -0.5], censoring_rate=0.2, resolution=0.1)
    for copies, coef, median in zip(
        *(x.T for x in tte.bootstrap(figures, data, key=0, replicates=3).draws), strict=True
    ):
        drawn = {name: column.repeat(copies.astype(int), axis=0) for name, column in data.items()}
        close([*coef, median], [*tte.cox(**drawn).coef, tte.kaplan_meier(drawn["time"], drawn["event"]).quantile(0.5)])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"weight": np.full(6, 1.5)}, "must be whole"),
        ({"weight": np.full(6, 10**7)}, "Use influence"),
        ({"cluster": [0, 0, 1, 1, 2, 2], "strata": [0, 0, 0, 1, 1, 1]}, "two strata"),
        ({"replicates": 10**8}, "over the limit"),
    ],
)
def test_a_design_that_cannot_be_drawn_is_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        tte.bootstrap(mean, SIX, key=0, **options)
