"""What ``tte growth`` works out from its fit: whether a programme keeps to its plan, and when to overhaul."""

from typing import Any

import numpy as np

import tte_jax as tte

from ...files.messages import Doubt
from ...report.phrases import as_percent, as_short, joined
from ..answer import Answer
from ..comparison import MOST_NAMED
from ..flags import given
from .findings import final_mtbf, latest_betas
from .flags import PLAN, GrowthFlags

_ADVICE = {
    "behind": "Put more into finding and fixing causes: the programme is surely behind its plan.",
    "ahead": "The programme is surely ahead of its plan.",
    "not known": "The programme is not shown to be behind its plan, or ahead of it.",
}


def add_plan(answer: Answer, flags: GrowthFlags, level: float) -> "tte.GrowthPlan":
    from ...growth.plan import AMBITIOUS, TOO_STEEP

    fit: Any = answer.fit
    plan, clock = tte.growth_plan(**given(flags, *PLAN, "target_mtbf")), answer.subject.clock
    planned, (_, lower, upper) = np.where(fit.ok, plan.mtbf(np.nan_to_num(fit.end)), np.nan), final_mtbf(fit, level)
    progress = np.where(upper < planned, "behind", np.where(lower > planned, "ahead", "not known")).tolist()
    answer.add("planned_mtbf", planned)
    answer.add("progress", progress)
    answer.notes += [Doubt(TOO_STEEP)] * bool(plan.growth_rate > AMBITIOUS)
    rate = f"Its growth rate is {float(plan.growth_rate):.2f}."
    answer.findings += answer.described(
        lambda k: f"The plan has an MTBF of {clock.span(float(planned[k]))} by now. {rate}" * bool(fit.ok[k])
    )
    behind = joined(
        [label for label, own in zip(answer.labels, progress, strict=True) if own == "behind"], most=MOST_NAMED
    )
    tally = (
        f"Put more into {behind}, where growth is surely behind the plan."
        if behind
        else "No group is surely behind the plan."
    )
    answer.advice += answer.described(lambda k: _ADVICE[progress[k]] * bool(fit.ok[k])) or [tally]
    return plan


def add_overhaul(answer: Answer, costs: tuple[float, float], level: float) -> None:
    """The saving is over overhauling at the greatest age that was watched."""
    fit: Any = answer.fit
    ages, clock = fit.overhaul_age(*costs), answer.subject.clock
    has_age, is_sure = np.isfinite(ages), latest_betas(fit, level).lower > 1
    at_best, at_end = (
        np.where(has_age, fit.cost_rate(dict(zip(answer.labels, np.where(has_age, x, 1), strict=True)), *costs), np.nan)
        for x in (ages, fit.end)
    )
    savings = 1 - at_best / at_end
    answer.add("overhaul_age", ages)
    answer.add("cost_rate", at_best)
    answer.add("overhaul_saving", savings)
    answer.caution_where(
        has_age & ~is_sure, "The rate of repairs is not shown to rise, so an overhaul may not pay at any age."
    )
    answer.caution_where(
        has_age & (ages > fit.end),
        "No system has reached the best age to overhaul, so that age rests on the model alone.",
    )

    def advice(k: int) -> str:
        if not has_age[k]:
            return "Do not overhaul by age: the rate of repairs does not rise." * bool(fit.ok[k])
        age = clock.span(float(ages[k]))
        if not is_sure[k]:
            return (
                f"Do not start overhauls on this evidence. The best age would be {age}, but repairs are not shown to "
                "grow with age."
            )
        saving = (
            f"That costs {as_percent(savings[k])} less than doing so at {clock.span(float(fit.end[k]))}, the greatest "
            "age so far."
        )
        return f"Overhaul each system at {age}, for a cost of {as_short(float(at_best[k]))} per unit of time. {saving}"

    named = [
        f"{answer.labels[k]} at {clock.span(float(ages[k]))}" for k in np.argsort(ages) if has_age[k] and is_sure[k]
    ]
    tally = (
        f"Overhaul {joined(named, most=MOST_NAMED)}. " * bool(named)
        + f"In {'the other' if named else 'all'} groups, overhauls are not shown to pay."
    )
    answer.advice += answer.described(advice) if answer.is_few else [tally]
