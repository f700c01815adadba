"""The product-limit estimate, with Greenwood's errors."""

from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..core.chart import Chart, Series
from ..core.checks import NON_NEGATIVE, NUMBER, PROBABILITY, Numeric, one_of
from ..core.intervals import normal_width
from ..core.methods import per_fit
from ..core.numerics import filled, lagged, led, ratio, root, running_sum, suffix_sums
from ..core.precision import by_precision
from ..core.result import curve, only
from ._ledger import Ledger, LifeTable, Rows, life_table, step_value, tally
from ._records import SORTED, records

Scale = Literal["log-log", "log", "plain"]


def kaplan_meier(
    time: Any, event: Any = None, *, entry: Any = None, weight: Any = None, by: Any = None, dtype: Any = None
) -> "KaplanMeier":
    """Kaplan and Meier's (1958) estimate: S(t) is the product of 1 - d / n over the failure times up to t.

    Args:
        time: (..., rows) When each unit failed or was censored. Leading axes are a batch.
        event: 1 for a failure and 0 for a censoring. By default every unit failed.
        entry: When each unit came under observation, for left truncation.
        weight: How many units each row stands for. Weight 0 pads a ragged batch.
        by: A label for each row, to split long columns into groups.
        dtype: ``"float32"`` trades accuracy for speed on an accelerator.

    Example:
        >>> float(kaplan_meier([1, 2, 3, 4], [1, 0, 1, 1]).survival(3))
        0.375
    """
    return records(time, event, entry, weight, by, dtype).fit(fit_kaplan_meier, SORTED)


def product_limit(ledger: Ledger) -> Array:
    return jnp.cumprod(ratio(ledger.survivors, ledger.at_risk, 1))


def fit_kaplan_meier(rows: Rows) -> "KaplanMeier":
    ledger = tally(rows)
    greenwood = running_sum(ratio(ledger.events, ledger.at_risk * ledger.survivors))
    estimate, log_variance = only(ledger.known, (product_limit(ledger), greenwood))
    table = life_table(ledger, ledger.status())
    return KaplanMeier(**table, n_events=ledger.events.sum(), estimate=estimate, log_variance=log_variance)


