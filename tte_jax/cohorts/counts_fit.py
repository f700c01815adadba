"""What the fits to an inflow and an outflow share: the crude share, and the notes on late reports."""

from typing import TYPE_CHECKING, Any, Literal

import equinox as eqx
import numpy as np

from ..engine.methods import lookup
from ..numerics.arrays import fill_nan, nan_unless, safe_divide
from ..numerics.intervals import Bounds, Side, on_side, tail_probability
from ..numerics.special import beta_quantile
from ..numerics.tracing import array_namespace
from ..numerics.types import Numeric
from ..results.result import Result
from .display import notes_by_mode
from .lateness import falls_away, late_caution
from .nowcast.cautions import ReportDelay


class CountsFit(Result):
    _report_delay: ReportDelay | None = eqx.field(default=None, kw_only=True)
    _may_be_late: bool = eqx.field(static=True, default=False, kw_only=True)

    if TYPE_CHECKING:

        def __getattr__(self, name: Literal["inflow", "outflow", "pmf", "modes"]) -> Any:
            """A subclass declares these, as the order of its fields is released."""

    @lookup()
    def crude_share(self) -> Numeric:
        """(..., modes) The outflow so far over the inflow so far.

        It is too low while cohorts are still leaving, and where some outflow was not observed.
        """
        gone, come = self._totals()
        return safe_divide(gone, come, np.nan)

    @lookup()
    def crude_interval(self, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """(..., modes) Clopper and Pearson's bounds on `crude_share`, which allow for chance and not for the delay."""
        (gone, come), tail = self._totals(), tail_probability(level, side)
        xp, left = array_namespace(gone), come - gone
        lower = xp.where(gone > 0, beta_quantile(xp.maximum(gone, 1e-3), xp.maximum(left, 0) + 1, tail), 0)
        upper = xp.where(left > 0, beta_quantile(gone + 1, xp.maximum(left, 1e-3), 1 - tail), 1)
        return nan_unless((come > 0) & (left >= 0), on_side(lower, upper, side, highest=1))

    def _totals(self) -> tuple[Numeric, Numeric]:
        return fill_nan(self.outflow).sum(axis=-1), fill_nan(self.inflow).sum(axis=-1)[..., None]

    def _late_notes(self) -> list[str]:
        if self._report_delay is not None:
            return notes_by_mode(self.modes, self._report_delay.cautions())
        flags = {late_caution(): falls_away(self.inflow, self.outflow, self.pmf)} if self._may_be_late else {}
        return notes_by_mode(self.modes, flags)
