import jax
import numpy as np
import optax
import pytest
from hypothesis import given, strategies as st

import tte_jax as tte
from tests.cohorts import oracles
from tests.support import central_difference, close
from tte_jax import Status

CONGO = tte.datasets.dr_congo()


def test_the_articles_table_and_the_comparison():
    table = tte.compare_deconvolutions(**CONGO, max_lag=6).set_index(["method", "closure"]).sort_index()
    assert (table.gap <= 1e-4).all()
    opened, closed = table.loc["mle", "open"], table.loc["mle", "closed"]
    close([opened.loglik.iloc[0], closed.loglik.iloc[0]], [-27.72603, -28.09187], rtol=3e-7)
    close(opened.pmf, [0.06964, 0, 0, 0, 0, 0, 0, 0, 0.0281, 0, 0, 0.3746, 0, 0], atol=5e-5)
    close(closed.pmf, [0.06977, 0, 0, 0, 0, 0, 0, 0, 0.0352, 0, 0, 0.2811, 0, 0.6140], atol=6e-5)
    assert (opened.pmf == 0).sum() == 11
    close(table.loc["mle", "independent"].pmf, opened.pmf, rtol=1e-7)
    assert table.loc["lse", "open"].sse.iloc[0] < opened.sse.iloc[0]


@pytest.mark.parametrize("closure", ["open", "closed", "independent"])
@pytest.mark.parametrize("method", ["mle", "lse"])
@given(st.integers(0, 10**6), st.sampled_from([0.05, 0.9, 2.5]), st.sampled_from([2, 40, 5000]))
def test_random_problems_match_scipy(method, closure, seed, share, size):
    random = np.random.default_rng(seed)
    inflow = 1.0 + random.poisson(size * random.exponential(size=25))
    pmf = share * random.dirichlet(np.full(14, 0.3)).reshape(2, 7)
    outflow = 1.0 * random.poisson(pmf @ oracles.design(inflow, 7).T)
    outflow[random.random(outflow.shape) < 0.1], outflow[0, 12] = np.nan, 1
    fit = tte.deconvolve(
        inflow, {"death": outflow[0], "recovery": outflow[1]}, max_lag=6, method=method, closure=closure
    )
    peer = oracles.slsqp(inflow, outflow, 7, method, closure)
    assert fit.ok
    assert (fit.pmf >= 0).all()
    assert (fit.share.max() if closure == "independent" else fit.share.sum()) <= 1 + 1e-12
    close(fit.loglik, oracles.loglik(inflow, outflow, fit.pmf), rtol=1e-9)
    if closure == "closed":
        close(fit.share.sum(), 1)
    if method == "mle":
        assert fit.loglik + fit.gap + 1e-7 >= oracles.loglik(inflow, outflow, peer)
    else:
        unit = 2 * outflow[outflow > 0].mean()
        assert fit.sse / unit - fit.gap - 1e-7 <= np.nansum((outflow - peer @ oracles.design(inflow, 7).T) ** 2) / unit


@pytest.mark.slow
def test_any_optax_optimizer_is_judged_by_the_same_gap():
    best = tte.deconvolve(**CONGO, max_lag=6)
    lbfgs = tte.deconvolve(**CONGO, max_lag=6, optimizer=optax.lbfgs())
    assert lbfgs.ok
    close(lbfgs.loglik, best.loglik, rtol=1e-6)
    short = tte.deconvolve(**CONGO, max_lag=6, optimizer=optax.adam(1e-3), max_steps=5)
    assert short.status == Status.NOT_CONVERGED
    assert short.gap > 1
    assert np.isnan(short.share).all()


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"closure": "closed"}, {"method": "lse"}, {"smooth": True, "weekday": True}])
def test_gradients_with_lags_at_zero_and_under_padding(x64, options):
    inflow = np.append(oracles.two_waves(40), np.zeros(5))
    truth = {"a": 0.1 * oracles.gamma_delay(10, 3, 1), "b": 0.85 * oracles.gamma_delay(10, 5, 0.7)}
    counts = np.stack(list(tte.simulate_cohorts(0, inflow, truth)["outflow"].values())) + 0.5
    counts[:, 40:] = np.nan
    point = np.concatenate([inflow[None], counts])

    def fit(point):
        return tte.deconvolve(point[0], {"a": point[1], "b": point[2]}, max_lag=19, **options)

    def figure(point):
        found = fit(point)
        return found.share[0] + (found.pmf[1] * np.arange(20)).sum()

    gradient = np.asarray(jax.jit(jax.grad(figure))(point))
    direction = np.random.default_rng(0).normal(size=point.shape) * (np.arange(45) < 40)
    assert (fit(point).pmf == 0).any()
    assert np.isfinite(gradient).all()
    close(np.sum(gradient * direction) / central_difference(figure, point, direction, 1e-3), 1, rtol=1e-4)


