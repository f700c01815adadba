import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st

from tests.support import close
from tte_jax.engine.platform import convolve
from tte_jax.numerics.anderson import anderson
from tte_jax.numerics.bordered import solve_bordered
from tte_jax.numerics.solve import implicit_solution, solve_with_log_determinant

pytestmark = pytest.mark.usefixtures("x64")
jitted_solve = jax.jit(solve_bordered)


@given(st.integers(0, 10**6), st.sampled_from([(1, 2, 1), (4, 3, 2)]))
def test_a_bordered_system_equals_the_dense_one(seed, sizes):
    (links, block, border), random = sizes, np.random.default_rng(seed)
    roots = random.normal(size=(links, 2 * block + border, 3 * block + border))
    parts, size = roots @ roots.swapaxes(1, 2), (links + 1) * block + border
    places = [np.r_[link * block : (link + 2) * block, size - border : size] for link in range(links)]
    dense, side = np.zeros((size, size)), random.normal(size=size)
    for place, part in zip(places, parts, strict=True):
        dense[np.ix_(place, place)] += part
    found, inverse = jitted_solve(parts, side[:-border].reshape(-1, block), side[-border:]), np.linalg.inv(dense)
    close(np.append(found.chain, found.border), inverse @ side, atol=1e-10)
    close(found.inverse, [inverse[np.ix_(place, place)] for place in places], atol=1e-10)


@pytest.mark.parametrize(("periods", "lags"), [(1, 1), (5, 17), (33, 16), (100, 84)])
def test_convolve_equals_numpys(periods, lags):
    values, kernel = np.split(np.random.default_rng(0).random(periods + lags), [periods])
    close(jax.jit(convolve)(values, kernel), np.convolve(values, kernel)[:periods])


def iterated(rates, steps):
    """Where the accelerated map x -> rates x has got to."""
    optimizer = anderson(jnp.ones(len(rates)), memory=4, near=1.0)

    def step(carried, _):
        x, state = carried
        updates, state = optimizer.update((jnp.array(rates) - 1) * x, state, x)
        return (x + updates, state), None

    start = jnp.full(len(rates), 0.1)
    return np.abs(jax.lax.scan(step, (start, optimizer.init(start)), length=steps)[0][0])


def test_anderson_settles_a_slow_iteration_and_not_a_saddle():
    assert iterated([0.99, 0.9, -0.8], 12).max() < 1e-8 < 0.1 * 0.99**12
    assert iterated([1.05, 0.5], 30)[0] > 0.1


def test_an_implicit_solution_has_second_derivatives():
    def cube_root(a):
        return implicit_solution(lambda x, a: x**3 - a, jnp.linalg.solve, jax.lax.stop_gradient(jnp.cbrt(a)[None]), a)[
            0
        ]

    close(jax.jit(lambda a: (jax.grad(cube_root)(a), jax.hessian(cube_root)(a)))(8.0), [1 / 12, -1 / 144])


def test_elimination_gives_lapack_s_solution_and_determinant(x64):
    random = np.random.default_rng(0)
    root, b = random.normal(size=(2, 9, 9))
    matrix = np.eye(9) + root @ root.T * random.random(9)  # not symmetric, as in pooling
    solved, log_determinant = solve_with_log_determinant(matrix, b)
    close(solved, np.linalg.solve(matrix, b))
    close(log_determinant, np.linalg.slogdet(matrix)[1])
