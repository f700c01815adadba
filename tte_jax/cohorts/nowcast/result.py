"""The final counts that a triangle of reports points to."""

from typing import Any

import numpy as np
from jaxtyping import Float, Int

from ...engine.methods import lookup, per_fit
from ...markov.survival import mean_lag
from ...numerics.intervals import Bounds, Side, count_bounds, from_two_sided
from ...numerics.types import Numeric
from ...results.chart import Chart, Series
from ...results.fields import curve
from ...results.result import Result
from ...results.status import Status
from ...results.table import Table
from ...results.text import percent
from ..band import Band
from ..doubts import sentences
from .cautions import ReportDelay

_PERIODS_DRAWN = 60


class Nowcast(Result):
    """The expected final count of each period, ``mean``, of which ``reported`` are in.

    Attributes:
        completeness: The part of each period's count that is expected to be in by now.
        unreported: The events of all periods together that are still to be reported.
        pmf: The probability of each delay, at present.
        error: The standard error of the logit of the completeness, as far as all periods share it.
    """

    unreported: Float[Numeric, "*batch"]
    pmf: Float[Numeric, "*batch delays"]
    error: Float[Numeric, "*batch"]
    _report_delay: ReportDelay
    _total_variance: Float[Numeric, "*batch"]
    length: Int[Numeric, "*batch"]
    reported: Float[Numeric, "*batch periods"] = curve()
    mean: Float[Numeric, "*batch periods"] = curve()
    completeness: Float[Numeric, "*batch periods"] = curve()
    _variance: Float[Numeric, "*batch periods"] = curve()

    _chart_kinds = ("counts", "delay")

    def interval(self, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """(..., periods) Prediction bounds on each final count. The lower is never below what is ``reported``."""
        band = self._band(level, side)
        return band.lower, band.upper

    @per_fit()
    def unreported_interval(self, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """Prediction bounds on ``unreported``."""
        return from_two_sided(lambda level: count_bounds(self.unreported, self._total_variance, level), level, side)

    @lookup()
    def mean_delay(self) -> Numeric:
        """From an event to its report, in periods, at present."""
        return mean_lag(self.pmf)

    @per_fit()
    def _band(self, level: float, side: Side) -> Band:
        rest = self.mean - self.reported
        lower, upper = from_two_sided(lambda level: count_bounds(rest, self._variance, level), level, side)
        return Band(status=self.status, length=self.length, lower=self.reported + lower, upper=self.reported + upper)

    def _headline(self) -> dict[str, Any]:
        reported = np.nansum(self.reported, axis=-1)
        return {"reported": reported, "unreported": self.unreported, "mean_delay": self.mean_delay()}

    def _rows(self, level: float) -> Table:
        lower, upper = self.interval(level=level)
        columns = {"reported": self.reported, "mean": self.mean, "lower": lower, "upper": upper}
        return Table(
            {"period": np.arange(self.mean.shape[-1]), **columns, "completeness": self.completeness}, self.length
        )

    def _messages(self) -> dict[Status, str]:
        text = "No period has reports with a delay above 0 yet, so the delay is unknown. Wait for more periods."
        return super()._messages() | {Status.NOT_IDENTIFIED: text}

    def _notes(self) -> list[str]:
        return sentences(self._report_delay.cautions()) if self.ok else []

    def _chart(self, kind: str, level: float) -> Chart:
        if kind == "delay":
            return Chart("delay of the report, in periods", "probability", [Series(np.arange(len(self.pmf)), self.pmf)])
        periods = np.arange(len(self.mean))[-max(_PERIODS_DRAWN, len(self.pmf)) :]
        band = [bound[periods] for bound in self.interval(level=level)]
        series = [
            Series(periods, self.mean[periods], "final, expected", band=band),
            Series(periods, self.reported[periods], "reported so far", "points", colour=1),
        ]
        return Chart("period", f"count ({percent(level)} band)", series)
