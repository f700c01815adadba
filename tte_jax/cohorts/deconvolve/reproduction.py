"""The reproduction number that a fit implies."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ...numerics.arrays import nan_unless, safe_divide, shift_right
from ...numerics.tracing import is_off_host
from ...numerics.types import Numeric
from ...results.cautions import warn
from ...results.chart import Chart, Series
from ...results.fields import curve
from ...results.result import Result
from ...results.table import Table
from ..design import lag_matrix

_MOST_CASES = 0.5


def reproduction_figures(
    cases: Array, pmf: Array, valid: Array, window: int, population: Array | None
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The figures for the whole series, and the curves, of a `Reproduction`. ``pmf`` is summed over the modes.

    New cases are contact rate x last period's active x susceptible share, so pooled ratios estimate the rate.
    """
    present = jnp.maximum(1 - shift_right(jnp.cumsum(safe_divide(pmf, pmf.sum())), 0), 0)
    active = present @ lag_matrix(cases, len(present))
    susceptible = jnp.ones_like(cases) if population is None else jnp.maximum(1 - jnp.cumsum(cases) / population, 0)
    # Cases that arrive when nobody is active are imports, and say nothing of contacts.
    infectious, pressure = (jnp.where(valid, shift_right(x, 0), 0) for x in (active, active * susceptible))
    new = jnp.where(pressure > 0, cases, 0)
    new_now, infectious_now, pressure_now = (lag_matrix(x, window).sum(axis=0) for x in (new, infectious, pressure))
    overall, lifetime = (
        nan_unless(population is not None, safe_divide(new.sum(), pressure.sum(), jnp.nan)),
        present.sum(),
    )
    curves = {
        "active": active,
        "contact_rate": safe_divide(new_now, pressure_now, jnp.nan),
        "r": safe_divide(new_now * lifetime, infectious_now, jnp.nan),
    }
    return {"infectious_time": lifetime, "r0": overall * lifetime}, curves


def warn_if_few_leave(share: Numeric, modes: tuple[str, ...]) -> None:
    """The delay of the few who die, say, tells little of how long the rest are infectious."""
    if is_off_host(share):
        return
    seen = np.asarray(share).sum(axis=-1)
    if count := np.count_nonzero(seen < _MOST_CASES):
        where = f" in {count:,} of the {seen.size:,} data sets" * (seen.size > 1)
        warn(
            f"Under half of the cases leave as {' or '.join(map(str, modes))}{where}, yet that delay is taken as every "
            "case's infectious time. So R may be far off, and above 1 while cases fall. Fit every way of leaving, "
            "recoveries too, or estimate R from the cases and the disease's generation interval.",
            UserWarning,
        )


class Reproduction(Result):
    """``active`` cases, the ``contact_rate`` and ``r`` in each period, and ``r0`` from one rate for the whole series.

    ``r0`` is NaN without a population, as over a finished epidemic it would be 1 whatever the truth.

    A case counts as infectious until it leaves, for ``infectious_time`` periods on average. Cases not seen to
    leave are taken to do so with the same delay as those who were.
    """

    infectious_time: Float[Numeric, "*batch"]
    r0: Float[Numeric, "*batch"]
    length: Int[Numeric, "*batch"]
    active: Float[Numeric, "*batch periods"] = curve()
    contact_rate: Float[Numeric, "*batch periods"] = curve()
    r: Float[Numeric, "*batch periods"] = curve()

    _chart_kinds = ("r",)

    def _headline(self) -> dict[str, Any]:
        return {"infectious_time": self.infectious_time, "r0": self.r0}

    def _rows(self, level: float) -> Table:
        columns = {"active": self.active, "contact_rate": self.contact_rate, "r": self.r}
        return Table({"period": np.arange(self.r.shape[-1]), **columns}, self.length)

    def _notes(self) -> list[str]:
        text = (
            f"R takes the delay to leaving as the infectious time, {self.infectious_time:.3g} periods on average. If "
            "cases stop infecting well before they are reported to leave, R is wrong, and slow to follow a change."
        )
        return [text] * bool(self.ok)

    def _chart(self, kind: str, level: float) -> Chart:
        periods = np.arange(len(self.r))
        steady = Series(periods, np.ones(len(periods)), style="faint", colour=6)
        return Chart("period", "reproduction number", [Series(periods, self.r, "R"), steady])