class KaplanMeier(LifeTable):
    """A survival curve. After the last time it keeps its last value.

    Attributes:
        estimate: S at each of ``time``.
        log_variance: Greenwood's variance of log S.
    """

    estimate: Numeric = curve()
    log_variance: Numeric = curve()

    _chart_kinds = ("survival",)

    @per_fit(t=NUMBER)
    def survival(self, t: Any) -> Numeric:
        """S(t), with the batch's axes and then those of ``t``."""
        return self._at(t)[0]

    @per_fit(t=NUMBER)
    def standard_error(self, t: Any) -> Numeric:
        """Greenwood's standard error of S(t)."""
        survival, log_variance = self._at(t)
        return filled(survival) * root(log_variance)

    @per_fit(t=NUMBER)
    def interval(self, t: Any, *, level: float = 0.95, method: Scale = "log-log") -> tuple[Numeric, Numeric]:
        """Pointwise bounds on S(t), normal on the scale ``method``. They are NaN where S is 0."""
        return _bounds(*self._at(t), level, method)

    @per_fit(p=PROBABILITY)
    def quantile(self, p: Any) -> Numeric:
        """The time by which a share ``p`` has failed, or NaN if the curve never gets there.

        Where the curve is flat at exactly 1 - p, it is the middle of that stretch, as in R.
        """
        return _first_time_below(self.time, self.estimate, 1 - p)

    @per_fit(p=PROBABILITY)
    def quantile_interval(self, p: Any, *, level: float = 0.95, method: Scale = "log-log") -> tuple[Numeric, Numeric]:
        """Brookmeyer and Crowley's bounds on a quantile. NaN is a bound beyond the data."""
        lower, upper = _bounds(self.estimate, self.log_variance, level, method)
        return _first_time_below(self.time, lower, 1 - p), _first_time_below(self.time, upper, 1 - p)

    @per_fit(tau=NON_NEGATIVE)
    def rmst(self, tau: Any) -> Numeric:
        """The restricted mean: the area under S from 0 to ``tau``."""
        return jnp.vectorize(lambda end: self._restricted_mean(end)[0])(tau)

    @per_fit(tau=NON_NEGATIVE)
    def rmst_se(self, tau: Any) -> Numeric:
        """The standard error of the restricted mean."""
        return jnp.vectorize(lambda end: self._restricted_mean(end)[1])(tau)

    def _at(self, t: Array) -> tuple[Array, Array]:
        values = step_value(self.time, self.estimate, t, 1), step_value(self.time, self.log_variance, t, 0)
        return only(self.length > 0, values)

    def _restricted_mean(self, tau: Array) -> tuple[Array, Array]:
        time = jnp.minimum(filled(self.time, jnp.inf), tau)
        areas = filled(self.estimate) * (led(time, tau) - time)
        greenwood = filled(self.log_variance)
        variance = jnp.sum(suffix_sums(areas) ** 2 * (greenwood - lagged(greenwood, 0)))
        return only(~jnp.isnan(self._at(tau)[0]), (time[0] + areas.sum(), root(variance)))

    def _headline(self) -> dict[str, Any]:
        lower, upper = self.quantile_interval(0.5)
        median = {"median": self.quantile(0.5), "median_lower": lower, "median_upper": upper}
        return {"n": self.n, "events": self.n_events, **median}

    def _rows(self) -> dict[str, Any]:
        lower, upper = _bounds(self.estimate, self.log_variance, 0.95, "log-log", xp=np)
        error = self.estimate * np.sqrt(self.log_variance)
        return {**self._counts(), "survival": self.estimate, "se": error, "lower": lower, "upper": upper}

    def _chart(self, kind: str, level: float) -> Chart:
        band = _bounds(np.append(1, self.estimate), np.append(0, self.log_variance), level, "log-log", xp=np)
        label = f"Kaplan-Meier, {level:.0%} band"
        line = Series(self._grid(), np.append(1, self.estimate), label, "steps", band)
        marks = Series(self.time[self.censored > 0], self.estimate[self.censored > 0], "censored", "points")
        series = [line, marks] if len(marks.x) else [line]
        return Chart("time", "survival probability", series, at_risk=self._numbers_at_risk)


def _bounds(survival: Any, log_variance: Any, level: float, method: str, xp: Any = jnp) -> tuple[Any, Any]:
    one_of("method", method, ("log-log", "log", "plain"))
    inside = (survival > 0) & (survival < 1)
    s = xp.where(inside, survival, 0.5)
    width = normal_width(level) * xp.sqrt(xp.where(inside, log_variance, 1))
    if method == "plain":
        lower, upper = s * (1 - width), s * (1 + width)
    elif method == "log":
        lower, upper = s * xp.exp(-width), s * xp.exp(width)
    else:
        power = xp.exp(xp.minimum(width / -xp.log(s), 80))
        lower, upper = s**power, s ** (1 / power)
    edge = xp.where(survival == 1, survival, np.nan)
    return xp.where(inside, xp.clip(lower, 0, 1), edge), xp.where(inside, xp.clip(upper, 0, 1), edge)


def _first_time_below(time: Array, values: Array, target: Array) -> Array:
    slack = by_precision(time, double=1.5e-8, single=1e-6)

    def highest_of(below: Array) -> Array:
        # A bound can rise again in the tail. R then takes its value nearest the target, and so do we.
        return jnp.where(values == jnp.where(below, values, -1).max(), time, jnp.inf).min()

    def one(target: Array) -> Array:
        reached, passed = highest_of(values <= target + slack), highest_of(values < target - slack)
        passed = jnp.where(passed < jnp.inf, passed, filled(time).max())
        return jnp.where(reached < jnp.inf, (reached + passed) / 2, jnp.nan)

    return jnp.vectorize(one)(target)
