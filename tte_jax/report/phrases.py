"""Figures as people say them: few digits, percentages, the user's unit, and no bound where it would be of no use."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from ..files.writers import rounded

_UNIT = re.compile(
    r"(?<![a-z])((?:kilo)?cycle|hour|hr|day|week|month|year|minute|second|mile|km|kilomet(?:er|re)|flight|landing|round"
    r"|revolution|operation)s?(?![a-z])"
)
_OUT_OF_SIGHT = 1000
"""A time that is this many times the longest in the file tells nobody anything. So does a ratio's bound so far off."""


class Clock(NamedTuple):
    """The file's ``unit`` of time in the plural, if it is known, and the longest time in it."""

    unit: str = ""
    reach: float = math.inf

    def span(self, time: Any, lower: Any = None, upper: Any = None) -> str:
        """Such as "493 hours (410 to 600)"."""
        text, unit = self.figure(time, lower, upper), f" {self.unit}" * bool(self.unit)
        value, bracket, bounds = text.partition(" (")
        unit = unit.removesuffix("s") if value == "1" else unit
        return f"{value}{unit * value[-1].isdigit()}{bracket}{bounds}"

    def figure(self, time: Any, lower: Any = None, upper: Any = None) -> str:
        """`span` without the unit, for a table."""
        if isinstance(time, list) or isinstance(lower, list):
            return with_bounds(time, lower, upper, as_time)
        furthest, nearest = _OUT_OF_SIGHT * self.reach, self.reach / _OUT_OF_SIGHT**3 if self.reach < math.inf else 0
        lower = min(lower, furthest) if lower is not None and lower > nearest else None
        upper = upper if upper is not None and upper <= furthest else None
        if time is not None and furthest < time < math.inf:
            return "far beyond the data" if lower is None else with_bounds(None, lower, None, as_time)
        return with_bounds(time, lower, upper, as_time)

    def ahead(self, horizon: float) -> str:
        """Such as "the next 300 hours"."""
        return f"the next {self.span(horizon)}" + " units of time" * (not self.unit)


def unit_in(column: str | None) -> str:
    """That which a column's name states."""
    match = _UNIT.search(re.sub("(?<=[a-z])(?=[A-Z])", " ", column or "").casefold())
    return "" if match is None else {"hr": "hours", "km": "km"}.get(match[1], f"{match[1]}s")


def with_bounds(value: Any, lower: Any, upper: Any, form: Callable[[Any], str] | None = None) -> str:
    form = form or as_short
    if isinstance(value, list) and isinstance(lower, list) and isinstance(upper, list):
        return ", ".join(with_bounds(*each, form) for each in zip(value, lower, upper, strict=False))
    has_lower, has_upper = (x is not None and x == x and x not in (math.inf, -math.inf) for x in (lower, upper))
    if not (has_lower or has_upper):
        return form(value)
    bounds = f"{form(lower)} to {form(upper)}"
    if not (has_lower and has_upper):
        bounds = f"at least {form(lower)}" if has_lower else f"at most {form(upper)}"
    return f"{form(value)} ({bounds})" if value is not None and value == value else bounds


def as_ratio(value: Any, lower: Any = None, upper: Any = None) -> str:
    """For a positive figure with no natural size, such as a shape."""
    if isinstance(value, list) and isinstance(lower, list) and isinstance(upper, list):
        return ", ".join(as_ratio(*each) for each in zip(value, lower, upper, strict=False))
    if isinstance(value, float) and isinstance(lower, float) and isinstance(upper, float) and value > 0:
        lower, upper = (
            None if 0 < lower < value / _OUT_OF_SIGHT else lower,
            upper if upper <= _OUT_OF_SIGHT * value else None,
        )
    return with_bounds(value, lower, upper)


def as_percent(share: Any) -> str:
    """Three digits, and two of what it lacks of 100%."""
    if share is None or math.isnan(share):
        return rounded(None)
    if 0 < share < 1e-6 or 1 - 1e-6 < share < 1:
        return "under 0.0001%" if share < 0.5 else "over 99.9999%"
    return f"{100 * share:,.0f}%" if abs(share) > 1 else f"{100 * share:.{_digits(share)}g}%"


def as_count(value: Any) -> str:
    """An expected count, which has decimals only while they matter."""
    return f"{value:,.0f}" if value is not None and value >= 9.95 else as_short(value and float(f"{value:.2g}"))


def as_time(value: Any) -> str:
    """Three digits, however large."""
    return as_short(float(f"{value:.3g}") if isinstance(value, float) else value)


def as_short(value: Any) -> str:
    """Three digits, and two of what a share lacks of 1. Whole numbers keep all theirs."""
    if isinstance(value, list) and value:
        return ", ".join(f"[{as_short(item)}]" if isinstance(item, list) else as_short(item) for item in value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return rounded(value)
    if not math.isfinite(value):
        return rounded(None) if math.isnan(value) else "none"
    return f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:.{_digits(value)}g}"


def as_p_value(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.2g}"


def _digits(value: float) -> int:
    return min(max(3, 1 - math.floor(math.log10(1 - value))), 9) if 0.9 < value < 1 else 3


def joined(parts: Sequence[str], *, most: int | None = None) -> str:
    """Such as "A, B and C", or "A, B and 7 more"."""
    parts = list(parts) if most is None or len(parts) <= most else [*parts[:most], f"{len(parts) - most:,} more"]
    return " and ".join([", ".join(parts[:-1]), parts[-1]]) if len(parts) > 1 else "".join(parts)


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]
