"""How many copies of each unit a bootstrap replicate, or a jackknife's, holds."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ..engine.platform import threefry
from ..numerics.arrays import count_true, entries_at, indices_of, safe_divide, segment_sum, shift_right
from .statistic import Units, ranked

JACKKNIFE_GROUPS = 64
"""Replicate 0 is the data as they are. The next so many each leave a group of units out, and the rest are drawn."""


class Urn(NamedTuple):
    """The units in a line, stratum after stratum. A unit's draw depends only on its place, and not on any padding."""

    slot: Int[Array, " slots"]
    """All the other fields follow this order of the slots."""
    stratum: Int[Array, " slots"]
    stop: Int[Array, " slots"]
    """The place after the slot's last unit."""
    first: Int[Array, " slots"]
    """The place where its stratum begins."""
    size: Int[Array, " slots"]
    """The units in its stratum."""
    owners: Int[Array, " slots"] | None
    """The slot at each place, unless there may be more places than slots."""

    @classmethod
    def of(cls, units: Units, strata: Array | None, *, has_counts: bool) -> "Urn":
        count = jnp.round(units.copies).astype(np.int32)
        if strata is None:
            slot, stratum = indices_of(count), jnp.zeros_like(count)
        else:
            strata = jnp.where(units.size > 0, strata, 0)
            slot, stratum = ranked(strata if units.slot is None else jnp.zeros_like(strata).at[units.slot].max(strata))
        stop, sizes = jnp.cumsum(count[slot], dtype=np.int32), segment_sum(count[slot], stratum, len(count))
        urn = cls(slot, stratum, stop, (jnp.cumsum(sizes, dtype=np.int32) - sizes)[stratum], sizes[stratum], None)
        return urn if has_counts else urn._replace(owners=urn._owner(indices_of(count)))

    @property
    def n_strata(self) -> Array:
        """Those that hold a unit."""
        return count_true((self.size > 0) & (self.stratum != shift_right(self.stratum, -1)))

    def counts(self, seed: Array, number: Array, dtype: np.dtype, *, bayesian: bool) -> Float[Array, " slots"]:
        """Each stratum keeps its total."""
        slots, total = len(self.slot), self.stop[-1]

        def add_round(turn: Array, counts: Array) -> Array:
            place = turn * slots + indices_of(counts)
            own, counter = self._owner(place), place.astype(np.uint32)
            bits = threefry(seed, jnp.full_like(counter, number), counter)[0]
            mixed = threefry(seed, jnp.zeros_like(counter), counter)[0] % JACKKNIFE_GROUPS
            is_kept = (jnp.where(total <= JACKKNIFE_GROUPS, counter, mixed) + 1 != number).astype(dtype)
            is_drawn = number > JACKKNIFE_GROUPS
            if bayesian:
                copies = jnp.where(is_drawn, -jnp.log((bits.astype(dtype) + 0.5) / 2.0**32), is_kept)
            else:
                among = jnp.maximum(entries_at(self.size, own), 1).astype(np.uint32)
                drawn = self._owner(entries_at(self.first, own) + jax.lax.rem(bits, among).astype(np.int32))
                own, copies = jnp.where(is_drawn, drawn, own), jnp.where(is_drawn, 1, is_kept)
            return counts.at[own].add(jnp.where(place < total, copies, 0))

        counts = jnp.zeros(slots, dtype)
        if self.owners is None:
            counts = jax.lax.fori_loop(np.int32(0), -(-total // slots), add_round, counts)
        else:
            counts = add_round(jnp.int32(0), counts)
        counts *= safe_divide(
            self.size.astype(dtype), entries_at(segment_sum(counts, self.stratum, slots), self.stratum)
        )
        return jnp.zeros_like(counts).at[self.slot].set(counts, unique_indices=True)

    def _owner(self, place: Array) -> Array:
        if self.owners is not None:
            return entries_at(self.owners, jnp.minimum(place, len(self.owners) - 1))
        return jnp.minimum(jnp.searchsorted(self.stop, place, side="right"), len(self.stop) - 1).astype(np.int32)
