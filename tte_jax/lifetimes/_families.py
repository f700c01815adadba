"""The laws of W in log T = mu + sigma W."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr, ndtri
from jaxtyping import Array

FamilyName = Literal["exponential", "weibull", "lognormal", "loglogistic"]


class Family(NamedTuple):
    log_survival: Callable[[Array], Array]
    log_hazard: Callable[[Array], Array]
    """Implied by ``log_survival``, but taking the log of its derivative would underflow in the tails."""
    at_hazard: Callable[[Array], Array]
    """The inverse of minus ``log_survival``."""

    def quantile(self, p: Array) -> Array:
        return self.at_hazard(-jnp.log1p(-p))


_EXTREME_VALUE = Family(lambda z: -jnp.exp(z), lambda z: z, jnp.log)


FAMILIES = {
    "exponential": _EXTREME_VALUE,
    "weibull": _EXTREME_VALUE,
    "lognormal": Family(
        lambda z: log_ndtr(-z, 8),
        lambda z: -(z**2 + float(np.log(2 * np.pi))) / 2 - log_ndtr(-z, 8),
        lambda h: jnp.where(h < 1, 1, -1) * ndtri(jnp.where(h < 1, -jnp.expm1(-h), jnp.exp(-h))),
    ),
    "loglogistic": Family(lambda z: jax.nn.log_sigmoid(-z), jax.nn.log_sigmoid, lambda h: h + jnp.log(-jnp.expm1(-h))),
}
