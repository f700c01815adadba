"""The families whose log time has a location and a scale. They are fitted fastest, and have the most methods."""

import math
from typing import Any

import numpy as np

from .arrays import is_numpy, namespace, numerics, special
from .record import Guess, Record, Shape, StandardLaw


def log_location_scale(name: str, standard: StandardLaw, *, has_shape: bool = True, **details: Any) -> Record:
    """The family of log T = log(scale) + W / shape. Without a shape of its own, that is 1."""

    def log_survival(t: Any, shape: Any = 1) -> Any:
        return standard.log_survival(shape * namespace(t).log(t))

    def log_hazard(t: Any, shape: Any = 1) -> Any:
        xp = namespace(t)
        if standard.has_proportional_hazards and not has_shape:  # at time 0 too
            return xp.zeros_like(t)
        return standard.log_hazard(shape * xp.log(t)) + xp.log(shape / t)

    def time_at(h: Any, shape: Any = 1) -> Any:
        return namespace(h).exp(standard.at_hazard(h) / shape)

    def start(guess: Guess) -> list[Any]:
        return [guess.log_scale(guess.shape), guess.shape] if has_shape else [guess.log_scale(1)]

    functions: dict[str, Any] = {"log_hazard": log_hazard, "time_at": time_at, "start": start}
    return Record(name, log_survival, (Shape(),) * has_shape, standard=standard, **functions, **details)


def _log_normal_tail(z: Any) -> Any:
    return special(z).log_ndtr(-z) if is_numpy(z) else numerics("tails").normal_tail(namespace(z).asarray(z))[0]


def _normal_at_hazard(h: Any) -> Any:
    xp = namespace(h)
    return xp.where(h < 1, 1, -1) * special(h).ndtri(xp.where(h < 1, -xp.expm1(-h), xp.exp(-h)))


def _log_logistic_tail(z: Any) -> Any:
    return -np.logaddexp(z, 0) if is_numpy(z) else numerics("tails").logistic_tail(namespace(z).asarray(z))[0]


def _logistic_log_mean(sigma: Any) -> Any:
    xp = namespace(sigma)
    return xp.where(sigma < 1, -xp.log(xp.sinc(xp.where(sigma < 1, sigma, 0.5))), np.inf)


_EXTREME_VALUE = StandardLaw(
    log_survival=lambda z: -namespace(z).exp(z),
    log_hazard=lambda z: z,
    at_hazard=lambda h: np.log(h) if is_numpy(h) else numerics("elementary").log(namespace(h).asarray(h)),
    log_mean=lambda sigma: special(sigma).gammaln(1 + sigma),
    has_exponential_tail=True,
    has_proportional_hazards=True,
    runs_in_numpy=True,
)
STANDARD_NORMAL = StandardLaw(
    log_survival=_log_normal_tail,
    log_hazard=lambda z: -(z**2 + math.log(2 * math.pi)) / 2 - _log_normal_tail(z),
    at_hazard=_normal_at_hazard,
    log_mean=lambda sigma: sigma**2 / 2,
    runs_in_numpy=True,
)
_LOGISTIC = StandardLaw(
    log_survival=_log_logistic_tail,
    log_hazard=lambda z: z + _log_logistic_tail(z),
    at_hazard=lambda h: h + namespace(h).log(-namespace(h).expm1(-h)),
    log_mean=_logistic_log_mean,
    has_exponential_tail=True,
    runs_in_numpy=True,
)

EXPONENTIAL = log_location_scale("exponential", _EXTREME_VALUE, has_shape=False)
WEIBULL = log_location_scale("weibull", _EXTREME_VALUE, title="Weibull")
LOGNORMAL = log_location_scale("lognormal", STANDARD_NORMAL, is_known_by_sigma=True)
LOGLOGISTIC = log_location_scale("loglogistic", _LOGISTIC, title="log-logistic")
