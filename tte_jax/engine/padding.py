"""The few lengths to which data sets are padded."""

import itertools
from collections.abc import Callable

_MOST_LENGTHS = 4
MANY_MEMBERS = 512
"""So many data sets are worth a program of their own, to save on padding."""
LONG_DATA_SET = 2**20
"""A data set with more rows than this runs on its own, so `Plan.prepare` may shorten it."""


def padded_length(length: int, *, ragged: bool = False) -> int:
    """The padded length. Few distinct lengths mean few compilations; a ragged batch meets many of them."""
    if length <= 32:
        return 32
    step = 1 << (length - 1).bit_length()
    if not ragged and length > 256:
        step //= 8 if length <= 4096 else 16
    return -(-length // step) * step


def fewer_lengths(counts: dict[int, int], cost: Callable[[int], int], affordable: int) -> dict[int, int]:
    """For each length, given how many members have it, the one to pad them to, so that few programs are needed.

    The merge that adds least ``cost`` comes first. It stops before they add more than is ``affordable``.
    """
    counts, final = dict(sorted(counts.items())), {length: length for length in counts}
    while len(counts) > _MOST_LENGTHS:
        merges = [(counts[own] * (cost(to) - cost(own)), own, to) for own, to in itertools.pairwise(counts)]
        added, own, to = min(merges)
        if (affordable := affordable - added) < 0 or to > LONG_DATA_SET:
            break
        counts[to] += counts.pop(own)
        final = {length: to if now == own else now for length, now in final.items()}
    return final


def snug_length(length: int, members: int, padded: int) -> int:
    """A closer fit than ``padded``, where there are so many members that a program of their own is worth it."""
    return min(padded, -(-length // 16) * 16) if members >= MANY_MEMBERS else padded
