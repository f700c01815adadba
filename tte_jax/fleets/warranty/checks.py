"""Signs that a warranty chart does not mean what it was taken for. Each would give a wrong fit that looks sound."""

import math
import re
from typing import Any, NamedTuple

import numpy as np

from ...engine.reading.containers import index_dates, is_pandas

# The command knows these three by their opening words, and gives the way out in its own terms.
UNREACHED = "returns has only zeros in its latest periods"
BY_CALENDAR = "returns seems to have a column for each calendar period"
RUNNING_TOTALS = "returns never falls from one age to the next"

_BY_AGE = "Columns are read as ages: start each row at its first period in service, and fill its end with NaN."
_SURPRISE = 4.5
"""Zeros are doubted if chance would leave them once in exp(4.5) = 90 calls, or less."""
_STEEP = 2
"""The Weibull shape from which returns that never fall are doubted even in a small chart."""
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = re.compile(
    rf"\b{_MONTH}[ ._/'-]*\d\d|\d[ ._/-]*{_MONTH}\b|^{_MONTH}$|(?:19|20)\d\d[ ._/-]?[qwm]\d|q[1-4][ ._/-]*\d\d"
    r"|(?:19|20)\d\d[_/-]\d|\d[./-](?:19|20)\d\d|\d/\d\d?/\d\d|^(?:19|20)\d\d$",
    re.IGNORECASE,
)
_AGE = re.compile(r"age|mis|\w+[ _]in[ _]service", re.IGNORECASE)


def doubts_about_columns(returns: Any) -> list[str]:
    """What the names of a frame's columns give away. A pivot leaves out an age at which nothing came back."""
    if not is_pandas(returns) or np.ndim(returns) != 2:
        return []
    # Rows that were moved to the left under the old names end in NaN.
    is_dated = _has_dated_columns(returns)
    if is_dated and len(returns) > 1 and returns.iloc[:, -1].notna().all():
        return [f"{BY_CALENDAR}, as their names are dates. {_BY_AGE} If each is a cohort, pass returns.T."]
    # Only a square chart has as many rows as cohorts when it is on its side.
    if 1 < len(returns) == returns.shape[1]:
        has_ages_as_rows = _AGE.fullmatch(str(returns.index.name))
        if has_ages_as_rows or (is_dated and not _has_dated_columns(returns.T)):
            sign = f"its index is named {returns.index.name!r}" if has_ages_as_rows else "their names are dates"
            return [
                f"returns seems to have a column for each cohort, as {sign}. Rows are read as cohorts and columns as "
                "ages, so pass returns.T. If it is the right way up, pass its .to_numpy()."
            ]
    names = list(returns.columns.get_level_values(-1))
    if not all(str(name).removesuffix(".0").isdecimal() for name in names):
        return []
    steps = np.diff([float(name) for name in names])
    if (uneven := (steps <= 0) | (steps != steps.min(initial=np.inf))).any():
        after = int(np.argmax(uneven))
        return [
            f"returns has the column {names[after + 1]} after {names[after]}, but its columns are read as the ages 1, "
            "2, 3 and so on. Put them in order, with a column for each age, even if nothing came back at it."
        ]
    return []


def _has_dated_columns(frame: Any) -> bool:
    """A file's header comes as text."""
    return index_dates(frame) is not None or all(_DATE.search(str(name)) for name in frame.columns)


def _by_cohort(
    shipped: np.ndarray, returns: np.ndarray, data_set: np.ndarray
) -> tuple[tuple[int, ...], np.ndarray, np.ndarray, np.ndarray]:
    """The shape of the cohorts through the whole batch, and the three arrays with all of those on one axis."""
    shape, ages = np.broadcast_shapes(shipped.shape, returns.shape[:-1], data_set.shape), returns.shape[-1]
    counts = np.broadcast_to(returns, (*shape, ages)).reshape(-1, ages)
    return shape, np.broadcast_to(shipped, shape).ravel(), counts, np.broadcast_to(data_set, shape).ravel()


def doubts_about_totals(shipped: np.ndarray, returns: np.ndarray, data_set: np.ndarray) -> list[str]:
    """Running totals never fall. Nor need the returns of parts that wear out, so that alone is not enough.

    Either counts of this size should have fallen somewhere by chance, or they rise as only steep wear-out would.
    """
    if (returns[..., 1:] < returns[..., :-1]).any() or (returns % 1 > 0).any():
        return []
    _, shipped, counts, data_set = _by_cohort(shipped, returns, data_set)
    rises = np.count_nonzero(counts[:, 1:] > counts[:, :-1], axis=1)
    # At a steady rate, each order of a row's distinct counts is as likely as any other.
    if np.cumsum(np.log(np.arange(1, counts.shape[1] + 1)))[rises].sum() <= _SURPRISE:
        return []
    units = np.where(counts == counts, shipped[:, None], 0.0)
    is_reached = units.any(axis=0)
    share = np.cumsum(np.nansum(counts, axis=0)[is_reached] / units.sum(axis=0)[is_reached])
    is_steep = len(share) > 1 and share[-1] > share[0] * len(share) ** _STEEP
    if not is_steep and _surprise_of_no_fall(units, counts, data_set) <= _SURPRISE:
        return []
    return [
        f"{RUNNING_TOTALS}, as with running totals. If it holds those, the fit is far too gloomy: pass "
        "np.diff(returns, prepend=0). If each cell counts its own period alone, as with steep wear-out, the fit stands."
    ]


