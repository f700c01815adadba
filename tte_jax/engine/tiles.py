"""Predictions in tiles of new rows and of points, so that a request of a new size needs no new program."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from ..results.result import Result

# Work, in array elements. The first costs as much as the Python around a call, the second much less than a compilation,
# and the third so much that it should not be padded.
_CALL, _WORTH_A_PROGRAM, _LARGE = 2**13, 2**21, 2**22


class Axis(NamedTuple):
    """The new rows, or the points. The output has such axes last, in the order in which they are listed."""

    shape: tuple[int, ...]
    """As it was asked for."""
    of_arguments: dict[str, int]
    """Where it lies in each argument that has it, counted from the end. There it is flat."""


def tile_for(sizes: Sequence[int], setup: int, for_each_point: int) -> list[int]:
    """The same for all modest ``sizes``. Each call repeats the ``setup``, so a large request gets larger tiles."""
    bits = max(_CALL // for_each_point, 1).bit_length() - 1
    tile = [1 << bits] if len(sizes) == 1 else [1 << (bits - bits * 2 // 5), 1 << (bits * 2 // 5)]
    while True:
        counts = [-(-size // side) for size, side in zip(sizes, tile, strict=True)]
        if max(counts) == 1 or math.prod(counts) * (_CALL + setup) <= _WORTH_A_PROGRAM:
            return tile if math.prod(tile) * for_each_point <= _LARGE else list(map(min, tile, sizes))
        tile[counts.index(max(counts))] *= 2


def in_tiles(
    call: Callable[[dict[str, Any]], Any], arguments: dict[str, Any], axes: Sequence[Axis], tile: Sequence[int]
) -> Any:
    """``call(arguments)``, a tile at a time. The last tile along an axis repeats its last entry."""
    sizes, outputs, found = [math.prod(axis.shape) for axis in axes], [], None
    for corner in itertools.product(*(range(0, size, side) for size, side in zip(sizes, tile, strict=True))):
        some = dict(arguments)
        for axis, start, side in zip(axes, corner, tile, strict=True):
            for name, place in axis.of_arguments.items():
                some[name] = np.take(some[name], np.arange(start, start + side), axis=place, mode="clip")
        found = call(some)
        # A result's status belongs to no point.
        leaves = [leaf for leaf in jax.tree.leaves(found) if not isinstance(found, Result) or leaf is not found.status]
        outputs = outputs or [np.empty((*leaf.shape[: -len(axes)], *sizes), leaf.dtype) for leaf in leaves]
        for output, leaf in zip(outputs, leaves, strict=True):
            part = output[(..., *(slice(start, start + side) for start, side in zip(corner, tile, strict=True)))]
            part[...] = leaf[tuple(map(slice, part.shape))]
    if isinstance(found, Result):  # a forecast, whose horizons are flat
        joined = iter(outputs)
        return jax.tree.map(lambda leaf: leaf if leaf is found.status else next(joined), found)
    asked = tuple(size for axis in axes for size in axis.shape)
    return jax.tree.structure(found).unflatten(x.reshape(x.shape[: -len(axes)] + asked)[()] for x in outputs)
