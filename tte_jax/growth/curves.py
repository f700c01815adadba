"""What the plain and the pooled Crow-AMSAA fits share: the curves of a power law, and bounds on them."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
from jaxtyping import Array

from ..engine.methods import as_points, before_points, lookup, per_fit, pointwise
from ..engine.reading.arguments import Each
from ..numerics.arrays import nan_unless
from ..numerics.checks import NON_NEGATIVE, POSITIVE, one_of
from ..numerics.intervals import Bounds, Side, from_two_sided
from ..numerics.tracing import array_namespace
from ..numerics.types import Numeric, Setting
from ..results.result import Result
from .law import POWERS, PowerLaw, Quantity

_COST = Each(POSITIVE)


class PowerLawFit(Result):
    """A subclass gives `_law`, and an ``end``, which is 0 for a fleet that has no data."""

    if TYPE_CHECKING:
        end: Numeric

    @lookup(t=NON_NEGATIVE)
    def mean_count(self, t: Setting) -> Numeric:
        """m(t), the expected number of events by ``t``."""
        return array_namespace(t).where(as_points(t) > 0, self._curve("mean_count", t), 0 * self._law().mean_at_end)

    @lookup(t=POSITIVE)
    def intensity(self, t: Setting) -> Numeric:
        """The rate of events at ``t``."""
        return self._curve("intensity", t)

    @lookup(t=POSITIVE)
    def cumulative_intensity(self, t: Setting) -> Numeric:
        """m(t) / t."""
        return self._curve("cumulative_intensity", t)

    @lookup(t=POSITIVE)
    def mtbf(self, t: Setting | None = None) -> Numeric:
        """The instantaneous mean time between failures at ``t``, by default at the end."""
        return self._curve("mtbf", t)

    @lookup(t=POSITIVE)
    def cumulative_mtbf(self, t: Setting | None = None) -> Numeric:
        """t / m(t), by default at the end."""
        return self._curve("cumulative_mtbf", t)

    def mean_count_interval(self, t: Setting, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """Bounds on `mean_count`, as in `interval`."""
        return self._curve_interval("mean_count", level, side, t)

    def intensity_interval(self, t: Setting, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """Bounds on `intensity`, as in `interval`."""
        return self._curve_interval("intensity", level, side, t)

    def mtbf_interval(self, t: Setting | None = None, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """Bounds on `mtbf`, as in `interval`, by default at the end."""
        return self._curve_interval("mtbf", level, side, t)

    def interval(
        self, t: Setting, *, quantity: Quantity = "mean_count", level: float = 0.95, side: Side = "both"
    ) -> Bounds:
        """Bounds on a curve, normal on the log scale. Like all bounds, they widen for breaks that were found."""
        return self._curve_interval(one_of("quantity", quantity, POWERS), level, side, t)

    @lookup()
    def beta_interval(self, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """Bounds on beta, normal on the log scale."""
        return self._bounds(PowerLaw.beta_bounds, level, side)

    @per_fit()
    def scale_interval(self, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """Bounds on lambda, normal on the log scale."""
        return self._bounds(PowerLaw.scale_bounds, level, side)

    @per_fit(overhaul_cost=_COST, repair_cost=_COST)
    def overhaul_age(self, overhaul_cost: Setting, repair_cost: Setting) -> Numeric:
        """The age of overhaul that costs least in the long run, if it makes a system as new and a repair does not.

        In one phase it is (overhaul / (scale (beta - 1) repair)) ** (1 / beta). It is infinite if no age is best, as
        when the rate of repairs does not rise.
        """
        ratio = as_points(overhaul_cost) / as_points(repair_cost)
        return nan_unless(self.ok & (ratio > 0), jnp.vectorize(self._law().best_overhaul)(ratio))

    @pointwise(age=POSITIVE, overhaul_cost=_COST, repair_cost=_COST)
    def cost_rate(self, age: Setting, overhaul_cost: Setting, repair_cost: Setting) -> Numeric:
        """The long-run cost for each unit of time, of overhauling at ``age`` and repairing until then."""
        overhaul, repair = (before_points(cost, age) for cost in (overhaul_cost, repair_cost))
        return (overhaul + repair * self._curve("mean_count", age)) / as_points(age)

    @lookup(t=POSITIVE)
    def _curve_interval(self, quantity: str, level: float, side: Side, t: Setting | None = None) -> Bounds:
        return self._curve_bounds(quantity, level, side, t)

    def _curve_bounds(self, quantity: str, level: float, side: Side, t: Any) -> Bounds:
        return self._at(t, lambda t: self._bounds(lambda law, level: law.curve_bounds(quantity, t, level), level, side))

    def _curve(self, quantity: str, t: Any) -> Array:
        return self._at(t, lambda t: self._law().curve(quantity, t))

    def _at(self, t: Any, function: Callable[[Any], Any]) -> Any:
        """``function(t)``, where None stands for the end."""
        return nan_unless(self.end > 0, function(self.end)) if t is None else function(t)

    def _bounds(self, of_law: Callable[[PowerLaw, float], Bounds], level: float, side: Side = "both") -> Bounds:
        """``of_law(law, level)`` gives two-sided bounds for known breaks."""
        return from_two_sided(lambda level: of_law(self._law(), level), level, side)

    def _law(self) -> PowerLaw:
        raise NotImplementedError