def _surprise_of_no_fall(units: np.ndarray, counts: np.ndarray, data_set: np.ndarray) -> float:
    """-log of the chance that no row falls, were the cells Poisson at their data set's own rate for each age."""

    def in_data_set(values: np.ndarray) -> np.ndarray:
        sums = np.zeros((data_set.max() + 1, values.shape[1]))
        np.add.at(sums, data_set, np.where(units[:, 1:] > 0, values, 0))
        return sums[data_set]

    part = units[:, 1:] / np.maximum(in_data_set(units[:, 1:]), 1e-300)
    before, after = part * in_data_set(counts[:, :-1]), part * in_data_set(counts[:, 1:])
    z = np.clip((before - after - 0.5) / np.sqrt(before + after + 1e-12), -8, 8)
    # A logistic form of the normal distribution function. A fall also needs a count to fall from.
    falls = np.minimum(1 / (1 + np.exp(-1.5976 * z - 0.070566 * z**3)), -np.expm1(-before))
    return float(-np.log1p(-falls).sum())


class _Cohorts(NamedTuple):
    """The cohorts that are in service, with those of each data set together and in their given order."""

    shipped: np.ndarray
    counts: np.ndarray
    reached: np.ndarray
    data_set: np.ndarray
    starts: np.ndarray

    def most(self, values: np.ndarray) -> np.ndarray:
        """For each cohort, the largest value in its data set."""
        return np.maximum.reduceat(values, self.starts)[self.data_set]

    def sum(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self.starts)


def doubts_about_zeros(shipped: np.ndarray, returns: np.ndarray, data_set: np.ndarray) -> list[str]:
    """Zeros that stand for blanks fill a corner of the chart, at ages when the other cohorts had returns.

    ``returns`` is (..., cohorts, ages), and the other two have a value for each cohort.
    """
    if not (returns == 0).any():
        return []
    shape, shipped, counts, data_set = _by_cohort(shipped, returns, data_set)
    ages = np.arange(1, counts.shape[1] + 1)
    reached = np.count_nonzero(counts == counts, axis=1)
    rows = np.flatnonzero(reached)
    rows = rows[np.argsort(data_set[rows], kind="stable")]
    is_first = np.diff(data_set[rows], prepend=-1) != 0
    chart = _Cohorts(shipped[rows], counts[rows], reached[rows], np.cumsum(is_first) - 1, np.flatnonzero(is_first))
    place = np.arange(len(rows))
    from_first, from_last = place + chart.most(-place), place - chart.most(place)
    growth = np.where(is_first, 0, np.diff(chart.reached, prepend=0))
    may_be_oldest_first, may_be_newest_first = chart.most(growth) == 0, chart.most(-growth) == 0
    is_rectangle = may_be_oldest_first & may_be_newest_first
    # Each suspect is a corner: where slope * age + offset is greater than at any return.
    suspects = [
        (UNREACHED, 1, -chart.reached, ~is_rectangle),
        (UNREACHED, 1, from_last, may_be_oldest_first),
        (UNREACHED, 1, -from_first, may_be_newest_first),
        (BY_CALENDAR, -1, from_last, is_rectangle),
        (BY_CALENDAR, -1, -from_first, is_rectangle),
    ]
    has_returns = chart.counts > 0
    extremes = {1: len(ages) - np.argmax(has_returns[:, ::-1], axis=1), -1: 1 + np.argmax(has_returns, axis=1)}
    found = []
    for kind, slope, offset, applies in suspects:
        farthest = np.where(applies & has_returns.any(axis=1), slope * extremes[slope] + offset, -np.inf)
        for edge, is_shared in [(chart.most(farthest), False), (farthest.max(), True)][: 1 + (len(chart.starts) > 1)]:
            last = np.where(applies, edge - offset, np.inf)
            if np.any(last < (chart.reached if slope > 0 else -1)):
                surprise, cell = _surprise(chart, slope * ages > last[:, None], is_shared)
                found.append((surprise, kind, cell))
    surprise, kind, (row, age) = max(found, default=(0, "", (0, 0)))
    if surprise <= _SURPRISE:
        return []
    cell = f"returns[{', '.join(map(str, (*np.unravel_index(rows[row], shape), age)))}]"
    if kind == BY_CALENDAR:
        return [f"{kind}, as later cohorts start with zeros, such as {cell}. {_BY_AGE}"]
    return [
        f"{kind}, such as {cell}, though other cohorts had returns at those ages. A zero counts as a period in "
        "service without a return. Write NaN for an age that a cohort has not reached."
    ]


def _surprise(chart: _Cohorts, corner: np.ndarray, is_shared: bool) -> tuple[float, tuple[int, int]]:
    """-log of the chance that each age's returns all miss the corner, whatever the lifetimes, and a cell of it.

    The data sets' evidence is added up if they share the corner. Otherwise it is that of the worst, given their number.
    """
    units = np.where(chart.counts == chart.counts, chart.shipped[:, None], 0.0)
    inside, outside = chart.sum(units * corner), chart.sum(units * ~corner)
    by_age = chart.sum(np.nan_to_num(chart.counts)) * np.log1p(inside / np.where(outside > 0, outside, np.inf))
    each = by_age.sum(axis=1)
    worst = int(np.argmax(each))
    cells = corner & (units > 0) & (chart.data_set == worst)[:, None]
    row, age = divmod(int(np.argmax(cells)), cells.shape[1])
    return float(each.sum() if is_shared else each[worst] - math.log(len(each))), (row, age)
