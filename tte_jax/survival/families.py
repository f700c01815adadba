"""The laws of W in log T = mu + sigma W."""

import math
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np
from jax.scipy.special import log_ndtr, ndtri
from jaxtyping import Array

from ..numerics.tracing import array_namespace

FamilyName = Literal["exponential", "weibull", "lognormal", "loglogistic"]


class Family(NamedTuple):
    log_survival: Callable[[Array], Array]
    log_hazard: Callable[[Array], Array]
    """Implied by ``log_survival``, but taking the log of its derivative would underflow in the tails."""
    at_hazard: Callable[[Array], Array]
    """The inverse of minus ``log_survival``."""

    def quantile(self, p: Any) -> Array:
        return self.at_hazard(-array_namespace(p).log1p(-p))


def _log_normal_tail(z: Any) -> Array:
    if array_namespace(z) is np:
        from scipy import special  # slow to import, and only the lognormal needs it

        return special.log_ndtr(-z)
    return log_ndtr(-z, 8)


def _normal_at_hazard(h: Any) -> Array:
    xp, inverse = array_namespace(h), ndtri
    if xp is np:
        from scipy.special import ndtri as inverse
    return xp.where(h < 1, 1, -1) * inverse(xp.where(h < 1, -xp.expm1(-h), xp.exp(-h)))


def _log_sigmoid(z: Any) -> Array:
    return -array_namespace(z).logaddexp(-z, 0)


def _logistic_at_hazard(h: Any) -> Array:
    xp = array_namespace(h)
    return h + xp.log(-xp.expm1(-h))


_EXTREME_VALUE = Family(lambda z: -array_namespace(z).exp(z), lambda z: z, lambda h: array_namespace(h).log(h))

FAMILIES = {
    "exponential": _EXTREME_VALUE,
    "weibull": _EXTREME_VALUE,
    "lognormal": Family(
        _log_normal_tail, lambda z: -(z**2 + math.log(2 * math.pi)) / 2 - _log_normal_tail(z), _normal_at_hazard
    ),
    "loglogistic": Family(lambda z: _log_sigmoid(-z), _log_sigmoid, _logistic_at_hazard),
}
