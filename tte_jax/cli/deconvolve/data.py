"""Inflow and outflow from one long file or several wide ones, as `deconvolve` takes them."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import tte_jax as tte

from ...files.limits import MAX_LAG, check_max_lag
from ...files.messages import counted, listed, quoted
from ...files.reader import read_table
from ...inputs.count_layouts import read_long_counts, read_wide_counts
from ...inputs.counts import Counts, join_counts
from ...inputs.intervals import read_delay
from ...inputs.line_list.cases import LineList, read_line_list
from ...inputs.tallies.withdrawn import outflow_of_withdrawn
from ..counts import Cleaned, clean, in_weeks, layout_options
from ..flags import UsageError, given, numbers, refuse
from ..shared_flags import CountFlags, ReadFlags
from .flags import CohortFlags

_DEFAULT_MAX_LAG, _DEFAULT_DRIFT_MAX_LAG = 59, 83
_FEWEST_MONTHS = 6
_MOST_NOTES = 8
_NUMBER_LIST = re.compile(r"[-+.,\deE\s]+")


@dataclass(frozen=True)
class CohortData:
    arguments: dict[str, Any]
    labels: tuple[str, ...]
    dates: np.ndarray
    period: str
    shifts: dict[str, int]
    """Where in ``dates`` each group's first column lies."""
    notes: list[str]
    cleaned: Cleaned
    inflow_name: str
    known_inflow: np.ndarray
    """With NaN where ``arguments`` has 0 for want of a count."""

    @property
    def week(self) -> int:
        """The periods over which a rhythm of reporting cancels. Plain numbers are taken as days."""
        return 7 if self.period in ("day", "period") else 1

    @property
    def dates_by_group(self) -> dict[str, np.ndarray]:
        return {label: self.dates[shift:] for label, shift in self.shifts.items()}


def outflow_files(inflow: str, outflows: list[str]) -> list[tuple[str, str]]:
    """Each mode's name and file. Unless given, the name is what sets the file's name apart."""
    split = [text.partition("=")[::2] if "=" in text and not _exists(text) else ("", text) for text in outflows]
    words = [
        re.findall(r"[^\W_]+", Path(file.removesuffix(".gz")).stem) for file in (inflow, *(file for _, file in split))
    ]
    common = set(words[0]).intersection(*words)
    return [
        (name or "_".join(word for word in own if word not in common) or "outflow", file)
        for (name, file), own in zip(split, words[1:], strict=True)
    ]


def input_files(flags: CohortFlags) -> list[str]:
    files = [file for _, file in _wide_files(flags)] if flags.file is None else [flags.file]
    return [*files, *given(flags, "delay").values()]


def _wide_files(flags: CohortFlags) -> list[tuple[str, str]]:
    inflow = flags.inflow or ""
    return [("inflow", inflow), *outflow_files(inflow, flags.outflow or [])]


