"""Counts and triangles of reports from a line list, as it stood on a given day."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...files import limits
from ...files.messages import check_choice
from ...files.table import Table
from ..count_layouts import groups_of
from ..counts import WEEKDAY_OF_EPOCH, WEEKDAYS, Counts
from ..frames import Frame
from ..periods import PERIODS
from .outcomes import CASES, known_outcomes, read_outcomes, sound_rows, tell_of_lost_cases, tell_of_undated
from .timeline import Clock, Dates, last_day, read_dates

_MOST_DELAYS = 120


class LineList(NamedTuple):
    counts: Counts
    """The cases by their onset, and then each outcome by its date."""
    reports: dict[str, np.ndarray] | None
    """For each outcome, (groups, periods, delays)."""
    delays: np.ndarray
    """From onset to outcome, in periods, where both are known."""


def read_line_list(
    table: Table,
    *,
    onset: str,
    outcome_date: str,
    outcome: str | None = None,
    modes: Sequence[str] = (),
    report_date: str | None = None,
    by: Sequence[str] | None = None,
    period: str | None = None,
    week_start: str = "monday",
    to: str | None = None,
) -> LineList:
    """Nothing that happened or was reported after ``to`` is counted. ``modes`` picks among the outcomes."""
    check_choice("--period", period, PERIODS)
    check_choice("--week-start", week_start.lower(), WEEKDAYS)
    began = read_dates(table, onset)
    ended = read_dates(table, outcome_date, began)
    reported = None if report_date is None else read_dates(table, report_date, began)
    if period is not None and not began.is_dated:
        raise table._reading.error(f"{began.cells.title} holds numbers, which cannot be summed to {period}s.")
    clock = Clock(
        period or ("day" if began.is_dated else "period"), WEEKDAYS.index(week_start.lower()) - WEEKDAY_OF_EPOCH
    )
    names, mode = read_outcomes(table, outcome, modes, ended)
    is_case = sound_rows(began, ended, mode)
    today = last_day(table, clock, to, began, [ended, *filter(None, [reported])], is_case)
    is_case &= began.days <= today
    has_ended = is_case & (mode >= 0) & (ended.days <= today)
    tell_of_undated(ended, names, mode, is_case)
    if reported is not None:
        has_ended = known_outcomes(ended, reported, has_ended, today)
    delays = clock.periods(ended.days[has_ended]) - clock.periods(began.days[has_ended])
    if len(names) > 1:
        tell_of_lost_cases(began, ended, names, mode, is_case, has_ended, today)

    labels, group = groups_of(table, by)
    first = int(clock.periods(began.days[is_case].min()))
    shape = len(labels), int(clock.periods(today)) - first + 1
    limits.check_limit(table._reading.name, "groups by periods", shape[0] * shape[1], limits.MAX_GROUP_PERIODS)

    def tally(rows: np.ndarray, dates: Dates) -> np.ndarray:
        return _tally(shape, group[rows], clock.periods(dates.days[rows]) - first)

    series = {CASES: tally(is_case, began)} | {
        name: tally(has_ended & (mode == k), ended) for k, name in enumerate(names)
    }
    reports = None
    if reported is not None:
        rows = has_ended & reported.is_known
        when, told = (clock.periods(dates.days[rows]) - first for dates in (ended, reported))
        triangles = _triangles(table, (len(names), *shape), mode[rows], group[rows], when, told - when)
        reports = dict(zip(names, triangles, strict=True))
    counts = Counts(
        series,
        labels,
        dates=clock.shown(clock.first_days(first + np.arange(shape[1]))),
        period=clock.period,
        first=np.full(shape[0], 0),
        stop=np.full(shape[0], shape[1]),
        cumulative=False,
        source=table._reading.name,
        notes=table.notes,
        frame=Frame.whole(*shape),
    )
    return LineList(counts, reports, delays)


def _tally(shape: tuple[int, ...], *indices: np.ndarray) -> np.ndarray:
    return np.bincount(np.ravel_multi_index(indices, shape), minlength=int(np.prod(shape))).reshape(shape).astype(float)


def _triangles(
    table: Table, shape: tuple[int, ...], mode: np.ndarray, group: np.ndarray, when: np.ndarray, delay: np.ndarray
) -> np.ndarray:
    """(modes, groups, periods, delays). Spare columns show whether the reports have stopped coming."""
    longest = int(delay.max(initial=0))
    width = min(longest + max(longest // 4, 2), _MOST_DELAYS) + 1
    limits.check_limit(
        table._reading.name, "cells of reports", int(np.prod(shape)) * width, limits.MAX_GROUP_PERIODS, "Use --weekly."
    )
    if not (inside := delay < width).all():
        table._reading.note(
            f"{np.sum(~inside):,} outcomes were reported over {_MOST_DELAYS} periods late. They are counted, but more "
            "like them are not expected."
        )
    reports = _tally((*shape, width), *(index[inside] for index in (mode, group, when, delay)))
    return np.where(np.add.outer(np.arange(shape[-1]), np.arange(width)) < shape[-1], reports, np.nan)
