"""A table with a row for each unit or event, to the arrays that estimators take."""

import datetime
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from ..files.grid import Cells
from ..files.messages import TableError, quoted
from ..files.table import Table
from ..files.values.dates import DAY, MOMENT, holds_numbers, parse_dates_or_numbers, utc_offsets
from ..files.values.events import BEFORE, UNKNOWN, Spellings, parse_causes, parse_statuses
from .covariates import read_covariates, read_labels, read_numbers
from .inspections import ends_of_one_time, fits_r_codes, read_ends, settle_ends
from .periods import parse_bound
from .rows import Rows, names_in, subset
from .unnamed_counts import warn_of_unnamed_counts
from .unnamed_status import warn_of_unnamed_failures, warn_of_unnamed_status

Bound = str | float | datetime.date
_NAMED_AS_BOUND = re.compile(r"(?<![a-z])(?:lower|upper|left|right|low|high|lo|hi|l|r|lb|ub|min|max)(?![a-z])")


@dataclass(frozen=True)
class Lifetimes:
    time: np.ndarray
    event: np.ndarray
    upper: np.ndarray | None  # Infinite where censored.
    cause: np.ndarray | None  # 0 where censored.
    cause_names: dict[int, str]
    entry: np.ndarray | None
    weight: np.ndarray | None
    by: np.ndarray | None
    group: np.ndarray | None
    state: np.ndarray | None
    covariates: dict[str, np.ndarray]
    strata: np.ndarray | None
    cluster: np.ndarray | None
    offset: np.ndarray | None
    rows: np.ndarray
    notes: tuple[str, ...]

    @property
    def units(self) -> np.ndarray:
        """How many each row stands for."""
        return np.ones(len(self.time)) if self.weight is None else self.weight


def read_lifetimes(
    table: Table,
    *,
    time: str | None = None,
    start: str | None = None,
    end: str | None = None,
    event: str | None = None,
    upper: str | None = None,
    cause: str | None = None,
    entry: str | None = None,
    weight: str | None = None,
    by: str | Sequence[str] | None = None,
    group: str | None = None,
    state: str | None = None,
    covariate: Sequence[str] = (),
    labelled: Collection[str] = (),
    strata: str | Sequence[str] | None = None,
    cluster: str | None = None,
    offset: str | None = None,
    event_value: Spellings = (),
    censored_value: Spellings = (),
    as_of: Bound | None = None,
    drop_missing: bool = False,
    needs_exact_times: bool = False,
) -> Lifetimes:
    """Durations from `time`, or from `start` to `end` (in days, for dates), in the file's order.

    A row without an end is censored at `as_of`. `entry` is a duration, or a date beside start and end dates.
    With `upper`, a unit failed between `time` and that. A status such as "left" gives the result an `upper` too,
    unless the method `needs_exact_times`.
    `group` holds the labels that a log-rank test compares, and `state` is 0 or 1, for Thaler's ratio.
    A `covariate` that is `labelled` holds labels even if they look like numbers.
    """
    rows = Rows(table, drop_missing)
    running = np.zeros(len(table), bool)
    entries = uppers = None
    if time is not None and start is None and end is None and as_of is None:
        times, uppers = (rows.amounts(time), None) if upper is None else read_ends(table, time, upper, rows)
    elif upper is not None:
        raise TableError("--upper needs --time, and both hold ages: at the last good inspection, and at the next.")
    elif time is None and start is not None and end is not None:
        dated_entry = [entry] if entry is not None and not holds_numbers(table._cells(entry)) else []
        times, entries, running = _elapsed(table._cells(start, end, *dated_entry), as_of, rows)
    else:
        raise TableError("Give either --time, or both --start and --end (with --as-of if some ends are empty).")

    states, causes, cause_names = np.where(running, 0, 1), None, {}
    if event is not None:
        cells = table._coded_cells(event, event_value, censored_value)
        is_coded = uppers is not None and fits_r_codes(cells, times, uppers)
        states = parse_statuses(cells, event_value, censored_value, has_upper=upper is not None, fits_r_codes=is_coded)
        states = _settle(cells, states, running, rows)
        if needs_exact_times and (states > 1).any():
            raise cells.error(
                states > 1,
                "is a failure whose time is not known, which this method cannot use. "
                "Use --method turnbull, or a family such as --method weibull.",
            )
        if upper is not None and uppers is not None:
            times, uppers = settle_ends(table, upper, cells, (times, uppers), states)
        elif (states > 1).any():
            times, uppers = ends_of_one_time(cells, times, states)
    elif uppers is not None:
        states = 1 * (uppers < np.inf)
    elif cause is None:
        table._reading.note("without --event, every row that has an end is taken as an event.")
    if cause is not None:
        cells = table._coded_cells(cause, censored_value)
        causes, cause_names = parse_causes(cells, censored_value if event is None else ())
        if event is not None:
            if (clash := (states == 1) & (causes == 0)).any():
                raise cells.error(clash, f"means censored, but column {quoted(event)} has an event. Correct it.")
            causes = np.where(states == 1, causes, 0)
        states = causes = _settle(cells, causes, running, rows)
        cause_names = {code: cause_names[code] for code in np.unique(causes).tolist() if code > 0}
    used = [time, start, end, upper, event, cause, entry, weight, state, offset]
    if event is None:
        warn_of_unnamed_status(table, used, states > 0, False if uppers is None else uppers > times)
        if uppers is not None:
            warn_of_unnamed_failures(table, used, states == 0)
    if weight is None:
        warn_of_unnamed_counts(table, [*used, group, cluster, *covariate, *names_in(by), *names_in(strata)], "unit")

    if entry is not None:
        entries = rows.amounts(entry) if entries is None else entries
        if uppers is not None:  # a unit that was found failed still worked when it entered
            times = np.where((states == BEFORE) & (entries < uppers), entries, times)
        if (entries > times).any():
            raise table._cells(entry).error(entries > times, "is an entry after the row's end. Correct it.")
    is_exact = states > 0 if uppers is None else uppers == times
    if entry is not None and (instant := (entries == times) & (times > 0) & is_exact).any():
        raise table._cells(entry).error(
            instant, "is an entry at the time of its event, so never at risk. Correct it, or use --skip-row."
        )
    sides = rows.optional_amounts(state)
    if state is not None and sides is not None and (strange := (sides > 0) & (sides != 1)).any():
        raise table._cells(state).error(strange, "is not a state, which is 0 or 1.")

    compared = rows.groups(group)
    weights, groups = rows.optional_amounts(weight), rows.groups(by)
    covariates = read_covariates(table, rows, covariate, labelled)
    layers, clusters = (read_labels(table._cells(*names_in(x)), rows) if x else None for x in (strata, cluster))
    offsets = None if offset is None else read_numbers(table._cells(offset), rows)
    kept = rows.kept()
    return Lifetimes(
        time=times[kept],
        event=states[kept] > 0,
        upper=subset(uppers, kept),
        cause=subset(causes, kept),
        cause_names=cause_names,
        entry=subset(entries, kept),
        weight=subset(weights, kept),
        by=subset(groups, kept),
        group=subset(compared, kept),
        state=subset(sides, kept),
        covariates={name: column[kept] for name, column in covariates.items()},
        strata=subset(layers, kept),
        cluster=subset(clusters, kept),
        offset=subset(offsets, kept),
        rows=table._layout.rows[kept],
        notes=table.notes,
    )


