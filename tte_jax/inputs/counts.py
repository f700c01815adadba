"""Periodic counts on one calendar, and the steps that reshape them: cut, resample and join."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..files.messages import TableError, check_choice, counted, listed
from .frames import Frame
from .periods import parse_bound
from .tallies.parts import Parts, unmatched_parts

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
WEEKDAY_OF_EPOCH = WEEKDAYS.index("thursday")


@dataclass(frozen=True)
class Counts:
    """Each series is float64 of shape (groups, columns of `frame`), with NaN where it was not observed.

    Group `g` covers `dates[first[g]:stop[g]]`, and is NaN outside them.
    """

    series: dict[str, np.ndarray]
    labels: tuple[str, ...]
    dates: np.ndarray  # datetime64[D], or int64 when `period` is "period".
    period: str
    first: np.ndarray
    stop: np.ndarray
    cumulative: bool
    source: str
    notes: tuple[str, ...]
    frame: Frame
    deferred: dict[str, np.ndarray] = field(default_factory=dict)  # The gaps that the next count includes.
    parts: Parts | None = None

    def with_increments(self, series: Mapping[str, np.ndarray]) -> "Counts":
        """The same groups and calendar, with running totals replaced by counts for each period."""
        increments = {name: np.asarray(each) for name, each in series.items()}
        return replace(self, series=increments, cumulative=False, deferred={})

    def cut(
        self, *, from_: str | int | datetime.date | None = None, to: str | int | datetime.date | None = None
    ) -> "Counts":
        """Keep the periods dated from `from_` to `to`, both included."""
        dated = self.period != "period"
        low, high = 0, len(self.dates)
        if from_ is not None:
            low = int(np.sum(self.dates < parse_bound(from_, "--from", dated=dated)))
        if to is not None:
            high = int(np.sum(self.dates <= parse_bound(to, "--to", dated=dated, last=True)))
        if low >= high:
            raise TableError(f"{self.source}: --from and --to leave nothing of {self._extent}.")
        if high - low == len(self.dates):
            return self
        return self._moved(self.dates[low:high], low)._without_empty_groups("nothing between --from and --to")

    def from_whole_weeks(self, *, week_start: str = "monday") -> "Counts":
        """Daily counts with zeros before each group's first day, back to the start of that week."""
        if self.period != "day" or week_start.lower() not in WEEKDAYS:
            return self
        into_week = int(self.dates[0].astype(np.int64)) + WEEKDAY_OF_EPOCH - WEEKDAYS.index(week_start.lower())
        lead = into_week % 7
        first, stop = (self.first + lead) // 7 * 7, self.stop + lead
        dates = self.dates[0] + np.arange(-lead, len(self.dates))
        moved = self._moved(dates, -lead, Frame.around(first, stop, len(dates)))
        added = moved.frame.within(first, moved.first)
        return replace(
            moved, series={name: np.where(added, 0, each) for name, each in moved.series.items()}, first=first
        )

    def weekly(self, *, week_start: str = "monday") -> "Counts":
        """Sum days into whole weeks, dated by their first day. One unobserved day makes its week so."""
        check_choice("--week-start", week_start.lower(), WEEKDAYS)
        if self.period == "week":
            return self
        if self.period != "day":
            raise TableError(f"{self.source}: --weekly needs daily dates, and these are {self.period}s.")
        if self.cumulative or self.deferred:
            raise TableError(f"{self.source}: running totals must become counts before they are summed to weeks.")
        weekday = int(self.dates[0].astype(np.int64)) + WEEKDAY_OF_EPOCH
        lead = (WEEKDAYS.index(week_start.lower()) - weekday) % 7
        weeks = max((len(self.dates) - lead) // 7, 0)
        first = np.clip(-((lead - self.first) // 7), 0, weeks)
        stop = np.clip((self.stop - lead) // 7, first, weeks)
        days, notes = slice(lead, lead + 7 * weeks), self.notes
        if lost := int(np.max(self.stop - self.first - 7 * (stop - first))):
            notes += (
                f"{self.source}: weeks begin on {week_start.title()} (--week-start); part weeks at the ends "
                f"are left out, up to {counted(lost, 'day')} for a group.",
            )
        frame = Frame.around(first, stop, weeks)
        by_day = Frame(7 * frame.shift + lead, 7 * frame.width)
        series = {
            name: by_day.take(values, self.frame.shift, 7 * first + lead, 7 * stop + lead)
            .reshape(len(values), frame.width, 7)
            .sum(axis=2)
            for name, values in self.series.items()
        }
        dates = self.dates[days][::7]
        return replace(
            self, series=series, dates=dates, period="week", first=first, stop=stop, notes=notes, frame=frame
        )._without_empty_groups("no whole week")

    @property
    def _extent(self) -> str:
        return f"{self.dates[0]} to {self.dates[-1]}"

    def _moved(self, dates: np.ndarray, start: int, frame: Frame | None = None) -> "Counts":
        """The same counts on a calendar that begins at this one's period `start`."""
        first, stop = np.clip(self.first - start, 0, len(dates)), np.clip(self.stop - start, 0, len(dates))
        frame = frame or Frame.around(first, stop, len(dates))
        series, deferred = (
            {name: frame.take(values, self.frame.shift - start, first, stop) for name, values in arrays.items()}
            for arrays in (self.series, self.deferred)
        )
        return replace(self, series=series, deferred=deferred, dates=dates, first=first, stop=stop, frame=frame)

    def _select(self, groups: Sequence[int]) -> "Counts":
        return replace(
            self,
            series={name: values[groups, :] for name, values in self.series.items()},
            labels=tuple(self.labels[group] for group in groups),
            first=self.first[list(groups)],
            stop=self.stop[list(groups)],
            frame=self.frame._replace(shift=self.frame.shift[list(groups)]),
            deferred={name: values[groups, :] for name, values in self.deferred.items()},
        )

    def _without_empty_groups(self, reason: str) -> "Counts":
        empty = self.stop <= self.first
        if empty.all():
            raise TableError(f"{self.source}: the data have {reason}.")
        if not empty.any():
            return self
        names = listed([self.labels[group] for group in np.flatnonzero(empty)])
        note = f"{self.source}: left out {counted(int(empty.sum()), 'group')} with {reason}: {names}."
        return replace(self._select(np.flatnonzero(~empty).tolist()), notes=(*self.notes, note))


def join_counts(lead: Counts, *others: Counts) -> Counts:
    """Join files by label and date. Groups that any file lacks are left out.

    The calendar is that of `lead`, the inflow: outflow cannot be explained on dates without inflow, while
    inflow still counts on dates whose outflow is unobserved. Whatever a file lacks is noted.
    """
    parts = (lead, *others)
    notes = [note for part in parts for note in part.notes]
    everywhere = set(lead.labels).intersection(*(part.labels for part in others))
    if not everywhere:
        found = "; ".join(f"{part.source} has {listed(part.labels, most=3)}" for part in parts)
        raise TableError(f"The files have no group in common: {found}. Check --by.")
    anywhere = dict.fromkeys(label for part in parts for label in part.labels)
    for part in parts:
        own = set(part.labels)
        if lacking := [label for label in anywhere if label not in own]:
            notes.append(f"{part.source}: lacks {counted(len(lacking), 'group')}, left out: {listed(lacking)}.")
    joined = lead._select([group for group, label in enumerate(lead.labels) if label in everywhere])
    series, deferred = dict(joined.series), dict(joined.deferred)
    for other in others:
        if repeated := [name for name in other.series if name in series]:
            raise TableError(f"{other.source}: the series {listed(repeated)} is given twice.")
        position = {label: group for group, label in enumerate(other.labels)}
        aligned = _align(other._select([position[label] for label in joined.labels]), joined, notes)
        series, deferred = series | aligned[0], deferred | aligned[1]
        if lead.parts is not None and other.parts is not None:
            notes += unmatched_parts((lead.parts, other.parts), (lead.source, other.source), joined.labels)
    source = ", ".join(dict.fromkeys(part.source for part in parts))
    return replace(joined, series=series, deferred=deferred, source=source, notes=tuple(dict.fromkeys(notes)))


def _align(other: Counts, lead: Counts, notes: list[str]) -> list[dict[str, np.ndarray]]:
    """The other's series and its deferred periods, in the lead's frame."""
    if other.period != lead.period:
        raise TableError(
            f"{lead.source} counts by {lead.period} and {other.source} by {other.period}. "
            "Bring them to one period. If each count is the total up to and including its date, "
            "--period day --gaps accumulated does that."
        )
    if other.cumulative != lead.cumulative:
        raise TableError(f"Only one of {lead.source} and {other.source} holds running totals.")
    _, here, there = np.intersect1d(lead.dates, other.dates, return_indices=True)
    if not len(here):
        raise TableError(f"{lead.source} ({lead._extent}) and {other.source} ({other._extent}) have no date in common.")
    shift = here[0] - there[0]
    first, stop = other.first + shift, other.stop + shift
    for short, full, uneven, outcome in (
        (other, lead, (first > lead.first) | (stop < lead.stop), "unobserved there"),
        (lead, other, (first < lead.first) | (stop > lead.stop), "left out"),
    ):
        if uneven.any():
            group = int(np.argmax(uneven))
            spans = [f"{each.dates[each.first[group]]} to {each.dates[each.stop[group] - 1]}" for each in (short, full)]
            notes.append(
                f"{short.source}: lacks dates that {full.source} has, in "
                f"{counted(int(uneven.sum()), 'group')} ({listed([lead.labels[group]])} has {spans[0]} "
                f"against {spans[1]}); they are {outcome}."
            )
    first, stop = np.maximum(first, lead.first), np.minimum(stop, lead.stop)
    return [
        {name: lead.frame.take(values, other.frame.shift + shift, first, stop) for name, values in arrays.items()}
        for arrays in (other.series, other.deferred)
    ]
