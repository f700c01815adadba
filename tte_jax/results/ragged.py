"""Curves of very different lengths, stored without padding the short ones to the longest."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

Block = tuple[np.ndarray, np.ndarray]
"""Positions in the batch, and the values of the members at those positions."""

_SMALL = 2**21


def padding_value(dtype: np.dtype) -> Any:
    """What stands past the end of a curve."""
    return np.nan if dtype.kind == "f" else 0


class Ragged(NDArrayOperatorsMixin):
    """Behaves as the padded array, which it builds only if something other than one member is asked for.

    It is a leaf to JAX. Equinox flattens a module at each call of a method, and that must not pad it.
    """

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.blocks = blocks
        self.dtype = blocks[0][1].dtype
        extents = zip(*(values.shape[1:] for _, values in blocks), strict=True)
        self.shape = (sum(len(positions) for positions, _ in blocks), *map(max, extents))
        self.ndim = len(self.shape)

    def member(self, position: int) -> np.ndarray:
        """One member's values, padded only as far as its block."""
        for positions, values in self.blocks:
            row = np.searchsorted(positions, position)
            if row < len(positions) and positions[row] == position:
                return values[row]
        raise IndexError(f"index {position} is out of range for {len(self)} data sets")

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        padded = np.full(self.shape, padding_value(self.dtype), dtype or self.dtype)
        for positions, values in self.blocks:
            padded[(positions, *map(slice, values.shape[1:]))] = values
        return padded

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        arrays = (np.asarray(item) if isinstance(item, Ragged) else item for item in inputs)
        return getattr(ufunc, method)(*arrays, **options)

    def __getitem__(self, index: Any) -> Any:
        if not isinstance(index, int | np.integer):
            return np.asarray(self)[index]
        values = self.member(range(len(self))[index])
        widths = [(0, full - own) for full, own in zip(self.shape[1:], values.shape, strict=True)]
        return np.pad(values, widths, constant_values=padding_value(self.dtype))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        return getattr(np.asarray(self), name)

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        return f"Ragged(shape={self.shape}, dtype={self.dtype})"


def join(blocks: Sequence[Block]) -> np.ndarray | Ragged:
    """The blocks as one array in batch order. It stays ragged only if padding would waste much memory."""
    ragged = Ragged(blocks)
    stored = sum(values.size for _, values in blocks)
    return ragged if wastes_memory(int(np.prod(ragged.shape)), stored) else np.asarray(ragged)


def wastes_memory(padded: int, stored: int) -> bool:
    """Whether ``padded`` elements are too many for the ``stored`` ones that matter."""
    return padded > max(_SMALL, 2 * stored)
