"""How complete each period's count is, from a triangle of reports, and how wrong that has been before.

This is the chain ladder. Of the events that are known after d periods, a *fresh* share was reported in just the last
of them. That share can be seen in the newest reports at every delay, so it follows a delay that changes. A count of
age a is complete to the product of (1 - fresh share) over the delays above a.

The ladder is also built as it stood on each earlier day. What has been reported since then chooses how fast it
forgets, and gives its error.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ...engine.programs import Plan
from ...numerics.arrays import count_true, fill_nan, indices_of, safe_divide, shift_left, suffix_sums
from ...numerics.types import Numeric
from .cautions import ReportDelay, report_delay

_HALF_LIVES = np.array([3, 6, 12, 24, 48])
"""Of the weight of a period's reports."""
_MEMORY, _HINDSIGHT = 112, 84
"""The periods of reports that a ladder is built from, and the earlier ladders that are checked."""
_WEEK = 7
_MOST_FRESH = 1 - 1e-6
_SLACK, _LARGEST_VARIANCE = 0.01, 1.0
_SHARPNESS = 20
"""A candidate whose deviance is 5% greater gets about a third of the weight."""
_PRIOR_ERROR, _PRIOR_CHECKS = 0.3, 3.5
"""On the logit scale. The checks of this many days halve it."""


class Ladder(NamedTuple):
    """For each period. A logit's error is partly ``common`` to all periods, and partly the period's ``own``."""

    reported: Float[Array, " periods"]
    age: Int[Array, " periods"]
    """The last delay that is in, or -1 for a period that has no reports."""
    completeness: Float[Array, " periods"]
    common_variance: Array
    own_variance: Float[Array, " periods"]
    delay: ReportDelay


class _Checks(NamedTuple):
    """For each earlier day and each age: the count that was known then, and what has come since."""

    then: Array
    since: Array
    age_now: np.ndarray


def plan_for(delays: int) -> Plan:
    """The largest array holds every candidate's ladder on every earlier day."""
    return Plan(cost=lambda periods: delays * (periods + 2 * len(_HALF_LIVES) * _HINDSIGHT * _WEEK), one_by_one=True)


def climb(reports: Float[Array, "delays periods"]) -> Ladder:
    delays, periods = len(reports), indices_of(reports)
    age = count_true(~jnp.isnan(reports.T)) - 1
    now = jnp.where(age >= 0, periods + age, 0).max()
    # From here on, rows are counted back from the last day of reports.
    rows = now - jnp.arange(_HINDSIGHT + _MEMORY + delays, dtype=jnp.int32)
    new = jnp.take(fill_nan(reports.T), jnp.where(rows < 0, len(periods), rows), axis=0, mode="fill", fill_value=0)
    known = jnp.cumsum(new, axis=1)

    ago, ages = np.arange(_HINDSIGHT)[:, None], np.arange(delays)[None]
    age_now = np.minimum(ago + ages, delays - 1)
    checks = _Checks(known[ago + ages, ages], known[ago + ages, age_now] - known[ago + ages, ages], age_now)
    candidates = _ladders(new, known)
    weights = _weigh(jax.vmap(_chances, (0, None))(candidates, checks)[0], checks)
    log_complete = jnp.tensordot(weights, candidates, 1)
    common, by_age = _errors(*_chances(log_complete, checks), checks)

    at, reported = jnp.maximum(age, 0), fill_nan(reports).sum(axis=0)
    pmf = jnp.diff(jnp.exp(log_complete[0]).mean(axis=0), prepend=0)
    return Ladder(
        reported=reported,
        age=age,
        completeness=jnp.where(age >= 0, jnp.exp(log_complete[0, (now - periods) % _WEEK, at]), 1),
        common_variance=common,
        own_variance=by_age[at],
        delay=report_delay(new, reported, age, pmf, jnp.sqrt(common)),
    )


def _ladders(new: Array, known: Array) -> Float[Array, "candidates ago weekday ages"]:
    """The log completeness, for each half-life with and without a weekly rhythm. The weekday is the event's."""
    delay, report = np.arange(new.shape[1])[None], np.arange(_HINDSIGHT + _MEMORY)[:, None]
    fresh, exposure = new[report + delay, delay], known[report + delay, delay]
    lag = report.T - np.arange(_HINDSIGHT)[:, None]
    memory = np.where(lag >= 0, 0.5 ** (np.abs(lag) / _HALF_LIVES[:, None, None]), 0)
    memory = (memory + 1e-3 * memory[-1]).astype(new.dtype)  # a delay with no recent count falls back on older ones

    def by_weekday(values: Array) -> Float[Array, "half_lives ago weekday delays"]:
        """Weighted sums for each weekday of the report."""
        weights = memory.reshape(*memory.shape[:2], -1, _WEEK)
        return jnp.einsum("hkwc,wcd->hkcd", weights, values.reshape(-1, _WEEK, values.shape[1]))

    fresh, exposure = by_weekday(fresh), by_weekday(exposure)
    rhythms = jnp.stack([jnp.ones_like(fresh[-1]), _rhythm(fresh[-1], exposure[-1])])[:, None]
    level = safe_divide(fresh.sum(axis=2)[None], jnp.sum(exposure[None] * rhythms, axis=3))
    share = jnp.minimum(level[..., None, :] * rhythms, _MOST_FRESH).reshape(-1, *fresh.shape[1:])
    by_event = share[..., (np.arange(_WEEK)[:, None] - delay) % _WEEK, delay]
    return suffix_sums(shift_left(jnp.log1p(-by_event), 0))