def cohort_data(flags: CohortFlags, count_flags: CountFlags, reading: ReadFlags) -> CohortData:
    cases = _read_cases(flags, count_flags, reading)
    reported = _read(flags, count_flags, reading) if cases is None else cases.counts
    lead, *modes = reported.series
    delay = _delay(flags.delay, modes, reading)
    if flags.delay_mean is not None and flags.delay_sd is not None:
        delay = dict.fromkeys(modes, tte.gamma_delay(flags.delay_mean, flags.delay_sd, max_lag=flags.max_lag))
    max_lag, chosen = flags.max_lag, []
    if max_lag is None:
        in_weeks_already = flags.drift and reported.period == "week"
        in_days = _DEFAULT_DRIFT_MAX_LAG if flags.drift else _DEFAULT_MAX_LAG
        max_lag = len(delay[modes[0]]) - 1 if delay else in_days // (7 if count_flags.weekly or in_weeks_already else 1)
        if cases is not None and not delay:
            max_lag = _max_lag_for(cases.delays, _FEWEST_MONTHS if reported.period == "month" else max_lag)
            chosen = [f"delays of up to {counted(max_lag, reported.period)} are fitted (--max-lag)."]
        check_max_lag(max_lag)
    cleaned = clean(reported, count_flags, spread=[lead, *modes] if count_flags.weekly else [lead])
    counts = cleaned.counts
    if count_flags.weekly:  # a first part week must stay, as its inflow feeds the weeks after it
        counts = counts.from_whole_weeks(**given(count_flags, "week_start"))
    counts = in_weeks(counts, count_flags)
    if flags.weekday and counts.period not in ("day", "period"):
        raise UsageError(f"--weekday needs daily counts, and these are by {counts.period}.")
    fitted = counts.cut(from_=count_flags.from_)
    notes, start = [*fitted.notes, *chosen], len(counts.dates) - len(fitted.dates)
    if start:
        notes.append(f"the outflow is fitted from {fitted.dates[0]}; the inflow before then still feeds it.")
    wanted = set(fitted.labels)
    rows, frame = [label in wanted for label in counts.labels], counts.frame
    periods = slice(0 if frame.shift.any() else min(max(start - max_lag, 0), frame.width - 1), None)
    inside, early = frame.within(counts.first, counts.stop), frame.within(frame.shift, np.full_like(frame.shift, start))
    unknown = np.isnan(counts.series[lead]) & inside
    hidden = _reached(unknown, max_lag)
    if (affected := (hidden & ~early)[rows].any(axis=1)).any():
        names = listed([fitted.labels[group] for group in np.flatnonzero(affected)], most=3)
        notes.append(
            "the outflow counts as unobserved where the inflow is unknown "
            f"and for {counted(max_lag, 'period')} after, in {names}."
        )
    hidden |= early
    inflow = np.nan_to_num(counts.series[lead])
    if flags.drift and not flags.from_start and (reported.cumulative or counts.period != reported.period):
        doubtful = frame.within(counts.first, counts.first + 1) & (inflow > 0)
        inflow, hidden = np.where(doubtful, 0, inflow), hidden | doubtful
        notes += _first_period_note(fitted.labels, doubtful[rows], is_total=reported.cumulative)
    if flags.unexplained in (None, "auto"):
        notes += _leave_out_withdrawn(counts, cleaned, hidden | ~np.array(rows)[:, None], max_lag)
    outflow, accumulated = {}, {}
    for mode in modes:
        lumps = np.zeros_like(hidden) if count_flags.weekly else cleaned.accumulated[mode]
        deferred = None if count_flags.weekly else cleaned.deferred.get(mode)
        values, lumps = _hide(counts.series[mode], lumps, hidden, deferred, inside)
        outflow[mode], accumulated[mode] = values[rows, periods], lumps[rows, periods]
    arguments = {"inflow": inflow[rows, periods], "outflow": outflow}
    arguments |= {"max_lag": max_lag, "delay": delay}
    if any(mask.any() for mask in accumulated.values()):
        arguments["accumulated"] = accumulated
    if cases is not None and cases.reports is not None:
        arguments["reports"] = {mode: triangle[rows, periods] for mode, triangle in cases.reports.items()}
    if flags.completeness is not None:
        last = numbers("completeness", flags.completeness)
        arguments["completeness"] = 1 if last == [1] else np.array(last)
    known_inflow = np.where(inside & (inflow == counts.series[lead]), inflow, np.nan)[rows, periods]
    shifts = dict(zip(fitted.labels, frame.shift[rows].tolist(), strict=True))
    return CohortData(
        arguments, fitted.labels, counts.dates[periods], counts.period, shifts, notes, cleaned, lead, known_inflow
    )


def _max_lag_for(delays: np.ndarray, least: int) -> int:
    """Never less than the default, as the delays that have been seen are the short ones while an outbreak grows."""
    if not len(delays):
        return least
    longest = np.quantile(delays, 0.995, method="higher")
    return int(min(max(least, longest, np.ceil(6 * np.median(delays))), MAX_LAG))


def _first_period_note(labels: tuple[str, ...], left_out: np.ndarray, *, is_total: bool) -> list[str]:
    if not left_out.any():
        return []
    names = listed([labels[group] for group in np.flatnonzero(left_out.any(axis=1))], most=3)
    reason = "its totals hold all that came before" if is_total else "it may be a part week"
    return [f"with --drift the first period is left out, as {reason}, in {names} (--from-start keeps it)."]


