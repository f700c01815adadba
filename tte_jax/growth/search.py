"""The globally best breaks for each number of phases.

Going back in time, the count before t_(k-1), given that before t_k, is binomial with probability
(t_(k-1) / t_k)^beta. So the likelihood splits by phase, each phase has a concave problem of its own, and
dynamic programming over their maxima is exact.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..numerics.arrays import count_true, indices_of, nan_unless, prefix_sums, safe_divide, safe_log, shift_right
from ..numerics.precision import by_precision
from ..numerics.roots import bisect
from ..numerics.segments import Score, best_partitions
from ..numerics.types import Numeric
from .model import Record

GRID = 256
"""Values of log beta at which grouped counts keep prefix sums."""


def best_breaks(record: Record, grouped: bool, most: int, min_phase: Array) -> tuple[Array, Array]:
    """Whether 1, ..., ``most`` phases are possible, and their breaks, padded with NaN.

    The counts must be those of a record that was watched throughout.
    """
    time = record.time
    values, cuts = best_partitions(phase_scores(record, grouped, min_phase), len(time), record.length, most, time.dtype)
    possible = values > -jnp.inf
    return possible, nan_unless(
        (indices_of(cuts)[None] < indices_of(values)[:, None]) & possible[:, None], time[cuts - 1]
    )


def phase_scores(record: Record, grouped: bool, min_phase: Numeric) -> Score:
    """The best log-likelihood of any stretch as one phase, less a constant."""
    time, counts = record.time, record.counts
    before = jnp.where(indices_of(time) == 0, record.start[0] if grouped else 0, shift_right(time, 0))
    width = safe_log(safe_divide(time, before))
    totals = prefix_sums(counts)
    # ages[b] - ages[a] is the sum of N(t) d log t over items a to b - 1: what multiplies -beta.
    ages = prefix_sums(totals[:-1] * width)
    if grouped:
        maximum = _grouped_maximum(jnp.where(width > 0, counts, 0), width)
        tail = 0
    else:
        tail = totals[-1] * safe_log(safe_divide(record.end, time[-1]))
        maximum = functools.partial(_event_maximum, totals)

    def score(a: Any, b: Array) -> Array:
        starts = indices_of(ages)[a]
        age = ages[b] - ages[a] + jnp.where(b == record.length, tail, 0)
        long_enough = ((b - starts).astype(time.dtype) >= min_phase) | (starts == 0) & (b == record.length)
        # Age 0 is a phase with no event before its last moment, and none before it: its beta is not finite.
        allowed = long_enough & (age > 0) & (starts < b) & (b <= record.length)
        return jnp.where(allowed, maximum(a, b, jnp.where(allowed, age, 1), allowed), -jnp.inf)

    return score


def sample_size(record: Record, grouped: bool) -> Array:
    return count_true(record.seen).astype(record.time.dtype) if grouped else record.counts.sum()


def phase_penalty(record: Record, grouped: bool) -> Array:
    """What "auto" charges for a phase, against twice the log-likelihood."""
    return 3 * jnp.log(jnp.maximum(jnp.minimum(sample_size(record, grouped), record.length), 20))


def completed(record: Record, grouped: bool) -> Record:
    """A first guess at the counts had everything been watched throughout."""
    if not grouped:
        watching = sum(
            sign * jnp.searchsorted(jnp.sort(jnp.where(record.seen, edge, jnp.inf)), record.time)
            for sign, edge in ((1, record.start), (-1, record.stop))
        )
        return record._replace(counts=safe_divide(record.counts * count_true(record.seen), watching))
    width, places = record.stop - record.start, indices_of(record.time)
    rate = safe_divide(record.counts, width)
    earlier = jax.lax.cummax(jnp.where(record.seen, places, jnp.argmax(record.seen).astype(places.dtype)))
    guess = jnp.where(places < record.length, rate[earlier] * width, 0)
    return record._replace(counts=jnp.where(record.seen, record.counts, guess))


def _event_maximum(totals: Array, a: Any, b: Array, age: Array, _allowed: Array) -> Array:
    """The maximum over beta of n log beta - beta age."""
    n = totals[b] - totals[a]
    return n * safe_log(safe_divide(n, age)) - n


def _grouped_maximum(counts: Array, width: Array) -> Callable[[Any, Array, Array, Array], Array]:
    """The maximum over beta of sum n log(1 - exp(-beta w)) - beta age, less a constant.

    With u = log beta that is n u - (age + sum n w / 2) beta + R(u), where R = sum n log(sinh(x / 2) / (x / 2))
    at x = beta w is small and smooth. Prefix sums hold R and two derivatives on a grid of u, and a quintic
    between grid points carries them to about nine digits. So a segment costs O(1), not a root search over it.
    """
    low = jnp.log(1e-5 / jnp.maximum(width.max(), 1e-30))
    step = (jnp.log(60 / jnp.where(width > 0, width, width.max() + 1e-30).min()) - low) / (GRID - 1)
    grid = jnp.exp(low + step * jnp.arange(GRID, dtype=width.dtype))
    tables = [
        jnp.pad(jnp.cumsum(counts[:, None] * r, axis=0), ((1, 0), (0, 0)))
        for r in _remainder(width[:, None] * grid[None])
    ]
    events, halves = prefix_sums(counts), prefix_sums(counts * width / 2)

    def maximum(a: Any, b: Array, age: Array, allowed: Array) -> Array:
        n = jnp.where(allowed, events[b] - events[a], 0)
        slope = age + jnp.where(allowed, halves[b] - halves[a], 0)
        starts = indices_of(events)[a]

        def remainder(order: int, node: Array) -> Array:
            stop, start = (tables[order].at[edge, node].get(mode="promise_in_bounds") for edge in (b, starts))
            return stop - start

        def place(beta: Array) -> Array:
            return (safe_log(beta) - low) / step

        # The maximum lies between n / slope and n / age. Bisect down to one cell of the grid.
        nearest = place(n / slope)
        left = jnp.clip(jnp.floor(nearest), 0, GRID - 2).astype(jnp.int32)
        right = jnp.clip(jnp.ceil(place(n / age)), left + 1, GRID - 1).astype(jnp.int32)

        def is_rising(node: Array) -> Array:
            return n - slope * grid[node] + remainder(1, node) > 0

        left = bisect(is_rising, left, right, whole=True, max_steps=GRID.bit_length()).low
        quintic = _hermite(*([remainder(order, left + side) * step**order for order in range(3)] for side in (0, 1)))

        def newton(_step: int, s: Array) -> Array:
            linear_term = slope * jnp.exp(low + step * (left + s))
            _, first, second = _polynomial(quintic, s)
            return jnp.clip(s + safe_divide((n - linear_term) * step + first, linear_term * step**2 - second), 0, 1)

        s = jax.lax.fori_loop(0, 3, newton, jnp.clip(nearest - left, 0, 1))
        u = low + step * (left + s)
        on_grid = n * u - slope * jnp.exp(u) + _polynomial(quintic, s)[0]
        return jnp.where((n > 0) & (nearest > 0), on_grid, n * safe_log(n / slope) - n)

    return maximum


def _remainder(x: Array) -> tuple[Array, Array, Array]:
    """log(sinh(x / 2) / (x / 2)), and its first two derivatives in log x."""
    small = x < by_precision(x, double=0.05, single=0.5)
    s, x = x**2, jnp.where(small, 1, x)
    rise = -jnp.expm1(-x)
    odds = jnp.exp(-x) / rise
    first = x * (odds + 0.5) - 1
    direct = jnp.log(rise / x) + x / 2, first, first + 1 - x**2 * odds * (1 + odds)
    series = (s * (2**k / 24 - s * (4**k / 2880 - s * 6**k / 181440)) for k in range(3))
    value, first, second = (jnp.where(small, a, b) for a, b in zip(series, direct, strict=True))
    return value, first, second


def _hermite(at_0: list[Array], at_1: list[Array]) -> list[Array]:
    """The quintic on [0, 1] with this value, slope and curvature at each end."""
    a, b, c = at_0[0], at_0[1], at_0[2] / 2
    value, slope, curvature = at_1[0] - a - b - c, at_1[1] - b - 2 * c, at_1[2] - 2 * c
    return [
        a,
        b,
        c,
        10 * value - 4 * slope + curvature / 2,
        7 * slope - 15 * value - curvature,
        6 * value - 3 * slope + curvature / 2,
    ]


def _polynomial(coefficients: list[Array], s: Array) -> tuple[Array, Array, Array]:
    value = first = second = jnp.zeros_like(s)
    for coefficient in reversed(coefficients):
        value, first, second = value * s + coefficient, first * s + value, second * s + 2 * first
    return value, first, second