def _elapsed(cells: Cells, as_of: Bound | None, rows: Rows) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
    """From columns of start, end and perhaps entry: the durations, the entries and the rows still running."""
    moments = parse_dates_or_numbers(cells, utc=False)
    dated = moments.dtype == MOMENT
    running = np.zeros(len(moments), bool)
    if as_of is not None:
        running = np.isnan(moments[:, 1])
        moments[running, 1] = parse_bound(as_of, "--as-of", dated=dated, last=True)
    if np.isnan(moments[:, 1]).any():
        bias = "If those with no end still run, the lives are too short: censor them with --as-of."
        rows.require(cells, np.isnan(moments), "Censor the rows that have no end with --as-of. ", bias=bias)
    else:
        rows.require(cells, np.isnan(moments))
    elapsed = (moments - moments[:, :1] - _clock_changes(cells)) / DAY if dated else moments - moments[:, :1]
    if (late := running & (elapsed[:, 1] < 0)).any():
        raise cells.error(late[:, None] & (np.arange(moments.shape[1]) == 0), "is a start after --as-of.")
    if (elapsed < 0).any():
        raise cells.error(elapsed < 0, "is before the row's start. Check --date-order, or use --skip-row.")
    if dated:
        cells.reading.note("durations are in days.")
    _note_subtraction(cells, dated)
    return elapsed[:, 1], elapsed[:, 2] if moments.shape[1] > 2 else None, running


def _clock_changes(cells: Cells) -> np.ndarray:
    """How far each offset from UTC is ahead of its row's start. A time without one is on the same clock."""
    offsets = utc_offsets(cells)
    if not np.isnat(offsets).all():
        cells.reading.note("durations allow for offsets from UTC where both times have one.")
    changes = offsets - offsets[:, :1]
    return np.where(np.isnat(changes), np.timedelta64(0, "us"), changes)


def _note_subtraction(cells: Cells, dated: bool) -> None:
    """Two columns of ages may as well be the inspections between which a unit failed, or an entry and an exit."""
    start, end = map(quoted, cells.columns[:2])
    text = (
        f"each duration is {end} minus {start}. That is wrong if they are the inspections between which a unit "
        "failed: use --time and --upper. If they are ages at entry and exit, use --entry and --time."
    )
    if all(_NAMED_AS_BOUND.search(name.casefold()) for name in cells.columns[:2]):
        cells.reading.warn(text)
    elif not dated:
        cells.reading.note(text)


def _settle(cells: Cells, states: np.ndarray, running: np.ndarray, rows: Rows) -> np.ndarray:
    if (clash := running & (states > 0)).any():
        raise cells.error(clash, "is an event, but the row has no end. Correct it, or use --skip-row.")
    states = np.where(running, 0, states)
    bias = "If they are censored, the lives are too short: name the value with --censored-value."
    rows.require(cells, states == UNKNOWN, "If it means censored, name it with --censored-value. ", bias=bias)
    return states
