"""The piecewise power law, and its likelihood for event times and for grouped counts.

The mean count is written from the end T backwards, log m(t) = log m(T) - beta . L(t), where L(t) holds the
log time that each phase spends in (t, T]. The best m(T) then has a closed form, and only beta is searched.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..engine.platform import weighted_gram
from ..numerics.arrays import count_true, fill_nan, indices_of, safe_divide, safe_log, shift_right
from ..numerics.elementary import expm1, log_or_zero
from ..numerics.linalg import invert
from ..numerics.newton import Quadratic, maximize
from ..numerics.poisson import poisson_terms
from ..numerics.precision import by_precision, rounding_tolerance
from ..numerics.tracing import array_namespace
from ..numerics.types import Numeric
from ..results.result import first_status
from ..results.status import Status


class Record(NamedTuple):
    """What was observed: ``counts`` at ``time``, or in the intervals that end there, in rising order."""

    time: Array
    counts: Array
    length: Numeric
    start: Array
    stop: Array
    seen: Array
    """The windows (start, stop], and which of them count: the systems' own, or the intervals of grouped counts."""
    end: Numeric


def log_spans(start: Numeric, stop: Numeric, breaks: Numeric, *, with_empty: bool = True) -> Float[Array, "phases ..."]:
    """The log time that each phase spends in (start, stop]. From 0 it is infinite, and reported as 0."""
    # A span of no length is 0, but it has a derivative, which belongs to the phase that holds it.
    xp, count = array_namespace(start, stop, breaks), breaks.shape[-1]
    home = xp.where(start == stop, phase_of(stop, breaks), -1) if with_empty else -1
    spans, empty = [], safe_log(stop) - safe_log(start)
    for k in range(count + 1):
        low, high = start, stop
        if k > 0:
            low = xp.where(low >= fill_nan(breaks[..., k - 1], xp.inf), low, fill_nan(breaks[..., k - 1], high))
        if k < count:
            high = xp.where(high <= fill_nan(breaks[..., k], xp.inf), high, fill_nan(breaks[..., k]))
        span = xp.where((high > low) & (low > 0), safe_log(high) - safe_log(low), 0)
        spans.append(xp.where(home == k, empty, span))
    return xp.stack(spans)


def signed_spans(t: Numeric, end: Numeric, breaks: Numeric) -> Float[Array, "phases ..."]:
    """L(t), on either side of the end."""
    return log_spans(t, end, breaks) - log_spans(end, t, breaks, with_empty=False)


def dot_phases(beta: Numeric, spans: Array) -> Array:
    """beta . spans, over the phases on their first axis."""
    nothing: Array = array_namespace(spans).zeros_like(spans[0])
    return sum((b * span for b, span in zip(beta, spans, strict=True)), nothing)


def phase_of(t: Numeric, breaks: Numeric) -> Array:
    """A phase is (a, b]. The allowance for rounding is well below that for ties, so b - 1e-9 is before b."""
    slack = 1 + 4 * jnp.finfo(t.dtype).eps
    xp = array_namespace(t, breaks)
    times, edges = xp.broadcast_arrays(t[..., None], fill_nan(breaks, xp.inf) * slack)
    return count_true(times > edges)


def share_in(beta: Numeric, breaks: Numeric, end: Numeric, start: Numeric, stop: Numeric) -> Array:
    """(m(stop) - m(start)) / m(end)."""
    level = jnp.exp(-dot_phases(beta, signed_spans(stop, end, breaks)))
    return jnp.where(stop > start, level * _rise(beta, breaks, start, stop), 0)


def _rise(beta: Numeric, breaks: Numeric, start: Numeric, stop: Numeric) -> Array:
    """1 - m(start) / m(stop)."""
    return jnp.where(start > 0, -expm1(-dot_phases(beta, log_spans(start, stop, breaks))), 1)


class _Design(NamedTuple):
    """All that the likelihood needs of a record and its breaks, for a total count of 1."""

    counts: Array | None
    """By interval, if grouped."""
    by_phase: Array
    log_ages: Array
    """The sum of L(t) over the events."""
    after: Array
    within: Array
    """L(stop), and the log time of each phase within the window."""
    seen: Array
    from_zero: Array
    free: Array
    """The phases whose beta is not 0."""


def _design(record: Record, breaks: Array, grouped: bool) -> _Design:
    counts = safe_divide(record.counts, record.counts.sum())
    after, within = log_spans(record.stop, record.end, breaks), log_spans(record.start, record.stop, breaks)
    from_zero = record.start == 0
    if grouped:
        ages, belongs = after, jnp.where(from_zero[None], 0, safe_divide(within, within.sum(axis=0)[None]))
    else:
        ages = log_spans(record.time, record.end, breaks)
        belongs = phase_of(record.time, breaks)[None] == jnp.arange(len(breaks) + 1)[:, None]
    by_phase, log_ages = (jnp.sum(x * counts[None], axis=-1) for x in (belongs, ages))
    return _Design(
        counts=counts if grouped else None,
        by_phase=by_phase,
        log_ages=log_ages,
        after=after,
        within=within,
        seen=record.seen,
        from_zero=from_zero,
        free=by_phase > 0,
    )


