"""Where the rows of each group of ``by=`` lie in the long columns."""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np

from ...numerics.tracing import is_off_host
from ...numerics.types import Numeric
from ..platform import stable_order
from .labels import group_codes


class Groups:
    """A group keeps its rows in the order in which they came."""

    def __init__(self, by: Any) -> None:
        self.of_row, self.labels = group_codes(by)
        count = len(self.labels)
        changes = self.of_row[1:] != self.of_row[:-1]
        self._order: np.ndarray | None = None
        """The rows, group after group. None where each group's already lie together, as in most files."""
        if np.count_nonzero(changes) == count - 1:
            edges = np.concatenate([[0], np.flatnonzero(changes) + 1, [len(self.of_row)]])
            runs = np.argsort(self.of_row[edges[:-1]])
            self.sizes, self._starts = np.diff(edges)[runs], edges[runs]
        else:
            self._order = stable_order(np, self.of_row)
            self.sizes = np.bincount(self.of_row)
            self._starts = np.cumsum(self.sizes) - self.sizes

    @functools.cached_property
    def positions(self) -> np.ndarray:
        """Each row's position within its group."""
        places = np.arange(len(self.of_row))
        if self._order is not None:
            places[self._order] = places.copy()
        return places - self._starts[self.of_row]

    def predecessors(self) -> np.ndarray:
        """The row before each in its group, and -1 for the first."""
        before = np.arange(len(self.of_row)) - 1
        if self._order is not None:
            before[self._order] = np.roll(self._order, 1)
        return np.where(self.positions > 0, before, -1)

    def padded(
        self, columns: dict[str, tuple[Numeric, float]], chosen: np.ndarray, length: int, dtype: Any
    ) -> dict[str, Numeric]:
        """Each (column, fill) as (chosen groups, the column's other axes, length)."""
        sizes, starts = self.sizes[chosen], self._starts[chosen]
        # Past a group's end these reach into the next group, or stop at the last row. That is then overwritten.
        rows = starts[:, None] + np.arange(length)
        rows = rows if self._order is None else self._order.take(rows, mode="clip")
        outside = np.arange(length, dtype=np.int32) >= sizes.astype(np.int32)[:, None]
        blocks = {}
        for name, (values, fill) in columns.items():
            block: Any = values.take(rows, axis=-1, mode="clip").astype(dtype, copy=False)
            if is_off_host(block):
                blocks[name] = jnp.moveaxis(jnp.where(outside, fill, block), -2, 0)
            else:
                np.copyto(block, fill, where=outside)
                blocks[name] = np.moveaxis(block, -2, 0)
        return blocks
