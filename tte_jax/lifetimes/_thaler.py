"""Thaler's hazard ratio between two states."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from ..core.chart import Chart, Series
from ..core.checks import BINARY, Numeric
from ..core.intervals import normal_width
from ..core.numerics import log_or_zero, ratio, root
from ..core.result import Result, curve, only
from ..core.status import Status
from ._ledger import Rows, tally
from ._records import SORTED, records


def thaler(
    time: Any, event: Any, state: Any, *, entry: Any = None, weight: Any = None, by: Any = None, dtype: Any = None
) -> "Thaler":
    """Cumulative failures over cumulative exposure in each of two states, and log(state 0 / state 1).

    This is Thaler (1984), as in Appiah's (2018) equations 1.5.9 to 1.5.13. A unit that changes state has two
    rows: one censored at the change, and one with that ``entry``. The other arguments are `kaplan_meier`'s.

    Args:
        state: 0 (not responding) or 1 (responding) for each row.

    Example:
        >>> thaler([1, 3, 4, 4], [1, 1, 1, 0], [0, 0, 1, 1]).rate[:, -1].tolist()
        [0.5, 0.125]
    """
    batch = records(time, event, entry, weight, by, dtype)
    batch.column("group", state, BINARY, shown="state")
    return batch.fit(_fit, SORTED)


def _fit(rows: Rows) -> "Thaler":
    states = [tally(rows, rows["group"] == state) for state in (0, 1)]
    events = jnp.stack([jnp.cumsum(ledger.events) for ledger in states])
    exposure = jnp.stack([jnp.cumsum(ledger.exposure) for ledger in states])
    ledger, rate = states[0], ratio(events, exposure)
    defined = jnp.all(rate > 0, axis=0)
    log_ratio, error = only(defined, (log_or_zero(rate[0]) - log_or_zero(rate[1]), root(ratio(1, events).sum(0))))
    cases = (events.sum() == 0, Status.NO_EVENTS), (~defined[-1], Status.NOT_IDENTIFIED)
    time, curve_ratio, curve_error = only(ledger.valid, (ledger.time, log_ratio, error))
    rate = only(ledger.valid[None] & (exposure > 0), rate)
    status = ledger.status(*cases, gaps=False)
    return Thaler(status, log_ratio[-1], error[-1], ledger.length, time, rate, curve_ratio, curve_error)


class Thaler(Result):
    """Hazards by state and their log ratio, from the start up to each distinct time.

    Attributes:
        log_ratio, log_ratio_se: The log ratio over all the data, and its standard error.
        rate: (..., 2, times) The hazard in each state.
        running_log_ratio, running_se: NaN until both states have had a failure.
    """

    log_ratio: Numeric
    log_ratio_se: Numeric
    length: Numeric
    time: Numeric = curve()
    rate: Numeric = curve()
    running_log_ratio: Numeric = curve()
    running_se: Numeric = curve()

    _chart_kinds = ("log_ratio",)

    def _headline(self) -> dict[str, Any]:
        return {"log_ratio": self.log_ratio, "log_ratio_se": self.log_ratio_se}

    def _rows(self) -> dict[str, Any]:
        rates = {"rate_0": self.rate[0], "rate_1": self.rate[1]}
        return {"time": self.time, **rates, "log_ratio": self.running_log_ratio, "se": self.running_se}

    def _chart(self, kind: str, level: float) -> Chart:
        width = normal_width(level) * np.asarray(self.running_se)
        band = self.running_log_ratio - width, self.running_log_ratio + width
        line = Series(self.time, self.running_log_ratio, f"Thaler, {level:.0%} band", "steps", band)
        return Chart("time", "log hazard ratio, state 0 over state 1", [line])