def _rhythm(fresh: Array, exposure: Array) -> Float[Array, "ago weekday delays"]:
    """A factor for the weekday of the report. A delay with many reports has factors of its own."""
    expected = exposure * safe_divide(fresh.sum(axis=1, keepdims=True), exposure.sum(axis=1, keepdims=True))
    overall = (fresh[..., 1:].sum(axis=2, keepdims=True) + 1) / (expected[..., 1:].sum(axis=2, keepdims=True) + 1)
    return overall * (fresh + 5) / (overall * expected + 5)


def _chances(log_complete: Array, checks: _Checks) -> tuple[Array, Array]:
    """The chance that an event which is known now was known then, and the part of what was lacking that is due."""
    ago, ages = np.indices(checks.age_now.shape)
    then, now = (log_complete[ago, (ago + ages) % _WEEK, age] for age in (ages, checks.age_now))
    return jnp.exp(then - now), safe_divide(jnp.exp(now) - jnp.exp(then), -jnp.expm1(then))


def _recency(like: Array) -> np.ndarray:
    return (0.5 ** (np.arange(_HINDSIGHT) / _HALF_LIVES[-1])).astype(like.dtype)


def _weigh(chances: Float[Array, "candidates ago ages"], checks: _Checks) -> Float[Array, " candidates"]:
    """By the ratios of their binomial deviances. Differences would be far too sure, as the checks overlap."""
    total = checks.then + checks.since
    expected = chances * total[None], (1 - chances) * total[None]
    deviance = sum(
        (seen[None] + 0.5) * jnp.log((seen[None] + 0.5) / (due + 0.5))
        for seen, due in zip((checks.then, checks.since), expected, strict=True)
    )
    loss = jnp.sum(deviance, axis=2) @ _recency(chances) + 1
    return jax.nn.softmax(-_SHARPNESS * jnp.log(loss))


def _errors(chance: Array, due: Array, checks: _Checks) -> tuple[Array, Float[Array, " ages"]]:
    """The variance of the logit of the completeness, beyond chance: that common to all ages, and each one's own."""
    # A completeness of 0.001 in place of 0 is a huge error in the logit, and none that matters.
    more, fewer = (x + _SLACK * checks.since for x in (checks.since * chance, checks.then * (1 - chance)))
    information = (checks.then + checks.since) * chance * (1 - chance)

    def pooled(more: Array, fewer: Array, information: Array, weight: Numeric) -> tuple[Array, Array]:
        """The weighted sum of the squared errors in Mantel and Haenszel's log odds ratio, and of their weights."""
        noise = 1 / (information + 0.5)
        weight = weight * information * noise / (1 + noise / _PRIOR_ERROR**2) ** 2
        squares = jnp.log((more + 0.5) / (fewer + 0.5)) ** 2 - information * noise**2
        return jnp.sum(weight * squares, axis=0), weight.sum(axis=0)

    recency, sums = _recency(chance), (x.sum(axis=1) for x in (more, fewer, information))
    due_in_all = safe_divide(jnp.sum(due * information, axis=1), information.sum(axis=1))
    squares, weight = pooled(*sums, weight=recency * due_in_all**2)
    unchecked = _PRIOR_CHECKS / (weight + _PRIOR_CHECKS)
    common = jnp.maximum(squares, 0) / (weight + _PRIOR_CHECKS * unchecked) + (unchecked * _PRIOR_ERROR) ** 2

    squares, weight = pooled(more, fewer, information, recency[:, None] * due**2)
    log_age = np.log1p(np.arange(len(weight)))
    nearby = np.exp(-(((log_age[:, None] - log_age[None]) / 0.4) ** 2)).astype(weight.dtype)
    by_age = (nearby @ squares + common) / (nearby @ weight + 1)
    return jnp.minimum(common, _LARGEST_VARIANCE), jnp.clip(by_age - common, 0, _LARGEST_VARIANCE)
