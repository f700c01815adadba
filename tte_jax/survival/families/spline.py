"""Royston and Parmar's (2002) family: log H is a natural cubic spline in log time."""

import functools
from typing import Any

from .arrays import namespace
from .record import Guess, Record, Shape


@functools.cache
def spline(knots: int) -> Record:
    """With so many inner ``knots``. Without any it is Weibull's."""

    def log_survival(t: Any, *rest: Any) -> Any:
        xp = namespace(t)
        return -xp.exp(_log_cumulative_hazard(xp.log(t), *rest))

    def log_hazard(t: Any, *rest: Any) -> Any:
        xp = namespace(t)
        return _log_cumulative_hazard(xp.log(t), *rest) + xp.log(spline_slope(xp.log(t), *rest) / t)

    def start(guess: Guess) -> list[Any]:
        return [0.0, -guess.shape * guess.log_scale(guess.shape), guess.shape, *[0.0] * knots]

    def units(_: Any, logs: Any) -> list[Any]:
        return [1.0, -4 / logs[0], *[-16 / logs[0] ** 3] * knots]

    shapes = [Shape(f"gamma{k}", float(k == 1), "real") for k in range(knots + 2)]
    return Record("spline", log_survival, shapes, log_hazard=log_hazard, start=start, units=units, knots=knots)


def spline_slope(y: Any, *rest: Any) -> Any:
    """Of log H in the log time ``y``. It has the sign of the hazard."""
    _, slope, *bends, logs = rest
    y = namespace(y).minimum(y, logs[-1])
    return slope + 3 * _bends(y, bends, logs, 2)


def _log_cumulative_hazard(y: Any, *rest: Any) -> Any:
    """Past the last knot the cubes would only cancel, so the straight line there is written out."""
    level, slope, *bends, logs = rest
    within = namespace(y).minimum(y, logs[-1])
    return level + slope * within + _bends(within, bends, logs, 3) + (y - within) * spline_slope(logs[-1], *rest)


def _bends(y: Any, coefficients: list[Any], logs: Any, power: int) -> Any:
    def past(knot: Any) -> Any:
        return namespace(y).maximum(y - knot, 0) ** power

    weights = (logs[-1] - logs) / (logs[-1] - logs[0])
    return sum(gamma * (past(logs[k]) - weights[k] * past(logs[0])) for k, gamma in enumerate(coefficients, 1))
