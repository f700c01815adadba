"""A function over independent items: in a loop on a CPU, and side by side on an accelerator."""

from collections.abc import Callable
from typing import Any

import jax

from ...backend.jaxprs import bytes_needed, jaxpr_of
from .target import by_kind, current_target

_LONG_ROW = 2**14
_MARGIN = 2.5
"""XLA fuses some arrays away and copies others. On our kernels it took 0.2 to 2.4 times what the trace showed."""


def map_independent(function: Callable[..., Any], *items: Any, at_once_on_cpu: int | None = None) -> Any:
    """``function(*item)`` over the first axis of ``items``, such as modes, refits or windows.

    A CPU gains little from running iterative fits in step, and loses the time that the slowest one takes. Its loop
    also makes no batched LAPACK call, which can deadlock threads. An accelerator would stand idle in such a loop.
    """
    return looped_on_cpu(lambda item: function(*item), items, within_memory, at_once_on_cpu)


def map_rows(function: Callable[[Any], Any], rows: Any, *, first: Callable[[Any], Any] = lambda rows: rows) -> Any:
    """``function(first(rows))`` for a matrix, where both work along the last axis.

    A CPU takes long rows singly, to stay in its cache.
    """
    if rows.shape[-1] < _LONG_ROW:
        return function(first(rows))
    return by_kind(
        current_target().kind,
        cpu=lambda: jax.lax.map(lambda row: function(first(row)), rows),
        accelerator=lambda: function(first(rows)),
    )


def scan_modes(step: Callable[[Any, Any], Any], state: Any, items: Any, modes: int) -> Any:
    """``lax.scan``, where each mode needs the one before. On an accelerator, ``modes`` steps are written out in full.

    They still follow one another, but XLA is free to overlap the parts that do not depend on the state. The price is
    a copy of ``step`` to compile for each mode, which would gain a CPU nothing.
    """
    if modes == 1:
        return jax.lax.scan(step, state, items)
    return by_kind(
        current_target().kind,
        cpu=lambda: jax.lax.scan(step, state, items),
        accelerator=lambda: jax.lax.scan(step, state, items, unroll=modes),
    )


def looped_on_cpu(
    function: Callable[[Any], Any], items: Any, elsewhere: Callable[..., Any], at_once: int | None = None
) -> Any:
    """``elsewhere(function, items)`` on an accelerator."""
    kind, count = current_target().kind, _count(items)
    if count == 1:
        return _alone(function, items)
    function = function if kind else jax.jit(function)  # so that both ways share one trace
    return by_kind(
        kind,
        cpu=lambda: jax.lax.map(function, items, batch_size=at_once and min(at_once, count)),
        accelerator=lambda: elsewhere(function, items),
    )


def side_by_side(function: Callable[[Any], Any], items: Any, most: int) -> Any:
    """``vmap``, over no more than ``most`` items at a time."""
    count = _count(items)
    if count == 1:
        return _alone(function, items)
    if count <= most:
        return jax.vmap(function)(items)
    # The last block repeats the last item. `lax.map` would compile a remainder apart, and fails on an empty output.
    blocks = -(-count // most)
    size = -(-count // blocks)

    def in_blocks(x: Any) -> Any:
        filler = jax.numpy.repeat(x[-1:], blocks * size - count, axis=0)
        return jax.numpy.concatenate([x, filler]).reshape(blocks, size, *x.shape[1:])

    found = jax.lax.map(jax.vmap(function), jax.tree.map(in_blocks, items))
    return jax.tree.map(lambda x: x.reshape(blocks * size, *x.shape[2:])[:count], found)


def within_memory(function: Callable[[Any], Any], items: Any, most: int | None = None) -> Any:
    """`side_by_side`, as many at a time as the target's memory allows.

    Inside a trace nothing is compiled yet, so the memory is judged from the arrays of one item's trace.
    """
    if _count(items) == 1:
        return _alone(function, items)
    function = jax.jit(function)
    one = jaxpr_of(function, jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), items))
    needed = _MARGIN * bytes_needed(one)
    affordable = max(1, int(current_target().memory / max(needed, 1)))
    return side_by_side(function, items, min(affordable, most or affordable))


def _count(items: Any) -> int:
    return len(jax.tree.leaves(items)[0])


def _alone(function: Callable[[Any], Any], items: Any) -> Any:
    return jax.tree.map(lambda x: jax.numpy.asarray(x)[None], function(jax.tree.map(lambda x: x[0], items)))
