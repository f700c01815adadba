"""The gamma, generalised gamma, Gompertz and normal families, each at scale 1."""

import math
from typing import Any

from .arrays import namespace, numerics
from .record import Guess, Record, Shape
from .standard import STANDARD_NORMAL


def _log_gamma_family(name: str, shapes: list[Shape], parameters: Any, **details: Any) -> Record:
    """log T = mu + sigma W, with W as in `log_gamma`. ``parameters`` gives mu, sigma and q from the shapes."""

    def log_survival(t: Any, *shapes: Any) -> Any:
        mu, sigma, q = parameters(*shapes)
        return numerics("log_gamma").log_gamma_tail((namespace(t).log(t) - mu) / sigma, q)

    def log_density(t: Any, *shapes: Any) -> Any:
        (mu, sigma, q), log = parameters(*shapes), namespace(t).log
        return numerics("log_gamma").log_gamma_density((log(t) - mu) / sigma, q) - log(sigma) - log(t)

    def time_at(h: Any, *shapes: Any) -> Any:
        mu, sigma, q = parameters(*shapes)
        return namespace(q).exp(mu + sigma * numerics("log_gamma").log_gamma_at_hazard(h, q))

    return Record(name, log_survival, shapes, log_density=log_density, time_at=time_at, **details)


def _gamma_start(guess: Guess) -> list[Any]:
    """The left tail has Weibull's shape, and the bulk of a narrow law about its square."""
    xp = namespace(guess.shape)
    shape = xp.maximum(guess.shape, guess.shape**1.7)
    return [guess.log_scale(guess.shape) - xp.log(shape), shape]


GAMMA = _log_gamma_family(
    "gamma", [Shape()], lambda shape: (namespace(shape).log(shape), *[shape**-0.5] * 2), start=_gamma_start
)
GENERALIZED_GAMMA = _log_gamma_family(
    "generalized_gamma",
    [Shape("sigma"), Shape("q", domain="real")],
    lambda sigma, q: (0, sigma, q),
    # Under heavy censoring the likelihood is nearly level from q = 1 on, so a search from there can miss the maximum.
    start=lambda guess: [guess.log_scale(guess.shape), 1.1 / guess.shape, 0.5],
    title="generalised gamma",
)


def _over_argument(function: Any, x: Any, series: list[float]) -> Any:
    """function(x) / x, which is ``series`` near 0. The quotient's derivatives would lose their digits there."""
    xp = namespace(x)
    is_small = xp.abs(x) < numerics("precision").by_precision(x, double=0.01, single=0.1)
    small, large = xp.where(is_small, x, 0), xp.where(is_small, 0.5, x)
    return xp.where(is_small, numerics("elementary").polynomial(series[::-1], small), function(large) / large)


def _gompertz_log_survival(t: Any, shape: Any) -> Any:
    return -t * _over_argument(namespace(t).expm1, shape * t, [1 / math.factorial(k) for k in range(1, 9)])


def _gompertz_time_at(h: Any, shape: Any) -> Any:
    xp, x = namespace(h), shape * h
    time = h * _over_argument(xp.log1p, xp.where(x > -1, x, 0), [(-1) ** k / (k + 1) for k in range(8)])
    return xp.where(x > -1, time, math.inf)


GOMPERTZ = Record(
    "gompertz",
    _gompertz_log_survival,
    [Shape(start=0.0, domain="real")],
    log_hazard=lambda t, shape: shape * t,
    time_at=_gompertz_time_at,
    start=lambda guess: [guess.log_scale(1), 0.0],
    # The likelihood is concave in the log scale and shape / scale.
    units=lambda mu: [namespace(mu).exp(mu)],
    may_level_off=True,
    title="Gompertz",
)


def _normal_start(guess: Guess) -> list[Any]:
    shape = namespace(guess.shape).maximum(guess.shape, 2)
    return [guess.log_scale(shape), 1 / shape]


NORMAL = Record(
    "normal",
    lambda t, cv: STANDARD_NORMAL.log_survival((t - 1) / cv),
    [Shape(start=0.3)],
    log_density=lambda t, cv: -(((t - 1) / cv) ** 2 + math.log(2 * math.pi)) / 2 - namespace(cv).log(cv),
    time_at=lambda h, cv: namespace(h).maximum(1 + cv * STANDARD_NORMAL.at_hazard(h), 0),
    start=_normal_start,
)
