"""The one door for a user's numbers. The command line's columns come through it too."""

import datetime
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ...numerics.checks import Rule, element_name, plain_scalar, require
from ...numerics.sharding import whole_along
from ...numerics.tracing import is_off_host
from ...numerics.types import Numeric
from ...results.provenance import Provenance
from ..alerts import InputWarning, warn
from .containers import decoded, is_frame, is_pandas, one_column

_DAY = np.timedelta64(1, "D")


class ColumnReader:
    """Reads the arguments of one call, and keeps what the result must say about them."""

    def __init__(self, dtype: np.dtype) -> None:
        self._dtype = dtype
        self._index: tuple[str, Any] | None = None
        self.provenance = Provenance()

    def column(self, name: str, value: Any, convert: Callable[[Any], Numeric] | None = None) -> Numeric:
        """A value for each row. ``convert`` reads a column that may hold something other than numbers."""
        value = one_column(value)
        if is_frame(value):
            self.caution(
                f"{name} is a frame, so each of its {value.shape[0]:,} rows is read as a data set. Pass one column, "
                "with by= for groups. If the rows are data sets, pass its .to_numpy()."
            )
        self.match_index(name, value)
        array = self._numbers(name, value) if convert is None else convert(value)
        array = whole_along(array, 1)  # a data set lies on one device
        if is_float32(array) and self._dtype == np.float64:
            self.provenance = self.provenance._replace(from_float32=True)
            return as_printed(array)
        return array

    def setting(self, name: str, value: Any) -> Numeric:
        """A value that goes with the columns, such as a break, which must fall among them as it was meant."""
        array = self._numbers(name, value)
        return matching(array, self.provenance) if self._dtype == np.float64 else array

    def match_index(self, name: str, value: Any) -> None:
        """Rows are paired by position. pandas would pair them by index, so say where that differs."""
        if not is_pandas(value):
            return
        other, index = self._index = self._index or (name, value.index)
        if len(index) == len(value.index) and not index.equals(value.index) and value.index.isin(index).any():
            self.caution(
                f"{name} and {other} have different indexes, and their rows are paired by position. To pair them by "
                f"index, pass {name}.reindex({other}.index). If the positions are right, pass {name}.to_numpy()."
            )

    def note(self, text: str) -> None:
        if text not in self.provenance.notes:
            self.provenance = self.provenance._replace(notes=(*self.provenance.notes, text))

    def caution(self, text: str) -> None:
        """A note that is also a warning, as the answer may well be wrong."""
        self.note(text)
        warn(text, InputWarning)

    def _numbers(self, name: str, value: Any) -> Numeric:
        array = as_array(name, value)
        if _holds_durations(array):
            self.note(f"{name} holds durations, which are read in days.")
        return as_numeric(name, array)


def as_numeric(name: str, value: Any) -> Numeric:
    """A list, array or frame column as booleans, integers or floats. Durations are in days, and missing is NaN."""
    array = as_array(name, value)
    if not isinstance(array, np.ndarray) or array.dtype.kind in "biuf":
        return array
    if array.dtype.kind == "m":
        if np.datetime_data(array.dtype)[0] in ("Y", "M", "generic"):
            raise ValueError(f"{name} is {array.dtype}, which has no length in days. Pass its numbers: .astype(float).")
        return array / _DAY
    if array.dtype.kind == "M":
        raise ValueError(f"{name} must be numbers or durations, got dates. Subtract each row's start from them.")
    import pandas as pd

    missing, numbers = np.asarray(pd.isna(array)), np.full(array.shape, np.nan)
    for place, item in np.ndenumerate(array):
        if missing[place]:
            continue
        if isinstance(item, datetime.timedelta | np.timedelta64):
            numbers[place] = np.timedelta64(item) / _DAY
        elif isinstance(item, str | bytes | complex) or not hasattr(item, "__float__"):
            raise ValueError(f"{name} must be numbers, but {element_name(name, place)} is {plain_scalar(item)!r}.")
        else:
            numbers[place] = item
    return numbers


def checked(name: str, value: Any, rule: Rule, *, ndim: int | None = None) -> Numeric:
    """``value`` as floats that keep ``rule``, for an argument that is no column or setting of a `Batch`."""
    array = as_numeric(name, value)
    if ndim is not None and array.ndim != ndim:
        wanted = "one number" if ndim == 0 else f"an array with {ndim} axes"
        raise ValueError(f"{name} must be {wanted}, got shape {array.shape}.")
    array = array.astype(float) if array.dtype.kind != "f" else array
    require(name, array, rule.holds(array), rule.text)
    return array


def is_float32(array: Any) -> bool:
    return isinstance(array, np.ndarray) and array.dtype == np.float32


def as_printed(array: Any) -> np.ndarray:
    """float32 values as the float64 decimals that they print as, where those have up to seven digits.

    0.1 in float32 is 0.10000000149, which would lie after a time or a break of 0.1. No value moves by more than
    float32's own rounding, so their order stays.
    """
    exact = np.asarray(array, np.float64)
    with np.errstate(all="ignore"):
        scale = 10.0 ** np.clip(6 - np.floor(np.log10(np.abs(exact))), 0, 22)
        decimal = np.rint(exact * scale) / scale
        return np.where(decimal.astype(np.float32) == exact, decimal, exact)


def matching(array: Numeric, provenance: Provenance) -> Numeric:
    """Numbers read as float32 columns are, even if ``float(time[3])`` has made them float64 on the way."""
    from_data = provenance.from_float32 and isinstance(array, np.ndarray) and array.dtype.kind == "f"
    return as_printed(array) if from_data or is_float32(array) else array


def as_array(name: str, value: Any) -> Numeric:
    if is_off_host(value):
        return value
    if value is None:
        raise ValueError(f"{name} must be numbers, got None.")
    if fields := getattr(getattr(value, "dtype", None), "names", None):
        raise ValueError(
            f"{name} is a record array with the fields {', '.join(fields)}. Pass one: {name}[{fields[0]!r}]."
        )
    if isinstance(value, np.ma.MaskedArray):
        if value.dtype.kind == "m":
            return value.filled(np.timedelta64("NaT", "s"))
        return np.ma.filled(value if value.dtype.kind == "f" else value.astype(float), np.nan)
    try:
        return np.asarray(decoded(value))
    except jax.errors.TracerArrayConversionError:
        return jnp.asarray(value)
    except ValueError:
        raise ValueError(
            f"{name} has rows of different lengths. Join them into one column and pass by=, or pad them."
        ) from None


def _holds_durations(array: Numeric) -> bool:
    if isinstance(array, np.ndarray) and array.dtype.kind == "O":
        return any(isinstance(item, datetime.timedelta | np.timedelta64) for item in array.flat)
    return array.dtype.kind == "m"
