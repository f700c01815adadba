"""Thaler's hazard ratio between two states."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Float, Int

from ...numerics.arrays import nan_unless, safe_divide, safe_log, safe_sqrt
from ...numerics.checks import BINARY
from ...numerics.intervals import Bounds, Side, normal_bounds
from ...numerics.tracing import in_usual_modes
from ...numerics.types import Codes, Column, DType, Labels, Numeric
from ...numerics.wording import worded
from ...results.chart import Chart, Series
from ...results.fields import curve
from ...results.result import Result
from ...results.status import Status
from ...results.table import Table
from ...results.text import percent
from ...survival.records import SORTED, records
from ...survival.risk_table import Rows, risk_table


@in_usual_modes
def thaler(
    time: Column,
    event: Codes | None,
    state: Column,
    *,
    entry: Column | None = None,
    weight: Column | None = None,
    by: Labels | None = None,
    dtype: DType | None = None,
) -> "Thaler":
    """Cumulative failures over cumulative exposure in each of two states, and log(state 0 / state 1).

    This is Thaler (1984), as in Appiah's (2018) equations 1.5.9 to 1.5.13. A unit that changes state has two
    rows: one censored at the change, and one with that ``entry``. The other arguments are `kaplan_meier`'s.

    Args:
        state: 0 (not responding) or 1 (responding) for each row.

    Examples:
        >>> thaler([1, 3, 4, 4], [1, 1, 1, 0], [0, 0, 1, 1]).rate[:, -1].tolist()
        [0.5, 0.125]
    """
    batch = records(
        time, event, entry, weight, by, dtype, for_samples=worded("logrank or cox", "--method logrank or cox,")
    )
    batch.column("group", state, BINARY, shown="state")
    return batch.fit(_fit, SORTED)


def _fit(rows: Rows) -> "Thaler":
    states = [risk_table(rows, rows["group"] == state) for state in (0, 1)]
    events = jnp.stack([jnp.cumsum(table.events) for table in states])
    exposure = jnp.stack([jnp.cumsum(table.exposure) for table in states])
    table, rate = states[0], safe_divide(events, exposure)
    defined = jnp.all(rate > 0, axis=0)
    log_ratio, error = nan_unless(
        defined, (safe_log(rate[0]) - safe_log(rate[1]), safe_sqrt(safe_divide(1, events).sum(0)))
    )
    cases = (events.sum() == 0, Status.NO_EVENTS), (~defined[-1], Status.NOT_IDENTIFIED)
    time, curve_ratio, curve_error = nan_unless(table.valid, (table.time, log_ratio, error))
    rate = nan_unless(table.valid[None] & (exposure > 0), rate)
    status = table.status(*cases, gaps=False)
    return Thaler(
        status=status,
        log_ratio=log_ratio[-1],
        log_ratio_se=error[-1],
        length=table.length,
        time=time,
        rate=rate,
        running_log_ratio=curve_ratio,
        running_se=curve_error,
    )


class Thaler(Result):
    """Hazards by state and their log ratio, from the start up to each distinct time.

    Attributes:
        log_ratio, log_ratio_se: The log ratio over all the data, and its standard error.
        rate: The hazard in each state.
        running_log_ratio, running_se: NaN until both states have had a failure.
    """

    log_ratio: Float[Numeric, "*batch"]
    log_ratio_se: Float[Numeric, "*batch"]
    length: Int[Numeric, "*batch"]
    time: Float[Numeric, "*batch times"] = curve()
    rate: Float[Numeric, "*batch 2 times"] = curve()
    running_log_ratio: Float[Numeric, "*batch times"] = curve()
    running_se: Float[Numeric, "*batch times"] = curve()

    _chart_kinds = ("log_ratio",)

    def log_ratio_interval(self, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """Wald's bounds on ``log_ratio``. Like its standard error, they assume a constant hazard in each state."""
        return normal_bounds(self.log_ratio, self.log_ratio_se, level, side)

    def _headline(self) -> dict[str, Any]:
        return {"log_ratio": self.log_ratio, "log_ratio_se": self.log_ratio_se}

    def _rows(self, level: float) -> Table:
        rates = {"rate_0": self.rate[:, 0], "rate_1": self.rate[:, 1]}
        running = {"log_ratio": self.running_log_ratio, "se": self.running_se}
        return Table({"time": self.time, **rates, **running}, self.length)

    def _chart(self, kind: str, level: float) -> Chart:
        band = normal_bounds(self.running_log_ratio, self.running_se, level)
        line = Series(self.time, self.running_log_ratio, f"Thaler, {percent(level)} band", "steps", band)
        return Chart("time", "log hazard ratio, state 0 over state 1", [line])
