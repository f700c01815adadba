"""Input checks. Each refusal names the argument, the place and the value."""

import numbers
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import jax
import jax.core
import jax.numpy as jnp
import numpy as np

Numeric = Any
"""A NumPy array in a plain call, and a JAX array or tracer under a transformation."""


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
                return np.True_
        return self.holds(values)

    def or_nan(self, meaning: str) -> "Rule":
        return Rule(lambda x: self.holds(x) | (x != x), f"{self.text}, or NaN for {meaning}", self.is_range)


NUMBER = Rule(lambda x: x == x, "must be a number")
FINITE = Rule(lambda x: abs(x) < np.inf, "must be finite")
NON_NEGATIVE = Rule(lambda x: (x >= 0) & (x < np.inf), "must be finite and not negative", True)
POSITIVE = Rule(lambda x: (x > 0) & (x < np.inf), "must be finite and positive", True)
BINARY = Rule(lambda x: (x == 0) | (x == 1), "must be 0 or 1")
WHOLE = Rule(lambda x: (x >= 0) & (x < np.inf) & (x.round() == x), "must be a whole number, not negative")
FRACTION = Rule(lambda x: (x >= 0) & (x <= 1), "must be between 0 and 1")
PROBABILITY = Rule(lambda x: (x > 0) & (x < 1), "must be strictly between 0 and 1")


def is_traced(value: Any) -> bool:
    return isinstance(value, jax.core.Tracer)


def namespace(*arrays: Any) -> Any:
    """NumPy where every array is concrete, so that checks on them can raise even under ``jit``."""
    return jnp if any(map(is_traced, arrays)) else np


def as_numeric(name: str, value: Any) -> Numeric:
    """A list, array or frame column as an array of booleans, integers or floats. Missing values are NaN."""
    if is_traced(value):
        return value
    if value is None:
        raise ValueError(f"{name} must be numbers, got None.")
    if isinstance(value, np.ma.MaskedArray):
        value = np.ma.filled(value.astype(float), np.nan)
    try:
        array = np.asarray(value)
    except jax.errors.TracerArrayConversionError:
        return jnp.asarray(value)
    except ValueError:
        raise ValueError(
            f"{name} has rows of different lengths. Join them into one column and pass by=, or pad them."
        ) from None
    if array.dtype.kind in "biuf":
        return array
    if array.dtype.kind in "mM":
        raise ValueError(f"{name} must be numbers, got {array.dtype}. Convert them, for example to days.")
    import pandas as pd

    missing = np.asarray(pd.isna(array))
    for place, item in np.ndenumerate(array):
        if not missing[place] and not _is_real(item):
            raise ValueError(f"{name} must be numbers, but {_at(name, place)} is {_plain(item)!r}.")
    return np.where(missing, np.nan, array).astype(float)


def require(name: str, value: Numeric, good: Numeric, text: str) -> None:
    """Refuse the first element of ``value`` where ``good`` is false. Traced conditions cannot be checked."""
    if is_traced(good) or np.all(good):
        return
    good = np.asarray(good)
    place = tuple(int(i) for i in np.unravel_index(np.argmin(good), good.shape))
    others = good.size - np.count_nonzero(good) - 1
    more = f" (and {others} more)" if others else ""
    shown = _plain(np.broadcast_to(value, good.shape)[place])
    raise ValueError(f"{name} {text}, but {_at(name, place)} is {shown}{more}.")


def checked(name: str, value: Any, rule: Rule, *, ndim: int | None = None) -> Numeric:
    """``value`` as floats that keep ``rule``, for arguments that all data sets of a batch share."""
    array = as_numeric(name, value)
    if ndim is not None and array.ndim != ndim:
        wanted = "one number" if ndim == 0 else f"an array with {ndim} axes"
        raise ValueError(f"{name} must be {wanted}, got shape {array.shape}.")
    array = array.astype(float) if array.dtype.kind != "f" else array
    require(name, array, rule.holds(array), rule.text)
    return array


def one_of(name: str, value: Any, choices: Collection[Any]) -> Any:
    if not isinstance(value, str | bool | None) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}.")
    return value


def whole_number(name: str, value: Any, *, least: int = 1, other: str = "") -> int:
    """An option that fixes a shape, and so must be a plain integer."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}{other}, got {value!r}.")
    return int(value)


def factorize(name: str, labels: Any) -> tuple[np.ndarray, tuple[Any, ...]]:
    """Integer codes for ``labels``, in their shape, and the distinct labels in sorted order."""
    import pandas as pd

    if is_traced(labels):
        raise ValueError(f"{name} fixes the shape of the result, so it cannot be traced. Close over it.")
    # NumPy would turn a NaN among strings into the label "nan".
    array = np.asarray(labels, dtype=object if isinstance(labels, list | tuple) else None)
    codes, distinct = pd.factorize(array.ravel(), sort=True)
    codes = codes.reshape(array.shape)
    require(name, array, codes >= 0, "must have a label in every row")
    return codes, tuple(_plain(label) for label in pd.Index(distinct))


def _is_real(item: Any) -> bool:
    return not isinstance(item, str | bytes | complex) and hasattr(item, "__float__")


def _plain(item: Any) -> Any:
    return item.item() if isinstance(item, np.generic) else item


def _at(name: str, place: tuple[int, ...]) -> str:
    return f"{name}[{', '.join(map(str, place))}]" if place else "it"
