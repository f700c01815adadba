"""A program is used again only while the user's function computes the same, wherever it keeps its arrays."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import tte_jax as tte
from tests.support import close
from tte_jax.engine.programs import trace

TABLES = np.array([1.0, 1.0]), np.array([3.0, 5.0])


def in_jit(table, x):
    return jax.jit(lambda x: jnp.mean(table * x))(x)


def in_a_loop_in_a_branch(table, x):
    def looped():
        return jax.lax.fori_loop(0, 1, lambda _, x: in_jit(table, x), x)

    return jax.lax.cond(x > 0, looped, lambda: x)


def with_a_rule(table, x):
    scaled = jax.custom_jvp(lambda x: jnp.mean(table * x))
    scaled.defjvp(lambda x, dx: (jnp.mean(table * x[0]), jnp.mean(table * dx[0])))
    return scaled(x)


def directly(table, x):
    return jnp.mean(table * x)


@pytest.mark.parametrize("scaled", [in_jit, in_a_loop_in_a_branch, with_a_rule, directly])
def test_traces_differ_by_the_arrays_that_they_keep_and_not_by_those_that_are_passed(scaled):
    def operations(table):
        return trace(lambda x: scaled(table, x), scaled, np.dtype(float), jax.ShapeDtypeStruct((), float))[0]

    assert operations(TABLES[0]) == operations(TABLES[0].copy())
    assert (operations(TABLES[0]) == operations(TABLES[1])) == (scaled is directly)


def test_the_functions_of_a_recursion_and_of_paths():
    def g(t, survival):
        return in_jit(table, 1.0)

    for table in TABLES:
        close(tte.hybrid([1, 2], model=g).rate, np.array([0.5, 1]) / table.mean())
        paths = tte.simulate_paths(key=0, times=[0, 1], drift=g, diffusion=lambda t, x: 0, level=None)
        close(paths.mean, [1, 1 + table.mean()])


@pytest.mark.slow
@pytest.mark.parametrize("scaled", [in_jit, with_a_rule])
def test_a_likelihood_and_a_function_of_its_parameters(scaled):
    def loglik(log_rate, time):
        return log_rate - scaled(table, jnp.exp(log_rate)) * time

    def times_the_mean(log_rate):
        return scaled(table, log_rate)

    for table in TABLES:
        fit = tte.maximum_likelihood(loglik, 0.0, {"time": [1, 2, 3, 4]})
        close([np.exp(fit.params), fit.se], [0.4 / table.mean(), 0.5])
        close(fit.delta(times_the_mean), table.mean() * np.array([fit.params, 0.5]))


@pytest.mark.slow
@pytest.mark.parametrize("size", [1, 50_000])
def test_the_functions_of_a_study_and_of_a_fit_within_it(size):
    def loglik(log_rate, time):
        return log_rate - in_jit(table, jnp.exp(log_rate)) * time

    def rate(time):
        return jnp.exp(tte.maximum_likelihood(loglik, 0.0, {"time": time}).params)

    def draw(key):
        return in_jit(table, 1.0) * jnp.arange(1.0, 5)

    for table in (np.tile(own, size) for own in TABLES):
        found = tte.study(draw, rate, truth=0.0, replicates=2, key=0).to_frame()
        close(found["mean"], 0.4 / table.mean() ** 2)
