"""What ``tte survival`` works out from a fitted law: when to replace, survival from an age, and a demonstrated MTBF."""

from typing import Any

import numpy as np

import tte_jax as tte

from ...inputs.lifetimes import Lifetimes
from ...report.phrases import as_percent, as_short, joined, with_bounds
from ...report.views import View
from ...results.chart import Chart, Series
from ...results.text import percent
from ..answer import Answer, coded, keys_of, of_group
from ..comparison import MOST_NAMED
from ..flags import UsageError
from .flags import MethodFlags


def add_decisions(answer: Answer, law: Any, options: MethodFlags, at: list[float] | None, level: float) -> None:
    """``law`` is the fit, or for a regression the distribution of its new row."""
    from ...numerics.intervals import opposite

    interval = {"level": level, "side": options.side or "both"}
    if options.age is not None and at:
        answer.add("conditional_survival", law.conditional_survival(at, age=options.age), keys_of(at))
        bounds = law.conditional_survival_interval(at, age=options.age, **interval)
        answer.add_bounds("conditional_survival", bounds, keys_of(at))
        answer.caution_beyond_the_data("A time in --at", np.full(len(law), options.age + max(at)), law.last_time)
        chances = [x[:, 0] for x in (law.conditional_survival(at, age=options.age), *bounds)]
        reached, further = (answer.subject.clock.span(x) for x in (options.age, at[0]))
        answer.findings += answer.described(
            lambda k: (
                f"Of the units that reach {reached}, {_share(chances, k)} last a further {further}." * bool(law.ok[k])
            )
        )
    if options.year is not None:
        age, span = options.age or 0.0, answer.subject.clock.span
        least, most = law.conditional_survival_interval(
            options.year, age=age, level=level, side=opposite(options.side or "both")
        )
        rates = law.annual_failure_rate(options.year, age=age), 1 - most, 1 - least
        answer.add("annual_failure_rate", rates[0])
        answer.add_bounds("annual_failure_rate", rates[1:])
        answer.caution_beyond_the_data("The end of the year", np.full(len(law), age + options.year), law.last_time)
        when = f"in the year from an age of {span(age)}" if age else "in the first year"
        answer.findings += answer.described(
            lambda k: f"The failure rate {when} is {_share(rates, k)}." * bool(law.ok[k])
        )
    if options.planned_cost is not None and options.failure_cost is not None:
        _add_replacement(answer, law, (options.planned_cost, options.failure_cost), level)


def unreliable(answer: Answer) -> np.ndarray:
    """The groups whose fit is no ground for a decision: the data reject it, or it rests on one failure."""
    is_lone = getattr(answer.fit, "_has_lone_failure", None)
    return answer.is_rejected if is_lone is None else answer.is_rejected | is_lone


def _share(figures: Any, position: int) -> str:
    return with_bounds(*of_group(figures, position), as_percent)


