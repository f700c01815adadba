"""What a missing count means: nothing happened, nothing is known, or the next report includes it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...engine.reading.patterns import latest_reports, schedule_of
from ...files.messages import counted
from ...files.reading import Reading

GAPS = ("zero", "unobserved", "accumulated")
GAPS_ADVICE = (
    "Use --gaps zero if nothing happened, --gaps accumulated if the next count includes it, "
    "or --gaps unobserved if it was never counted."
)
_MOST_LINES_SEARCHED = 200

# For a line and a column: the place in the file, and the period in words.
Locate = Callable[[int, int], tuple[str, str]]


@dataclass(frozen=True)
class GapRule:
    gaps: str | None
    cumulative: bool
    period: str
    reading: Reading

    @property
    def defers(self) -> bool:
        """Whether counts cover the gaps before them. Running totals always do, and need no record of it."""
        return self.gaps == "accumulated" and not self.cumulative

    def settle(self, values: np.ndarray, inside: np.ndarray, locate: Locate) -> tuple[np.ndarray, np.ndarray | None]:
        """The (lines, periods) values, and with `defers` the periods that the next count includes."""
        missing = inside & np.isnan(values)
        if not missing.any():
            return values, None
        line, rhythm = _find_rhythm(values, missing, self.period)
        place, period = locate(line, int(np.argmax(missing[line])))
        total = counted(int(missing.sum()), "gap")
        if self.gaps is None:
            raise self.reading.error(f"there is no count for {period} ({total} in all). {self._advice(rhythm)}", place)
        taken = f"{total} taken as {self.gaps}, first {period} ({place})"
        if self.defers:
            self.reading.note(f"{taken}: each count is the total since the last report.")
            return self._defer(values, missing, locate)
        if rhythm and (self.gaps == "zero" or not self.cumulative):
            self.reading.warn(
                f"{taken}. But {rhythm}, and each report is taken as of its own {self.period} alone. "
                "If it covers the time since the last one, the result is wrong: use --gaps accumulated."
            )
        elif self.cumulative:
            self.reading.note(f"{taken}.")
        else:
            self.reading.note(f"{taken}. If the next count includes a gap, use --gaps accumulated.")
        if self.gaps != "zero":
            return values, None
        return np.where(missing, np.nan_to_num(latest_reports(values)) if self.cumulative else 0.0, values), None

    def _advice(self, rhythm: str) -> str:
        if self.cumulative:
            level = "" if rhythm else " Use --gaps zero only if the total did not change."
            return f"Use --gaps unobserved, and the next total makes up for it.{level}"
        if rhythm:
            return f"As {rhythm}, each is likely the total since the last report. If so, use --gaps accumulated."
        return GAPS_ADVICE

    def _defer(self, values: np.ndarray, missing: np.ndarray, locate: Locate) -> tuple[np.ndarray, np.ndarray]:
        """A first report has none before it, so the spacing of the others says how far back it reaches."""
        deferred, unknown = missing.copy(), []
        for line in np.flatnonzero(missing.any(axis=1)).tolist():
            reports = np.flatnonzero(~np.isnan(values[line]))
            deferred[line, reports[-1] if len(reports) else 0 :] = False
            if len(reports) < 2:
                continue
            spacing, reach = np.diff(reports), int(missing[line, : reports[0]].sum()) + 1
            if reach > spacing.max():
                deferred[line, : reports[0] + 1 - int(np.median(spacing))] = False
            elif reach < min(spacing.min(), 28):
                values[line, reports[0]], deferred[line, : reports[0]] = np.nan, False
                unknown.append((line, int(reports[0])))
        if unknown:
            place, period = locate(*unknown[0])
            self.reading.note(
                f"left out {counted(len(unknown), 'first report')} that may reach back before the data, as for "
                f"{period} ({place}). To keep one, add the dates that it covers, with empty counts."
            )
        return values, deferred


def share_evenly(values: np.ndarray, deferred: np.ndarray) -> np.ndarray:
    """One line, with each count shared among the periods that it covers."""
    covered = np.flatnonzero(deferred | ~np.isnan(values))
    is_report = ~deferred[covered]
    report = np.cumsum(is_report) - is_report
    shared = values.copy()
    shared[covered] = (values[covered[is_report]] / np.bincount(report))[report]
    return shared


def _find_rhythm(values: np.ndarray, missing: np.ndarray, period: str) -> tuple[int, str]:
    """A line whose reports keep a schedule, and that in words. Or else the first line with a gap, and no words."""
    lines = np.flatnonzero(missing.any(axis=1))
    for line in lines[np.argsort(-missing.sum(axis=1)[lines], kind="stable")][:_MOST_LINES_SEARCHED].tolist():
        reports = np.flatnonzero(~np.isnan(values[line]))
        if rhythm := schedule_of(reports, np.flatnonzero(missing[line]), period):
            return line, rhythm
    return int(lines[0]), ""
