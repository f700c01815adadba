"""The opening of ``tte growth``'s report: whether the rate rises or falls, and whether a target will be met."""

from collections import Counter
from typing import Any

import numpy as np

import tte_jax as tte

from ...files.messages import counted
from ...report.phrases import as_count, as_ratio, joined, with_bounds
from ...report.views import Ranking, View
from ...results.chart import Chart, Series
from ..answer import Answer, of_group
from ..comparison import MOST_NAMED, surely_worse
from .flags import GrowthFlags

RISING, FALLING, UNKNOWN = "rate rises", "rate falls", "not known"
_REJECTED = 0.01
_MEANINGS = {RISING: "is rising", FALLING: "is falling", UNKNOWN: "is not shown to rise or fall"}
_ADVICE = {
    RISING: (
        "Find out why events are coming faster, and plan for more of them. If these are repairs, an overhaul may pay."
    ),
    FALLING: (
        "Keep to the present course, as events are becoming rarer. Do not count on that trend far beyond the data."
    ),
    UNKNOWN: "Plan on the present rate, and count on no improvement, as the data show no trend.",
}


def latest_betas(fit: Any, level: float) -> Ranking:
    phases = getattr(fit, "phases", np.ones(len(fit), int))
    latest = np.arange(len(fit)), np.maximum(phases - 1, 0)
    beta, lower, upper = (x[latest] for x in (fit.beta, *fit.beta_interval(level=level)))
    label = "Beta of the latest phase" if phases.max() > 1 else "Beta"
    return Ranking(label, beta, lower, upper, mark=("a steady rate", 1), worse="high")


def add_findings(
    answer: Answer, flags: GrowthFlags, plan: "tte.GrowthPlan | None", level: float, *, has_mtbf: bool
) -> None:
    fit: Any = answer.fit
    betas, clock, records = latest_betas(fit, level), answer.subject.clock, answer.summary
    verdicts = np.where(betas.lower > 1, RISING, np.where(betas.upper < 1, FALLING, UNKNOWN)).tolist()
    answer.add("verdict", verdicts, in_report_alone=True)
    mtbfs = final_mtbf(fit, level) if has_mtbf else None

    def finding(k: int) -> str:
        if not fit.ok[k]:
            return ""
        since = f"Since the last change, at {breaks[-1]}, the" if (breaks := records[k].get("breaks")) else "The"
        beta = as_ratio(*of_group(betas[1:4], k))
        text = f"{since} rate {_MEANINGS[verdicts[k]]}: beta is {beta}, where 1 is a steady rate."
        if mtbfs is not None:
            text += f" The mean time between failures (MTBF) is now {clock.span(*of_group(mtbfs, k))}."
        if ahead := records[k].get("fleet_forecast") or records[k].get("forecast"):
            count = with_bounds(ahead["mean"], ahead["lower"], ahead["upper"], as_count)
            whose = f" among the {ahead['systems']:,} systems" if "fleet_forecast" in records[k] else ""
            text += (
                f" Expect {count} more{whose} in the next {clock.span(records[k]['forecast']['time'] - fit.end[k])}."
            )
        return text

    findings, advice = [f"The fit counts {counted(round(np.nansum(fit.n_events)), 'event')}."], []
    if len(fit) > 1 and isinstance(fit, tte.PooledCrowAMSAA) and answer.subject.ranking and np.any(fit.ok):
        findings.append(surely_worse(answer, ranking := answer.subject.ranking(), level))
        named = joined([answer.labels[k] for k in ranking.surely_worse()], most=MOST_NAMED)
        advice += [f"Look first at {named}, where events are surely more frequent than is typical."] * bool(named)
    if answer.is_few:
        findings += answer.described(finding)
    else:
        counts, most = Counter(verdicts), np.argsort(-np.nan_to_num(fit.n_events), kind="stable")[:3]
        findings.append(
            f"The rate surely rises in {counted(counts[RISING], 'group')}, and falls in {counts[FALLING]:,}. For the "
            f"other {counts[UNKNOWN]:,} it is not known. The most events came from "
            f"{joined([f'{answer.labels[k]} ({fit.n_events[k]:,.0f})' for k in most])}."
        )
    if flags.target_mtbf is not None and mtbfs is not None:
        answer.add("mtbf", mtbfs[0], in_report_alone=True)
        answer.add_bounds("mtbf", (mtbfs[1], mtbfs[2]), in_report_alone=True)
        advice += _on_target(answer, flags.target_mtbf, mtbfs, verdicts)
    if not (answer.advice or advice):
        rising = joined([answer.labels[k] for k in betas.surely_worse()], most=MOST_NAMED)
        of_many = (
            f"Look first at {rising}, where the rate is surely rising."
            if rising
            else "No group's rate is shown to rise, so none needs singling out."
        )
        advice = answer.described(lambda k: _ADVICE[verdicts[k]] * bool(fit.ok[k])) or [of_many] * bool(fit.ok.any())
    answer.findings, answer.advice = findings + answer.findings, answer.advice + advice
    _withhold(answer)
    if has_mtbf and isinstance(fit, tte.CrowAMSAA):
        view = View("MTBF over time", fit, "mtbf", lambda chart: _with_aims(chart, flags, plan))
        answer.views.insert(0 if flags.target_mtbf else len(answer.views), view)


