"""A simulator's number of units. `sample_size` lets it be traced, so that one program serves every size."""

import contextlib
import contextvars
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from ..engine.batch import Batch
from ..numerics.checks import Rule, whole_number
from ..numerics.tracing import is_traced


@dataclass
class Room:
    """It grows to the largest plain ``n`` that a simulator is given within it. A traced ``n`` then gets so many rows.

    Those past ``n`` are censored at time 0, and so tell nothing.
    """

    rows: int = 0

    @contextlib.contextmanager
    def in_use(self) -> Iterator[None]:
        token = _ROOM.set(self)
        try:
            yield
        finally:
            _ROOM.reset(token)


_ROOM: contextvars.ContextVar[Room | None] = contextvars.ContextVar("room", default=None)


def read_size(draws: Batch, n: Any) -> int:
    """The rows to draw. If they can be more than ``n``, the kernel gets that as the setting ``units``."""
    room = _ROOM.get() or Room()
    if not is_traced(n):
        room.rows = max(room.rows, whole_number("n", n))
        return int(n)
    if not (rows := room.rows) or not jnp.issubdtype(n.dtype, jnp.integer):
        raise ValueError("n must be a whole number that is not traced, as it fixes a shape. Write 20, and not 20.0.")
    draws.setting("units", n, Rule(lambda x: (x >= 1) & (x <= rows), f"must be from 1 to {rows}"))
    return rows


def is_unit(rows: int, units: Array | None) -> Array:
    return jnp.full(rows, True) if units is None else jnp.arange(rows, dtype=units.dtype) < units
