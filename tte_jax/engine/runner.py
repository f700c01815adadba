"""The one batch runner: it maps a kernel over data sets in bounded chunks, on all cores and devices."""

import contextlib
import contextvars
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..numerics.checks import whole_number
from ..numerics.precision import cast_floats
from ..numerics.random import is_key
from ..numerics.tracing import is_transformed
from .padding import LONG_DATA_SET
from .platform import tuning
from .programs import Compiled, Program, compile_program, freeze, jit_program
from .progress import progress


class Plan(NamedTuple):
    """How to run a kernel. None of it changes the answer."""

    cost: Callable[[int], int] = int
    """The size of the kernel's largest array, given the length of a data set."""
    prepare: Callable[..., dict[str, Any]] | None = None
    """``prepare(xp, data)`` sorts along the last axis, with NumPy or inside the program."""
    one_by_one: bool = False
    """On a CPU, loop over members in place of ``vmap``, so that each stops when it has converged."""


class _Settings(NamedTuple):
    chunk_size: int | None = None
    devices: tuple[Any, ...] | None = None


_settings = contextvars.ContextVar("tte_jax.batching", default=_Settings())  # noqa: B039 (immutable)


@contextlib.contextmanager
def batching(*, chunk_size: int | None = None, devices: Sequence[Any] | None = None) -> Iterator[None]:
    """Choose how the calls inside this ``with`` block are run. Results do not depend on it.

    Args:
        chunk_size: Data sets that a device fits at once. By default it is chosen to bound memory.
        devices: Where to run; by default, this process's devices. ``jax.devices()`` spreads the work over
            all hosts of a ``jax.distributed`` job, each of which must then make the same calls.
    """
    outer = _settings.get()
    if devices is not None and len(devices) == 0:
        raise ValueError("devices must hold at least one device.")
    size = outer.chunk_size if chunk_size is None else whole_number("chunk_size", chunk_size)
    token = _settings.set(_Settings(size, outer.devices if devices is None else tuple(devices)))
    try:
        yield
    finally:
        _settings.reset(token)


def active_devices() -> tuple[Any, ...]:
    default = getattr(jax.config, "jax_default_device", None)
    if isinstance(default, str):
        return _settings.get().devices or tuple(jax.local_devices(backend=default))
    return _settings.get().devices or ((default,) if default else tuple(jax.local_devices()))


def spans_hosts() -> bool:
    return len({device.process_index for device in active_devices()}) > 1


def chunk_size(count: int, cost: int) -> int:
    """Members for one device at once."""
    if count == 1:
        return 1
    devices = active_devices()
    return _settings.get().chunk_size or tuning.members_in_a_chunk(count / len(devices), cost, devices[0].platform)


def map_members(
    kernel: Callable[..., Any], data: Any, common: dict[str, Any], *, dtype: np.dtype, cost: int, plan: Plan
) -> Any:
    """Map ``kernel`` over the first axis of ``data``, which needs no padding."""
    if is_transformed():
        return map_traced(kernel, data, common, dtype=dtype, cost=cost, plan=plan)

    def load(positions: np.ndarray) -> Any:
        return jax.tree.map(lambda x: x[positions], data)

    return map_chunks(kernel, load, len(jax.tree.leaves(data)[0]), common, dtype=dtype, cost=cost, plan=plan)


def map_traced(
    kernel: Callable[..., Any], data: Any, common: dict[str, Any], *, dtype: np.dtype, cost: int, plan: Plan
) -> Any:
    """Map ``kernel`` over the first axis of ``data``, inside the caller's transformation."""
    arrays, static = freeze(cast_floats(common, dtype))
    most = _settings.get().chunk_size or tuning.members_in_a_traced_chunk(cost)
    program = Program(kernel, static, plan.prepare, plan.one_by_one, most)
    return jit_program(program)(jax.tree.map(jnp.asarray, data), arrays)


def map_chunks(
    kernel: Callable[..., Any],
    load: Callable[[np.ndarray], Any],
    count: int,
    common: dict[str, Any],
    *,
    dtype: np.dtype,
    cost: int,
    plan: Plan,
) -> Any:
    """Map ``kernel`` over ``count`` members, and return its outputs stacked in NumPy arrays.

    ``load(positions)`` gives the padded data of those members, so only a chunk of it exists at a time.
    """
    devices = active_devices()
    per_device = chunk_size(count, cost)
    size = per_device * len(devices)
    on_host = plan.prepare if tuning.sorts_on_host(devices[0].platform) else None
    arrays, static = freeze(common)
    # A key, which a user's module may hold, has no NumPy form.
    arrays = cast_floats([array if is_key(array) else np.asarray(array) for array in arrays], dtype)
    program = Program(kernel, static, None if on_host else plan.prepare, plan.one_by_one, per_device)

    def chunk(start: int) -> Any:
        # The last chunk repeats its last member, which adds no new shape and no slower fit.
        data = load(np.minimum(np.arange(start, start + size), count - 1))
        return on_host(np, data) if on_host else data

    with progress(count) as advance:
        first = chunk(0)
        with jax.enable_x64(dtype == np.float64):
            compiled = compile_program(
                program, (first, arrays), devices, alone=count == 1 and cost > LONG_DATA_SET // 16
            )
        execute = _execute_on_all_hosts if spans_hosts() else _execute
        outputs = [np.empty((count, *leaf.shape[1:]), leaf.dtype) for leaf in compiled.leaves]

        def run(start: int) -> None:
            data = chunk(start) if start else first
            with jax.enable_x64(dtype == np.float64):  # the setting is local to a thread
                leaves = execute(compiled, data, arrays)
            for output, leaf in zip(outputs, leaves, strict=True):
                output[start : start + size] = leaf[: count - start]
            advance(min(size, count - start))

        starts = range(0, count, size)
        threads = (
            min(len(starts), tuning.threads_for(cost * per_device)) if len(devices) == 1 and compiled.thread_safe else 1
        )
        _run_each(run, starts, threads)
    return jax.tree.unflatten(compiled.structure, outputs)


def _run_each(run: Callable[[int], None], starts: range, threads: int) -> None:
    if threads == 1:
        for start in starts:
            run(start)
        return
    pool = ThreadPoolExecutor(threads)
    try:
        list(pool.map(run, starts))
    finally:
        pool.shutdown(cancel_futures=True)


def _execute(compiled: Compiled, data: Any, arrays: Any) -> list[np.ndarray]:
    return [np.asarray(leaf) for leaf in compiled.call(data, arrays)]


def _execute_on_all_hosts(compiled: Compiled, data: Any, arrays: Any) -> list[np.ndarray]:
    """Each host hands its own devices their part of the chunk, and gets all of the output."""
    from jax.experimental import multihost_utils

    def spread(tree: Any, sharding: jax.sharding.Sharding) -> Any:
        return jax.tree.map(lambda x: jax.make_array_from_callback(x.shape, sharding, x.__getitem__), tree)

    leaves = compiled.call(*map(spread, (data, arrays), compiled.shardings))
    return multihost_utils.process_allgather(leaves, tiled=True)
