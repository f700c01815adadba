"""The opening of ``tte deconvolve``'s report: how things stand, in a few sentences."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...files.messages import Doubt, counted
from ...report.phrases import as_percent, as_short, joined, with_bounds
from ...report.views import View
from ...results.chart import Chart
from ..answer import Answer
from ..comparison import advice_on_ranking
from .data import CohortData
from .dated import dated_chart


def add_situation(answer: Answer, data: CohortData, reproduction: Any, forecast: Any) -> None:
    """Many groups get their totals alone, as the table and the ranking compare them."""
    fit: Any = answer.fit
    come, gone = np.nansum(fit.inflow, axis=-1), np.nansum(fit.outflow, axis=-1)
    answer.add("total_inflow", come, in_report_alone=True)
    answer.add("total_outflow", gone, fit.modes, in_report_alone=True)
    findings = [_totals(data, fit.modes, come.sum(), gone.sum(axis=0))]
    if len(fit) > 1:
        findings[0] += " Those are of all groups together."
    if "accumulated" not in data.arguments and np.any(np.isnan(fit.outflow) & (np.asarray(fit.inflow) > 0)[:, None]):
        findings[0] += " Some periods' outcomes are unobserved or not fitted, so the totals and crude rates lack them."
    records = answer.report_summary()

    def situation(position: int) -> list[str]:
        record = records[position]
        sentences = [
            _trend(data, data.known_inflow[position]),
            _reproduction(data, record, reproduction and reproduction.at(position)),
        ]
        if record["status"] == "ok":
            sentences += [_shares(data, record, mode) for mode in fit.modes]
            sentences += [_forecast(data, record, forecast.at(position))] if forecast is not None else []
        return [f"{record['group']}: " * (len(fit) > 1) + text for text in sentences if text]

    if answer.is_few:
        findings += [text for position in range(len(fit)) for text in situation(position)]
        answer.advice = answer.described(lambda k: _advice(data, records[k], fit.modes, forecast))
    else:
        answer.advice = advice_on_ranking(answer, "the highest corrected rates")
        if forecast is not None:
            findings.append(
                f"The forecasts are of the next {_horizon(data, forecast)}. They assume {_assumption(data, forecast)}."
            )
    if any(isinstance(note, Doubt) for note in data.notes):
        findings.append("The file has faults or gaps that these bounds do not allow for. Read the warnings below.")
    late = ", and for late reports" * (fit.completeness is not None)
    findings.append(
        "A crude rate is the outcomes so far over the inflow so far, so it is too low while outcomes are still to "
        f"come. A corrected rate allows for that delay{late}."
    )
    answer.findings = findings

    def named(chart: Chart) -> Chart:
        return dated_chart(chart._replace(y_label=f"{data.inflow_name} in each {data.period}"), data)

    # Several groups are compared by the first view, which is not to be this one.
    answer.views.insert(
        0 if len(fit) == 1 else len(fit.modes), View(f"Curve of {data.inflow_name}", fit, "inflow", named)
    )


def _advice(data: CohortData, record: Mapping[str, Any], modes: tuple[str, ...], forecast: Any) -> str:
    name = "overall_share" if "overall_share" in record else "share"
    known = [mode for mode in modes if record["status"] == "ok" and not np.isnan(record[name][mode])]
    if not known:
        return ""
    rates = joined([f"{_figure(record, name, mode)} as {mode}" for mode in known])
    text = f"Plan on the corrected rates, and not the crude ones: of the {data.inflow_name}, expect {rates}."
    if "spares" in record:
        spares = [f"{_count(record['spares'][mode])} spares for {mode}" for mode in known]
        return f"{text} Hold {joined(spares)}."
    if forecast is None:
        return text
    most = joined([f"{mode} up to {_count(record['forecast']['total_upper'][mode])}" for mode in known])
    return f"{text} In the next {_horizon(data, forecast)}, be ready for {most}."


def _totals(data: CohortData, modes: tuple[str, ...], come: float, gone: np.ndarray) -> str:
    totals = [
        f"{data.inflow_name} {come:,.0f}",
        *(f"{mode} {count:,.0f}" for mode, count in zip(modes, gone, strict=True)),
    ]
    last = data.dates[-1] if data.period == "day" else f"the end of the {data.period} {data.dates[-1]}"
    return f"Totals from {data.dates[0]} to {last}: {'; '.join(totals)}."


def _trend(data: CohortData, inflow: np.ndarray) -> str:
    last = inflow[: np.flatnonzero(~np.isnan(inflow)).max(initial=-1) + 1][-2 * data.week :]
    if len(last) < 2 * data.week or np.isnan(last).any():
        return ""
    span, (before, now) = counted(data.week, data.period).removeprefix("1 "), last.reshape(2, -1).sum(axis=1)
    return f"New {data.inflow_name}: {now:,.0f} in the last {span}, after {before:,.0f} in the {span} before."


def _reproduction(data: CohortData, record: Mapping[str, Any], reproduction: Any) -> str:
    if reproduction is None or np.isnan(record["r"]):
        return ""
    time = f"{as_short(abs(record['doubling_time']))} {data.period}s"
    verdict = "so it is not clear whether the cases are rising or falling"
    if record["r_lower"] > 1 or record["r_upper"] < 1:
        verdict = (
            f"so the cases are {'rising, and double' if record['r'] > 1 else 'falling, and halve'} in about {time}"
        )
    if any(reproduction._doubts().values()):
        verdict = "but the last counts make that doubtful: see the warnings"
    interval = f"{as_short(float(reproduction.generation @ np.arange(len(reproduction.generation))))} {data.period}s"
    r = with_bounds(record["r"], record["r_lower"], record["r_upper"])
    return f"With a generation interval of {interval}, R is {r}, {verdict}."


def _figure(record: Mapping[str, Any], name: str, mode: str, form: Any = as_percent) -> str:
    return with_bounds(*(record.get(name + end, {}).get(mode) for end in ("", "_lower", "_upper")), form=form)


def _shares(data: CohortData, record: Mapping[str, Any], mode: str) -> str:
    corrected = "overall_share" if "overall_share" in record else "share"
    text = f"{mode[:1].upper()}{mode[1:]}: the crude rate is {_figure(record, 'crude_share', mode)}."
    if np.isnan(record[corrected][mode]):
        return text
    whose = (
        f"that with which the {data.inflow_name} so far will end"
        if corrected == "overall_share"
        else "taken to be constant"
    )
    text += f" The corrected rate, {whose}, is {_figure(record, corrected, mode)}."
    if (date := record.get("latest_date", {}).get(mode)) is not None:
        latest = _figure(record, "latest_share", mode)
        text += f" For the {data.inflow_name} of {date}, the latest that can be judged, it is {latest}."
    if record.get("unreported", {}).get(mode, 0) >= 0.5:
        text += f" About {_figure(record, 'unreported', mode, _count)} have happened and are not reported yet."
    return text


def _count(value: float) -> str:
    return f"{value:,.0f}"


def _forecast(data: CohortData, record: Mapping[str, Any], forecast: Any) -> str:
    totals = record["forecast"]
    figures = [
        f"{mode} {_figure(totals, 'total', mode, _count)}"
        for mode in forecast.modes
        if not np.isnan(totals["total"][mode])
    ]
    assumption = _assumption(data, forecast)
    return f"Forecast for the next {_horizon(data, forecast)}: {'; '.join(figures)}. It assumes {assumption}."


def _horizon(data: CohortData, forecast: Any) -> str:
    return counted(forecast.mean.shape[-1] * forecast.sum_over, data.period)


def _assumption(data: CohortData, forecast: Any) -> str:
    name, more = data.inflow_name, forecast.inflow.sum(axis=-1).max()
    if forecast._trend_window is None:
        return f"the planned {name}, {more:,.0f} in all" if more else f"no further {name}"
    text = f"that the recent trend in {name} goes on and soon levels off"
    return (
        text if forecast.batch_shape else f"{text}, which gives about {more:,.0f} more. The bounds allow for its error"
    )
