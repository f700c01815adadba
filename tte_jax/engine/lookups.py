"""Methods that only read a fit, run in NumPy on all members at once: nothing is padded, copied or compiled.

Such a method is written with broadcasting, and reduces only over a curve's own last axis. So one text serves both
a single data set, which may be traced, and a batch:

| | One data set | A batch | A batch, and no argument |
|---|---|---|---|
| A number of the fit | () | (members, 1) | (members,) |
| A curve | (entries,) | (members, 1, entries) | (members, entries) |
| The argument | (points,) | (members or 1, points) | |

Any further axes of the output, such as causes, come after the points. The user gets them before the points.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from ..numerics.threads import cores, run_all
from ..results import ragged
from ..results.result import Result
from ..results.status import Status

_TILE = 2**16
"""The elements of a temporary array. It stays in a core's cache, and its memory is used again."""


class Lookup(NamedTuple):
    method: Callable[..., Any]
    argument: str | None
    """The name of the points at which it reads, such as times."""
    scans: bool
    """Whether it passes over a whole curve for each point."""

    def of_one(self, member: Result, arguments: dict[str, Any]) -> Any:
        """For one data set, in NumPy or under a transformation."""
        points = arguments.get(self.argument or "")
        if points is None:
            return self.method(member, **arguments)
        output = self.method(member, **{**arguments, self.argument: points.reshape(-1)})
        return jax.tree.map(lambda x: _points_last(x, 0, points.shape), output)

    def on_host(self, result: Result, own: dict[str, Any], arguments: dict[str, Any]) -> Any:
        """For any batch. ``own`` holds the points if each member has its own, with the members on the first axis."""
        dtype, shape, name = result._dtype(), result.batch_shape, self.argument or ""
        points = own.get(name, arguments.get(name))
        points = None if points is None else np.asarray(points, dtype)
        is_one_fit = isinstance(result.status, np.generic) and result.status == Status.OK.value and result._width()
        if is_one_fit and (points is None or points.size * self._cost(result) <= _TILE):
            with np.errstate(all="ignore"):
                output = self.of_one(result, arguments if points is None else {**arguments, name: points})
            return jax.tree.map(lambda x: np.asarray(x, dtype)[()], output)
        each = () if points is None else points.shape[1:] if own else points.shape
        points = None if points is None else points.reshape(len(points) if own else 1, math.prod(each))
        positions, outputs = [], []
        for members, block in result._split()[0]._blocks():
            positions.append(members)
            theirs = points[members] if own and points is not None else points
            outputs.append(self._of_block(block._padded(max(block._width(), 1)), theirs, arguments, dtype))

        def joined(*blocks: np.ndarray) -> Any:
            whole = blocks[0]
            if len(blocks) > 1:
                whole = np.asarray(ragged.join(list(zip(positions, blocks, strict=True))))
            whole = whole if points is None else _points_last(whole, 1, each)
            return whole.reshape(shape + whole.shape[1:])[()]

        return jax.tree.map(joined, *outputs)

    def _cost(self, result: Result) -> int:
        return result._width() if self.scans else 1

    def _of_block(self, block: Result, points: np.ndarray | None, arguments: dict[str, Any], dtype: np.dtype) -> Any:
        """The output for members on one axis, computed in tiles of members and points."""
        leaves, structure = jax.tree.flatten(block)
        leaves = [np.asarray(leaf) if points is None else np.asarray(leaf)[:, None] for leaf in leaves]
        count, asked = len(block), 1 if points is None else points.shape[1]
        cost = self._cost(block)
        across = max(1, min(asked, _TILE // cost))
        down = max(1, _TILE // (cost * across))
        tiles = [
            (slice(i, i + down), *([] if points is None else [slice(j, j + across)]))
            for i in range(0, count, down)
            for j in range(0, max(asked, 1), across)
        ]

        def compute(tile: tuple[slice, ...]) -> Any:
            members, given = structure.unflatten(leaf[tile[0]] for leaf in leaves), arguments
            if points is not None:
                given = {**arguments, self.argument: points[tile] if len(points) > 1 else points[:, tile[1]]}
            with np.errstate(all="ignore"):  # NaN and infinity are answers here, as they are in JAX
                return self.method(members, **given)

        def store(tile: tuple[slice, ...], found: Any = None) -> None:
            for output, leaf in zip(outputs, jax.tree.leaves(compute(tile) if found is None else found), strict=True):
                output[tile] = leaf

        first = compute(tiles[0])
        extent = (count,) if points is None else (count, asked)
        outputs = [np.empty(extent + leaf.shape[len(extent) :], dtype) for leaf in jax.tree.leaves(first)]
        store(tiles[0], first)
        run_all([functools.partial(store, tile) for tile in tiles[1:]], cores())
        for output in outputs:
            output[np.asarray(block.status) == Status.INVALID_INPUT.value] = np.nan
        return jax.tree.structure(first).unflatten(outputs)


def _points_last(values: Any, axis: int, points: tuple[int, ...]) -> Any:
    """``values`` with the points moved from ``axis`` to the end, and given the shape in which they were asked."""
    moved = values.transpose(*range(axis), *range(axis + 1, values.ndim), axis)
    return moved.reshape(moved.shape[:-1] + points)
