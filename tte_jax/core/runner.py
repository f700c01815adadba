"""The one batch runner: it maps a kernel over data sets in bounded chunks, on all cores and devices."""

import contextlib
import contextvars
import functools
import math
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from .checks import whole_number
from .precision import is_transformed
from .programs import Program, compile_program, freeze, jit_program

# Elements in a chunk's largest array. A CPU is fastest inside its cache; an accelerator needs to be filled.
_CPU_CHUNK = 2**15
_ACCELERATOR_CHUNK = 2**24

LONG = 2**20
"""A data set with more rows than this runs on its own, so `Plan.prepare` may shorten it."""


class Plan(NamedTuple):
    """How to run a kernel. None of it changes the answer."""

    cost: Callable[[int], int] = int
    """The size of the kernel's largest array, given the length of a data set."""
    prepare: Callable[..., dict[str, Any]] | None = None
    """``prepare(xp, data)`` sorts along the last axis. On a CPU, NumPy does that ten times faster than XLA."""
    one_by_one: bool = False
    """On a CPU, loop over members in place of ``vmap``, so that each stops when it has converged."""


def sort_along(xp: Any, columns: dict[str, Any], key: str) -> dict[str, Any]:
    """The columns with their last axis in the order of ``columns[key]``, for use in `Plan.prepare`."""
    order = xp.argsort(columns[key], axis=-1)
    if order.ndim == 2:  # one flat gather is faster than take_along_axis
        order += np.arange(0, order.size, order.shape[1])[:, None]
    return {name: values.ravel()[order] for name, values in columns.items()}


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


def bucket(length: int, *, ragged: bool = False) -> int:
    """The padded length. Few distinct lengths mean few compilations; a ragged batch meets many of them."""
    if length <= 32:
        return 32
    step = 1 << (length - 1).bit_length()
    if not ragged and length > 256:
        step //= 8 if length <= 4096 else 16
    return -(-length // step) * step


def chunk_size(count: int, cost: int) -> int:
    """Members for one device at once: a power of two, from a short ladder so that programs are reused."""
    if count == 1:
        return 1
    if (chosen := _settings.get().chunk_size) is not None:
        return chosen
    devices = active_devices()
    on_cpu = devices[0].platform == "cpu"
    most = max(1, (_CPU_CHUNK if on_cpu else _ACCELERATOR_CHUNK) // max(cost, 1))
    share = count / len(devices)
    if on_cpu:
        # A few data sets run one at a time, in the program that single fits use too.
        size = max(size for size in (1, 32, 256, 2048) if size <= max(share, 1))
    else:
        size = 8 ** math.ceil(math.log(max(share, 8), 8))
    return min(size, 1 << (most.bit_length() - 1))


def map_members(
    kernel: Callable[..., Any], data: Any, common: dict[str, Any], *, dtype: np.dtype, cost: int, plan: Plan
) -> Any:
    """Map ``kernel`` over the first axis of ``data``, which needs no padding."""
    if is_transformed():
        return map_traced(kernel, data, common, cost=cost, plan=plan)

    def load(positions: np.ndarray) -> Any:
        return jax.tree.map(lambda x: x[positions], data)

    return map_chunks(kernel, load, len(jax.tree.leaves(data)[0]), common, dtype=dtype, cost=cost, plan=plan)


def map_traced(kernel: Callable[..., Any], data: Any, common: dict[str, Any], *, cost: int, plan: Plan) -> Any:
    """Map ``kernel`` over the first axis of ``data``, inside the caller's transformation."""
    arrays, static = freeze(common)
    most = _settings.get().chunk_size or max(1, _ACCELERATOR_CHUNK // max(cost, 1))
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
    on_host = plan.prepare if devices[0].platform == "cpu" else None
    arrays, static = freeze(common, dtype)
    program = Program(kernel, static, None if on_host else plan.prepare, plan.one_by_one, per_device)

    def chunk(start: int) -> Any:
        # The last chunk repeats its last member, which adds no new shape and no slower fit.
        data = load(np.minimum(np.arange(start, start + size), count - 1))
        return on_host(np, data) if on_host else data

    first = chunk(0)
    with jax.enable_x64(dtype == np.float64):
        compiled = compile_program(program, (first, arrays), devices, alone=count == 1 and cost > LONG // 16)
    outputs = [np.empty((count, *leaf.shape[1:]), leaf.dtype) for leaf in compiled.leaves]

    def run(start: int) -> None:
        data = chunk(start) if start else first
        with jax.enable_x64(dtype == np.float64):  # the setting is local to a thread
            leaves = _execute(compiled.call, data, arrays, devices)
        for output, leaf in zip(outputs, leaves, strict=True):
            output[start : start + size] = leaf[: count - start]

    starts = range(0, count, size)
    threads = min(len(starts), _cores()) if len(devices) == 1 and compiled.thread_safe else 1
    if threads == 1:
        for start in starts:
            run(start)
    else:
        pool = ThreadPoolExecutor(threads)
        try:
            list(pool.map(run, starts))
        finally:
            pool.shutdown(cancel_futures=True)
    return jax.tree.unflatten(compiled.structure, outputs)


def _execute(call: Callable[..., Any], data: Any, arrays: Any, devices: tuple[Any, ...]) -> list[np.ndarray]:
    if len({device.process_index for device in devices}) == 1:
        return [np.asarray(leaf) for leaf in call(data, arrays)]
    from jax.experimental import multihost_utils

    mesh = Mesh(np.array(devices), ("members",))

    def spread(spec: PartitionSpec, x: np.ndarray) -> jax.Array:
        return jax.make_array_from_callback(x.shape, NamedSharding(mesh, spec), lambda index: x[index])

    leaves = call(
        jax.tree.map(functools.partial(spread, PartitionSpec("members")), data),
        jax.tree.map(functools.partial(spread, PartitionSpec()), arrays),
    )
    return multihost_utils.process_allgather(leaves, tiled=True)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
