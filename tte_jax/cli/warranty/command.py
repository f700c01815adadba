"""``tte warranty``."""

from typing import Any

import numpy as np

import tte_jax as tte

from ...inputs.nevada.chart import NevadaChart, read_nevada_chart
from ...report.views import Ranking, Subject, View
from ..answer import Answer, coded
from ..distributions import FAMILY_NAMES, add_lives, fitted_curve, views_of
from ..flags import UsageError, given, numbers
from ..messages import in_flags, progress
from ..output import check_output, deliver
from ..shared_flags import OutputFlags, ReadFlags
from .flags import ChartFlags, WarrantyFlags, check_chart

_UNLIKELY_TO_MISS = 5
"""So many expected returns all fail to come less than once in a hundred times."""


def warranty(data: ChartFlags, flags: WarrantyFlags, output: OutputFlags, reading: ReadFlags) -> None:
    """How many units will come back, from a Nevada chart of shipments and returns.

    \b
    tte warranty FILE [--warranty-period 12] [--shipments 500] [--by COL]
    tte warranty FILE --returns COL --return-period COL       (a long file)
    """
    check_chart(data)
    check_output(output, [data.file], has_bounds=True)
    asked = {name: numbers(name, texts) for name, texts in given(flags, "at", "quantile").items()}
    shipments = numbers("shipments", flags.shipments or ["0"])
    if len(shipments) not in (1, flags.forecast) or min(shipments) < 0:
        raise UsageError(f"--shipments takes one count, or one for each of the {flags.forecast} periods of --forecast.")
    with progress("Reading"):
        columns = {name: value for name, value in given(data).items() if name != "file"}
        chart = read_nevada_chart(reading.read(data.file), **columns)

    def fit() -> Answer:
        by, labels = coded(chart.by, len(chart.shipped))
        options = given(flags, "family", "shape", "ages", "warranty_period")
        fit = tte.warranty(chart.shipped, chart.returns, by=by, **options)._replace(labels=labels)
        answer = Answer(fit, [*chart.notes, *map(in_flags, fit._provenance.notes)], heeded=f"--bounds {flags.bounds}")
        interval = {"level": output.confidence, "method": flags.bounds}
        answer.add_bounds("scale", fit.scale_interval(**interval))
        answer.add_bounds("shape", fit.shape_interval(**interval))
        add_lives(answer, asked, interval)
        answer.tables["curves"] = lambda: fitted_curve(fit, fit.last_time, interval)
        answer.views = views_of(fit)
        plan = np.zeros((len(labels), flags.forecast + 1))
        np.add.at(plan, (by, np.minimum(chart.wait, flags.forecast)), chart.planned)
        _add_forecast(answer, chart, plan[:, :-1] + shipments, output.confidence)
        oldest = np.minimum(fit.last_time + flags.forecast, flags.warranty_period or np.inf)
        answer.caution_beyond_the_data("The forecast", oldest, fit.last_time)
        if flags.warranty_period is None:
            _doubt_silence(answer, chart, by)
        answer.subject = _subject(fit, chart, flags, interval)
        return answer

    is_for_reading = output.format == "table" and (chart.by is None) and not asked
    deliver(
        "warranty", fit, flags.show or ("forecast" if is_for_reading else "summary"), output, [data, flags, reading]
    )


def _add_forecast(answer: Answer, chart: NevadaChart, plan: np.ndarray, level: float) -> None:
    fit: Any = answer.fit
    forecast, unit = fit.forecast(plan.shape[1], shipments=plan, level=level), chart.clock.unit
    names = chart.clock.names(chart.now + 1 + np.arange(plan.shape[1]))
    answer.add_forecast(forecast)

    def by_period() -> Any:
        frame = forecast.to_frame()
        frame.insert(3, "period", np.tile(names, len(fit)))
        return frame

    def dated(figure: Any) -> Any:
        x = names.astype("datetime64[D]") if chart.clock.is_dated else names
        return figure._replace(series=[each._replace(x=x) for each in figure.series], x_label=unit)

    answer.tables["forecast"] = by_period
    answer.views += [
        View(f"Returns to come in each {unit}", forecast, "returns", dated),
        View("Returns to come, in total", forecast, "total", dated),
    ]
    if len(fit) == 1 and fit.ok[0]:
        answer.notes.append(
            f"the fit has shape {fit.shape[0]:.4g} and scale {fit.scale[0]:.4g} {unit}s (--show summary)."
        )


def _doubt_silence(answer: Answer, chart: NevadaChart, by: np.ndarray) -> None:
    """Where a warranty has ended, a chart shows no returns, and they would pass for good years."""
    fit: Any = answer.fit
    last = np.zeros(len(fit), int)
    np.maximum.at(last, by, np.max((chart.returns > 0) * np.arange(1, chart.returns.shape[1] + 1), axis=1))
    hazard = -np.log(np.maximum(fit.survival(np.arange(fit.in_service.shape[-1])), 1e-300))
    due = np.sum(
        fit.in_service
        * np.maximum(hazard - hazard[np.arange(len(fit)), np.minimum(last, hazard.shape[1] - 1), None], 0),
        axis=1,
    )
    for position in np.flatnonzero(due > _UNLIKELY_TO_MISS).tolist():
        answer.caution(
            position,
            f"Nothing came back after age {last[position]}, though the fit expects some to. If the warranty ends "
            "there, the fit is too hopeful: use --warranty-period.",
        )


def _subject(fit: Any, chart: NevadaChart, flags: WarrantyFlags, interval: dict[str, Any]) -> Subject:
    unit, age = chart.clock.unit, flags.warranty_period or chart.returns.shape[1]

    def ranking() -> Ranking:
        least, most = fit.interval(age, **interval)
        return Ranking(
            f"Percent returned within {age} {unit}s", *(100 * (1 - x) for x in (fit.survival(age), most, least))
        )

    ahead = f"The forecast covers the {flags.forecast} {unit}s after {chart.clock.names(np.array(chart.now))}."
    names = {"periods in service": f"{unit}s in service", "survival probability": "share not returned"}
    return Subject(f"{FAMILY_NAMES[flags.family]} warranty forecast", names, ranking, findings=[ahead])
