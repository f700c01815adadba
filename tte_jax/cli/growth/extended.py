"""``tte growth --mode``: the MTBF to expect once the delayed fixes are made."""

from typing import Any

import numpy as np

import tte_jax as tte

from ...files.messages import Doubt
from ...files.table import Table
from ...files.values.numbers import is_gap
from ...report.phrases import Clock, as_percent
from ...report.views import Ranking, Subject, View
from ...results.chart import Forest
from ...results.text import percent
from ..answer import Answer
from ..comparison import advice_on_ranking
from ..flags import UsageError, assignments, items, number, numbers
from .data import GrowthData
from .flags import EventFlags, GrowthFlags

_STAGES = ("demonstrated", "projected", "potential")


def projection(
    table: Table, data: GrowthData, flags: GrowthFlags, events: EventFlags, clock: Clock, level: float
) -> Answer:
    arguments = {name: data.arguments[name] for name in ("time", "weight", "end", "by")}
    if arguments["time"].dtype.kind == "M":
        raise UsageError("--mode needs the time on test at each failure in --time, and not its date.")
    rows, cells = np.searchsorted(table._layout.rows, np.asarray(data.rows)), table._cells(str(events.mode))
    is_failure = np.isin(np.arange(len(table)), rows if arguments["weight"] is None else rows[arguments["weight"] > 0])
    if (is_blank := cells.holding([is_gap(value) for value in cells.values]).ravel() & is_failure).any():
        raise cells.error(is_blank, "names no mode. Write A if the failure's cause will not be fixed.")
    modes = np.where(is_failure, table.labels(str(events.mode)), "A")[rows]
    fit: Any = tte.crow_extended(mode=modes, effectiveness=_effectiveness(table, rows, events), **arguments)
    fit = fit._replace(labels=data.labels)
    kinds = [note if "never fixed" not in note else Doubt(note) for note in fit._provenance.notes]
    answer = Answer(fit, [*data.notes, *kinds], tables={"curves": lambda: fit.to_frame(level=level)})
    bounds = {stage: getattr(fit, f"{stage}_interval")(level=level) for stage in _STAGES}
    for stage in _STAGES:
        answer.add_bounds(f"{stage}_mtbf", bounds[stage])

    def chart(position: int) -> Forest:
        forest = fit.at(position)._chart("mtbf", level)
        label = f"MTBF{f' in {clock.unit}' * bool(clock.unit)}, with {percent(level)} interval"
        return forest._replace(
            x_label=label + ". The line is the target" * bool(flags.target_mtbf), no_effect=flags.target_mtbf or 0
        )

    answer.views = [View("MTBF before and after the fixes", fit, chart)]  # pyright: ignore
    target = None if flags.target_mtbf is None else ("the target", flags.target_mtbf)
    ranking = Ranking("MTBF after the fixes", fit.projected_mtbf, *bounds["projected"], mark=target, worse="low")
    answer.subject = Subject("Projection past delayed fixes", ranking=lambda: ranking, can_overlay=False, clock=clock)
    _describe(answer, bounds, flags.target_mtbf, level)
    return answer


def _effectiveness(table: Table, rows: np.ndarray, events: EventFlags) -> Any:
    import pandas as pd

    texts = events.effectiveness or []
    if len(texts) == 1 and "=" not in texts[0] and not set(texts[0]) <= set("0123456789.,eE+-% "):
        return pd.Series(table.numbers(texts[0])[rows])
    if "=" in texts[0]:
        return {
            mode: number("effectiveness", text) for mode, text in assignments("effectiveness", items(texts)).items()
        }
    return np.squeeze(numbers("effectiveness", texts))


def _describe(answer: Answer, bounds: dict[str, Any], target: float | None, level: float) -> None:
    fit: Any = answer.fit
    clock = answer.subject.clock

    def mtbf(stage: str, k: int) -> str:
        return clock.span(*(float(x[k]) for x in (getattr(fit, f"{stage}_mtbf"), *bounds[stage])))

    def finding(k: int) -> str:
        if not fit.n_events[k]:
            return ""
        text = (
            f"The test of {clock.span(float(fit.end[k]))} had {fit.n_events[k]:,.0f} failures, and demonstrated an "
            f"MTBF of {mtbf('demonstrated', k)}."
        )
        return text + bool(fit.ok[k]) * (
            f" Fixes are planned for {fit.n_modes[k]:,.0f} modes, which caused {fit.n_delayed[k]:,.0f} of them. "
            "If those remove "
            f"{as_percent(fit.mean_effectiveness[k])} of their failures on average, as is assumed, the MTBF "
            f"becomes {mtbf('projected', k)}. "
            f"Finding and fixing every such mode would give {mtbf('potential', k)}."
        )

    def advice(k: int) -> str:
        if not fit.ok[k]:
            return ""
        lower, aim = bounds["projected"][0][k], f"the target of {target or 0:,.15g} {clock.unit}".strip()
        if target is None:
            return (
                f"Make the fixes, and then count on an MTBF of at least {clock.span(float(lower))}. It is a "
                "projection, so confirm it by a test."
            )
        if fit.projected_mtbf[k] >= target:
            return (
                "Make the fixes, and confirm them by a test. They should meet "
                f"{aim}{', though that is not sure' * bool(lower < target)}."
            )
        if fit.potential_mtbf[k] > target:
            return f"Make the fixes, and then test on for more modes: these alone are expected to fall short of {aim}."
        return (
            "Fix more kinds of failure, or fix them better. Even with every such mode found, the MTBF is expected to "
            f"fall short of {aim}."
        )

    answer.findings = answer.described(finding) or [f"The fit counts {fit.n_events.sum():,.0f} failures."]
    answer.advice = answer.described(advice) if answer.is_few else advice_on_ranking(answer, "a low MTBF")
