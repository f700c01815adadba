"""The partial likelihood against loops over its definition."""

import jax
import numpy as np
import pytest
from hypothesis import given

import tte_jax as tte
from tests.regression.oracles import ROWS, failure_times, samples, scores_for, tangled
from tests.support import central_difference, close


def partial_loglik(data, score, ties):
    total, weight, risk = 0, data["weight"], data["weight"] * np.exp(score)
    for _, at_risk, failing in failure_times(**data):
        d = weight[failing].sum()
        gone = np.arange(d) / d * (ties == "efron")
        total += weight[failing] @ score[failing] - np.log(risk[at_risk].sum() - gone * risk[failing].sum()).sum()
    return total


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@given(samples)
def test_the_partial_likelihood(ties, data):
    expected = partial_loglik(data, scores_for(data), ties)
    close(tte.cox_loglik(**data, score=scores_for(data), ties=ties), expected, atol=1e-9)
    close(tte.cox_loglik(**data, score=scores_for(data) + 5000, ties=ties), expected, atol=1e-8)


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


@pytest.mark.slow
def test_a_long_fit_goes_block_by_block_to_the_same_answer():
    """Copies of a data set leave Breslow's estimate as it was, and divide its variance by their number."""
    data = tte.simulate_lifetimes(0, 200, coef=[0.5, -1.0], censoring_rate=0.4, resolution=0.05)
    short = tte.cox(**data, ties="breslow")
    long = tte.cox(**{name: np.concatenate([column] * 90) for name, column in data.items()}, ties="breslow")
    close([long.coef, 90 * long.se**2], [short.coef, short.se**2])
