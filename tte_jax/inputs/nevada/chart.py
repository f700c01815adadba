"""A Nevada chart as the arguments of `warranty`, with the shipments that it only plans."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...files import limits
from ...files.messages import counted
from ...files.table import Table
from ..periods import parse_bound
from ..rows import subset
from .columns import Clock
from .layouts import Returns, long_returns, wide_returns
from .transposed import upright

PASSED_LAST_AGE = "passed the chart's last age"


@dataclass(frozen=True)
class NevadaChart:
    shipped: np.ndarray
    """0 for a cohort that is only planned."""
    returns: np.ndarray
    by: np.ndarray | None
    planned: np.ndarray
    """The units of each cohort that is not yet in service."""
    wait: np.ndarray
    """The whole periods until it is."""
    clock: Clock
    now: int
    """The last period whose returns are in."""
    shipped_in: np.ndarray
    last_return: int
    """The last period in which anything came back."""
    is_by_age: bool
    notes: tuple[str, ...]


def read_nevada_chart(
    table: Table,
    *,
    by: Sequence[str] = (),
    ship_period: str | None = None,
    shipped: str | None = None,
    columns: str | None = None,
    returns: str | None = None,
    return_period: str | None = None,
    age: str | None = None,
    period: str | None = None,
    as_of: str | None = None,
    cumulative: bool = False,
    warranty_period: float | None = None,
) -> NevadaChart:
    """A cohort's first period in service is the one after its shipping, unless some units came back in that one."""
    if returns is None:
        table = upright(table, shipped)
        found = wide_returns(table, by, ship_period, shipped, columns, period)
    else:
        found = long_returns(table, by, ship_period, shipped, returns, (return_period, age), period)
    cells, counts, ages, unit = found.cells, found.counts, found.ages, found.clock.unit
    if (counts < 0).any():
        raise cells.error(counts < 0, "is negative. Correct it.")
    if (early := (counts > 0) & (ages < 0)).any():
        raise cells.error(early, "came back before it was shipped. If the columns are ages, use --columns ages.")
    lead = int(np.any((counts > 0) & (ages == 0)))
    if lead:
        table._reading.note(f"units came back in the {unit} of shipping, so that counts as a whole {unit} in service.")
    now, first = _last_period(table, found, as_of), np.unique(found.cohort, return_index=True)[1]
    reached = now - found.shipped_in[first] + lead
    last_return = int(np.max(ages + found.shipped_in[:, None], where=counts > 0, initial=found.shipped_in.min()))
    if found.is_by_age and (beyond := reached > (last_age := ages.max() + lead)).any():
        advice = (
            f"If the warranty ends there, use --warranty-period {last_age}, or their returns are forecast as if they "
            "were that old now."
        )
        if as_of is None and (counts > 0).any() and reached.max() - (now - last_return) <= last_age:
            latest = found.clock.names(np.array(last_return))
            advice = f"If the zeros after {latest} lie in the future, use --as-of {latest}. {advice}"
        if warranty_period is None or warranty_period > last_age:
            table._reading.warn(f"{counted(int(beyond.sum()), 'cohort')} {PASSED_LAST_AGE}. {advice}")
        reached = np.minimum(reached, last_age)
    if reached.max() < 1:
        raise table._reading.error(f"no cohort has been in service for a {unit}. Check --as-of.")
    if len(first) * reached.max() > limits.MAX_GROUP_PERIODS:
        raise table._reading.error(
            f"{len(first):,} cohorts by {reached.max():,} ages is over the limit of {limits.MAX_GROUP_PERIODS:,}. "
            "Check the dates, or split the file."
        )
    chart = _by_age(table, found, ages + lead, reached, cumulative)
    sizes = found.shipped[first]
    if (excess := np.nansum(chart, axis=1) > sizes).any():
        advice = "Correct it" + ", or use --cumulative for running totals." * (not cumulative) + "." * cumulative
        raise found.sizes.error(excess[found.cohort], f"is less than the cohort's returns. {advice}")
    if (is_planned := reached < 0).any():
        table._reading.note(f"took {counted(int(is_planned.sum()), 'cohort')} after the last returns as planned.")
    shipments = np.where(is_planned, 0, sizes), chart, subset(found.by, first), np.where(is_planned, sizes, 0)
    periods = found.clock, now, found.shipped_in[first], last_return
    return NevadaChart(*shipments, np.maximum(-reached, 0), *periods, found.is_by_age, table.notes)


def _last_period(table: Table, found: Returns, as_of: str | None) -> int:
    periods, clock = found.ages + found.shipped_in[:, None], found.clock
    if as_of is not None:
        now = int(clock.period_of(parse_bound(as_of, "--as-of", dated=clock.is_dated)))
        if later := np.nansum(found.counts[periods > now]):
            table._reading.note(f"left out {later:,.10g} returns after --as-of.")
        if not found.is_by_age and found.counts.shape[1] > 1 and now > periods.max():
            raise table._reading.error(f"--as-of is after the last column, {clock.names(periods.max())}.")
        return now
    if np.isnan(found.counts).all():
        raise table._reading.error("every count of returns is empty. Write 0 where nothing came back, or use --as-of.")
    now = int(periods[~np.isnan(found.counts)].max())
    table._reading.note(f"returns are taken to be complete up to and including {clock.names(np.array(now))} (--as-of).")
    return now


def _by_age(table: Table, found: Returns, ages: np.ndarray, reached: np.ndarray, cumulative: bool) -> np.ndarray:
    cohort = np.broadcast_to(found.cohort[:, None], ages.shape)
    is_due = (ages >= 1) & (ages <= reached[cohort])
    if (is_empty := is_due & np.isnan(found.counts)).any():
        place, _ = found.cells.first(is_empty)
        text = f"took {counted(int(is_empty.sum()), 'empty cell')} as no returns, first {place}."
        if found.periods is None:
            table._reading.warn(f"{text} Unless each {found.clock.unit} had one shipment, add their dates.")
        else:
            table._reading.note(text)
    is_known, chart = is_due & ~is_empty, np.zeros((len(reached), reached.max()))
    place = cohort[is_known], ages[is_known] - 1
    np.add.at(chart, place, found.counts[is_known])
    if cumulative:
        totals, falls = np.maximum.accumulate(chart, axis=1), np.zeros(ages.shape, bool)
        falls[is_known] = chart[place] < totals[place]
        if falls.any():
            raise found.cells.error(falls, "is below the total before it. Correct it, or leave --cumulative out.")
        chart = np.diff(totals, axis=1, prepend=0)
    return np.where(np.arange(chart.shape[1]) < reached[:, None], chart, np.nan)
