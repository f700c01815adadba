"""The methods that every fitted survival curve offers, derived from the few things that its own class can read.

The ``_read`` methods are written as `lookups` says. A regression's methods take new rows too, so they share only the
functions here.
"""

from typing import Any, ClassVar, NamedTuple

import numpy as np
from jaxtyping import Array

from ..engine.alerts import warn
from ..engine.methods import lookup
from ..numerics.arrays import fill_nan, nan_unless, safe_divide, shift_left
from ..numerics.checks import NUMBER, PROBABILITY, Rule
from ..numerics.curves import entry_at, entry_before, first_true
from ..numerics.intervals import Bounds, Side, normal_bounds, on_side, opposite
from ..numerics.precision import by_precision, rounding_tolerance
from ..numerics.tracing import array_namespace, stays_in_jax
from ..numerics.types import Numeric, Setting
from ..results.result import Result
from .follow_up import within_follow_up


def survival_of(hazard: Any) -> Array:
    return array_namespace(hazard).exp(-hazard)


def cumulative_hazard_of(survival: Any) -> Array:
    xp = array_namespace(survival)
    return xp.where(survival == 0, np.inf, 0 - xp.log(xp.where(survival == 0, 1, survival)))


def survival_bounds(hazard: Bounds) -> Bounds:
    """From bounds on H, which are on the `opposite` side."""
    return survival_of(hazard[1]), survival_of(hazard[0])


def hazard_bounds(hazard: Any, se: Any, level: float, side: Side) -> Bounds:
    """Bounds on H that are normal on the log scale, from the standard error of H itself."""
    return normal_bounds(hazard, safe_divide(se, hazard), level, side, scale="log")


class Steps(NamedTuple):
    """A curve that is ``first``, and then ``survival`` from each of its ``length`` times on."""

    time: Any
    survival: Any
    length: Any
    first: Any = 1

    def quantile(self, p: Any) -> Array:
        """A bound can rise again, in the tail or as units enter. It is the first crossing that counts."""
        xp, target, slack = array_namespace(p), 1 - p[..., None], by_precision(p, double=1.5e-8, single=1e-6)
        reached, is_reached = first_true(self.survival <= target + slack)
        is_later = xp.arange(self.survival.shape[-1], dtype="int32") >= reached[..., None].astype("int32")
        left, is_left = first_true(is_later & ((self.survival < target - slack) | (self.survival > target + slack)))
        middle = (entry_at(self.time, reached) + entry_at(self.time, xp.where(is_left, left, self.length - 1))) / 2
        return nan_unless(is_reached, middle)

    def quantile_bounds(self, band: Bounds, p: Any, side: Side) -> Bounds:
        """Brookmeyer and Crowley's: the quantiles of the two edges of a ``band`` about the curve."""
        lower, upper = (self._replace(survival=edge).quantile(p) for edge in band)
        return on_side(lower, upper, side)

    def area(self) -> tuple[Array, Array]:
        """Up to the last time, and the share that is left then."""
        widths, last = fill_nan(shift_left(self.time, np.nan) - self.time), entry_at(self.survival, self.length - 1)
        area = self.first * fill_nan(self.time[..., 0]) + (fill_nan(self.survival) * widths).sum(axis=-1)
        is_rounding = last <= entry_before(self.survival, self.length - 1, self.first) * rounding_tolerance(last)
        return area, array_namespace(last).where(is_rounding, 0, last)


def mean_if_ended(area: Numeric, left: Numeric) -> Numeric:
    """The ``area`` under a curve is the mean life only if no share is ``left`` at its end."""
    if not stays_in_jax() and (count := np.count_nonzero(left > 0)):
        where = f" in {count:,} of {np.size(left):,} data sets" * (np.size(left) > 1)
        warn(
            f"The curve does not reach 0{where}, so the data give no mean life, and it is NaN. Use the restricted "
            "mean, rmst(tau) of kaplan_meier, or fit a distribution.",
            UserWarning,
        )
    return nan_unless(left == 0, area)[()]


class SurvivalCurve(Result):
    """A subclass reads S or H, and gets the other."""

    _times: ClassVar[Rule] = NUMBER
    """Those at which it may be read."""

    @within_follow_up
    @lookup(t="_times")
    def survival(self, t: Setting) -> Numeric:
        """S(t), with the batch's axes and then those of ``t``."""
        return self._read_survival(t)

    @within_follow_up
    @lookup(t="_times")
    def cumulative_hazard(self, t: Setting) -> Numeric:
        """H(t), which is -log S(t)."""
        return self._read_cumulative_hazard(t)

    def _read_survival(self, t: Any) -> Array:
        return survival_of(self._read_cumulative_hazard(t))

    def _read_cumulative_hazard(self, t: Any) -> Array:
        return cumulative_hazard_of(self._read_survival(t))


class BoundedCurve(SurvivalCurve):
    """A subclass bounds H, and gets the bounds on S."""

    @within_follow_up
    @lookup(t="_times")
    def survival_interval(self, t: Setting, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """Pointwise bounds on S(t). A ``side`` of ``"lower"`` or ``"upper"`` leaves the other end open."""
        return survival_bounds(self._read_hazard_bounds(t, level, opposite(side)))

    @within_follow_up
    @lookup(t="_times")
    def cumulative_hazard_interval(self, t: Setting, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """Pointwise bounds on H(t). They are those of `survival_interval`, on this scale."""
        return self._read_hazard_bounds(t, level, side)

    def _read_hazard_bounds(self, t: Any, level: float, side: Side) -> Bounds:
        raise NotImplementedError


class StepCurve(SurvivalCurve):
    """A subclass gives its `Steps`, which can fall to 0."""

    @lookup(p=PROBABILITY, scans=True)
    def quantile(self, p: Setting) -> Numeric:
        """The time by which a share ``p`` has failed, or NaN if the curve never gets there.

        Where the curve is flat at exactly 1 - p, it is the middle of that stretch, as in R.
        """
        return self._steps.quantile(p)

    def mean_life(self) -> Numeric:
        """The area under S. It is NaN, with a warning, unless the curve reaches 0.

        With late entry it is the mean life of the units that live to the first entry.
        """
        return mean_if_ended(*self._area())

    @lookup(scans=True)
    def _area(self) -> tuple[Numeric, Numeric]:
        return self._steps.area()

    @property
    def _steps(self) -> Steps:
        raise NotImplementedError
