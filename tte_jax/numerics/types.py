"""The types of public arguments and of results."""

import datetime
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, Literal, Protocol, TypeAlias

import jax
import numpy as np


class SupportsArray(Protocol):
    """Whatever NumPy can read: its own arrays and scalars, JAX's, and the columns of pandas, polars or Arrow."""

    def __array__(self) -> np.ndarray: ...


class _ScalarType(Protocol):
    """Such as ``jnp.float32``."""

    @property
    def dtype(self) -> np.dtype: ...


Numeric: TypeAlias = np.ndarray | jax.Array
"""A NumPy array in a plain call, and a JAX array or tracer under a transformation."""

Numbers: TypeAlias = float | datetime.timedelta | SupportsArray | Sequence["Numbers | None"]
"""One number, or an array of them in any container. A duration counts in days."""

Column: TypeAlias = Numbers
"""A value for each row, on the last axis. Leading axes are a batch, and one number stands for every row."""

Setting: TypeAlias = Numbers | Mapping[Any, Numbers]
"""One value for all data sets, one for each, or a mapping from the labels of ``by``."""

ByMode: TypeAlias = Numbers | Mapping[str, Numbers]
"""Values for one way of leaving, or a mapping from the name of each mode to its values."""

Dates: TypeAlias = str | datetime.date | SupportsArray | Sequence["Dates | None"]
"""One date or several, as dates or as text such as ``"2024-01-31"``."""

DateSetting: TypeAlias = Setting | Dates | Mapping[Any, Dates]
"""A `Setting` that is given as dates where the data are."""

Labels: TypeAlias = SupportsArray | Sequence[Hashable] | Sequence[SupportsArray | Sequence[Hashable]]
"""A label for each row, or several columns of them."""

_OneKey: TypeAlias = int | np.integer | np.ndarray | jax.Array
Key: TypeAlias = _OneKey | Sequence[_OneKey] | Mapping[Any, _OneKey]
"""A JAX key or an integer seed, or one for each data set."""

Codes: TypeAlias = Column | Sequence[str]
"""An outcome for each row, as numbers or as words."""

DType: TypeAlias = Literal["float32", "float64"] | type[float] | type[np.floating] | np.dtype | _ScalarType
"""The precision of a computation."""

ScalarFunction: TypeAlias = Callable[[jax.Array, jax.Array], jax.Array | float]
"""A JAX function of a time and a state, both scalars. It may be an Equinox module."""