def _add_replacement(answer: Answer, law: Any, costs: tuple[float, float], level: float) -> None:
    from ...lifetimes.parametric.decisions import SOME_LAST

    ages, clock = law.replacement_age(*costs), answer.subject.clock
    savings = law.replacement_saving(*costs), *law.replacement_saving_interval(*costs, level=level)
    own = dict(zip(answer.labels, np.where(law.ok, ages, np.inf), strict=True))
    rates = law.cost_rate(own, *costs), law.cost_rate(np.inf, *costs)
    answer.add("replacement_age", ages)
    answer.add("replacement_saving", savings[0])
    answer.add_bounds("replacement_saving", savings[1:])
    answer.add("cost_rate", rates[0])
    answer.add("failure_cost_rate", rates[1])
    has_age, is_sure = np.isfinite(ages), (savings[1] > 0) & (law.n_events > 0)
    answer.caution_where(
        has_age & ~is_sure, "Replacing at the best age may cost more than it saves, as far as the data tell."
    )
    answer.caution_where(rates[1] == 0, SOME_LAST)
    is_unseen = has_age & (ages > law.last_time)
    answer.caution_where(
        is_unseen, "No unit has reached the best age to replace, so that age rests on the model alone."
    )

    is_doubted = unreliable(answer)

    def advice(k: int) -> str:
        if not law.ok[k] or is_doubted[k]:
            return ""
        if not has_age[k]:
            why = (
                "a planned replacement costs no less than a failure"
                if costs[0] >= costs[1]
                else "no age of replacement does better, by this fit"
            )
            return f"Run the units to failure: {why}."
        age, saving = clock.span(float(ages[k])), as_percent(savings[0][k])
        if is_sure[k]:
            return f"Replace each unit at {age}. That saves {_share(savings, k)} of the cost of running to failure."
        return (
            f"Do not start replacing by age on this evidence. Doing so at {age} would save {saving} by this fit, but "
            "the data do not rule out that it costs more."
        )

    def cost(k: int) -> str:
        each = f"per {clock.unit.removesuffix('s') or 'unit of time'} in service"
        text = f"Running to failure costs {as_short(float(rates[1][k]))} {each}"
        return f"{text}, and replacing at the best age {as_short(float(rates[0][k]))}." * bool(has_age[k])

    answer.findings += answer.described(cost)
    answer.advice += answer.described(advice)
    if not answer.is_few and law.ok.any():
        order = [k for k in np.argsort(-np.nan_to_num(savings[1])) if is_sure[k] and not is_doubted[k]]
        named = [
            f"{answer.labels[k]} at {clock.span(float(ages[k]))} (saving {as_percent(savings[0][k])})" for k in order
        ]
        sure = f"Replace {joined(named, most=MOST_NAMED)}. " * bool(named)
        answer.advice.append(
            f"{sure}In {'the other groups' if named else 'all groups'}, replacing by age is not shown to pay."
        )

    def chart(k: int) -> Chart:
        middle = ages[k] if has_age[k] else law.last_time[k] / 2 or 1.0
        t = np.linspace(middle / 4, 3 * middle, 60)
        series = [
            Series(t, law.at(k).cost_rate(t, *costs), "replacing at this age"),
            Series(t, np.full(len(t), rates[1][k]), "running to failure", colour=1),
        ]
        return Chart("time", "cost for each unit of time", series, dividers=ages[k : k + 1][has_age[k : k + 1]])

    if answer.is_few:
        answer.views.append(View("Cost by age of replacement", law, chart))


def add_demonstration(answer: Answer, data: Lifetimes, target: float, level: float) -> None:
    """The test is taken to have been stopped by time, which is the cautious reading."""
    if data.upper is not None:
        raise UsageError("--target-mtbf needs the time of each failure, and not the inspections around it.")
    by, clock = coded(data.by, len(data.time))[0], answer.subject.clock
    weight = data.units
    total = np.bincount(by, weight * (data.time - (0 if data.entry is None else data.entry)))
    failures, watched = np.ceil(np.bincount(by, weight * data.event).round(9)), np.where(total > 0, total, np.nan)
    lower = watched * tte.mtbf_interval(1, failures, level=level, side="lower")[0]
    upper = watched * tte.mtbf_interval(1, failures, level=level, side="upper")[1]
    needed = np.maximum(tte.demonstration_plan(mtbf=target, failures=failures, level=level).total_time - total, 0)
    mtbf, is_met = watched / np.where(failures > 0, failures, np.nan), lower >= target
    for name, values in {"mtbf": mtbf, "mtbf_lower": lower, "demonstrated": is_met, "time_needed": needed}.items():
        answer.add(name, values)
    answer.heeded = answer.heeded or "As nothing failed"
    for position in np.flatnonzero((failures == 0) & (total > 0)).tolist():
        answer.explanations[position] = "Nothing failed, so there is no estimate. The lower bound on the MTBF stands."
    answer.notes.append(
        f"mtbf_lower is the exact one-sided {percent(level)} bound, for a test that was stopped by time."
    )
    requirement = f"an MTBF of {target:,.15g} {clock.unit}".strip()

    def finding(k: int) -> str:
        record = f"In {clock.span(float(total[k]))} on test, {failures[k]:,.0f} failed."
        return (
            f"{record} If the rate is constant, the MTBF is at least {clock.span(float(lower[k]))}, with "
            f"{percent(level)} confidence."
        )

    def advice(k: int) -> str:
        if is_met[k]:
            return f"Accept: {requirement} is demonstrated, with {percent(level)} confidence."
        if upper[k] < target:
            return f"Reject: the data rule out {requirement}. It is at most {clock.span(float(upper[k]))}."
        return (
            f"Do not accept yet: {requirement} is not demonstrated. That takes {clock.span(float(needed[k]))} more on "
            "test, in all, without a failure."
        )

    answer.findings += answer.described(finding)
    passed = joined([label for label, own in zip(answer.labels, is_met, strict=True) if own], most=MOST_NAMED)
    tally = f"Accept {passed or 'none'}. The other {np.count_nonzero(~is_met):,} have not demonstrated {requirement}."
    answer.advice += answer.described(advice) or [
        f"Accept all groups: each has demonstrated {requirement}." if is_met.all() else tally
    ]
