"""Each kind of growth data, as the arguments of its estimator."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...files.messages import TableError, quoted
from ...files.table import Table
from ...inputs.count_layouts import read_long_counts, read_wide_counts
from ...inputs.counts import Counts
from ...inputs.event_times import read_event_times
from ...inputs.intervals import read_intervals
from ...inputs.periods import parse_bound
from ..answer import coded
from ..counts import Cleaned, clean, in_weeks, layout_options
from ..flags import given, items
from ..shared_flags import CountFlags
from .flags import EventFlags, GrowthFlags

_NO_COLUMNS = ("bias_corrected", "mcf", "pool", "mode", "effectiveness")


@dataclass(frozen=True)
class GrowthData:
    arguments: dict[str, Any]
    labels: tuple[str, ...]
    notes: tuple[str, ...]
    cleaned: Cleaned | None = None
    offsets: np.ndarray | None = None
    """For numbered periods: what turns each group's clock into the file's numbers."""
    log: dict[str, Any] = field(default_factory=dict)
    """For several systems: the arguments of `mean_cumulative`."""
    rows: np.ndarray | None = None
    """For event times: each one's number in the file."""


def event_data(table: Table, flags: GrowthFlags, events: EventFlags) -> GrowthData:
    columns = {name: value for name, value in given(events).items() if name not in _NO_COLUMNS}
    data = read_event_times(table, **columns, **given(flags, "by", "origin"))
    by, labels = coded(data.by, len(data.time))
    arguments = {"time": data.time, "weight": data.weight, "end": data.end, "origin": data.origin, "by": by}
    if isinstance(data.end, dict):
        arguments["end"] = {code: data.end[label] for code, label in enumerate(labels)}
    if data.windows is not None:
        arguments["windows"] = {code: data.windows[label] for code, label in enumerate(labels)}
    log = {}
    if data.spans is not None and data.system is not None:  # each row is followed by the end of its system's watch
        counts = np.ones(len(by)) if data.weight is None else data.weight
        log = {"time": np.append(data.time, data.spans[:, 1]), "event": np.append(counts, 0 * counts)}
        log |= {name: np.tile(x, 2) for name, x in {"system": data.system, "entry": data.spans[:, 0], "by": by}.items()}
    return GrowthData(
        arguments | _breaks(flags, dated=data.time.dtype.kind == "M"), labels, data.notes, log=log, rows=data.rows
    )


def interval_data(table: Table, flags: GrowthFlags, counts: CountFlags) -> GrowthData:
    data = read_intervals(table, **given(flags, "ends", "count", "by"), **given(counts))
    by, labels = coded(data.by, len(data.ends))
    arguments = {"counts": data.counts, "ends": data.ends, "by": by} | _breaks(flags, dated=False)
    if flags.origin is not None:
        arguments["origin"] = parse_bound(flags.origin, "--origin", dated=False)
    return GrowthData(arguments, labels, data.notes)


def period_data(table: Table, flags: GrowthFlags, count_flags: CountFlags) -> GrowthData:
    name, options = flags.count or "count", layout_options(count_flags, flags.by)
    if count_flags.date is None:
        reported = read_wide_counts(table, name=name, **options)
    else:
        reported = read_long_counts(table, date=count_flags.date, count=name, **options)
    cleaned = clean(reported, count_flags, spread=[name])
    counts = in_weeks(cleaned.counts.cut(from_=count_flags.from_), count_flags)
    values, dates, dated = counts.series[name], counts.frame.of(counts.dates), counts.period != "period"
    origin = None if flags.origin is None else parse_bound(flags.origin, "--origin", dated=dated)
    breaks = _breaks(flags, dated=dated)
    if origin is None:
        notes = (*counts.notes, "each clock starts with the first period that has an event (--origin).")
    else:
        notes = counts.notes
        _refuse_earlier_events(counts, values, dates, origin)
    if counts.period == "month":
        # An unobserved month at the end gives the last one its true length.
        following = counts.dates[-1].astype("datetime64[M]") + np.timedelta64(1, "M")
        dates = counts.frame.of(np.append(counts.dates, following), extra=1)
        values = np.pad(values, ((0, 0), (0, 1)), constant_values=np.nan)
    if dated:
        arguments = {"counts": values, "dates": dates, "origin": origin}
        return GrowthData(arguments | breaks, counts.labels, notes, cleaned)
    first_events = counts.dates[counts.frame.shift + np.argmax(values > 0, axis=1)]
    offsets = (first_events if origin is None else np.full(len(values), origin)) - 1
    # The estimator's first interval starts at 0, so an unobserved one leads up to the first period.
    zero = min(counts.dates[0] - 1, offsets.min()) - 1
    arguments = {
        "counts": np.pad(values, ((0, 0), (1, 0)), constant_values=np.nan),
        "ends": counts.frame.of(np.append(counts.dates[0] - 1, counts.dates), extra=1) - zero,
        "origin": offsets - zero,
    }
    if breaks:
        arguments["breaks"] = np.array(breaks["breaks"]) - offsets[:, None]
        if (arguments["breaks"] <= 0).any():
            latest = int(np.argmax(offsets))
            raise TableError(
                f"--breaks {min(breaks['breaks']):g} is before the clock of group "
                f"{quoted(counts.labels[latest])} starts, at {offsets[latest] + 1:g}. Move it, or --origin."
            )
    return GrowthData(arguments, counts.labels, notes, cleaned, offsets)


def _breaks(flags: GrowthFlags, *, dated: bool) -> dict[str, Any]:
    if flags.breaks is None:
        return {}
    return {"breaks": [parse_bound(item, "--breaks", dated=dated, last=True) for item in items(flags.breaks)]}


def _refuse_earlier_events(counts: Counts, values: np.ndarray, dates: np.ndarray, origin: Any) -> None:
    if len(early := np.argwhere((values > 0) & (dates < origin))):
        group, column = early[0]
        period = counts.frame.shift[group] + column
        raise TableError(
            f"{counts.source}: group {quoted(counts.labels[group])} has events on {counts.dates[period]}, "
            "before --origin. Move it, or leave those periods out with --from."
        )