class _Profile(NamedTuple):
    in_beta: Quadratic
    shares: Array
    """Of m(end), in each window."""
    rise: Array
    """1 - m(start) / m(stop), in each window that was seen."""
    slopes: Array
    """The derivatives of their logs."""
    mean_slope: Array
    """That of the log of their sum."""


def _profile(beta: Array, design: _Design) -> _Profile:
    """The log-likelihood with m(end) at its best, less a constant."""
    x = dot_phases(beta, design.within)
    finite = design.seen & ~design.from_zero & (x > 0)
    rise = -expm1(-jnp.where(finite, x, 1))
    odds = jnp.where(finite, 1 / rise - 1, 0)
    rise = jnp.where(finite, rise, design.seen & design.from_zero)
    shares = jnp.exp(-dot_phases(beta, design.after)) * rise
    total = jnp.where(shares.sum() > 0, shares.sum(), 1)
    slopes = odds[None] * design.within - design.after
    mean_slope = jnp.sum(slopes * shares[None], axis=-1) / total
    value, gradient = -jnp.sum(beta * design.log_ages) - jnp.log(total), -design.log_ages - mean_slope
    residuals = -shares / total
    if design.counts is None:
        value += jnp.sum(design.by_phase * safe_log(beta))
        gradient, own = gradient + safe_divide(design.by_phase, beta), jnp.diag(safe_divide(design.by_phase, beta**2))
    else:
        value += jnp.sum(design.counts * log_or_zero(rise))
        gradient += jnp.sum(design.within * (design.counts * odds)[None], axis=-1)
        residuals, own = residuals + design.counts, 0

    curvature = weighted_gram(slopes, shares) / total + weighted_gram(design.within, residuals * odds * (1 + odds))
    in_beta = Quadratic(value, gradient, curvature + own - jnp.outer(mean_slope, mean_slope))
    return _Profile(in_beta, shares, rise, slopes, mean_slope)


def _in_logs(point: Array, design: _Design) -> Quadratic:
    """The profile in log beta, where a phase with beta 0 is held at the origin."""
    beta = jnp.where(design.free, jnp.exp(point), 0)
    value, gradient, curvature = _profile(beta, design).in_beta
    held = jnp.diag((~design.free).astype(beta.dtype))
    return Quadratic(value, jnp.where(design.free, beta * gradient, -point), jnp.outer(beta, beta) * curvature + held)


class Estimate(NamedTuple):
    status: Array
    beta: Array
    total: Array
    """m(end), for one system."""
    covariance: Array
    """Of log m(end) and beta, for Poisson counts."""
    covariance_by_rate: Array
    """The same, if each interval's dispersion were its rate over the mean rate. For event times it is the former."""
    log_ages: Array
    expected: Array
    """In each interval, or since the event time before."""
    loglik: Array


def estimate(record: Record, breaks: Array, grouped: bool) -> Estimate:
    """The maximum likelihood fit for given breaks, of which NaN ones are unused."""
    design, events = _design(record, breaks, grouped), record.counts.sum()
    used = jnp.append(True, ~jnp.isnan(breaks))
    observed = jnp.any(record.seen[None] & (design.within > 0), axis=-1).at[0].max(not grouped)
    in_first = design.from_zero | (design.within[0] > 0) if grouped else phase_of(record.time, breaks) == 0
    first_has_events = jnp.any((record.counts > 0) & in_first)
    infinite = jnp.any(design.free & (design.log_ages <= rounding_tolerance(events) * design.by_phase * 1e-3))
    status = first_status(
        (~record.seen.any(), Status.NO_DATA),
        (events == 0, Status.NO_EVENTS),
        (jnp.any(used & ~observed) & used[1:].any() | ~first_has_events, Status.NOT_IDENTIFIED),
        (infinite | ~design.free.any(), Status.NO_FINITE_MAXIMUM),
    )
    # For event times watched from 0 this start is the answer; for counts it puts each event mid-interval.
    middles = 0 if design.counts is None else jnp.sum(design.within * design.counts[None], axis=-1) / 2
    start = jnp.where(status == 0, safe_log(safe_divide(design.by_phase, design.log_ages + middles)), 0)
    maximum = maximize(_in_logs, start, design, possible=status == 0, scaling="parameters", max_steps=60)
    point, converged = maximum.point, maximum.converged
    stuck = jnp.where(is_complete(record, grouped), Status.NOT_CONVERGED.value, Status.NO_FINITE_MAXIMUM.value)

    beta = jnp.where(design.free, jnp.exp(point), 0)
    profile = _profile(beta, design)
    total = safe_divide(events, profile.shares.sum())
    free, unit = (design.free & converged).astype(beta.dtype), jnp.eye(len(beta), dtype=beta.dtype)
    pairs = jnp.outer(free, free)
    inverse = invert(pairs * profile.in_beta.curvature + jnp.diag(1 - free)) * pairs
    jacobian = jnp.concatenate([-profile.mean_slope[None], unit])
    covariance = safe_divide((jacobian @ inverse @ jacobian.T).at[0, 0].add(1), events)
    # If nothing was watched from 0, a rate that falls like 1 / t or faster sends beta to 0 and m to infinity.
    vanished = ~jnp.any(record.seen & design.from_zero) & (beta.max() < by_precision(beta, double=1e-7, single=1e-4))
    determined = jnp.all(jnp.isfinite(covariance)) & jnp.all((jnp.diagonal(covariance)[1:] > 0) | ~design.free)
    status = first_status(
        (status != 0, status),
        (grouped and count_true(record.seen) <= count_true(design.free), Status.NOT_IDENTIFIED),
        (~converged, stuck),
        (vanished, Status.NO_FINITE_MAXIMUM),
        (~determined, Status.NOT_IDENTIFIED),
    )
    expected = total * profile.shares if grouped else expected_between(record, beta, total, breaks)
    loglik = log_likelihood(record, beta, total, breaks, grouped, profile.rise)
    return Estimate(
        status=status,
        beta=beta,
        total=total,
        covariance=covariance,
        covariance_by_rate=_sandwich(record, expected, profile.slopes, covariance) if grouped else covariance,
        log_ages=design.log_ages * events,
        expected=expected,
        loglik=loglik,
    )


