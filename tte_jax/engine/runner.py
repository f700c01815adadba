"""The one batch runner: it maps a kernel over data sets in bounded chunks, on all cores and devices."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..numerics.precision import cast_floats
from ..numerics.threads import run_all
from ..numerics.tracing import in_usual_modes, is_transformed, keeping_on_device, stays_in_jax
from .devices.forks import require_unforked
from .devices.meshes import placed_on
from .devices.settings import active_target, current_settings, outside_any_mesh
from .jobs import Bucket, Job
from .outputs import Outputs, of_one_member
from .platform import tuning
from .programs import Plan, Program, freeze, jit_program
from .progress import progress


def map_members(
    kernel: Callable[..., Any],
    data: Any,
    common: dict[str, Any],
    shape: tuple[int, ...],
    *,
    dtype: np.dtype,
    cost: int,
    plan: Plan,
) -> Any:
    """Map ``kernel`` over ``data``, which needs no padding, and whose first axes are the batch's ``shape``."""
    if stays_in_jax():
        return map_in_jax(kernel, data, common, shape, dtype=dtype, cost=cost, plan=plan)

    def load(positions: np.ndarray) -> Any:
        place = np.unravel_index(positions, shape or (1,))
        return jax.tree.map(lambda x: (x if shape else x[None])[place], data)

    bucket = Bucket(np.arange(math.prod(shape)), load, cost)
    return map_chunks(kernel, [bucket], common, shape, dtype=dtype, plan=plan)


def map_in_jax(
    kernel: Callable[..., Any],
    data: Any,
    common: dict[str, Any],
    shape: tuple[int, ...],
    *,
    dtype: np.dtype,
    cost: int,
    plan: Plan,
) -> Any:
    """`map_members` as one jitted call: inside the caller's transformation, or on the devices that hold the data."""
    require_unforked()
    arrays, static = freeze(cast_floats(common, dtype))
    settings, target = current_settings(), active_target()
    most = settings.chunk_size or tuning.members_by_cost(cost, target.memory)
    program = Program(kernel, static, plan.prepare, plan.one_by_one, most, target, is_sized=bool(settings.chunk_size))
    if settings.devices and not is_transformed():
        data, arrays = placed_on(settings.devices, len(shape), data, arrays)
    return jit_program(program, len(shape))(jax.tree.map(jnp.asarray, data), arrays)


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
    count = math.prod(shape)
    with progress(count) as advance, running_in(dtype):
        jobs = [Job(kernel, common, bucket, dtype, plan) for bucket in buckets]
        if count == 1:
            found = []
            jobs[0].run_in_turn(range(1), lambda _, leaves: found.extend(leaves))
            advance(1)
            return of_one_member(jobs[0].compiled.structure, found, shape)
        outputs = Outputs([(np.asarray(job.bucket.members), job.compiled, job.bucket.longest_curve) for job in jobs])
        _run([(job, range(len(job.bucket.members))) for job in jobs], outputs, advance)
    return outputs.collected(shape)


def map_stretch(job: Job, stretch: range, advance: Callable[[int], None]) -> Any:
    """The outputs for a stretch of the job's members, for a caller that never holds them all. Call it `running_in`."""
    outputs = Outputs([(np.arange(len(stretch)), job.compiled, None)])
    _run([(job, stretch)], outputs, advance)
    return outputs.collected((len(stretch),))


@contextlib.contextmanager
def running_in(dtype: np.dtype) -> Iterator[None]:
    """The settings under which a `Job` is made and run."""
    require_unforked()
    with jax.enable_x64(dtype == np.float64), keeping_on_device(False), outside_any_mesh():
        yield


def _run(parts: Sequence[tuple[Job, range]], outputs: Outputs, advance: Callable[[int], None]) -> None:
    def store(part: int, start: int, leaves: list[np.ndarray]) -> None:
        advance(outputs.store(part, start - parts[part][1].start, leaves))

    @in_usual_modes
    def run_chunk(part: int, start: int) -> None:
        job = parts[part][0]
        with jax.enable_x64(job.dtype == np.float64):  # the setting is local to a thread
            store(part, start, job.run_chunk(start))

    if (threads := min(job.threads for job, _ in parts)) == 1:
        for part, (job, stretch) in enumerate(parts):
            job.run_in_turn(stretch, functools.partial(store, part))
        return
    # The costliest chunks go first, so that the cores finish together.
    order = sorted(enumerate(parts), key=lambda item: -item[1][0].size * item[1][0].bucket.cost)
    run_all(
        [functools.partial(run_chunk, part, start) for part, (job, stretch) in order for start in stretch[:: job.step]],
        threads,
    )
