"""The functions that a formula may call beside formulaic's own, so that one from R means the same here."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from formulaic.transforms import TRANSFORMS as _FORMULAIC, stateful_transform

from ..results.cautions import warn


@stateful_transform
def _b_spline(x: Any, *arguments: Any, _state: Any, **options: Any) -> Any:
    """As R's does, it goes on past the fit's range with a warning, where formulaic's would refuse."""
    basis = _FORMULAIC["bs"](x, *arguments, _state=_state, **{"extrapolation": "extend"} | options)
    low, high = _state["lower_bound"], _state["upper_bound"]
    if "extrapolation" not in options and len(outside := np.extract((x < low) | (x > high), x)):
        warn(
            f"{getattr(x, 'name', None) or 'A value'} is {outside[0]:.6g}, outside its spline's range of {low:.6g} to "
            f"{high:.6g}. There bs() is a polynomial that no data hold, and can be far off. ns() goes on straight.",
            UserWarning,
        )
    return basis


@stateful_transform
def _natural_spline(
    x: Any, df: int | None = None, knots: Sequence[float] | None = None, *, _state: Any, **options: Any
) -> Any:
    """It spans what R's ``ns`` does: no constant, and inner knots at the quantiles of all rows, tied or not."""
    if (df is None) == (knots is None):
        raise ValueError("ns takes either df or knots, as in ns(age, df=3).")
    inner: Any = np.quantile(x, np.linspace(0, 1, df + 1)[1:-1]) if df is not None else knots
    if df is not None and not _state and len(np.unique([np.min(x), *inner, np.max(x)])) <= df:
        raise ValueError(f"So many values are tied that ns has no place for df={df}. Lower it, or give knots.")
    return _FORMULAIC["cr"](x, knots=inner, constraints="center", _state=_state, **options)


TRANSFORMS = {"bs": _b_spline, "ns": _natural_spline, "sqrt": np.sqrt, "factor": _FORMULAIC["C"]}
KNOWN_NAMES = {"np", "contr", "Treatment", "Sum", "Poly", "Helmert", "Diff", "float", "int", "bool", "str"}
"""What a formula may name that is neither a column nor called."""
