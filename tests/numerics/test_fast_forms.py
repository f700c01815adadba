"""The forms that replace JAX's own for whole columns must give the same numbers."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import special, stats

from tests.support import close
from tte_jax.engine.platform import greatest, least, running_product, sorted_order, stable_order, uniform
from tte_jax.engine.platform.mapping import side_by_side
from tte_jax.numerics import elementary, tails

pytestmark = pytest.mark.usefixtures("x64")
RANDOM = np.random.default_rng(0)
SMALL = RANDOM.normal(size=500) * 10.0 ** RANDOM.uniform(-30, -1, 500)
ENDS = [0.0, -0.0, -1.0, np.inf, -np.inf, np.nan]


@pytest.mark.parametrize(
    ("ours", "numpys", "values"),
    [
        (elementary._log, np.log, [np.exp(RANDOM.uniform(-700, 700, 500)), 1 + SMALL, RANDOM.uniform(0.5, 2, 2000)]),
        (elementary.log1p, np.log1p, [np.exp(RANDOM.uniform(-700, 700, 500)), SMALL, RANDOM.uniform(-1, 3, 2000)]),
        (elementary.expm1, np.expm1, [RANDOM.uniform(-50, 709, 500), SMALL, RANDOM.uniform(-2, 2, 2000), [710]]),
    ],
)
def test_elementary_functions_are_right_to_rounding(ours, numpys, values, either_compiler):
    x = np.concatenate([*values, ENDS])
    with np.errstate(all="ignore"):
        close(jax.jit(ours)(x), numpys(x), rtol=2e-15, equal_nan=True)


def test_their_derivatives():
    x = np.linspace(0.1, 30, 32)
    close(jax.jit(jax.grad(lambda x: jnp.sum(elementary._log(x) + elementary.expm1(x))))(x), 1 / x + np.exp(x))


@pytest.mark.parametrize(("dtype", "rtol"), [(np.float64, 1e-12), (np.float32, 2e-5)])
def test_the_normal_tail_and_its_hazard(dtype, rtol, either_compiler):
    z = np.concatenate([np.linspace(-37 if dtype == np.float64 else -11, 40, 999), [1e3, 1e6, 1e15]]).astype(dtype)
    value, hazard = tails.normal_tail(z)
    close(value, special.log_ndtr(-z.astype(float)), rtol=rtol)
    close(hazard, np.sqrt(2 / np.pi) / special.erfcx(z.astype(float) / np.sqrt(2)), rtol=rtol)
    assert np.array_equal(tails.normal_tail(np.array([-np.inf, np.inf], dtype))[0], [0, -np.inf])


@pytest.mark.parametrize(("tail", "law"), [(tails.normal_tail, stats.norm), (tails.logistic_tail, stats.logistic)])
def test_a_tail_and_two_of_its_derivatives(tail, law):
    def hazard(z):
        return np.exp(law.logpdf(z) - law.logsf(z))

    z, slope = np.linspace(-6, 6, 25), jax.grad(lambda z: tail(z)[0])
    close(tail(z)[0], law.logsf(z), rtol=1e-13)
    close(jax.jit(jax.vmap(slope))(z), -hazard(z), rtol=1e-12)
    close(jax.jit(jax.vmap(jax.grad(slope)))(z), (hazard(z - 1e-5) - hazard(z + 1e-5)) / 2e-5, rtol=1e-6)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("is_partitionable", [True, False])
def test_uniform_draws_are_jaxs_own(dtype, is_partitionable):
    with jax.threefry_partitionable(is_partitionable):
        ours, theirs = jax.jit(lambda key: (uniform(key, 37, dtype), jax.random.uniform(key, (37,), dtype)))(
            jax.random.key(7)
        )
    assert np.array_equal(ours, theirs)


@jax.jit
@jax.vmap
def orders(values, codes):
    return sorted_order(jnp, None, values), sorted_order(jnp, codes, values), stable_order(jnp, codes)


NEIGHBOURS = [1 + k * np.finfo(float).eps for k in range(4)]
VALUES = st.sampled_from([*ENDS, -np.nan, *NEIGHBOURS, *np.negative(NEIGHBOURS)]) | st.floats(allow_subnormal=False)


@given(st.lists(VALUES, min_size=24, max_size=24))
def test_a_program_sorts_as_numpy_does_even_where_only_the_last_bits_differ(values):
    values, codes = np.reshape(values, (2, 12)), np.arange(24).reshape(2, 12) % 5 % 3
    expected = np.argsort(values, kind="stable"), np.lexsort((values, codes)), np.argsort(codes, kind="stable")
    assert np.array_equal(orders(values, codes), expected)


def test_neighbouring_floats_in_falling_order_are_sorted():
    values = np.stack([np.arange(12.0), 1 + np.arange(12.0)[::-1] * np.finfo(float).eps])
    assert np.array_equal(orders(values, np.zeros((2, 12), int))[0], [np.arange(12), np.arange(12)[::-1]])


def test_extremes_and_products_with_their_derivatives():
    x, is_marked = np.array([-3.0, -0.5, 2.0, -1.0, 0.0]), np.array([True, True, False, True, False])
    found = jax.jit(lambda x: (greatest(x, is_marked), least(x, is_marked), greatest(x, x > 5)))(x)
    assert found == (-0.5, -3, -np.inf)
    assert np.array_equal(jax.jit(jax.grad(greatest))(x, is_marked), [0, 1, 0, 0, 0])
    value, slope = jax.jit(jax.value_and_grad(lambda x: running_product(x).sum()))(x)
    close(value, np.cumprod(x).sum())
    close(slope[-1], -3)


def test_blocks_need_not_divide_the_batch_and_an_output_may_be_empty():
    doubled, empty = jax.jit(lambda x: side_by_side(lambda x: (2 * x, jnp.zeros(0)), x, 3))(np.arange(7.0))
    assert np.array_equal(doubled, 2 * np.arange(7))
    assert empty.shape == (7, 0)