@pytest.mark.slow
def test_a_count_over_several_periods_has_the_summed_mean():
    inflow, delay = oracles.two_waves(28), oracles.gamma_delay(6, 2, 1)
    mean = 0.1 * oracles.design(inflow, 6) @ delay
    weekly = np.where(np.arange(28) % 7 == 6, mean.reshape(4, 7).sum(axis=1).repeat(7), np.nan)
    fit = tte.deconvolve(inflow, weekly, delay=delay, accumulated=True)
    close([*fit.share, *fit.hindcast[0]], [0.1, *mean])
    close(tte.deconvolve_loglik(inflow, weekly, pmf=fit.pmf, accumulated=True), fit.loglik)
    lost_first_week = tte.deconvolve(
        inflow, np.where(np.arange(28) == 6, mean, weekly), delay=delay, accumulated=np.arange(28) > 6
    )
    close(lost_first_week.share, [0.1])


def test_what_follows_from_a_fit():
    inflow, pmf = oracles.two_waves(30), np.array([[0.1, 0.0, 0.1], [0.0, 0.3, 0.1]])
    outflow = pmf @ oracles.design(inflow, 3).T
    fit = tte.deconvolve(inflow, {"a": outflow[0], "b": outflow[1]}, delay={"a": [0.5, 0, 0.5], "b": [0, 0.75, 0.25]})
    close(fit.conditional_survival(), [[0.5, 0.5, 0], [1, 0.25, 0]], atol=1e-15)
    close(fit.overall_survival(), [0.9, 0.6, 0.4])
    close(fit.actuarial_rates(), [[0.1, 0, 1 / 6], [0, 1 / 3, 1 / 6]])
    close(fit.mean_delay(), [1, 1.25])
    close(fit.delay_quantile([0.5, 0.8]), [[0, 2], [1, 2]])
    close([fit.hindcast - outflow, fit.residuals], np.zeros((2, 2, 30)), atol=1e-9)


@pytest.mark.slow
def test_what_the_data_cannot_say():
    wave, none = oracles.two_waves(60), np.zeros(60)
    late = np.roll(wave, 57) * (np.arange(60) >= 57)
    cases = {
        "no_inflow": (none, none + 1),
        "no_events": (wave, none),
        "no_data": (wave, none + np.nan),
        "outflow_without_inflow": (late, none + 1),
        "flat": (none + 100, none + 5),
        "lag 0": (wave, wave / 10),
        "near max_lag": (wave, np.append(np.zeros(25), wave[:-25]) / 10 + 0.01),
        "could show some lags": (late, np.roll(late, 1) / 10 * (late > 0)),
        "limit of 1": (wave, 2 * wave),
    }
    fit = tte.deconvolve(*np.array(list(cases.values())).swapaxes(0, 1), max_lag=19)
    for name, member in zip(cases, fit, strict=True):
        assert member.status_name == name or (member.ok and name in " ".join(member.notes))
        assert np.isnan(member.share[0]) != member.ok
    assert fit[8].share[0] == 1
    dropped = tte.deconvolve(late, none + 1, max_lag=19, unexplained="drop")
    assert (dropped.ok, dropped.unexplained[0]) == (True, 57)


@pytest.mark.slow
def test_a_mode_with_no_events_and_one_never_observed():
    wave = oracles.two_waves(60)
    fit = tte.deconvolve(wave, {"a": wave / 10, "b": 0 * wave, "c": np.nan * wave}, max_lag=5)
    close(fit.share, [0.1, 0, np.nan], rtol=1e-6, equal_nan=True)
    # At this share no event has a chance of 2.5%. At the profile likelihood's bound it would still have 15%.
    close(fit.share_interval()[1][1], -np.log(0.025) / wave[:-5].sum())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"inflow": [1, np.nan, 1]}, r"inflow\[1\] is nan"),
        ({"outflow": {"death": [0, -1, 1]}}, r"outflow\['death'\]\[1\] is -1"),
        ({"outflow": [0, 1]}, "inflow has 3 periods"),
        ({"delay": [0.9, 0.9]}, "at most 1"),
        ({"delay": [0.5, 0.5], "max_lag": 0}, "0 to max_lag"),
        ({"delay": {"death": [1.0]}}, "has the modes"),
        ({"closure": "shut"}, "closure must be one of"),
        ({"optimizer": "adam"}, "optax"),
    ],
)
def test_malformed_input_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        tte.deconvolve(**{"inflow": [3, 2, 1], "outflow": [0, 1, 1], **arguments})


@pytest.mark.slow
def test_nothing_is_promised_about_lags_that_no_data_reach():
    hidden = [0, 20, 40, np.nan, np.nan, np.nan, 40, 20, 0, 0, 0, 0]
    fit = tte.deconvolve([1000] + [0] * 10 + [500], hidden, max_lag=8)
    assert np.flatnonzero(fit.unseen).tolist() == [3, 4, 5]
    assert fit.chain().status == Status.NOT_IDENTIFIED
    forecast = fit.forecast(4, key=0, replicates=5)
    assert forecast.first_period == 12
    assert np.isnan(forecast.spares()[0]).tolist() == np.isnan(forecast.upper[0]).tolist() == [False, False, True, True]
    assert "no upper bound" in forecast.notes[0]
