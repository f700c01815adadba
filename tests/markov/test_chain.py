import warnings

import numpy as np
import pytest
from scipy import stats

import tte_jax as tte
from tests.cohorts import oracles
from tests.support import close

RATES = {"wear": np.array([0.0, 0.05, 0.1, 0.3]), "shock": np.array([0.1, 0.02, 0.02, 0.02])}
STAY = 1 - RATES["wear"] - RATES["shock"]
CHAIN = {"rates": RATES}


def test_powers_of_the_matrix_give_reliability_and_lifetime():
    chain = tte.markov_chain(**CHAIN)
    matrix = chain.matrix()
    close(matrix.sum(axis=1), 1)
    alive = np.array([np.linalg.matrix_power(matrix, n)[:5, :5].sum(axis=1) for n in range(8)])
    close(chain.mission_reliability(np.arange(8)[:, None], age=np.arange(5)[None]), alive)
    close(chain.mean_lifetime(), np.linalg.inv(np.eye(5) - matrix[:5, :5])[0].sum())
    assert tte.markov_chain(**CHAIN, tail="zero").mean_lifetime() == np.inf


@pytest.mark.slow
def test_the_forecast_agrees_with_simulated_units():
    rates = np.array([np.pad(rate, (0, 4), mode="edge") for rate in RATES.values()])
    pmf = dict(zip(RATES, rates * np.append(1, np.cumprod(1 - rates.sum(axis=0))[:-1]), strict=True))
    inflow = np.array([40, 0, 25, 10, 10, 0, 0, 5])
    simulated = np.stack(list(tte.simulate_cohorts(0, inflow, pmf, batch=20_000)["outflow"].values()), axis=1)
    forecast, totals = tte.markov_chain(**CHAIN).forecast(8, inflow=inflow), simulated.cumsum(axis=-1)
    close(forecast.mean, simulated.mean(axis=0), rtol=0.015)
    close(forecast.total_variance, totals.var(axis=0), rtol=0.04)
    assert np.abs(forecast.spares(0.9) - np.quantile(totals, 0.9, axis=0)).max() <= 1


def test_spares_for_one_cohort_are_binomial_quantiles():
    forecast = tte.markov_chain(**CHAIN).forecast(2, active=[0, 0, 300])
    close(forecast.spares(0.99)[0], stats.binom.ppf(0.99, 300, [0.1, 0.1 + STAY[2] * 0.3]))


@pytest.mark.parametrize("policy", ["replace", "repair"])
def test_availability_agrees_with_units_followed_one_by_one(policy):
    random, units = np.random.default_rng(0), 100_000
    age, wait, working = np.zeros(units, int), np.zeros(units, int), []
    for _ in range(15):
        up, luck = wait == 0, random.random(units)
        working.append(up.mean())
        worn, failed = (up & (luck < limit[np.minimum(age, 3)]) for limit in (RATES["wear"], 1 - STAY))
        wait = np.where(failed, random.geometric(np.where(worn, 1 / 4, 1 / 1.5)), np.maximum(wait - 1, 0))
        age = np.where(failed & (policy == "replace"), 0, age + up)
    close(tte.markov_chain(**CHAIN).availability(15, repair_time=[4, 1.5], policy=policy), working, rtol=0.004)
    close(tte.markov_chain(1 / 20).availability(400, repair_time=3, policy=policy)[-1], 20 / (20 + 3))


def test_constant_rates_give_the_textbook_sir():
    chain, s, i, r, expected = tte.markov_chain(0.2), 990.0, 10.0, 0.0, []
    for _ in range(60):
        expected.append((s, i, r))
        s, i, r = s - 0.5 * s * i / 1000, i + 0.5 * s * i / 1000 - 0.2 * i, r + 0.2 * i
    epidemic = chain.sir(60, contact_rate=0.5, population=1000, infected=10)
    close([epidemic.susceptible, epidemic.active, epidemic.removed[0]], np.transpose(expected))
    close(chain.r0(0.5), 0.5 / 0.2)


def test_a_fit_to_an_epidemic_gives_back_its_chain_and_contact_rate():
    delay = oracles.gamma_delay(12, 4, 1)
    chain = tte.markov_chain(delay / np.cumsum(delay[::-1])[::-1])
    epidemic = chain.sir(80, contact_rate=0.4, population=1e6, infected=100)
    fit = tte.deconvolve(epidemic.new_cases[:-1], np.diff(epidemic.removed[0]), max_lag=11, closure="closed")
    close(fit.chain().mean_lifetime(), 1 + delay @ np.arange(12), rtol=1e-4)
    with warnings.catch_warnings(action="error"):
        found = fit.reproduction(window=1, population=1e6)
    close([found.r0, *found.contact_rate[1:]], [chain.r0(0.4), *[0.4] * 78], rtol=1e-3)
    close(found.r[1:], epidemic.r[:78], rtol=1e-3)


def test_r_from_deaths_alone_warns_that_their_delay_is_not_the_infectious_time():
    cases, delay = 1e4 * np.exp(-(((np.arange(79) - 70) / 20) ** 2)), oracles.gamma_delay(12, 4, 1)
    fit = tte.deconvolve(cases, {"death": np.convolve(cases, 0.02 * delay)[:79]}, max_lag=11)
    with pytest.warns(UserWarning, match="Under half of the cases leave as death.*infectious time"):
        found = fit.reproduction()
    assert f"as the infectious time, {1 + delay @ np.arange(12):.3g} periods" in found.notes[-1]


def test_the_table_of_a_batch_of_epidemics_has_each_ones_modes():
    chains = tte.markov_chain({"death": [[0.1], [0.3], [0.2]], "recovery": [[0.4], [0.1], [0.2]]})
    table = chains.sir(4, contact_rate=0.5, population=1000).to_frame().query("period == 3")
    close(table.removed_death / table.removed_recovery, [1 / 4, 3, 1])


def test_a_quantile_is_the_first_period_in_which_the_curve_reaches_it():
    chains = tte.markov_chain([[0.25, 0.1, 0.0, 0.05], [0.5, 0.5, 0.5, 1.0], [0.2, 0.2, 0.0, 0.0]])
    shares, curves = np.array([0.1, 0.25, 0.3, 0.5, 0.75, 0.99]), chains.survival(np.arange(200))
    has_left = curves[:, None] <= 1 - shares[:, None] + 1e-12
    close(chains.quantile(shares), np.where(has_left.any(axis=-1), has_left.argmax(axis=-1), np.inf))
    close(np.exp(-chains.cumulative_hazard(np.arange(200))), curves)
    close(tte.markov_chain([0.25]).cumulative_hazard(5000), -5000 * np.log(0.75))


def test_repair_times_of_the_wrong_length_are_refused_with_the_order_of_the_modes():
    with pytest.raises(ValueError, match=r"one for each of \['wear', 'shock'\]"):
        tte.markov_chain({"wear": 0.1, "shock": 0.2}).availability(3, repair_time=[1, 2, 3])
