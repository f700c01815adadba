"""``tte growth`` for several systems or fleets: the mean cumulative function, and pooling."""

from typing import Any

import numpy as np

import tte_jax as tte

from ...files.messages import Doubt
from ...report.phrases import Clock
from ...report.views import Ranking, Subject, View
from ...results.chart import Series
from ..answer import Answer
from ..flags import UsageError
from ..population import add_population, require_groups
from .data import GrowthData
from .flags import EventFlags, GrowthFlags


def add_mean_cumulative(answer: Answer, data: GrowthData, flags: GrowthFlags, events: EventFlags, level: float) -> None:
    """The repairs as they were counted, against the power law that was fitted to them."""
    fit: Any = answer.fit
    curves = tte.mean_cumulative(**data.log)._replace(labels=data.labels)

    def power_law(position: int) -> list[Series]:
        t = np.linspace(0, curves.at(position).time[-1], 200)
        return [Series(t, fit.at(position).mean_count(t), "Crow-AMSAA", colour=1)]

    view = View("Mean cumulative repairs", curves, "mean_count", beside=power_law)
    answer.views = [*answer.views, view] if events.pool else [view, *answer.views]
    answer.caution_where(
        curves.common_beta.p_value < 0.01,
        "The systems do not seem to share a beta, so the fit describes only their average.",
    )
    answer.caution_where(
        curves.status_name == "risk_set_gap",
        "At some ages no system was watched, so the mean count past them is unknown.",
    )
    answer.caution_where(
        curves.time[:, 0] > 0, "No system was watched from 0, so the mean count begins at the first start."
    )
    if events.mcf or flags.tests:
        answer.caution_where(
            np.asarray(curves._has_costs), "The weights look like costs, so there is no test of a common beta."
        )
        answer.add("common_beta", np.stack(curves.common_beta, axis=-1), curves.common_beta._fields)
    if events.mcf:
        ends = dict(zip(data.labels, np.nanmax(curves.time, axis=-1), strict=True))
        answer.add("systems", curves.n)
        answer.add("mean_count", curves.mean_count(ends))
        answer.add_bounds("mean_count", curves.interval(ends, level=level))
        for position, own in enumerate(curves):
            for note in own._notes_on_bounds():
                answer.caution(position, note)

    def table() -> Any:
        frame, parts = curves.to_frame(), zip(curves, fit, strict=True)
        columns = [(*own.interval(own.time, level=level), law.mean_count(own.time)) for own, law in parts]
        lower, upper, fitted = np.concatenate(columns, axis=1)
        return frame.assign(lower=lower, upper=upper, fitted=fitted)

    answer.tables["mcf"] = table


def warn_of_costs(answer: Answer, data: GrowthData) -> None:
    """A fit takes each unit of weight for an event. Without systems, large whole weights are as likely daily counts."""
    from ...fleets.repair_logs.common_beta import are_counts

    weight = data.arguments.get("weight")
    if weight is not None and ((weight % 1 != 0).any() or (data.log and not are_counts(weight))):
        text = (
            "--weight does not look like counts of events. If it holds costs, the estimates stand, but the bounds and "
            "tests of the power law do not. With --system, those of --mcf do."
        )
        answer.notes.append(Doubt(text))


def add_fleet_forecast(answer: Answer, data: GrowthData, horizon: list[float], level: float) -> None:
    """Beside one system's forecast, that of all, each from the age at which its watch ended."""
    fit: Any = answer.fit
    by, system, time = (data.log[name] for name in ("by", "system", "time"))
    latest: list[dict[str, float]] = [{} for _ in data.labels]
    for group, name, age in zip(by.tolist(), system.tolist(), time.tolist(), strict=True):
        latest[group][name] = max(age, latest[group].get(name, 0))
    sizes = np.array([len(own) for own in latest])
    ages = np.full((len(sizes), sizes.max()), np.nan)
    ages[np.arange(sizes.max()) < sizes[:, None]] = [age for own in latest for age in own.values()]
    fleet = fit._fleet_forecast(horizon, ages, level)
    figures = {name: np.asarray(getattr(fleet, name)) for name in ("mean", "lower", "upper")}
    for position, record in enumerate(answer.summary):
        record["forecast"]["systems"] = 1
        record["fleet_forecast"] = {name: values[position, -1].item() for name, values in figures.items()}
        record["fleet_forecast"]["systems"] = sizes[position].item()
    of_one, columns = answer.tables["forecast"], {f"fleet_{name}": values.ravel() for name, values in figures.items()}
    answer.tables["forecast"] = lambda: of_one().assign(**columns, fleet_systems=np.repeat(sizes, len(horizon)))
    answer.notes.append(
        "the forecast is for one system, from the greatest age that was watched. The fleet's is for all systems "
        "together, if each goes on from its own age, even those that were retired."
    )


def pooled_answer(data: GrowthData, flags: GrowthFlags, time: str, clock: Clock, level: float) -> Answer:
    require_groups(data.labels)
    if data.arguments["time"].dtype.kind == "M" and data.arguments["origin"] is None:
        raise UsageError("--pool compares the groups by age, so dates need --origin. Or give --time a column of ages.")
    fit = tte.pooled_crow_amsaa(**data.arguments)._replace(labels=data.labels)
    answer = Answer(fit, list(data.notes), views=[View("Cumulative events", fit, "mean_count")])
    age = float(np.nan_to_num(fit.population.typical.age, nan=1))

    def add_figures(answer: Answer) -> None:
        own: Any = answer.fit
        answer.add_bounds("beta", own.beta_interval(level=level))
        answer.add_bounds("mean_at_age", own.interval(age, level=level))
        if flags.mtbf:
            ends = dict(zip(answer.labels, np.where(own.end > 0, own.end, age), strict=True))
            answer.add("mtbf", own.mtbf(ends))
            answer.add_bounds("mtbf", own.interval(ends, quantity="mtbf", level=level))

    def curves() -> Any:
        from ...results.frames import grid_frame

        t = np.linspace(0, np.nanmax(fit.end), 101)[1:]
        lower, upper = fit.interval(t, level=level)
        return grid_frame(fit._members(), time=t, mean_count=fit.mean_count(t), lower=lower, upper=upper)

    add_figures(answer)
    typical, new = add_population(answer, add_figures)
    answer.tables["curves"] = curves
    answer.findings += [
        f"The typical group has {typical['mean_at_age']:.3g} events per system by {clock.span(age)}. A new group "
        f"should expect from {new['mean_at_age_lower']:.3g} to {new['mean_at_age_upper']:.3g}."
    ] * bool(fit.population.ok)

    def ranking() -> Ranking:
        label, mark = f"Events per system by {clock.span(age)}", ("the typical group", typical["mean_at_age"])
        lower, upper = fit.interval(age, level=level)
        return Ranking(label, fit.mean_at_age, lower, upper, log_axis=True, mark=mark, worse="high")

    answer.subject = Subject("Pooled Crow-AMSAA fit", {"time": clock.unit or time}, ranking)
    return answer
