"""What a failure between two inspections adds to the likelihood of a unit that was last seen working at the first.

With D = H(upper) - H(lower) for the cumulative hazard H, that is log(1 - exp(-D)).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..numerics.elementary import expm1, log
from ..numerics.fusion import stored
from ..numerics.precision import by_precision
from .families import StandardLaw

Move = tuple[Array | float, Array | float]
"""How fast z changes at the lower and at the upper end."""


class Between(NamedTuple):
    """Each row's weighted term, from which its derivatives in any direction follow.

    A narrow interval has huge derivatives in each end, which nearly cancel when both ends move. So the ends are
    combined first, and only then multiplied.
    """

    value: Array
    by_hazard: Array
    by_hazard_twice: Array
    rates: tuple[Array, Array]
    """H' at each end."""
    bends: tuple[Array, Array]
    """H'' at each end."""

    def slope(self, move: Move) -> Array:
        return self.by_hazard * self._gain(move)

    def second_derivative(self, move: Move, other: Move) -> Array:
        bend = self.bends[1] * move[1] * other[1] - self.bends[0] * move[0] * other[0]
        return self.by_hazard * bend + self.by_hazard_twice * self._gain(move) * self._gain(other)

    def _gain(self, move: Move) -> Array:
        return self.rates[1] * move[1] - self.rates[0] * move[0]


def between(law: StandardLaw, lower: Array, upper: Array, weight: Array, has_lower: Array) -> Between:
    """For ends in standard units. A row that lacks a lower end failed before its first inspection."""
    is_used = weight > 0
    has_lower &= is_used
    lower = jnp.where(has_lower, lower, 0)
    # Nobody survives so far past the lower end, and further out exp(z) would overflow.
    upper = jnp.where(is_used, jnp.minimum(upper, jnp.maximum(lower, 0) + by_precision(lower, double=40, single=17)), 0)

    def hazard(z: Array) -> Array:
        return -law.log_survival(z)

    z = jnp.stack([lower, upper])
    ones = jnp.ones_like(z)
    (value, rate), (_, bend) = jax.jvp(lambda z: jax.jvp(hazard, (z,), (ones,)), (z,), (ones,))
    values, rates, bends = ((jnp.where(has_lower, x[0], 0), x[1]) for x in (value, rate, bend))
    gained = values[1] - values[0]
    failing = -expm1(-gained)
    odds = jnp.exp(-gained) / failing
    return Between(weight * stored(log(failing)), weight * odds, -weight * odds * (1 + odds), rates, bends)
