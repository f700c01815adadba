"""Input checks. Each refusal names the argument, the place and the value."""

import inspect
import numbers
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import numpy as np

from .tracing import is_traced
from .types import Numeric
from .wording import argument


class Rule(NamedTuple):
    """An elementwise condition, written so that NaN fails it unless NaN has a meaning."""

    holds: Callable[[Numeric], Numeric]
    text: str
    is_range: bool = False
    """Whether it holds everywhere between two values for which it holds."""

    def check(self, values: Numeric) -> Numeric:
        """Where it holds, or just True if the extremes of a large array show that it does throughout."""
        if self.is_range and isinstance(values, np.ndarray) and values.size > 4096:
            extremes = np.array([values.min(), values.max()])
            if np.all(self.holds(extremes) & (extremes == extremes)):
                return np.array(True)
        return self.holds(values)

    def or_nan(self, meaning: str) -> "Rule":
        return Rule(lambda x: self.holds(x) | (x != x), f"{self.text}, or NaN for {meaning}", self.is_range)


NUMBER = Rule(lambda x: x == x, "must be a number")
FINITE = Rule(lambda x: abs(x) < np.inf, "must be finite")
NON_NEGATIVE = Rule(lambda x: (x >= 0) & (x < np.inf), "must be finite and not negative", True)
POSITIVE = Rule(lambda x: (x > 0) & (x < np.inf), "must be finite and positive", True)
AT_LEAST_ONE = Rule(lambda x: (x >= 1) & (x < np.inf), "must be finite and at least 1")
BINARY = Rule(lambda x: (x == 0) | (x == 1), "must be 0 or 1")
WHOLE = Rule(lambda x: (x >= 0) & (x < np.inf) & (x.round() == x), "must be a whole number, not negative")
FRACTION = Rule(lambda x: (x >= 0) & (x <= 1), "must be between 0 and 1")
PROBABILITY = Rule(lambda x: (x > 0) & (x < 1), "must be strictly between 0 and 1")


def require(name: str, value: Numeric, good: Numeric, text: str) -> None:
    """Refuse the first element of ``value`` where ``good`` is false. Traced conditions cannot be checked."""
    if is_traced(good) or np.all(good):
        return
    good = np.asarray(good)
    place = tuple(int(i) for i in np.unravel_index(np.argmin(good), good.shape))
    others = good.size - np.count_nonzero(good) - 1
    more = f" (and {others} more)" if others else ""
    shown = plain_scalar(np.broadcast_to(value, good.shape)[place])
    raise ValueError(f"{argument(name)} {text}, but {element_name(name, place)} is {shown}{more}.")


def one_of(name: str, value: Any, choices: Collection[Any]) -> Any:
    if not isinstance(value, str | bool | None) or value not in choices:
        raise ValueError(f"{argument(name)} must be one of {', '.join(map(repr, choices))}, got {value!r}.")
    return value


def whole_number(name: str, value: Any, *, least: int = 1, other: str = "") -> int:
    """An option that fixes a shape, and so must be a plain integer."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{argument(name)} must be a whole number of at least {least}{other}, got {value!r}.")
    return int(value)


def accepted_by(function: Callable[..., Any], arguments: dict[str, Any]) -> dict[str, Any]:
    """Those of the keyword ``arguments`` that a user's ``function`` can take."""
    parameters = inspect.signature(function).parameters
    takes_all = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
    return {name: value for name, value in arguments.items() if takes_all or name in parameters}


def plain_scalar(item: Any) -> Any:
    return item.item() if isinstance(item, np.generic) else item


def element_name(name: str, place: tuple[int, ...]) -> str:
    return f"{argument(name)}[{', '.join(map(str, place))}]" if place else "it"
