"""How the runner treats each kind of device. None of it changes an answer."""

from collections.abc import Sequence
from typing import Any

import jax

from ...numerics.threads import cores
from .target import USUAL_MEMORY, Kind

# Elements in the largest array of each. A CPU is fastest inside its cache.
_BLOCK, _HEAVY_CHUNK, _LIGHT_CHUNK = 2**14, 2**15, 2**18
_SORTED_POINTS = 2**16
"""In a chunk of curves that the host sorts. Each thread holds many copies of so many, and the fields that result."""
_ALL_THREADS = 2**22
_BYTES_FOR_EACH_ELEMENT = 128
"""A first guess at a chunk's memory: sixteen arrays like its largest."""
# No accelerator needs more to be kept busy, and the host holds a chunk too.
_MOST_MEMORY, MOST_MEMBERS = 2**33, 2**20


def members_for_a_cpu(members: float, cost: int, sorted_points: int, *, is_light: bool) -> tuple[int, int]:
    """How many of a device's ``members`` make a chunk, and how many a block, which is fitted at once.

    They are powers of two from a short ladder, to reuse programs. A block fits the cache. A chunk of light work has
    several, to hide the half millisecond that it spends in Python and in waking threads.
    """

    def within(elements: int, each: int = cost) -> int:
        return 1 << (max(1, elements // max(each, 1)).bit_length() - 1)

    # A few data sets run one at a time, in the program that single fits use too.
    size = max(size for size in (1, 32, 256, 2048) if size <= max(members, 1))
    if not is_light:
        chunk = min(size, within(_HEAVY_CHUNK))
        return chunk, chunk
    chunk = min({256: 128, 2048: 512}.get(size, size), within(_LIGHT_CHUNK), within(_SORTED_POINTS, sorted_points))
    # Each operation has a fixed cost too, which a block of only a few members would not share out.
    return chunk, min(chunk, max(within(_BLOCK), min(32, within(4 * _BLOCK))))


def replicates_in_a_block(replicates: int, cost: int) -> int:
    """How many of one data set are run side by side. An accelerator runs many such blocks at once."""
    return 1 << (max(1, min(replicates // 4, _BLOCK // max(cost, 1), 512)).bit_length() - 1)


def even_chunk(members: int, most: int) -> int:
    """The size of the fewest equal chunks of at most ``most`` that hold ``members``.

    Sizes have three significant bits. So batches of like size share a program, and padding adds at most a quarter.
    """

    def rung(size: int) -> int:
        return 1 << max(size.bit_length() - 3, 0)

    most = max(1, min(most, MOST_MEMBERS))
    chunks = -(-members // (most // rung(most) * rung(most)))
    while True:
        size = -(-members // chunks)
        size = -(-size // rung(size)) * rung(size)
        if 4 * size * -(-members // size) <= 5 * members:
            return size
        chunks += 1


def members_by_cost(cost: int, memory: int) -> int:
    """How many members might fit in ``memory``, given only the size of a member's largest array."""
    return max(1, memory // (_BYTES_FOR_EACH_ELEMENT * max(cost, 1)))


def memory_for_a_chunk(devices: Sequence[Any], *, across_hosts: bool) -> int:
    """Up to half of what is free on the fullest device. It is a power of two, so that it seldom changes the program.

    Hosts must agree on their chunks, so they go by a device's size, and not by what each has free.
    """
    reports = [device.memory_stats() or {} for device in devices if device.process_index == jax.process_index()]
    if not all("bytes_limit" in report for report in reports):
        return USUAL_MEMORY
    free = min(
        report["bytes_limit"] // 2 if across_hosts else report["bytes_limit"] - report.get("bytes_in_use", 0)
        for report in reports
    )
    return min(1 << (max(free // 2, 1).bit_length() - 1), _MOST_MEMORY)


def sorts_on_host(kind: Kind | None) -> bool:
    """NumPy sorts ten times faster than XLA does on a CPU."""
    return kind == "cpu"


def threads_for(kind: Kind | None, chunk_cost: int) -> int:
    """On a CPU, a thread for each core and one to fill the gaps, or fewer where the chunks would take gigabytes.

    An accelerator runs one chunk at a time anyway, so more in flight would only take its memory.
    """
    return max(1, min(cores() + (cores() > 1), _ALL_THREADS // max(chunk_cost, 1))) if kind == "cpu" else 1
