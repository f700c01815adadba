"""The one batch runner: it maps a kernel over data sets in bounded chunks, on all cores and devices."""

import contextlib
import contextvars
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..numerics.checks import whole_number
from ..numerics.precision import cast_floats
from ..numerics.random import is_key
from ..numerics.threads import run_all
from ..numerics.tracing import is_transformed
from .cache.compiled import Compiled, compile_program
from .outputs import Outputs, of_one_member
from .platform import tuning
from .platform.compiling import Work, choose_build
from .programs import Program, freeze, jit_program
from .progress import progress


class Plan(NamedTuple):
    """How to run a kernel. None of it changes the answer."""

    cost: Callable[[int], int] = int
    """The size of the kernel's largest array, given the length of a data set."""
    prepare: Callable[..., dict[str, Any]] | None = None
    """``prepare(xp, data)`` sorts along the last axis, with NumPy or inside the program."""
    one_by_one: bool = False
    """On a CPU, loop over members in place of ``vmap``, so that each stops when it has converged."""
    work: Work = "heavy"
    """Unless it is heavy, padding and code follow the size of the job. So a kernel that draws must stay heavy."""
    curve_length: Callable[[int], int] | None = None
    """The most entries that a curve of the result can have, given the rows. Padding beyond that is not stored."""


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


def chunk_size(count: int, cost: int, *, one_kernel: bool = False) -> int:
    """Members for one device at once."""
    if count == 1:
        return 1
    devices = active_devices()
    usual = tuning.members_in_a_chunk(count / len(devices), cost, devices[0].platform, one_kernel=one_kernel)
    return _settings.get().chunk_size or usual


def map_members(
    kernel: Callable[..., Any], data: Any, common: dict[str, Any], *, dtype: np.dtype, cost: int, plan: Plan
) -> Any:
    """Map ``kernel`` over the first axis of ``data``, which needs no padding."""
    if is_transformed():
        return map_traced(kernel, data, common, dtype=dtype, cost=cost, plan=plan)

    def load(positions: np.ndarray) -> Any:
        return jax.tree.map(lambda x: x[positions], data)

    members = np.arange(len(jax.tree.leaves(data)[0]))
    return map_chunks(kernel, [Bucket(members, load, cost)], common, members.shape, dtype=dtype, plan=plan)


def map_traced(
    kernel: Callable[..., Any], data: Any, common: dict[str, Any], *, dtype: np.dtype, cost: int, plan: Plan
) -> Any:
    """Map ``kernel`` over the first axis of ``data``, inside the caller's transformation."""
    arrays, static = freeze(cast_floats(common, dtype))
    most = _settings.get().chunk_size or tuning.members_in_a_traced_chunk(cost)
    program = Program(kernel, static, plan.prepare, plan.one_by_one, most)
    return jit_program(program)(jax.tree.map(jnp.asarray, data), arrays)


class Bucket(NamedTuple):
    """Members whose data have one shape, so that they share a program."""

    members: np.ndarray
    """Their rising positions in the batch."""
    load: Callable[[np.ndarray], Any]
    """Gives the padded data of ``members[positions]``, so that only a chunk of it exists at a time."""
    cost: int
    longest_curve: int | None = None


def map_chunks(
    kernel: Callable[..., Any],
    buckets: Sequence[Bucket],
    common: dict[str, Any],
    shape: tuple[int, ...],
    *,
    dtype: np.dtype,
    plan: Plan,
) -> Any:
    """Map ``kernel`` over a batch of this ``shape``, and return its outputs stacked in NumPy arrays."""
    devices, count = active_devices(), math.prod(shape)
    arrays, static = freeze(common)
    # A key, which a user's module may hold, has no NumPy form.
    arrays = cast_floats([array if is_key(array) else np.asarray(array) for array in arrays], dtype)
    with progress(count) as advance, jax.enable_x64(dtype == np.float64):
        jobs = [_Job(kernel, static, arrays, bucket, devices, plan) for bucket in buckets]
        if count == 1:
            leaves = jobs[0].run(0)
            advance(1)
            return of_one_member(jobs[0].compiled.structure, leaves, shape)
        outputs = Outputs([(job.bucket.members, job.compiled, job.bucket.longest_curve) for job in jobs])

        def run(part: int, start: int) -> None:
            with jax.enable_x64(dtype == np.float64):  # the setting is local to a thread
                advance(outputs.store(part, start, jobs[part].run(start)))

        # The costliest chunks go first, so that the cores finish together.
        order = sorted(range(len(jobs)), key=lambda part: -jobs[part].chunk_cost)
        chunks = [functools.partial(run, part, start) for part in order for start in jobs[part].starts]
        can_share = len(devices) == 1 and all(job.compiled.thread_safe for job in jobs)
        run_all(chunks, tuning.threads_for(jobs[order[0]].chunk_cost) if can_share else 1)
    return outputs.collected(shape)


class _Job:
    """A bucket with its compiled program."""

    def __init__(
        self, kernel: Callable[..., Any], static: Any, arrays: list[Any], bucket: Bucket, devices: Any, plan: Plan
    ) -> None:
        platform, count = devices[0].platform, len(bucket.members)
        build = choose_build(platform, chunk_size(count, bucket.cost), bucket.cost, plan.work)
        per_device = chunk_size(count, bucket.cost, one_kernel=build.one_kernel)
        self.bucket, self.chunk_cost, self._arrays = bucket, bucket.cost * per_device, arrays
        self.starts = range(0, len(bucket.members), per_device * len(devices))
        self._on_host = plan.prepare if tuning.sorts_on_host(platform) else None
        self._execute = _execute_on_all_hosts if len(devices) > 1 and spans_hosts() else _execute
        self._first = self._load(0)
        program = Program(kernel, static, None if self._on_host else plan.prepare, plan.one_by_one, per_device)
        self.compiled = compile_program(program, (self._first, arrays), devices, build)

    def run(self, start: int) -> list[np.ndarray]:
        """The leaves of the output for the chunk that begins at this position in the bucket."""
        data = self._load(start) if start else self._first
        if not start:
            self._first = None
        return self._execute(self.compiled, [*jax.tree.leaves(data), *self._arrays])

    def _load(self, start: int) -> Any:
        # The last chunk repeats its last member, which adds no new shape and no slower fit.
        data = self.bucket.load(np.minimum(np.arange(start, start + self.starts.step), self.starts.stop - 1))
        return self._on_host(np, data) if self._on_host else data


def _execute(compiled: Compiled, leaves: list[Any]) -> list[np.ndarray]:
    return [np.asarray(leaf) for leaf in compiled.call(*leaves)]


def _execute_on_all_hosts(compiled: Compiled, leaves: list[Any]) -> list[np.ndarray]:
    """Each host hands its own devices their part of the chunk, and gets all of the output."""
    from jax.experimental import multihost_utils

    spread = [
        jax.make_array_from_callback(leaf.shape, sharding, leaf.__getitem__)
        for leaf, sharding in zip(leaves, compiled.shardings, strict=True)
    ]
    return multihost_utils.process_allgather(compiled.call(*spread), tiled=True)
