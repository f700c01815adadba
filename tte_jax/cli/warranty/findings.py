"""The opening of ``tte warranty``'s report, and its figures of the returns so far by lot and by period."""

from typing import Any

import numpy as np

from ...inputs.nevada.chart import NevadaChart
from ...report.phrases import as_count, as_percent, joined, with_bounds
from ...report.views import View
from ...results.chart import Chart, Series
from ..answer import Answer, coded
from ..comparison import MOST_NAMED, surely_worse
from .flags import WarrantyFlags


def add_findings(answer: Answer, chart: NevadaChart, flags: WarrantyFlags, level: float) -> None:
    fit: Any = answer.fit
    unit, by, now = chart.clock.unit, coded(chart.by, len(chart.shipped))[0], chart.clock.names(np.array(chart.now))
    shipped, returned = chart.shipped.sum(), np.nansum(chart.returns)
    span, records = f"the {flags.forecast} {unit}{'s' * (flags.forecast > 1)} after {now}", answer.summary
    findings = [f"Of {shipped:,.0f} units shipped, {returned:,.0f} have come back ({as_percent(returned / shipped)})."]
    is_rejected = answer.is_rejected

    def total(k: int) -> tuple[float, float, float]:
        ahead = records[k]["forecast"]
        return ahead["total"], ahead["total_lower"], ahead["total_upper"]

    def advice(k: int) -> str:
        if is_rejected[k]:
            better = "" if flags.model else " A form that allows for bad lots or early defects may fit."
            return f"Do not budget on this forecast, as the returns so far do not follow its model.{better}"
        return f"Budget for {as_count(total(k)[0])} returns in {span}, and be ready for {total(k)[2]:,.0f}." * bool(
            fit.ok[k]
        )

    findings += answer.described(
        lambda k: f"The forecast for {span} is {with_bounds(*total(k), as_count)} returns." * bool(fit.ok[k])
    )
    answer.advice = answer.described(advice)
    if len(fit) > 1 and fit.ok.any() and answer.subject.ranking is not None:
        findings.append(surely_worse(answer, ranking := answer.subject.ranking(), level))
        named = joined([answer.labels[k] for k in ranking.surely_worse()], most=MOST_NAMED)
        if not answer.is_few:
            whole = as_count(sum(total(k)[0] for k in np.flatnonzero(fit.ok).tolist()))
            doubt = f" For {is_rejected.sum():,} of them the model does not fit, so it may be far off." * bool(
                is_rejected.any()
            )
            answer.advice.append(
                f"Budget for about {whole} returns in {span}, from the {fit.ok.sum():,} groups with a fit.{doubt}"
            )
        answer.advice += [f"Look into {named}, from which a larger share surely comes back."] * bool(named)
    lots = [
        f"{f'{x} ' * (len(fit) > 1)}{lot}"
        for x, own in zip(answer.labels, records, strict=True)
        for lot in own.get("suspect_lots", ())
    ]
    answer.advice += [f"Find out what went wrong with what was shipped in {joined(lots, most=MOST_NAMED)}."] * bool(
        lots
    )
    more = (
        "No further shipments are counted"
        if not (flags.shipments or chart.planned.any())
        else "The planned shipments are counted"
    )
    cover = f"ends after {flags.warranty_period} {unit}s" if flags.warranty_period else "is taken to have no end"
    answer.findings = [*findings, *answer.findings, f"{more}, and the warranty {cover}."]
    answer.views += [
        View("Returns so far, by lot", fit, lambda k: _by_lot(chart, *_cells(fit.at(k), chart, by == k, flags))),
        View(f"Returns so far, by {unit}", fit, lambda k: _by_period(chart, *_cells(fit.at(k), chart, by == k, flags))),
    ]


def _cells(fit: Any, chart: NevadaChart, is_own: np.ndarray, flags: WarrantyFlags) -> tuple[np.ndarray, ...]:
    """One group's lots, and their returns by age under warranty: as seen, and as the fit expects."""
    lots, ages = np.flatnonzero(is_own & (chart.shipped > 0)), np.arange(chart.returns.shape[1] + 1)
    seen = np.where(ages[1:] <= (flags.warranty_period or np.inf), chart.returns[lots], np.nan)
    return lots, seen, np.where(np.isnan(seen), np.nan, chart.shipped[lots, None] * -np.diff(fit.survival(ages)))


def _by_lot(chart: NevadaChart, lots: np.ndarray, seen: np.ndarray, due: np.ndarray) -> Chart:
    periods, place = np.unique(chart.shipped_in[lots], return_inverse=True)
    sizes = np.bincount(place, chart.shipped[lots])
    seen, due = (100 * np.bincount(place, np.nansum(x, axis=1)) / sizes for x in (seen, due))
    return _chart(chart, periods, seen, due, f"{chart.clock.unit} of shipping", "percent returned so far")


def _by_period(chart: NevadaChart, lots: np.ndarray, seen: np.ndarray, due: np.ndarray) -> Chart:
    returned_in = chart.shipped_in[lots, None] + np.arange(1, seen.shape[1] + 1)
    returned_in -= max(returned_in[~np.isnan(chart.returns[lots])].max(initial=chart.now) - chart.now, 0)
    periods, place = np.unique(returned_in[~np.isnan(seen)], return_inverse=True)
    seen, due = [np.bincount(place, x[~np.isnan(seen)]) for x in (seen, due)]
    return _chart(chart, periods, seen, due, f"{chart.clock.unit} of return", "returns")


def _chart(
    chart: NevadaChart, periods: np.ndarray, seen: np.ndarray, due: np.ndarray, x_label: str, y_label: str
) -> Chart:
    names = chart.clock.names(periods)
    x = names.astype("datetime64[D]") if chart.clock.is_dated else names
    return Chart(
        x_label, y_label, [Series(x, seen, "observed", "points", colour=6), Series(x, due, "expected by the fit")]
    )
