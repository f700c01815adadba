"""A statistic's replicates at some settings, and the derivative of their mean.

At one key, who fails and in what order does not move with the settings, so JAX's own derivative misses those jumps.
Central differences on common draws count them, and need no density of the generator.
"""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float

from ..backend.operations import Operations
from ..engine.batch import Batch
from ..engine.programs import Plan
from ..numerics.arrays import count_true, nan_unless
from ..numerics.random import as_key
from ..numerics.tracing import array_namespace, in_usual_modes
from ..numerics.types import Numeric
from .blocks import replicated
from .figures import centred, covariance_of
from .function import as_arrays, as_vector, naming_the_fault, on_a_draw, traced_for_target

Point = dict[str, Any]
"""Settings that are floats, each with the batch's axes first."""
_PLAN = Plan(one_by_one=True, work="unknown")
_SETTING = "setting "


class Inputs(NamedTuple):
    """The arrays of a simulation."""

    point: Point
    steps: Point
    seed: Numeric
    closed_over: list[Any]


class Simulation(NamedTuple):
    operations: Operations
    shapes: tuple[tuple[str, tuple[int, ...]], ...]
    """Of each float setting, in one plan."""
    batch_shape: tuple[int, ...]
    replicates: int
    cost: int
    dtype: np.dtype

    def values(self, inputs: Inputs) -> Float[Numeric, "*batch figures replicates"]:
        batch = Batch.of_shape(self.batch_shape, self.dtype)
        batch.computed("seed", inputs.seed, axes=1)
        for name, shape in self.shapes:
            batch.computed(_SETTING + name, inputs.point[name], axes=len(shape))
        options = {"operations": self.operations, "closed_over": inputs.closed_over}
        return replicated(_replicate, batch, _PLAN, self.replicates, self.cost, **options)

    def shifted(self, inputs: Inputs, names: Sequence[str], *lengths: float) -> tuple["Simulation", Inputs]:
        """With a new first axis: the point, and for each of the ``lengths`` so many steps in each number in turn."""
        shapes, point = dict(self.shapes), dict(inputs.point)
        sizes = [math.prod(shapes[name]) for name in names]
        one_each = np.eye(sum(sizes), dtype=self.dtype)
        signs = np.concatenate([0 * one_each[:1], *(length * one_each for length in lengths)])
        for name, own in zip(names, np.split(signs, np.cumsum(sizes)[:-1], axis=1), strict=True):
            own = own.reshape(len(signs), *[1] * len(self.batch_shape), *shapes[name])
            point[name] = point[name] + own * inputs.steps[name]
        return self._replace(batch_shape=(len(signs), *self.batch_shape)), inputs._replace(point=point)

    def flat(self, point: Point, names: Sequence[str]) -> Float[Numeric, "numbers *batch"]:
        """The numbers of these settings, in the order in which `shifted` moves them."""
        shapes, xp = dict(self.shapes), array_namespace(*(point[name] for name in names))
        whole = [xp.broadcast_to(point[name], self.batch_shape + shapes[name]) for name in names]
        return xp.moveaxis(xp.concatenate([x.reshape(*self.batch_shape, -1) for x in whole], axis=-1), -1, 0)


def traced_simulation(
    statistic: Any, generator: Any, settings: Mapping[str, Any], point: Point, plans: Batch, replicates: int
) -> tuple[Simulation, list[Any]]:
    """With the arrays that the two functions close over."""
    sizes = []

    def one(key: Array, point: Point) -> Any:
        given = {**settings, **point}
        with naming_the_fault("generator"):
            data = generator(as_key(key), **given)
        sizes.append(max(map(np.size, jax.tree.leaves(data)), default=1))
        with naming_the_fault("statistic"):
            return nan_unless(_is_drawn(data), as_arrays(on_a_draw(statistic, data, given), "statistic", plans.dtype))

    shapes = {name: x.shape[len(plans.shape) :] for name, x in point.items()}
    key = jax.ShapeDtypeStruct((2,), np.uint32)
    floats = {name: jax.ShapeDtypeStruct(shape, plans.dtype) for name, shape in shapes.items()}
    operations, closed_over = traced_for_target(one, (statistic, generator), plans.dtype, key, floats)
    return Simulation(operations, tuple(shapes.items()), plans.shape, replicates, sizes[0], plans.dtype), closed_over


def _is_drawn(data: Any) -> Array:
    """Our simulators cannot refuse a traced setting, and give a column of NaN, which the statistic may not read."""
    columns = [x for x in jax.tree.leaves(data) if eqx.is_inexact_array(x) and x.size > 1]
    return ~jnp.array([jnp.isnan(column).all() for column in columns], bool).any()


def _replicate(seed: Array, operations: Operations, closed_over: list[Any], **given: Array) -> Callable[[Array], Array]:
    point = {name.removeprefix(_SETTING): value for name, value in given.items()}

    def draw(number: Array) -> Array:
        key = jax.random.key_data(jax.random.fold_in(as_key(seed), number))
        return as_vector(operations(closed_over, key, point))

    return draw


class Moments(NamedTuple):
    mean: Any
    covariance: Any
    """Of the mean."""
    failed: Any


def moments_of(values: Any) -> Moments:
    mean, deviations, count = centred(values)
    return Moments(mean, covariance_of(deviations, count * (count - 1)), count_failed(values))


def count_failed(values: Any) -> Any:
    return count_true((~array_namespace(values).isfinite(values)).any(axis=-2))


def within_range(is_in_range: Any, sides: Any, here: Any) -> Any:
    """A step at which every replicate fails has left the setting's range. The difference is then one-sided."""
    is_in_range = is_in_range.reshape(*is_in_range.shape, *[1] * (sides.ndim - is_in_range.ndim))
    return array_namespace(sides).where(is_in_range, sides, here[None, None])


def steps_between(is_in_range: Any, step: Any) -> Any:
    return nan_unless(is_in_range.any(axis=0), is_in_range.sum(axis=0).astype(step.dtype) * step)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def differentiable_moments(simulation: Simulation, inputs: Inputs) -> Moments:
    return moments_of(simulation.values(inputs))


@functools.partial(differentiable_moments.defjvp, symbolic_zeros=True)
@in_usual_modes
def _by_differences(simulation: Simulation, primals: tuple[Inputs], tangents: tuple[Inputs]) -> tuple[Moments, Moments]:
    (inputs,), (moves,) = primals, tangents
    if any(not isinstance(move, SymbolicZero) for move in moves.closed_over):
        raise ValueError(
            "expectation is differentiated in a value that the generator or the statistic closes over. Pass that value "
            "among the settings, as a float or an array of floats."
        )
    names = [name for name, move in moves.point.items() if not isinstance(move, SymbolicZero)]
    found = differentiable_moments(*simulation.shifted(inputs, names, -1, 1))
    is_in_range = jnp.isfinite(found.mean[1:]).any(axis=-1).reshape(2, -1, *simulation.batch_shape)
    reach = simulation.flat(moves.point, names) / steps_between(is_in_range, simulation.flat(inputs.steps, names))

    def change(x: Array) -> Array:
        down, up = within_range(is_in_range, x[1:].reshape(*is_in_range.shape[:2], *x.shape[1:]), x[0])
        return ((up - down) * reach.reshape(*reach.shape, *[1] * (x.ndim - reach.ndim))).sum(axis=0)

    here = jax.tree.map(lambda x: x[0], found)
    return here, Moments(change(found.mean), change(found.covariance), np.zeros(here.failed.shape, jax.dtypes.float0))
