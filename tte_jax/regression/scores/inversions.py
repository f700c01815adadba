"""Weighted counts of the pairs that two orders put opposite ways round, in n log n steps that run side by side."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...engine.platform import running_sum_within
from ...numerics.arrays import entries_at, indices_of, with_entries

_BITS = 3
_BASE = 1 << _BITS
_EACH = np.arange(_BASE, dtype=np.int32)[:, None]


class _Items(NamedTuple):
    """Each is (`_BASE`, runs): a column holds a run of neighbouring places, so that work on runs is vectorised."""

    rank: Array
    later: Array
    earlier: Array
    lower_later: Array
    higher_earlier: Array


def opposed_sums(rank: Array, later: Array, earlier: Array) -> tuple[Array, Array]:
    """By rank: the sum of ``later`` over later places of lower rank, and of ``earlier`` over earlier ones of higher.

    It is a radix sort from the top digit. Before each pass, the ranks that agree in their higher digits fill one block,
    in the order of their places. Two ranks are compared in the one pass whose digit first tells them apart.
    """
    size, spare = len(rank), -len(rank) % _BASE
    rank = jnp.concatenate([rank, size + jnp.arange(spare, dtype=rank.dtype)])
    later, earlier = (jnp.pad(values, (0, spare)) for values in (later, earlier))
    shifts = jnp.arange(0, (len(rank) - 1).bit_length(), _BITS, dtype=jnp.int32)
    items = _Items(*(x.reshape(-1, _BASE).T for x in (rank, later, earlier, *[jnp.zeros_like(later)] * 2)))
    items, _ = jax.lax.scan(lambda items, shift: (_sorted_by_digit(items, shift), None), items, shifts, reverse=True)
    return items.lower_later.T.ravel()[:size], items.higher_earlier.T.ravel()[:size]


def _sorted_by_digit(items: _Items, shift: Array) -> _Items:
    digit, runs = (items.rank >> shift) & (_BASE - 1), items.rank.shape[1]

    def add_from_own_run(sums: tuple[Array, ...], k: Array) -> tuple[tuple[Array, ...], None]:
        return (
            sums[0] + jnp.where((k > _EACH) & (digit[k] < digit), items.later[k], 0),
            sums[1] + jnp.where((k < _EACH) & (digit[k] > digit), items.earlier[k], 0),
            sums[2] + ((k < _EACH) & (digit[k] == digit)),
        ), None

    sums = items.lower_later, items.higher_earlier, items.rank >> shift << shift
    sums = tuple(map(jnp.add, sums, _from_other_runs(digit, items, shift)))
    (lower_later, higher_earlier, place), _ = jax.lax.scan(add_from_own_run, sums, jnp.arange(_BASE, dtype=jnp.int32))
    target = ((place & (_BASE - 1)) * runs + (place >> _BITS)).ravel()
    source = with_entries(jnp.zeros_like(target), target, indices_of(target))
    items = items._replace(lower_later=lower_later, higher_earlier=higher_earlier)
    return _Items(*(entries_at(values.ravel(), source).reshape(_BASE, runs) for values in items))


def _from_other_runs(digit: Array, items: _Items, shift: Array) -> tuple[Array, Array, Array]:
    """The two sums over the other runs of each block, and the count of equal digits in its earlier runs."""
    run = indices_of(digit)[None]
    first = run >> shift << shift
    last = jnp.minimum(first + (1 << shift), run.size) - 1
    lower = jnp.tri(_BASE, k=-1, dtype=items.later.dtype)

    def by_digit_and_run(values: Array) -> Array:
        cells = jnp.zeros(values.size, values.dtype)
        cells = cells.at[(digit * run.size + run).ravel()].add(values.ravel(), wrap_negative_indices=False)
        return cells.reshape(values.shape)

    def between(table: Array, start: Array, stop: Array) -> Array:
        """For each item, the sum over these runs in its digit's row."""
        sums = jnp.pad(running_sum_within(table, None), ((0, 0), (1, 0))).ravel()
        return entries_at(sums, digit * (run.size + 1) + stop) - entries_at(sums, digit * (run.size + 1) + start)

    # float32 counts exactly so far, and can use the matrix products.
    ones = jnp.ones(digit.shape, jnp.float32 if digit.size <= 2**24 else jnp.int32)
    return (
        between(lower @ by_digit_and_run(items.later), run + 1, last + 1),
        between(lower.T @ by_digit_and_run(items.earlier), first, run),
        between(by_digit_and_run(ones), first, run).astype(jnp.int32),
    )