def _leave_out_withdrawn(counts: Counts, cleaned: Cleaned, hidden: np.ndarray, max_lag: int) -> list[str]:
    """Set to 0, in place, the outflow of cohorts that the rule ``falls`` has emptied, and say so."""
    lead, *modes = counts.series
    position, notes = {label: group for group, label in enumerate(counts.labels)}, []
    for label, series, date, rule, amount in cleaned.revisions:
        if (series, rule) != (lead, "falls") or label not in position:
            continue
        group = position[label]
        dates = counts.dates[counts.frame.shift[group] :]
        fall = int(np.searchsorted(dates, np.array(date, dates.dtype), side="right")) - 1
        for mode in modes:
            values = counts.series[mode][group]
            # A count after unobserved periods may cover those too, so it may have other cohorts behind it.
            alone = ~hidden[group] & ~np.isnan(np.append(0, values[:-1]))
            periods = outflow_of_withdrawn(
                counts.series[lead][group], np.where(alone, values, 0), fall, amount, max_lag
            )
            if len(periods):
                notes.append(
                    f"in {quoted(label)}, left out {values[periods].sum():,.15g} of {quoted(mode)}, at "
                    f"{listed(dates[periods].tolist(), most=4)}: the rule falls took their cohorts off {quoted(lead)}, "
                    f"for its fall of {amount:,.15g} at {date} (--unexplained status keeps them)."
                )
                values[periods] = 0
    rest = len(notes) - _MOST_NOTES
    return notes if rest <= 1 else [*notes[:_MOST_NOTES], f"the same was done {rest:,} more times."]


def _exists(text: str) -> bool:
    try:
        return Path(text).exists()
    except OSError:
        return False


def _read_cases(flags: CohortFlags, count_flags: CountFlags, reading: ReadFlags) -> LineList | None:
    if flags.file is None or flags.onset is None:
        return None
    columns = given(flags, "onset", "outcome_date", "outcome", "report_date", "by")
    period = "week" if count_flags.weekly else count_flags.period
    if period != "week":
        refuse(given(count_flags, "week_start"), "needs --weekly")
    calendar = given(count_flags, "week_start", "to")
    return read_line_list(reading.read(flags.file), **columns, modes=flags.outflow or (), period=period, **calendar)


def _read(flags: CohortFlags, count_flags: CountFlags, reading: ReadFlags) -> Counts:
    options = layout_options(count_flags, flags.by)
    if flags.file is not None and count_flags.date is not None:
        names = [flags.inflow or "", *(flags.outflow or [])]
        _refuse_repeats(names, "")
        return read_long_counts(reading.read(flags.file), date=count_flags.date, count=names, **options)
    files = _wide_files(flags)
    _refuse_repeats([name for name, _ in files], " Name each mode, as in --outflow deaths=FILE.")
    return join_counts(*(read_wide_counts(reading.read(file), name=name, **options) for name, file in files))


def _refuse_repeats(names: list[str], advice: str) -> None:
    if repeated := [name for name in names if names.count(name) > 1]:
        raise UsageError(f"{quoted(repeated[0])} names two series among --inflow and --outflow.{advice}")


def _delay(text: str | None, modes: list[str], reading: ReadFlags) -> dict[str, Any] | None:
    if text is None:
        return None
    if _NUMBER_LIST.fullmatch(text) and text != "-":
        return dict.fromkeys(modes, np.array(numbers("delay", [text])))
    return read_delay(read_table(text, **given(reading, "encoding", "separator", "decimal")), modes)


def _reached(unknown: np.ndarray, max_lag: int) -> np.ndarray:
    """The periods with an unknown inflow at most ``max_lag`` periods before."""
    index = np.arange(unknown.shape[1])
    return index - np.maximum.accumulate(np.where(unknown, index, -max_lag - 1), axis=1) <= max_lag


def _hide(
    values: np.ndarray, lumps: np.ndarray, hidden: np.ndarray, deferred: np.ndarray | None, inside: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Make the ``hidden`` periods unobserved.

    An accumulated count covers all unobserved periods before it. One that borders hidden periods, or a first one
    that follows periods with no report, would be taken to cover those too. So it is shared evenly among its own.
    """
    values, lumps = values.copy(), lumps.copy()
    for group, last in np.argwhere(lumps & (hidden.any(axis=1, keepdims=True) | (deferred is not None))):
        reports = np.flatnonzero(~np.isnan(values[group, :last]))
        if len(reports):
            first, follows_unknown = reports[-1] + 1, False
        else:
            first = 0 if deferred is None else int(np.argmax(deferred[group]))
            follows_unknown = inside[group, :first].any()
        if follows_unknown or hidden[group, max(first - 1, 0) : last + 1].any():
            values[group, first : last + 1] = values[group, last] / (last + 1 - first)
            lumps[group, last] = False
    return np.where(hidden, np.nan, values), lumps
