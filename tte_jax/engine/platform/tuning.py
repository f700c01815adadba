"""How the runner treats each kind of device. None of it changes an answer."""

import contextlib
import math
import os
import re
from typing import Any

import jax

# Elements in a chunk's largest array. A CPU is fastest inside its cache; an accelerator needs to be filled.
_CPU_CHUNK = 2**15
_ACCELERATOR_CHUNK = 2**24
_ALL_THREADS = 2**22
_BATCHED_LAPACK = re.compile(r'@lapack_(?!.*num_batch_dims = "0")')


def members_in_a_chunk(members: float, cost: int, platform: str) -> int:
    """How many of a device's ``members`` to fit at once: a power of two from a short ladder, to reuse programs."""
    most = max(1, (_CPU_CHUNK if platform == "cpu" else _ACCELERATOR_CHUNK) // max(cost, 1))
    if platform == "cpu":
        # A few data sets run one at a time, in the program that single fits use too.
        size = max(size for size in (1, 32, 256, 2048) if size <= max(members, 1))
    else:
        size = 8 ** math.ceil(math.log(max(members, 8), 8))
    return min(size, 1 << (most.bit_length() - 1))


def members_in_a_traced_chunk(cost: int) -> int:
    """Inside a caller's program the device is not known, so only the memory is bounded."""
    return max(1, _ACCELERATOR_CHUNK // max(cost, 1))


def sorts_on_host(platform: str) -> bool:
    """NumPy sorts ten times faster than XLA does on a CPU."""
    return platform == "cpu"


def loops_beat_vmap() -> bool:
    """A CPU gains little from running iterative fits in step, and loses the time that the slowest one takes."""
    return jax.default_backend() == "cpu"


def full_precision_products() -> contextlib.AbstractContextManager[Any]:
    """An accelerator would otherwise multiply float32 matrices with ten bits of mantissa."""
    return jax.default_matmul_precision("highest")


def is_thread_safe(program_text: str) -> bool:
    """A batched LAPACK call waits on XLA's own thread pool, and two of them at once can deadlock it."""
    return not _BATCHED_LAPACK.search(program_text)


def compiler_options(platform: str, *, alone: bool) -> dict[str, Any] | None:
    """On a CPU, use the widest vectors. Where chunks already fill the cores, XLA's own threads only add hand-offs."""
    if platform != "cpu":
        return None
    options: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}
    if not alone:
        options["xla_disable_hlo_passes"] = "cpu-parallel-task-assigner"
    return options


def threads_for(chunk_cost: int) -> int:
    """A thread for each core, or fewer where their chunks together would take gigabytes."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, min(cores, _ALL_THREADS // max(chunk_cost, 1)))
