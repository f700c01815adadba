"""Where the chunks of a batch put their outputs.

Fresh memory is slow, as the system clears each page at its first touch. So a value is written once, in its final
place, by the thread that computed it.
"""

import math
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from ..results import ragged
from ..results.result import Result
from .cache.compiled import Compiled


class Outputs:
    """Arrays for the parts of a batch. A part is its members' positions, their program, and their longest curve."""

    def __init__(self, parts: Sequence[tuple[np.ndarray, Compiled, int | None]]) -> None:
        self._members = [members for members, _, _ in parts]
        self._structure = parts[0][1].structure
        self._shapes = [_stored_shapes(compiled, longest) for _, compiled, longest in parts]
        dtypes = [leaf.dtype for leaf in parts[0][1].leaves]
        counts = [len(members) for members in self._members]
        by_leaf = list(zip(*self._shapes, strict=True))
        widest = [tuple(map(max, zip(*shapes, strict=True))) for shapes in by_leaf]
        self._is_joined = not any(
            ragged.wastes_memory(sum(counts) * math.prod(shape), int(np.dot(counts, list(map(math.prod, shapes)))))
            for shape, shapes in zip(widest, by_leaf, strict=True)
        )

        def allocate(count: int, shapes: Sequence[tuple[int, ...]]) -> list[np.ndarray]:
            return [np.empty((count, *shape), dtype) for shape, dtype in zip(shapes, dtypes, strict=True)]

        if self._is_joined:
            self._arrays = [allocate(sum(counts), widest)] * len(parts)
        else:
            self._arrays = [allocate(count, shapes) for count, shapes in zip(counts, self._shapes, strict=True)]

    def store(self, part: int, start: int, leaves: list[np.ndarray]) -> int:
        """Keep the outputs of a chunk that begins at ``start`` in its part. Returns how many members it holds."""
        members = self._members[part][start : start + len(leaves[0])]
        first = int(members[0]) if self._is_joined else start
        is_run = not self._is_joined or members[-1] - first + 1 == len(members)
        rows = slice(first, first + len(members)) if is_run else members
        for array, leaf, shape in zip(self._arrays[part], leaves, self._shapes[part], strict=True):
            array[(rows, *map(slice, shape))] = leaf[(slice(len(members)), *map(slice, shape))]
            for axis, (own, full) in enumerate(zip(shape, array.shape[1:], strict=True)):
                if own < full:
                    array[(rows, *[slice(None)] * axis, slice(own, None))] = ragged.padding_value(array.dtype)
        return len(members)

    def collected(self, shape: tuple[int, ...]) -> Any:
        """The output of the whole batch, with the batch's axes first."""
        if self._is_joined:
            return trimmed(_with_batch_axes(self._structure.unflatten(self._arrays[0]), shape))

        def join(*blocks: np.ndarray) -> Any:
            joined = ragged.join(list(zip(self._members, blocks, strict=True)))
            return joined if len(shape) == 1 else joined.reshape(shape + joined.shape[1:])

        return jax.tree.map(join, *(trimmed(self._structure.unflatten(arrays)) for arrays in self._arrays))


def of_one_member(structure: Any, leaves: list[np.ndarray], shape: tuple[int, ...]) -> Any:
    """What `Outputs` would collect from a batch of one, without its bookkeeping."""
    if shape:
        return trimmed(structure.unflatten([leaf[0].reshape(shape + leaf.shape[1:]).copy() for leaf in leaves]))
    return trimmed(structure.unflatten([leaf[0] if leaf.ndim == 1 else leaf[0].copy() for leaf in leaves]))


def trimmed(output: Any) -> Any:
    """``output`` without the padding that no member uses, if it is a result."""
    return output._trimmed() if isinstance(output, Result) else output


def _with_batch_axes(output: Any, shape: tuple[int, ...]) -> Any:
    """An output whose first axis runs over the members, with the batch's axes in its place."""
    return jax.tree.map(lambda x: x.reshape(shape + x.shape[1:])[()], output)


def _stored_shapes(compiled: Compiled, longest_curve: int | None) -> list[tuple[int, ...]]:
    """One member's part of each leaf."""
    shapes = [leaf.shape[1:] for leaf in compiled.leaves]
    if longest_curve is not None:
        positions = compiled.structure.unflatten(range(len(shapes)))
        for name, axes in positions._curves().items():
            shape = shapes[position := getattr(positions, name)]
            shapes[position] = shape[:-axes] + tuple(min(size, longest_curve) for size in shape[-axes:])
    return shapes
