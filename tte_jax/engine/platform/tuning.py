"""How the runner treats each kind of device. None of it changes an answer."""

import contextlib
import math
from typing import Any

import jax

from ...numerics.threads import cores

# Elements in a chunk's largest array. A CPU is fastest inside its cache; an accelerator needs to be filled.
_CPU_CHUNK = 2**15
_ACCELERATOR_CHUNK = 2**24
_ALL_THREADS = 2**22


def members_in_a_chunk(members: float, cost: int, platform: str, *, one_kernel: bool = False) -> int:
    """How many of a device's ``members`` to fit at once: a power of two from a short ladder, to reuse programs.

    One kernel works on a member at a time, so its chunk need not fit the cache, and can be long enough to hide the
    half millisecond that each chunk spends in Python and in waking threads.
    """
    if platform == "cpu":
        # A few data sets run one at a time, in the program that single fits use too.
        size = max(size for size in (1, 32, 256, 2048) if size <= max(members, 1))
        size, elements = ({256: 128, 2048: 512}.get(size, size), 8 * _CPU_CHUNK) if one_kernel else (size, _CPU_CHUNK)
    else:
        size, elements = 8 ** math.ceil(math.log(max(members, 8), 8)), _ACCELERATOR_CHUNK
    return min(size, 1 << (max(1, elements // max(cost, 1)).bit_length() - 1))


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


def threads_for(chunk_cost: int) -> int:
    """A thread for each core, and one to fill the gaps while they wait. Fewer where the chunks would take gigabytes."""
    return max(1, min(cores() + (cores() > 1), _ALL_THREADS // max(chunk_cost, 1)))
