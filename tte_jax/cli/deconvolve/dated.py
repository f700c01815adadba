"""Tables and figures by period, with the file's dates in place of the periods' positions."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ...report.views import View
from ...results.chart import Chart
from ...results.table import Table, by_mode_rows
from .data import CohortData

if TYPE_CHECKING:
    import pandas as pd


def dated_chart(chart: Chart, data: CohortData) -> Chart:
    """A figure over periods, with the file's dates in place of their positions."""
    if any(data.shifts.values()):  # a figure does not tell its group, so its dates are not known
        return chart._replace(x_label=f"{chart.x_label}, on the group's own count")
    dates = data.dates
    series = [each._replace(x=dates[np.asarray(each.x, int)]) for each in chart.series]
    label = chart.x_label.replace("period", "date") if dates.dtype.kind == "M" else chart.x_label
    return chart._replace(series=series, x_label=label)


def dates_of(periods: Any, groups: Iterable[str], data: CohortData) -> np.ndarray:
    """The date of each group's period, which may lie past the file's end. None for NaN or a negative one."""
    periods = np.nan_to_num(np.asarray(periods, float), nan=-1).astype(int)
    positions = periods + np.array([data.shifts[group] for group in groups], int)
    last, ahead = data.dates[-1], np.arange(1, positions.max(initial=0) - len(data.dates) + 2)
    if data.period == "month":
        later = (last.astype("datetime64[M]") + ahead).astype(last.dtype)
    else:
        later = last + ahead * (7 if data.period == "week" else 1)
    return np.array([*data.dates.tolist(), *later.tolist(), None], object)[np.where(periods < 0, -1, positions)]


def with_dates(frame: "pd.DataFrame", data: CohortData) -> "pd.DataFrame":
    return frame.assign(period=dates_of(frame["period"], frame["group"], data)).rename(columns={"period": "date"})


def views_by_mode(title: str, fit: Any, kind: str, data: CohortData) -> list[View]:
    """Each mode has its own figure, since one may be a hundred times another."""

    def view(mode: int) -> View:
        def edit(chart: Chart) -> Chart:
            series = [each for each in chart.series if each.colour == mode]
            y_label = chart.y_label.replace("outflow", fit.modes[mode])
            if kind == "share":
                series = [each._replace(y=100 * each.y, band=100 * np.array(each.band)) for each in series]
                y_label = y_label.replace("share", "percent")
            return dated_chart(chart._replace(series=series, y_label=y_label), data)

        return View(f"{title}: {fit.modes[mode]}", fit, kind, edit)

    return [view(mode) for mode in range(len(fit.modes))]


def hindcast_table(fit: Any, data: CohortData) -> "pd.DataFrame":
    def rows(fits: Any) -> Table:
        columns = {name: getattr(fits, name) for name in ("inflow", "outflow", "hindcast", "residuals")}
        return by_mode_rows(fits.modes, "period", np.arange(fits.hindcast.shape[-1]), length=fits.length, **columns)

    return with_dates(fit._long_frame(rows), data)
