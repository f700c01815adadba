import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st

from tests.support import close
from tte_jax.engine.platform import convolve
from tte_jax.numerics.anderson import anderson
from tte_jax.numerics.bordered import solve_bordered
from tte_jax.numerics.implicit import implicit_root
from tte_jax.numerics.linalg import invert_with_log_determinant
from tte_jax.numerics.newton import Quadratic, maximize
from tte_jax.numerics.roots import bisect, bisect_root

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


def cube_root_by_jacobian(a):
    return implicit_root(lambda x, a: x**3 - a, jax.lax.stop_gradient(jnp.cbrt(a)[None]), a)[0]


def cube_root_by_known_slope(a):
    root = jax.lax.stop_gradient(jnp.cbrt(a))
    return implicit_root(lambda x, a: (x**3 - a, 3 * x**2), root, a, lambda x, a, b, slope: b / slope, has_aux=True)


def cube_root_by_bisection(a):
    return bisect_root(lambda x: x**3 - a, jnp.zeros(()), jnp.full((), 5.0))


@pytest.mark.parametrize("cube_root", [cube_root_by_jacobian, cube_root_by_known_slope, cube_root_by_bisection])
def test_an_implicit_root_has_second_derivatives_and_those_of_a_batch(cube_root):
    def total(a):
        return jax.vmap(jax.jit(cube_root))(a).sum()

    first, second = jax.jit(lambda a: (jax.grad(total)(a), jax.hessian(total)(a)))(jnp.array([8.0, 1.0]))
    close(first, [1 / 12, 1 / 3])
    close(second, np.diag([-1 / 144, -2 / 9]))


def test_only_a_derivative_traces_the_residual():
    assert jax.jit(lambda a: implicit_root(lambda x, a: pytest.fail("traced"), a, a))(2.0) == 2


@pytest.mark.parametrize("dtype", [int, float])
def test_bisection_of_whole_numbers_ends_on_the_neighbours(dtype):
    targets = np.array([0, 1, 37, 100])
    low, high = bisect(lambda k: k < targets, jnp.full(4, -1, dtype), jnp.full(4, 100, dtype), whole=True, max_steps=9)
    assert high.tolist() == (low + 1).tolist() == targets.tolist()


@pytest.mark.parametrize("size", [1, 3, 9])
def test_the_sweep_gives_lapack_s_inverse_and_determinant_with_their_derivatives(size):
    random = np.random.default_rng(0)
    root, change = random.normal(size=(2, size, size))
    matrix = np.eye(size) + root @ root.T * random.random(size)  # not symmetric, as in pooling
    found = jax.jit(lambda x: jax.jvp(invert_with_log_determinant, (x,), (change,)))(matrix)
    expected = jax.jvp(lambda x: (jnp.linalg.inv(x), jnp.linalg.slogdet(x)[1]), (matrix,), (change,))
    jax.tree.map(close, found, expected)


def newton(objective, start, scaling):
    def expand(point, _):
        return Quadratic(objective(point), jax.grad(objective)(point), -jax.hessian(objective)(point))

    def solve(start):
        maximum = maximize(expand, start, None, possible=jnp.bool_(True), scaling=scaling)
        return maximum.point, maximum.converged, maximum.diagnosis

    return jax.jit(solve)(jnp.array(start))


@pytest.mark.parametrize("scaling", ["parameters", "curvature", "none"])
def test_newton_crosses_a_region_that_is_not_concave(scaling):
    point, converged, _ = newton(lambda x: -((1 - x[0]) ** 2) - 5 * (x[1] - x[0] ** 2) ** 2, [-0.3, 1.0], scaling)
    assert converged
    close(point, [1, 1], rtol=1e-9)


@pytest.mark.parametrize("scaling", ["parameters", "curvature", "none"])
def test_newton_names_the_parameter_at_fault(scaling):
    _, on_ridge, ridge = newton(lambda x: -(x[0] ** 2) - jnp.exp(-x[1]), [0.5, 0.0], scaling)
    _, on_flat, flat = newton(lambda x: -((x[0] + x[1] - 1) ** 2), [0.0, 0.0], scaling)
    _, outside, start = newton(lambda x: jnp.log(x).sum() - x.sum(), [-1.0, 1.0], scaling)
    assert not (on_ridge or on_flat or outside)
    assert start.bad_start
    if scaling != "parameters":
        assert ridge.diverging.tolist() == flat.redundant.tolist() == [False, True]
