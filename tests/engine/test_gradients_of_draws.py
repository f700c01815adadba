"""At one key, a simulator's discrete outcomes do not move. A derivative that leaves them out must say so."""

import warnings

import jax
import jax.numpy as jnp
import pytest

import tte_jax as tte
from tests.support import close

pytestmark = pytest.mark.usefixtures("x64")


def mean_time(**settings):
    return tte.simulate_lifetimes(0, 10, **settings)["time"].mean()


@pytest.mark.parametrize("derivative", [jax.grad, jax.jacfwd, lambda f: jax.grad(jax.jit(f))])
@pytest.mark.parametrize(
    "figure",
    [
        lambda x: mean_time(censoring_rate=x),
        lambda x: mean_time(scale=x, end=2.0),
        lambda x: mean_time(coef=jnp.stack([x])),
        lambda x: tte.simulate_growth_counts(0, 3, beta=x)["counts"].sum(),
        lambda x: tte.simulate_growth_times(0, 3, beta=x, end=2.0)["weight"].sum(),
        lambda x: tte.simulate_cohorts(0, [5, 5], x * jnp.array([0.5, 0.5]))["outflow"].sum(),
    ],
    ids=["censoring", "scale", "coef", "counts", "events", "cohorts"],
)
def test_a_derivative_says_what_it_holds_fixed(figure, derivative):
    with pytest.warns(UserWarning, match="derivative through simulate_.* holds fixed"):
        jax.eval_shape(derivative(figure), 0.5)


def test_there_is_no_warning_without_a_derivative_or_where_it_is_right():
    with warnings.catch_warnings(action="error"):
        jax.eval_shape(jax.vmap(lambda rate: mean_time(censoring_rate=rate)), jnp.ones(2))
        jax.eval_shape(jax.grad(jax.jit(lambda x, rate: x * mean_time(censoring_rate=rate))), 1.0, 0.5)
        close(jax.grad(lambda scale: mean_time(scale=scale))(3.0), mean_time())


@pytest.mark.slow
def test_differences_with_one_key_find_that_censoring_leaves_the_scale_alone():
    def scale(rate):
        return tte.parametric(**tte.simulate_lifetimes(0, 100_000, censoring_rate=rate), family="exponential").scale

    with pytest.warns(UserWarning, match="who fails, and in what order.*use tte.expectation"):
        value, slope = jax.value_and_grad(scale)(0.5)
    close([value, slope], [scale(0.5), -1 / 1.5], rtol=0.01)
    close((scale(0.6) - scale(0.4)) / 0.2, 0, atol=0.02)
