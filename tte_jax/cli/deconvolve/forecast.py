"""``tte deconvolve --forecast``."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ...files.messages import Doubt
from ...report.views import View
from ...results.chart import Chart
from ..answer import Answer, keys_of
from ..flags import UsageError, given, numbers
from .data import CohortData
from .dated import dates_of, with_dates
from .flags import CohortFlags

if TYPE_CHECKING:
    import pandas as pd

    from ...markov.forecast import OutflowForecast

_FEWEST_DRAWN = 5
"""With fewer in every period, a band of whole counts is a block, and the running total says more."""


def planned_inflow(flags: CohortFlags) -> Any:
    if flags.planned_inflow == ["projected"]:
        return "projected"
    planned = numbers("planned_inflow", flags.planned_inflow or ["0"])
    if len(planned) not in (1, flags.forecast) or min(planned) < 0:
        raise UsageError(
            f"--planned-inflow takes one count, or one for each of the {flags.forecast} periods, or projected."
        )
    return np.squeeze(planned)


def add_forecast(
    answer: Answer, data: CohortData, flags: CohortFlags, planned: Any, level: float
) -> "OutflowForecast | None":
    if flags.forecast is None:
        return None
    fit: Any = answer.fit
    options = given(flags, "sum_over") | ({} if flags.drift else {"window": data.week})
    forecast = fit.forecast(flags.forecast, key=flags.seed or 0, inflow=planned, level=level, **options)
    answer.add_forecast(forecast)
    title = "Forecast" if flags.planned_inflow else "Forecast, with no further inflow"
    kind = "outflow" if np.any(forecast.mean >= _FEWEST_DRAWN) else "total"
    answer.views.append(View(title, forecast, kind, lambda chart: _dated(chart, forecast, data, kind)))
    if not flags.planned_inflow:
        answer.notes.append(
            Doubt(
                "the forecast assumes no further inflow, so it counts only the cases or units that are in already. "
                "Pass --planned-inflow with the number expected in each period, or projected to carry on their trend, "
                "or 0 to confirm that there are none."
            )
        )
    if isinstance(planned, str):
        answer.notes += map(Doubt, forecast.at(int(np.argmax(forecast.ok)))._projection_notes())
    columns = {}
    if flags.service_level is not None:
        columns["spares"] = forecast.spares(flags.service_level)
        answer.add("spares", columns["spares"][..., -1], fit.modes)
    if flags.quantile is not None:
        ranks = numbers("quantile", flags.quantile)
        columns |= zip(
            (f"quantile_{key}" for key in keys_of(ranks)), np.moveaxis(forecast.quantile(ranks), -1, 0), strict=True
        )

    def table() -> "pd.DataFrame":
        frame = forecast.to_frame().assign(**{name: values.ravel() for name, values in columns.items()})
        return with_dates(frame, data) if flags.drift else frame  # which keeps its released column of positions

    answer.tables["forecast"] = table
    return forecast


def _dated(chart: Chart, forecast: "OutflowForecast", data: CohortData, kind: str) -> Chart:
    """A figure does not tell its group, so it has dates only if all groups have the same."""
    starts = np.asarray(forecast.first_period) + list(data.shifts.values())
    y_label = f"in each {data.period}" if forecast.sum_over == 1 else f"in {forecast.sum_over} {data.period}s"
    y_label = "total from now on" if kind == "total" else y_label
    if data.period == "period" or np.ptp(starts):
        return chart._replace(y_label=y_label)
    periods = forecast.at(0)._when()["period"]
    dates = np.array(dates_of(periods, data.labels[:1] * len(periods), data), "datetime64[D]")
    x_label = "date" if forecast.sum_over == 1 else "first date"
    return chart._replace(x_label=x_label, y_label=y_label, series=[each._replace(x=dates) for each in chart.series])
