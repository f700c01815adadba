"""A curve keeps its last value after the last unit has left. Whoever reads it there is told."""

import functools
import inspect
from typing import Any, cast

import equinox as eqx
import numpy as np
from jaxtyping import Float

from ..engine.alerts import warn
from ..engine.reading.arguments import read_argument
from ..numerics.checks import NUMBER
from ..numerics.precision import rounding_tolerance
from ..numerics.tracing import Function, stays_in_jax
from ..numerics.types import Numeric
from ..results.result import Result


class FollowedUp(Result):
    """A curve that the data say nothing of beyond some time."""

    _known_to: Float[Numeric, "*batch"] | None = eqx.field(default=None, kw_only=True)
    """The last time, if any unit outlived it. Otherwise it is infinite, or NaN."""


def within_follow_up(method: Function) -> Function:
    """For a method whose first argument is times: warn of any past the follow-up. Infinity asks for the last value."""
    name = list(inspect.signature(method).parameters)[1]

    @functools.wraps(method)
    def checked(self: Result, *args: Any, **kwargs: Any) -> Any:
        found = method(self, *args, **kwargs)
        if isinstance(self, FollowedUp) and self._known_to is not None and not stays_in_jax():
            warn_past(self, np.asarray(self._known_to), name, args[0] if args else kwargs[name])
        return found

    return cast(Function, checked)


def warn_past(fit: FollowedUp, ends: np.ndarray, name: str, times: Any, *, whose: str = "") -> None:
    is_plain = isinstance(times, np.ndarray) and times.dtype.kind in "fi"
    asked = times.max(initial=0) if is_plain else times
    if (is_plain or isinstance(times, int | float)) and not (asked > ends).any():  # most calls, at the least cost
        return
    times, is_own = read_argument(fit, name, times, NUMBER)
    times = np.reshape(times, (*ends.shape, -1) if is_own else -1)
    latest = times.max(axis=-1, where=times < np.inf, initial=-np.inf)
    is_past = latest > ends * (1 + rounding_tolerance(ends))
    if not is_past.any():
        return
    first = int(is_past.argmax())
    asked, end = np.broadcast_to(latest, ends.shape).flat[first], ends.flat[first]
    where = (
        f" in {np.count_nonzero(is_past):,} of {ends.size:,} data sets. In the first it" if ends.size > 1 else ", which"
    )
    warn(
        f"Time {asked:.12g} is past the follow-up{whose}{where} ends at {end:.12g}. The curve is held level from "
        "there, as if nothing more could fail. Ask for an earlier time, or fit a distribution.",
        UserWarning,
    )
