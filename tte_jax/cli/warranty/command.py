"""``tte warranty``."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

import tte_jax as tte

from ...files.messages import Doubt
from ...inputs.nevada.chart import PASSED_LAST_AGE, NevadaChart, read_nevada_chart
from ...report.phrases import Clock
from ...report.views import Ranking, Subject, View
from ...survival.families import FAMILIES
from ..answer import Answer, coded
from ..distributions import add_lives, add_share, add_sigma, fitted_curve, views_of
from ..flags import UsageError, given, numbers, refuse
from ..messages import progress
from ..output import check_output, deliver
from ..shared_flags import OutputFlags, ReadFlags
from .findings import add_findings
from .flags import ChartFlags, WarrantyFlags, check_chart
from .lots import add_lots


def warranty(data: ChartFlags, flags: WarrantyFlags, output: OutputFlags, reading: ReadFlags) -> None:
    """How many units will come back, from a Nevada chart of shipments and returns.

    \b
    tte warranty FILE [--warranty-period 12] [--shipments 500] [--by COL]
    tte warranty FILE --model auto [--show lots]
    tte warranty FILE --returns COL --return-period COL       (a long file)
    """
    check_chart(data)
    refuse(given(output, "unit"), "does not apply to a chart, whose dates give its periods. See --period")
    if len((family := FAMILIES[flags.family]).shapes) > 1:
        refuse(given(flags, "shape"), f"does not apply to --family {family.name}, which has several shapes")
    if flags.show == "lots" and flags.model is None:
        raise UsageError("--show lots needs --model auto.")
    check_output(output, [data.file], has_bounds=True)
    asked = {name: numbers(name, texts) for name, texts in given(flags, "at", "quantile").items()}
    shipments = numbers("shipments", flags.shipments or ["0"])
    if len(shipments) not in (1, flags.forecast) or min(shipments) < 0:
        raise UsageError(f"--shipments takes one count, or one for each of the {flags.forecast} periods of --forecast.")
    with progress("Reading"):
        columns = {name: value for name, value in given(data).items() if name != "file"}
        chart = read_nevada_chart(reading.read(data.file), **columns, warranty_period=flags.warranty_period)

    def fit() -> Answer:
        by, labels = coded(chart.by, len(chart.shipped))
        options = given(flags, "model", "family", "shape", "cure", "knots", "ages", "warranty_period")
        oldest_first = np.argsort(chart.shipped_in, kind="stable")
        shipped, returns, groups = (each[oldest_first] for each in (chart.shipped, chart.returns, by))
        fit: Any = tte.warranty(shipped, returns, by=groups, **options)._replace(labels=labels)
        notes = _in_the_chart_s_terms(fit._provenance.notes, chart, data)
        answer = Answer(fit, notes, heeded=f"--bounds {flags.bounds}")
        interval: dict[str, Any] = {"level": output.confidence}
        if flags.model is not None:
            add_lots(answer, chart, chart.shipped_in[oldest_first], groups, flags.forecast, output.confidence)
        else:
            interval["method"] = flags.bounds
            if flags.bounds == "likelihood" and fit._family.standard is None:
                interval["method"] = "wald"
                what = "a fit with --cure" if flags.cure else f"the {family.title} family"
                answer.notes.append(f"{what} has no likelihood bounds, so these are Wald's.")
            _add_parameters(answer, interval, chart.clock.unit)
        add_lives(answer, asked, interval)
        if flags.model is None:
            add_sigma(answer, flags.shape)
        answer.tables["curves"] = lambda: fitted_curve(fit, fit.last_time, interval)
        answer.views = views_of(fit)
        plan = np.zeros((len(labels), flags.forecast + 1))
        np.add.at(plan, (by, np.minimum(chart.wait, flags.forecast)), chart.planned)
        _add_forecast(answer, chart, plan[:, :-1] + shipments, output.confidence)
        oldest = np.minimum(fit.last_time + flags.forecast, flags.warranty_period or np.inf)
        answer.caution_beyond_the_data("The forecast", oldest, fit.last_time)
        answer.subject = _subject(fit, chart, flags, interval)
        if output.report is not None:
            add_findings(answer, chart, flags, output.confidence)
        return answer

    is_for_reading = output.format == "table" and (chart.by is None) and not asked
    show = flags.show or ("forecast" if is_for_reading else "summary")
    # A report lists the settings, and these two have no part in a chosen form.
    used = dataclasses.replace(flags, family=None, bounds=None) if flags.model else flags
    deliver("warranty", fit, show, output, [data, used, reading])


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


def _add_parameters(answer: Answer, interval: dict[str, Any], unit: str) -> None:
    fit: Any = answer.fit
    answer.add_bounds("scale", fit.scale_interval(**interval))
    answer.add_bounds("shape", fit.shape_interval(**interval))
    add_share(answer, interval)
    if len(fit) == 1 and fit.ok[0]:
        shapes = fit.shape if isinstance(fit.shape, dict) else {"shape": fit.shape}
        figures = [f"{name} {values[0]:.4g}" for name, values in (shapes | {"scale": fit.scale}).items()]
        share = "" if fit.share is None else f", for the {fit.share[0]:.3%} that can fail"
        answer.notes.append(f"the fit has {' and '.join(figures)} {unit}s{share} (--show summary).")


def _in_the_chart_s_terms(notes: Sequence[str], chart: NevadaChart, data: ChartFlags) -> list[str]:
    """The reader's notes and the fit's. The file has dates, which settle some doubts and give others a way out."""
    from ...fleets.warranty.checks import BY_CALENDAR, RUNNING_TOTALS, UNREACHED

    found = list(chart.notes)
    for note in notes:
        if note.startswith(UNREACHED):
            latest, now = chart.clock.names(np.array([chart.last_return, chart.now]))
            ahead = (
                f"nothing came back after {latest}. If the zeros after it lie in the future, use --as-of {latest}. "
                f"If they are true, say so with --as-of {now}."
            )
            if data.as_of is None and chart.last_return < chart.now:  # The cohorts' ages are in doubt until then.
                found = [each for each in found if PASSED_LAST_AGE not in each]
            some = "some cohorts end in a run of zeros. If those are yet to be counted, the fit is too hopeful."
            found += [Doubt(ahead if chart.last_return < chart.now else some)] * (data.as_of is None)
        elif note.startswith(BY_CALENDAR):
            text = "the later cohorts start with zeros. If the columns are calendar periods, use --columns periods."
            found += [Doubt(text)] * chart.is_by_age
        elif note.startswith(RUNNING_TOTALS):
            text = (
                "no cohort's returns ever fall. If they are running totals, the result is wrong: use --cumulative. "
                "If each cell counts its own period alone, as with steep wear-out, the result stands."
            )
            found += [Doubt(text)] * (not data.cumulative)
        else:
            found.append(note)
    return found


def _subject(fit: Any, chart: NevadaChart, flags: WarrantyFlags, interval: dict[str, Any]) -> Subject:
    unit, age = chart.clock.unit, flags.warranty_period or chart.returns.shape[1]

    def ranking() -> Ranking:
        least, most = fit.interval(age, **interval)
        figures = [100 * (1 - x) for x in (fit.survival(age), most, least)]
        typical = ("the typical group", float(np.nanmedian(figures[0]))) if fit.ok.any() else None
        return Ranking(f"Percent returned within {age} {unit}s", *figures, mark=typical, worse="high")

    names = {"periods in service": f"{unit}s in service", "survival probability": "share not returned"}
    model = (
        "Warranty forecast by the best form" if flags.model else f"{FAMILIES[flags.family].heading} warranty forecast"
    )
    return Subject(model, names, functools.cache(ranking), clock=Clock(f"{unit}s", chart.returns.shape[1]))
