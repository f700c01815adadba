"""A delay from its mean and standard deviation."""

from typing import Any

import numpy as np

from ..engine.limits import ARRAY_SIZE, require_within
from ..engine.reading.columns import checked
from ..numerics.checks import POSITIVE, require, whole_number
from ..numerics.tracing import array_namespace, in_usual_modes, is_traced
from ..numerics.types import Numbers, Numeric

_LEFT_OUT = 1e-5


@in_usual_modes
def gamma_delay(mean: Numbers, sd: Numbers, *, min_lag: int = 0, max_lag: int | None = None) -> Numeric:
    """(..., lags) The probabilities of the lags 0, 1, ..., for a gamma delay whose start is anywhere in its period.

    They have exactly this mean, and a variance that is greater by about a sixth of a period squared.

    Args:
        mean, sd: In periods.
        min_lag: The shortest delay, beyond which it is gamma. For a generation interval, pass 1.
        max_lag: By default, where under 1e-5 is left. What lies beyond it is left out, so the sum can be below 1.

    Examples:
        >>> pmf = gamma_delay(14, 7)
        >>> round(float(pmf @ np.arange(len(pmf))), 2)
        14.0
    """
    mean, sd, min_lag = (
        checked("mean", mean, POSITIVE),
        checked("sd", sd, POSITIVE),
        whole_number("min_lag", min_lag, least=0),
    )
    require(
        "mean",
        mean,
        mean > min_lag,
        f"must be above the shortest delay of {min_lag} (for less, count in shorter periods)",
    )
    xp = array_namespace(mean, sd)
    shape, scale = ((mean - min_lag) / sd)[..., None] ** 2, (sd**2 / (mean - min_lag))[..., None]
    special = _special_functions(xp)
    if max_lag is None:
        if is_traced(shape):
            raise ValueError("Under jit, vmap or grad, gamma_delay needs max_lag, as the length must be known.")
        reach = _special_functions(np).gammainccinv(np.asarray(shape), _LEFT_OUT) * np.asarray(scale)
        max_lag = min_lag + int(np.ceil(reach.max()))
    lags = whole_number("max_lag", max_lag, least=min_lag) + 1
    require_within(ARRAY_SIZE, lags * shape.size, f"A delay of {lags:,} lags", "Use longer periods, or give max_lag.")
    # A lag's probability is the second difference of the mean excess of the delay over it.
    points = np.arange(-1, lags + 1).reshape(*[1] * (shape.ndim - 1), -1).astype(shape.dtype) - min_lag
    scaled = np.maximum(points, 1) / scale
    excess = shape * scale * special.gammaincc(shape + 1, scaled) - points * special.gammaincc(shape, scaled)
    pmf = xp.diff(xp.where(points > 0, excess, shape * scale - points), n=2, axis=-1)
    return xp.where(points[..., 1:-1] < 0, 0, xp.maximum(pmf, 0))


def _special_functions(xp: Any) -> Any:
    if xp is np:
        from scipy import special  # slow to import
    else:
        from jax.scipy import special
    return special
