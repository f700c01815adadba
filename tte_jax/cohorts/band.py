"""Pointwise bounds on a curve over periods."""

from jaxtyping import Float, Int

from ..numerics.types import Numeric
from ..results.fields import curve
from ..results.result import Result


class Band(Result):
    """As a result, the bounds lose their padding just as the curve does."""

    length: Int[Numeric, "*batch"]
    lower: Float[Numeric, "... periods"] = curve()
    upper: Float[Numeric, "... periods"] = curve()