def _sandwich(record: Record, expected: Array, slopes: Array, covariance: Array) -> Array:
    widths = jnp.where(record.seen, record.stop - record.start, 0)
    relative_rate = safe_divide(expected * widths.sum(), widths * expected.sum())
    slopes = jnp.concatenate([jnp.ones_like(slopes[:1]), slopes])
    return covariance @ weighted_gram(slopes, expected * relative_rate) @ covariance


def is_complete(record: Record, grouped: bool) -> Array:
    """Whether everything was watched from 0 to the end, so that the likelihood splits by phase."""
    if grouped:
        return (record.start[0] == 0) & (count_true(record.seen) == record.length)
    return jnp.all(~record.seen | (record.start == 0) & (record.stop == record.end))


def expected_until(record: Record, beta: Numeric, total: Array, breaks: Numeric, t: Array) -> Array:
    """The expected number of events up to each ``t``, over all systems."""

    def add(sum_so_far: Array, window: tuple[Array, Array, Array]) -> tuple[Array, None]:
        start, stop, seen = window
        return sum_so_far + seen * share_in(beta, breaks, record.end, start, jnp.minimum(t, stop)), None

    return total * jax.lax.scan(add, jnp.zeros_like(t), (record.start, record.stop, record.seen))[0]


def expected_between(record: Record, beta: Array, total: Array, breaks: Array) -> Array:
    until = expected_until(record, beta, total, breaks, record.time)
    return jnp.where(indices_of(until) < record.length, until - shift_right(until, 0), 0)


def log_likelihood(
    record: Record, beta: Array, total: Array, breaks: Array, grouped: bool, rise: Array | None = None
) -> Array:
    """``rise`` is `_rise` over the windows, if that is at hand."""
    if grouped:
        rise = _rise(beta, breaks, record.start, record.stop) if rise is None else rise
        # A mean can underflow while its log is finite, so what lies below this depth is kept as a log.
        depth = dot_phases(beta, log_spans(record.stop, record.end, breaks))
        below = jnp.maximum(depth - by_precision(depth, double=500, single=50), 0)
        mean = total * jnp.exp(below - depth) * rise
        return jnp.sum(jnp.where(record.seen, poisson_terms(record.counts, mean) - record.counts * below, 0))
    own_beta = beta[phase_of(record.time, breaks)]
    log_intensity = safe_log(safe_divide(total * own_beta, record.time)) - dot_phases(
        beta, log_spans(record.time, record.end, breaks)
    )
    terms = jnp.where(record.counts > 0, jnp.where(own_beta > 0, record.counts * log_intensity, -jnp.inf), 0)
    return terms.sum() - total * jnp.sum(record.seen * share_in(beta, breaks, record.end, record.start, record.stop))


def total_from_scale(scale: Array, beta: Array, breaks: Array, end: Numeric) -> Array:
    """m(end), where m(t) = scale t^beta in the first phase."""
    return scale * jnp.exp(dot_phases(beta, scale_spans(breaks, end)))


def scale_spans(breaks: Numeric, end: Numeric) -> Array:
    """log m(end) - log scale = beta . these."""
    first_end = jnp.minimum(fill_nan(jnp.append(breaks, jnp.nan)[0], end), end)
    return log_spans(first_end, end, breaks).at[0].set(safe_log(first_end))
