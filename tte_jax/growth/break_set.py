"""A likelihood-ratio confidence set for the breaks, and bounds that hold those of every member of it."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..engine.platform import map_independent
from ..numerics.arrays import count_true, fill_nan, indices_of, nan_unless, shift_right
from ..numerics.curves import entry_before
from ..numerics.intervals import Bounds
from ..numerics.segments import (
    NEAR_MISS,
    CutConfidenceSet,
    confidence_set_of_cuts,
    loss_allowed,
    partitions_in_set,
    share_of_variance,
)
from ..numerics.types import Numeric
from .law import PowerLaw
from .model import Record, estimate, share_in
from .noise.estimate import Noise
from .search import completed, phase_penalty, phase_scores

_ALLOWANCES = 0.15, 0.4, 0.7, 1.0
"""Each break is moved as far as these parts of the allowed loss let it."""


class BreakConfidenceSet(NamedTuple):
    """One data set's fit and how its breaks were searched for, from which the set follows at any level."""

    law: PowerLaw
    record: Record
    noise: Noise
    min_phase: Numeric
    grouped: bool
    auto: bool

    def break_bounds(self, level: float) -> Bounds:
        record, members = self.record, self._members(level)
        times = jnp.append(record.start[0] if self.grouped else 0, record.time)
        times = jnp.where(indices_of(times) < record.length, times, record.end)
        # Counts put a change inside an interval at one of its ends, and large counts are then sure of that end.
        edges = (times[members.beyond] if self.grouped else members.bounds(times))[:, :, -1]
        return nan_unless(~jnp.isnan(self.law.breaks), (edges[:, 0], edges[:, 1]))

    def envelope(
        self, bounds_of: Callable[[PowerLaw, float], Bounds], level: float, *, by_phase: bool = False
    ) -> Bounds:
        """The widest of ``bounds_of`` over the set. A phase that a member splits takes in both parts."""
        own, members, record = bounds_of(self.law, level), self._members(level), self.record
        shares = share_of_variance(members.loss, level).ravel()
        # A strong break cannot move, and a weak one often moves to the same place under several allowances.
        is_new = members.moved != shift_right(members.moved, 0).at[..., 0].set(self._cuts()[:, None])
        is_tried = jnp.append(
            is_new.ravel(), (members.gain > NEAR_MISS * phase_penalty(record, self.grouped)) & self.auto
        )
        places = (entry_before(record.time, cuts, 0) for cuts in (members.moved, members.split))
        phases = indices_of(self.law.beta)
        split_phases = jnp.append(jnp.full(len(shares), len(phases), phases.dtype), phases)

        def of_member(breaks: Array, share: Array, split_phase: Array) -> Bounds:
            fit = estimate(record, breaks, self.grouped)
            covariance = share * self.noise.covariance(fit.covariance, fit.covariance_by_rate)
            beta = nan_unless(indices_of(fit.beta) <= count_true(~jnp.isnan(breaks)), fit.beta)
            law = PowerLaw(beta, breaks, record.end, fit.total, covariance, self.law.dispersion, fit.log_ages)
            lower, upper = bounds_of(law, level)
            if by_phase:
                parts = jnp.where(jnp.stack([phases > split_phase, phases >= split_phase]), phases + 1, phases)
                lower, upper = lower[parts].min(axis=0), upper[parts].max(axis=0)
            return jnp.where(fit.status == 0, lower, own[0]), jnp.where(fit.status == 0, upper, own[1])

        lower, upper = map_independent(
            lambda is_tried, *member: jax.lax.cond(is_tried, of_member, lambda *_: own, *member),
            is_tried & ~jnp.isnan(self.law.beta[0]),
            partitions_in_set(jnp.asarray(self.law.breaks), *places),
            jnp.append(shares, jnp.ones(len(phases), shares.dtype)),
            split_phases,
        )
        return jnp.minimum(own[0], jnp.nanmin(lower, axis=0)), jnp.maximum(own[1], jnp.nanmax(upper, axis=0))

    def _cuts(self) -> Array:
        """The intervals or event times up to each break."""
        cuts = jnp.searchsorted(self.record.time, fill_nan(self.law.breaks)) + 1
        return jnp.where(jnp.isnan(self.law.breaks), self.record.length, cuts).astype(jnp.int32)

    def _members(self, level: float) -> CutConfidenceSet:
        law, record, long_run = jax.lax.stop_gradient((self.law, self.record, fill_nan(self.noise.long_run, 1)))
        filled = completed(record, self.grouped)
        if self.grouped:
            share = share_in(fill_nan(law.beta), law.breaks, law.end, record.start, record.stop)
            filled = record._replace(counts=jnp.where(record.seen, record.counts, fill_nan(law.mean_at_end) * share))
        score = phase_scores(filled, self.grouped, jax.lax.stop_gradient(self.min_phase))
        allowed = [part * loss_allowed(level) for part in _ALLOWANCES]
        rates = None if self.grouped else fill_nan(law.beta)
        return confidence_set_of_cuts(
            lambda a, b: score(a, b) / long_run, len(record.time), record.length, self._cuts(), allowed, rates
        )
