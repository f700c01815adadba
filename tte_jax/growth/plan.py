"""The curve that a programme of reliability growth plans to follow (MIL-HDBK-189's idealised curve)."""

from typing import NamedTuple

from ..engine.alerts import warn_where
from ..engine.reading.columns import checked
from ..numerics.checks import NON_NEGATIVE, POSITIVE, require
from ..numerics.tracing import array_namespace, in_usual_modes, is_traced
from ..numerics.types import Numbers, Numeric
from ..numerics.wording import argument

AMBITIOUS = 0.5
TOO_STEEP = f"The plan needs a growth rate over {AMBITIOUS}, which few programmes reach."


class GrowthPlan(NamedTuple):
    """The MTBF is ``initial_mtbf`` during the ``first_phase``. From then on, the mean count is a power law whose beta
    is 1 - ``growth_rate``. The methods' times broadcast with the fields."""

    initial_mtbf: Numeric
    first_phase: Numeric
    growth_rate: Numeric

    def mtbf(self, t: Numbers) -> Numeric:
        """The instantaneous MTBF that is planned for ``t``. It steps up as the first phase's fixes go in."""
        t = checked("t", t, NON_NEGATIVE)
        return self._cumulative_mtbf(t) / (1 - self.growth_rate * (t > self.first_phase))

    def mean_count(self, t: Numbers) -> Numeric:
        """The failures that the plan expects by ``t``."""
        t = checked("t", t, NON_NEGATIVE)
        return t / self._cumulative_mtbf(t)

    def _cumulative_mtbf(self, t: Numeric) -> Numeric:
        return self.initial_mtbf * array_namespace(t, *self).maximum(t / self.first_phase, 1) ** self.growth_rate


@in_usual_modes
def growth_plan(
    *, initial_mtbf: Numbers, first_phase: Numbers, target_mtbf: Numbers, target_time: Numbers
) -> GrowthPlan:
    """The plan that reaches ``target_mtbf`` after ``target_time`` on test. Track a fit's ``mtbf`` against its own.

    Args:
        initial_mtbf: The average over the first phase of the test.
        first_phase: The time on test at which that phase ends.

    Examples:
        >>> plan = growth_plan(initial_mtbf=50, first_phase=1000, target_mtbf=110, target_time=10_000)
        >>> round(float(plan.growth_rate), 3), round(float(plan.mtbf(5000)), 1)
        (0.229, 93.8)
    """
    initial, target = checked("initial_mtbf", initial_mtbf, POSITIVE), checked("target_mtbf", target_mtbf, POSITIVE)
    first, end = checked("first_phase", first_phase, POSITIVE), checked("target_time", target_time, POSITIVE)
    require("target_time", end, end > first, f"must be after {argument('first_phase')}")
    require("target_mtbf", target, target >= initial, f"must be at least {argument('initial_mtbf')}")
    xp = array_namespace(initial, target, first, end)
    span, gain = xp.log(end / first), xp.log(target / initial)
    # In u = -log(1 - rate), the gain is span (1 - exp(-u)) + u. That is concave, so Newton's steps never overshoot.
    u = 0 * span * gain
    for _ in range(10):
        u = u + (gain - u + span * xp.expm1(-u)) / (1 + span * xp.exp(-u))
    rate = -xp.expm1(-u)
    if not is_traced(rate):
        warn_where(rate > AMBITIOUS, TOO_STEEP)
    return GrowthPlan(*(x[()] for x in xp.broadcast_arrays(initial, first, rate)))
