"""What a test has demonstrated, and how large one must be to demonstrate a requirement. Arguments broadcast."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ...engine.reading.columns import checked
from ...numerics.checks import POSITIVE, PROBABILITY, WHOLE, Rule, one_of, require
from ...numerics.intervals import Bounds, Side, on_side, tail_probability
from ...numerics.roots import bisect
from ...numerics.special import beta_probability, beta_quantile, gamma_quantile
from ...numerics.tracing import in_usual_modes, namespace
from ...numerics.types import Numbers, Numeric

_UNITS = Rule(lambda x: WHOLE.holds(x) & (x > 0), "must be a whole number above 0")


@in_usual_modes
def mtbf_interval(
    time: Numbers, failures: Numbers, *, level: float = 0.95, side: Side = "both", ends_at_failure: bool = False
) -> Bounds:
    """The exact chi-square bounds on a constant MTBF, from the total ``time`` on test of all units.

    The lower is 2 time / chi-square(2 failures + 2). A test that ``ends_at_failure`` has 2 failures there.

    Examples:
        >>> round(float(mtbf_interval(10_000, 2, level=0.9, side="lower")[0]))
        1879
    """
    time, failures = checked("time", time, POSITIVE), checked("failures", failures, WHOLE)
    if one_of("ends_at_failure", ends_at_failure, (False, True)):
        require("failures", failures, failures > 0, "must be above 0 in a test that ended at one")
    xp, tail = namespace(time, failures), tail_probability(level, side)
    lower = time / gamma_quantile(xp.asarray(failures + (not ends_at_failure)), 1 - tail)
    upper = xp.where(failures > 0, time / gamma_quantile(xp.asarray(xp.maximum(failures, 1)), tail), np.inf)
    return on_side(lower[()], upper[()], side)


class DemonstrationPlan(NamedTuple):
    """Run so many ``units``, each for this ``time``. The test is passed with no more than so many ``failures``."""

    units: Numeric
    time: Numeric
    failures: Numeric

    @property
    def total_time(self) -> Numeric:
        """Of all the units."""
        return self.units * self.time


@in_usual_modes
def demonstration_plan(
    *,
    mtbf: Numbers | None = None,
    reliability: Numbers | None = None,
    at: Numbers | None = None,
    shape: Numbers | None = None,
    units: Numbers | None = None,
    time: Numbers | None = None,
    failures: Numbers = 0,
    level: float = 0.95,
) -> DemonstrationPlan:
    """The smallest test that demonstrates a requirement at this one-sided ``level``, if it has so many ``failures``.

    Give the ``units``, or the ``time`` for each, and get the other.

    Args:
        mtbf: A required MTBF. The rate is taken to be constant, and a unit that fails is repaired or replaced. By
            default there is one unit.
        reliability, at: Or the share that must survive to this age. A unit that fails is not replaced. By default
            each is run to that age.
        shape: Weibull's, from similar units. It is needed to run them for another time than ``at``.

    Examples:
        >>> round(float(demonstration_plan(mtbf=2000, failures=2, level=0.9).total_time))
        10645
        >>> int(demonstration_plan(reliability=0.9, at=1000, level=0.9).units)
        22
    """
    if (mtbf is None) == (reliability is None):
        raise ValueError("Give the requirement as either mtbf, or reliability and at.")
    if units is not None and time is not None:
        raise ValueError("Give either units or time. The plan finds the other.")
    confidence, failures = 1 - tail_probability(level, "lower"), checked("failures", failures, WHOLE)
    units = None if units is None else checked("units", units, _UNITS)
    time = None if time is None else checked("time", time, POSITIVE)
    if mtbf is not None:
        if at is not None or shape is not None:
            raise ValueError("at and shape go with reliability. An MTBF is of a constant rate.")
        mtbf = checked("mtbf", mtbf, POSITIVE)
        xp = namespace(mtbf, failures, units, time)
        total = mtbf * gamma_quantile(xp.asarray(failures + 1), confidence)
        units = xp.ceil(total / time) if time is not None else 1.0 if units is None else units
        found = units, xp.divide(total, units) if time is None else time
    else:
        if at is None or (shape is None and (units is not None or time is not None)):
            needs = "at, the age that it is for" if at is None else "shape, to trade units against time"
            raise ValueError(f"reliability needs {needs}.")
        requirement = checked("reliability", reliability, PROBABILITY), checked("at", at, POSITIVE)
        shape = checked("shape", 1 if shape is None else shape, POSITIVE)
        found = _for_reliability(*requirement, shape, units, time, failures, confidence)
    return DemonstrationPlan(*(x[()] for x in namespace(*found).broadcast_arrays(*found, failures)))


def _for_reliability(
    reliability: Any, at: Any, shape: Any, units: Any, time: Any, failures: Any, confidence: float
) -> tuple[Any, Any]:
    """Over so many failures of n units come just when a beta variable lies below each one's chance of failing."""
    xp = namespace(reliability, at, shape, units, time, failures)
    if units is not None:
        require("units", units, units > failures, "must be more than the failures that are allowed")
        chance = beta_quantile(failures + 1 + 0 * units, units - failures, confidence)
        return units, at * (xp.log1p(-chance) / xp.log(reliability)) ** (1 / shape)
    time = at if time is None else time
    chance, failures = xp.broadcast_arrays(-xp.expm1(xp.log(reliability) * (time / at) ** shape), failures)
    enough = xp.ceil(gamma_quantile(xp.asarray(failures + 1), confidence) / chance) + failures + 1

    def is_too_few(n: Any) -> Any:
        return beta_probability(failures + 1, xp.maximum(n - failures, 1), chance) < confidence - 1e-12

    if xp is jnp:
        return jax.lax.stop_gradient(bisect(is_too_few, failures, enough, whole=True, max_steps=60).high), time
    too_few = failures
    for _ in range(60):
        middle = np.ceil((too_few + enough) / 2)
        too_few, enough = np.where(is_too_few(middle), (middle, enough), (too_few, middle))
    return enough, time
