"""From reported totals or counts to counts that a model can take, by stated rules, with each change kept."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..engine.reading.containers import index_dates, one_column

if TYPE_CHECKING:
    from ..numerics.types import Column

RULES = {
    "resets": "totals that drop to zero count as not observed",
    "falls": "a falling total is taken off the latest counts before it, unless it recovers within 3 periods",
    "stops": "a total that freezes abruptly for 14 periods or more, to the end, counts as not observed",
    "batches": "a large count after up to 13 periods of zeros covers those periods too",
    "backlogs": "a count over 10 times its neighbours' is pooled with the 27 periods before it",
}
DEFAULT_RULES = ("resets", "falls")
"""These change only what cannot be true. The others judge what is unlikely, so they must be asked for."""


class Revision(NamedTuple):
    """One use of a rule."""

    series: tuple[int, ...]
    """The position on the leading axes."""
    period: int
    rule: str
    amount: float
    """The fall, the total that was lost, or the count that was pooled."""
    total: float
    """The total as it was reported before that period."""


@dataclass(frozen=True)
class CleanCounts:
    """``counts`` and ``accumulated``, as `deconvolve` takes them, and the ``revisions`` that made them."""

    counts: np.ndarray
    accumulated: np.ndarray
    revisions: tuple[Revision, ...]

    @property
    def notes(self) -> list[str]:
        """A sentence for each rule that was used."""
        uses = Counter(revision.rule for revision in self.revisions)
        series = Counter(rule for rule, _ in {(revision.rule, revision.series) for revision in self.revisions})
        notes = [
            f"Rule '{rule}', {uses[rule]} times in {series[rule]} series: {RULES[rule]}."
            for rule in RULES
            if uses[rule]
        ]
        drastic = sum(use.rule == "falls" and use.amount > max(use.total / 2, 20) for use in self.revisions)
        return notes + [f"{drastic} of the falls took over half of the total. Check them for typos."] * (drastic > 0)


def clean_counts(
    values: "Column", *, cumulative: bool = False, rules: Sequence[str] = DEFAULT_RULES, spread: bool = False
) -> CleanCounts:
    """Settle the revisions in reported series. No rule changes the last total that is kept.

    Args:
        values: (..., periods) Counts, which may be negative, or running totals. NaN is a missing report.
        cumulative: The values are running totals. The first is then the first period's count.
        rules: Any of "resets", "falls", "stops", "batches" and "backlogs". Without "falls", a fall is an
            error.
        spread: Share a count that covers several periods evenly among them, as an inflow or a growth fit
            needs. Otherwise the earlier periods become NaN, and the count is marked ``accumulated``.

    Examples:
        >>> clean_counts([2, 5, 9, 7, 8], cumulative=True).counts.tolist()
        [2.0, 3.0, 2.0, 0.0, 1.0]
    """
    values = one_column(values)
    if (dates := index_dates(values)) is not None and (np.diff(dates) < np.timedelta64(0, "us")).any():
        raise ValueError(
            "values must be one series from its first period to its last, but its dates go back. Sort them."
        )
    return settle_revisions(values, None, cumulative=cumulative, rules=rules, spread=spread)


def settle_revisions(
    values: "Column", deferred: np.ndarray | None, *, cumulative: bool, rules: Sequence[str], spread: bool
) -> CleanCounts:
    """`clean_counts`, where the ``deferred`` periods are included in the next count."""
    rules = (rules,) if isinstance(rules, str) else rules
    if unknown := [rule for rule in rules if rule not in RULES]:
        raise ValueError(f"rules must be among {', '.join(RULES)}, got {unknown[0]!r}.")
    values = np.array(values, float)
    if values.ndim == 0 or values.size == 0:
        raise ValueError(f"values must have the periods on its last axis, got shape {values.shape}.")
    _refuse(np.isinf(values), values, "must be finite or NaN")
    counts, accumulated, revisions = np.full_like(values, np.nan), np.zeros(values.shape, bool), []
    for place in np.ndindex(values.shape[:-1]):
        reported = ~np.isnan(values[place])
        totals = values[place].copy() if cumulative else np.where(reported, np.nancumsum(values[place]), np.nan)
        for rule in RULES:
            if rule in rules and (cumulative or rule != "resets"):
                kept = np.flatnonzero(~np.isnan(totals))
                edited, earlier = totals[kept], np.append(0, totals[kept])
                revisions += [
                    Revision(place, int(kept[i]), rule, float(size), float(earlier[i]))
                    for i, size in _EDITS[rule](edited)
                ]
                totals[kept] = edited
        kept = np.flatnonzero(~np.isnan(totals))
        counts[place][kept] = np.diff(totals[kept], prepend=0)
        # A missing total is made up by the next one. A missing count is lost, unless deferred or removed by a rule.
        covered = np.logical_or.accumulate(reported) if cumulative else reported
        covered = covered if deferred is None else covered | deferred[place]
        previous = np.append(-1, kept)[:-1]
        skipped = kept - previous > 1
        accumulated[place][kept] = skipped & covered[kept - 1]
        if spread:
            for before, last in zip(previous[skipped], kept[skipped], strict=True):
                periods = before + 1 + np.flatnonzero(covered[before + 1 : last + 1])
                counts[place][periods] = counts[place][last] / len(periods)
    _refuse(counts < 0, counts, "must not fall without the rule 'falls'")
    return CleanCounts(counts, accumulated & (not spread), tuple(revisions))


def _refuse(bad: np.ndarray, values: np.ndarray, text: str) -> None:
    if bad.any():
        place = tuple(np.argwhere(bad)[0].tolist())
        raise ValueError(f"values {text}, but at {list(place)} there is {values[place]:g}.")


# Each rule edits one series' totals in place, with NaN for a report that it sets aside, and yields its uses.
Uses = Iterator[tuple[int, float]]


def _runs(mask: np.ndarray) -> list[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return list(zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True))


def _resets(totals: np.ndarray) -> Uses:
    """Zeros are missing reports. If the total never gets back to half of what it was, the series ended there."""
    for start, stop in _runs(totals == 0):
        if start > 0:
            before = totals[start - 1]
            ended = not np.any(totals[stop:] >= before / 2)
            yield start, before
            totals[start : None if ended else stop] = np.nan
            if ended:
                return


def _falls(totals: np.ndarray) -> Uses:
    for period in np.flatnonzero(np.diff(totals, prepend=0) < 0).tolist():
        before = totals[period - 1] if period else 0
        if totals[period] >= before:
            continue
        yield period, before - totals[period]
        back = np.flatnonzero(totals[period : period + 4] >= before)
        # Whichever is the smaller edit: a short dip is the error, or the reports before it were too high.
        if len(back) and back[0] < np.count_nonzero(totals[:period] > totals[period]):
            totals[period : period + back[0]] = before
    totals[:] = np.maximum(np.minimum.accumulate(totals[::-1])[::-1], 0)


def _stops(totals: np.ndarray) -> Uses:
    last = int(np.argmax(totals == totals[-1])) if len(totals) else 0
    if last >= 14 and len(totals) - last > 14 and totals[last - 1] - totals[last - 14] >= 5 * 13:
        yield last + 1, totals[last]
        totals[last + 1 :] = np.nan


def _batches(totals: np.ndarray) -> Uses:
    counts = np.diff(totals, prepend=0)
    for start, stop in _runs(counts == 0):
        if start > 0 and stop < len(totals) and stop - start <= 13 and counts[stop] >= 5 * (stop - start + 1):
            yield stop, counts[stop]
            totals[start:stop] = np.nan


def _backlogs(totals: np.ndarray) -> Uses:
    counts = np.diff(totals, prepend=0)
    for period in (np.flatnonzero(counts[1:] >= 50) + 1).tolist():
        around = np.append(counts[max(period - 7, 0) : period], counts[period + 1 : period + 8])
        if counts[period] > 10 * max(around.max(), 1):
            yield period, counts[period]
            totals[max(period - 27, 1) : period] = np.nan


_EDITS: dict[str, Callable[[np.ndarray], Uses]] = {
    "resets": _resets,
    "falls": _falls,
    "stops": _stops,
    "batches": _batches,
    "backlogs": _backlogs,
}
