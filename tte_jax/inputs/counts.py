"""Periodic counts on one calendar, and the steps that reshape them: cut, resample and join."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..files.messages import TableError, check_choice, counted, listed
from .periods import parse_bound

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_WEEKDAY_OF_EPOCH = WEEKDAYS.index("thursday")


@dataclass(frozen=True)
class Counts:
    """Each series is float64 of shape (groups, periods), with NaN where it was not observed.

    Group `g` covers the periods `first[g]:stop[g]`, and is NaN outside them.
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

    def with_increments(self, series: Mapping[str, np.ndarray]) -> "Counts":
        """The same groups and calendar, with running totals replaced by counts for each period."""
        return replace(self, series={name: np.asarray(each) for name, each in series.items()}, cumulative=False)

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
        return replace(
            self,
            series={name: values[:, low:high] for name, values in self.series.items()},
            dates=self.dates[low:high],
            first=np.clip(self.first, low, high) - low,
            stop=np.clip(self.stop, low, high) - low,
        )._without_empty_groups("nothing between --from and --to")

    def from_whole_weeks(self, *, week_start: str = "monday") -> "Counts":
        """Daily counts with zeros before each group's first day, back to the start of that week."""
        if self.period != "day" or week_start.lower() not in WEEKDAYS:
            return self
        into_week = int(self.dates[0].astype(np.int64)) + _WEEKDAY_OF_EPOCH - WEEKDAYS.index(week_start.lower())
        lead, days = into_week % 7, len(self.dates) + into_week % 7
        first = (self.first + lead) // 7 * 7
        added = within(first, self.first + lead, days)
        series = {
            name: np.where(added, 0, np.pad(values, ((0, 0), (lead, 0)), constant_values=np.nan))
            for name, values in self.series.items()
        }
        dates = self.dates[0] + np.arange(-lead, len(self.dates))
        return replace(self, series=series, dates=dates, first=first, stop=self.stop + lead)

    def weekly(self, *, week_start: str = "monday") -> "Counts":
        """Sum days into whole weeks, dated by their first day. One unobserved day makes its week so."""
        check_choice("--week-start", week_start.lower(), WEEKDAYS)
        if self.period == "week":
            return self
        if self.period != "day":
            raise TableError(f"{self.source}: --weekly needs daily dates, and these are {self.period}s.")
        if self.cumulative:
            raise TableError(f"{self.source}: running totals must become counts before they are summed to weeks.")
        weekday = int(self.dates[0].astype(np.int64)) + _WEEKDAY_OF_EPOCH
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
        shape = (len(self.labels), weeks, 7)
        series = {name: values[:, days].reshape(shape).sum(axis=2) for name, values in self.series.items()}
        return replace(
            self, series=series, dates=self.dates[days][::7], period="week", first=first, stop=stop, notes=notes
        )._without_empty_groups("no whole week")

    @property
    def _extent(self) -> str:
        return f"{self.dates[0]} to {self.dates[-1]}"

    def _select(self, groups: Sequence[int]) -> "Counts":
        return replace(
            self,
            series={name: values[groups, :] for name, values in self.series.items()},
            labels=tuple(self.labels[group] for group in groups),
            first=self.first[list(groups)],
            stop=self.stop[list(groups)],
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
    series = dict(joined.series)
    for other in others:
        if repeated := [name for name in other.series if name in series]:
            raise TableError(f"{other.source}: the series {listed(repeated)} is given twice.")
        position = {label: group for group, label in enumerate(other.labels)}
        series |= _align(other._select([position[label] for label in joined.labels]), joined, notes)
    source = ", ".join(dict.fromkeys(part.source for part in parts))
    return replace(joined, series=series, source=source, notes=tuple(dict.fromkeys(notes)))


def _align(other: Counts, lead: Counts, notes: list[str]) -> dict[str, np.ndarray]:
    if other.period != lead.period:
        raise TableError(
            f"{lead.source} counts by {lead.period} and {other.source} by {other.period}. "
            "Bring them to one period, as with --period and --repeats sum."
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
    inside = within(lead.first, lead.stop, len(lead.dates))
    aligned = {}
    for name, values in other.series.items():
        placed = np.full(inside.shape, np.nan)
        placed[:, here] = values[:, there]
        aligned[name] = np.where(inside, placed, np.nan)
    return aligned


def within(first: np.ndarray, stop: np.ndarray, periods: int) -> np.ndarray:
    """Mark, for each group, the periods that it covers."""
    index = np.arange(periods)
    return (first[:, None] <= index) & (index < stop[:, None])
