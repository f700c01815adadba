"""Where the knots of the share and the windows of the counts lie.

Both are counted back from the last period, so the latest counts fill a whole window and padding changes nothing. The
series is moved to the end of a grid of equal blocks. A block outlasts the delay, so a window depends on the knots of
its own block and the one before alone: those of one link of `solve_bordered`. The first block has no counts.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...numerics.arrays import indices_of, shift_left
from ...numerics.types import Numeric


class Grid(NamedTuple):
    lags: int
    window: int
    """The periods whose counts are summed."""

    @property
    def typical_delay(self) -> float:
        """The priors' unit of time: a sixth of the longest lag, plus the half period to the middle of a lag."""
        return (self.lags - 1) / 6 + 0.5

    @property
    def spacing(self) -> int:
        """The periods from one knot to the next."""
        return min(max(round(self.lags / 7), self.window), 2 * self.window)

    @property
    def block_knots(self) -> int:
        return -(-max(self.lags + self.window - 2, 1) // self.spacing) + 1

    @property
    def block_periods(self) -> int:
        return self.block_knots * self.spacing

    @property
    def block_windows(self) -> int:
        """The most windows that end within one block."""
        return -(-self.block_periods // self.window)

    def size(self, periods: int) -> int:
        """The periods of a grid that holds a series of this length."""
        return (-(-periods // self.block_periods) + 1) * self.block_periods

    def window_slots(self, size: int) -> np.ndarray:
        """For each period, its window's place in a flattened (links, block_windows). Negative in the first block."""
        last_period = size - 1 - np.arange(size)[::-1] // self.window * self.window
        block, within = np.divmod(last_period, self.block_periods)
        return ((block - 1) * self.block_windows + within // self.window).astype(np.int32)

    def onto(self, values: Numeric, length: Array, fill: float | bool) -> Array:
        """The first ``length`` of ``values``, at the end of the grid."""
        size = self.size(len(values))
        source = jnp.arange(size, dtype=jnp.int32) - (size - length)
        return jnp.where(source >= 0, jnp.asarray(values)[jnp.maximum(source, 0)], fill)

    def back(self, values: Array, length: Array, periods: int) -> Array:
        """The reverse of `onto`, along the last axis, with NaN past ``length``."""
        source = jnp.arange(periods, dtype=jnp.int32) + (values.shape[-1] - length)
        return jnp.take(values, source, axis=-1, mode="fill", fill_value=np.nan)

    def interpolate(self, knots: Float[Numeric, " knots"]) -> Float[Array, " periods"]:
        """Straight lines through the knots, each of which stands on the last period of its span."""
        rise = self._rise(knots)
        return (_previous(knots)[:, None] * (1 - rise) + knots[:, None] * rise).ravel()

    def interpolate_variance(self, variance: Array, covariance_with_previous: Array) -> Float[Array, " periods"]:
        rise = self._rise(variance)
        ends = _previous(variance)[:, None] * (1 - rise) ** 2 + variance[:, None] * rise**2
        return (ends + 2 * covariance_with_previous[:, None] * rise * (1 - rise)).ravel()

    def by_knot(self, values: Float[Array, " periods"]) -> Float[Array, "knots two_spans"]:
        """``values`` times each knot's weight in `interpolate`, over its own span and the next."""
        spans, rise = values.reshape(-1, self.spacing), self._rise(values)
        return jnp.concatenate([spans * rise, shift_left(spans.T, 0).T * (1 - rise)], axis=1)

    def _rise(self, like: Numeric) -> np.ndarray:
        return (np.arange(1, self.spacing + 1) / self.spacing).astype(like.dtype)[None]


def _previous(knots: Numeric) -> Array:
    return jnp.asarray(knots)[jnp.maximum(indices_of(knots) - 1, 0)]
