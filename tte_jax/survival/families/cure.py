"""A population in which only a share can fail: S = 1 - share (1 - the S of those that can)."""

import functools
import math
from typing import Any

from .arrays import namespace
from .record import Guess, Record, Shape


@functools.lru_cache(maxsize=64)
def with_cure(family: Record) -> Record:
    """The share is one more shape."""

    def log_survival(t: Any, *rest: Any) -> Any:
        xp = namespace(t)
        return xp.log1p(rest[-1] * xp.expm1(family.log_survival(t, *rest[:-1])))

    def log_density(t: Any, *rest: Any) -> Any:
        return namespace(t).log(rest[-1]) + family.log_density_at(t, *rest[:-1])

    def time_at(h: Any, *rest: Any) -> Any:
        xp = namespace(h)
        failed = -xp.expm1(-h) / rest[-1]
        time = family.time_at(-xp.log1p(-xp.where(failed < 1, failed, 0.5)), *rest[:-1])  # pyright: ignore
        return xp.where(failed < 1, time, math.inf)

    def start(guess: Guess) -> list[Any]:
        share = namespace(guess.share_failed).minimum(1.2 * guess.share_failed, 0.9)
        return [*family.starting_point(guess.of_failures()), share]

    return Record(
        family.name,
        log_survival,
        [*family.shapes, Shape("share of the units", 0.5, "probability")],
        log_density=log_density,
        time_at=family.time_at and time_at,
        start=start,
        units=family.units and (lambda mu: [*family.units(mu), 1.0]),  # pyright: ignore
        susceptible=family,
        may_level_off=True,
        title=family.title,
        is_known_by_sigma=family.is_known_by_sigma,
    )