def _withhold(answer: Answer) -> None:
    """One power law can hide a turn for the worse. The test needs event times in one phase."""
    fit: Any = answer.fit
    if not isinstance(answer.fit, tte.CrowAMSAA) or fit.grouped:
        return
    if not (is_rejected := fit.ok & (fit.cramer_von_mises().p_value < _REJECTED / np.sqrt(len(fit)))).any():
        return
    text = "One power law does not fit the events, so the trend and the MTBF may be far off. Try --phases auto."
    answer.caution_where(is_rejected, text)
    why = (
        "one trend does not fit the whole record, so the rate may have turned. Look at the latest events, and fit it "
        "in phases"
    )
    if np.all(is_rejected | ~fit.ok):
        answer.advice = [f"Do not act on this page's figures: {why}."]
    else:
        whose = joined([answer.labels[k] for k in np.flatnonzero(is_rejected)], most=MOST_NAMED)
        answer.advice.insert(0, f"Do not act on the figures for {whose}: {why}.")


def final_mtbf(fit: Any, level: float) -> tuple[np.ndarray, ...]:
    """With Crow's exact bounds where they hold."""
    lower, upper = fit.mtbf_interval(level=level)
    if isinstance(fit, tte.CrowAMSAA) and not fit.grouped:
        exact = fit.crow_interval(level=level)
        lower, upper = (np.where(np.isnan(own), other, own) for own, other in zip(exact, (lower, upper), strict=True))
    return np.asarray(fit.mtbf()), lower, upper


def _on_target(answer: Answer, target: float, mtbfs: tuple[np.ndarray, ...], verdicts: list[str]) -> list[str]:
    fit: Any = answer.fit
    (mtbf, lower, _), clock = mtbfs, answer.subject.clock
    aim = f"the target MTBF of {target:,.15g} {clock.unit}".strip()

    def advice(k: int) -> str:
        if not fit.ok[k]:
            return ""
        if mtbf[k] >= target:
            if verdicts[k] == RISING:
                return f"Do not accept yet: {aim} seems met now, but failures are surely coming faster. Find out why."
            sure = lower[k] >= target
            return (
                f"Accept: {aim} is met, even at the lower bound."
                if sure
                else f"Test on: {aim} seems met, but not surely."
            )
        if verdicts[k] != FALLING:
            return f"Change the design or the fixes: {aim} is not met, and the MTBF is not shown to be growing."
        when = clock.span(answer.summary[k]["time_to_mtbf"])
        return f"Keep testing and fixing: {aim} is not met yet. If growth goes on as it has, that takes {when} in all."

    short = joined([answer.labels[k] for k in np.argsort(mtbfs[2]) if mtbfs[2][k] < target], most=MOST_NAMED)
    tally = (
        f"In {counted(int(np.count_nonzero(lower >= target)), 'group')}, {aim} is surely met."
        + f" Look first at {short}, which surely fall short." * bool(short)
    )
    return answer.described(advice) if answer.is_few else [tally]


def _with_aims(chart: Chart, flags: GrowthFlags, plan: "tte.GrowthPlan | None") -> Chart:
    if not chart.series or flags.target_mtbf is None:
        return chart
    t = np.linspace(0, max(chart.series[0].x[-1], flags.target_time or 0), 300)
    aims = [Series(t, np.full(len(t), flags.target_mtbf), "target", colour=1)]
    aims += [] if plan is None else [Series(t, plan.mtbf(t), "plan", colour=2)]
    return chart._replace(series=[*chart.series, *aims])
