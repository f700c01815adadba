"""Arguments that are given by mode of leaving."""

from collections.abc import Iterable, Mapping

import numpy as np

from ..engine.reading.columns import as_numeric
from ..numerics.tracing import namespace
from ..numerics.types import ByMode, Numeric


def named_modes(name: str, values: ByMode) -> tuple[tuple[str, ...], Numeric]:
    """The modes' names, and their arrays as (..., modes, lags). A lone array is the mode "outflow"."""
    named = values if isinstance(values, Mapping) else {"outflow": values}
    return tuple(named), stack_modes(name, [as_numeric(name, value) for value in named.values()])


def stack_modes(name: str, arrays: Iterable[Numeric], *, length: int = 1) -> Numeric:
    """An array for each mode as one of shape (..., modes, periods). A single number fills ``length`` periods."""
    arrays = list(arrays)
    xp = namespace(*arrays)
    try:
        shape = np.broadcast_shapes((length,), *(array.shape for array in arrays))
        return xp.stack([xp.broadcast_to(array, shape) for array in arrays], axis=-2)
    except ValueError:
        shapes = ", ".join(str(array.shape) for array in arrays)
        raise ValueError(
            f"{name} must have one shape for all modes, with the periods or lags last, got {shapes}."
        ) from None
