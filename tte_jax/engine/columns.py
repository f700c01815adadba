"""From whatever holds a user's numbers or labels to arrays."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..numerics.checks import Rule, element_name, plain_scalar, require
from ..numerics.tracing import is_traced
from ..numerics.types import Numeric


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
            raise ValueError(f"{name} must be numbers, but {element_name(name, place)} is {plain_scalar(item)!r}.")
    return np.where(missing, np.nan, array).astype(float)


def checked(name: str, value: Any, rule: Rule, *, ndim: int | None = None) -> Numeric:
    """``value`` as floats that keep ``rule``, for arguments that all data sets of a batch share."""
    array = as_numeric(name, value)
    if ndim is not None and array.ndim != ndim:
        wanted = "one number" if ndim == 0 else f"an array with {ndim} axes"
        raise ValueError(f"{name} must be {wanted}, got shape {array.shape}.")
    array = array.astype(float) if array.dtype.kind != "f" else array
    require(name, array, rule.holds(array), rule.text)
    return array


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
    return codes, tuple(plain_scalar(label) for label in pd.Index(distinct))


def _is_real(item: Any) -> bool:
    return not isinstance(item, str | bytes | complex) and hasattr(item, "__float__")
