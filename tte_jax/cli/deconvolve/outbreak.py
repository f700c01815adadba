"""What ``tte deconvolve`` estimates beside its shares: the final counts of late reports, and R."""

from typing import TYPE_CHECKING

import numpy as np

import tte_jax as tte

from ...files.messages import Doubt
from ...report.views import View
from ..answer import Answer
from .data import CohortData
from .dated import dated_chart, with_dates
from .flags import CohortFlags

if TYPE_CHECKING:
    import pandas as pd


def add_nowcast(answer: Answer, data: CohortData, level: float) -> None:
    if "reports" not in data.arguments:
        return
    fits = {
        mode: tte.nowcast(reports)._replace(labels=data.labels) for mode, reports in data.arguments["reports"].items()
    }
    answer.add("unreported", {mode: fit.unreported for mode, fit in fits.items()})
    bounds = np.stack([fit.unreported_interval(level=level) for fit in fits.values()], axis=-1)
    answer.add_bounds("unreported", tuple(bounds), list(fits))
    answer.views += [
        View(f"Reported so far, and in the end: {mode}", fit, "counts", lambda chart: dated_chart(chart, data))
        for mode, fit in fits.items()
    ]

    def table() -> "pd.DataFrame":
        import pandas as pd

        frames = [fit.to_frame(level=level).assign(mode=mode) for mode, fit in fits.items()]
        frame = pd.concat(frames, ignore_index=True)
        frame.insert(list(frame).index("period"), "mode", frame.pop("mode"))
        return with_dates(frame, data)

    answer.tables["nowcast"] = table


def add_reproduction(
    answer: Answer, data: CohortData, flags: CohortFlags, level: float
) -> "tte.ReproductionNumber | None":
    from ...cohorts.doubts import inflow_doubts

    if flags.onset is not None and (flags.generation_mean is not None or flags.planned_inflow == ["projected"]):
        answer.notes.append(
            Doubt("if cases that began in the last days are still to be listed, their trend and R are too low.")
        )
    if flags.generation_mean is None and (flags.onset is not None or flags.planned_inflow == ["projected"]):
        for text, holds in inflow_doubts(data.known_inflow, data.week).items():
            answer.caution_where(holds, f"{text}.")
    if flags.generation_mean is None or flags.generation_sd is None:
        return None
    if data.period in ("week", "month"):
        interval = f"{flags.generation_mean:g} {data.period}s"
        answer.notes.append(
            Doubt(f"the generation interval is taken as {interval}. If it is in days, use daily counts.")
        )
    generation = tte.gamma_delay(flags.generation_mean, flags.generation_sd, min_lag=1)
    window = min(flags.window or data.week, data.known_inflow.shape[-1])
    fit = tte.reproduction_number(data.known_inflow, generation, window=window, from_start=flags.from_start)
    fit = fit._replace(labels=data.labels)
    for name, values in fit._headline().items():
        answer.add(name, values)
    lower, upper = map(fit._at_end, fit.interval(level=level))
    answer.add_bounds("r", (lower, upper))
    for position, (own, periods) in enumerate(zip(fit, data.dates_by_group.values(), strict=True)):
        for text in own._replace(_provenance=own._provenance._replace(periods=periods))._notes():
            answer.caution(position, text)
    answer.tables["r"] = lambda: with_dates(fit.to_frame(level=level), data)
    answer.views.append(View("Reproduction number", fit, "r", lambda chart: dated_chart(chart, data)))
    return fit
