"""``tte survival --horizon``, for a fit that can look ahead: the failures among the units in service."""

import functools
from typing import Any, cast

import numpy as np

import tte_jax as tte

from ...files.messages import Doubt, counted, listed
from ...files.table import Table
from ...inputs.lifetimes import Lifetimes
from ...report.phrases import as_count, joined, with_bounds
from ...report.views import View
from ...results.text import percent
from ..answer import Answer, coded, of_group
from ..flags import UsageError, assignments
from .flags import MethodFlags

_DRAWN_STEPS = 12


def units_in_service(table: Table, data: Lifetimes, retired: list[str] | None) -> np.ndarray:
    """For each row."""
    works = ~data.event
    for column, value in (next(iter(assignments("retired", [text]).items())) for text in retired or ()):
        labels = table.labels(column)
        if not (is_retired := labels == value).any():
            raise UsageError(
                f"--retired {column}={value} matches no row. The column has {listed(sorted(set(labels)))}."
            )
        works &= ~np.isin(data.rows, table._layout.rows[is_retired])
    return works * data.units


def add_forecast(answer: Answer, data: Lifetimes, units: np.ndarray, options: MethodFlags, level: float) -> None:
    from ...survival.decisions.forecast import BIASED_TOTAL, SPARES_FAIL, WILD_FLEET

    forecast = _forecast(answer, data, units, [options.horizon], level)
    answer.add_forecast(forecast)
    for position, own in enumerate(forecast):
        for note in own._notes():
            answer.caution(position, note)
    if not isinstance(fit := answer.fit, tte.AcceleratedFailureTime | tte.Parametric):  # whose own notes say it
        for text, applies in cast(Any, fit)._doubts_in_forecast(has_ages=True).items():
            answer.caution_where(applies & fit.ok, text)
    if options.retired is None:
        answer.notes.append("every unit that has not failed is taken to be still in service (--retired).")
    stock = options.service_level
    if stock is not None:
        answer.add("spares", forecast.spares(stock)[:, 0])
        answer.caution_where(forecast._do_spares_fail(), SPARES_FAIL)
    answer.tables["forecast"] = lambda: _table(forecast, stock)
    is_known = ~np.isnan(forecast.upper[:, 0])
    if not is_known.any():
        answer.tables["total"] = lambda: _table(forecast.total(), stock)
        return
    total, left_out = forecast.at(is_known).total(), np.bincount(coded(data.by, len(units))[0], units) * ~is_known
    answer.tables["total"] = lambda: _table(total, stock)
    if left_out.any():
        text = (
            f"the total leaves out the {left_out.sum():,.0f} units of "
            f"{counted(int(np.count_nonzero(left_out)), 'group')} with no forecast."
        )
        answer.notes.append(Doubt(text + " Use --pool to forecast those too." * (not options.pool)))
    if is_known.sum() > 1 and total._is_biased():
        answer.notes.append(Doubt(BIASED_TOTAL + " Use --pool."))
    answer.notes += [Doubt(WILD_FLEET)] * bool(forecast.at(is_known)._outruns(total))
    whose = "units still at their test stresses" if options.stress else "units in service"
    _describe(answer, forecast, total, stock, whose + " of the groups with a forecast" * bool(left_out.any()))
    if answer.is_few:
        steps = np.linspace(0, options.horizon or 0, _DRAWN_STEPS + 1)[1:]
        ahead = functools.cache(lambda: _forecast(answer, data, units, steps, level))
        answer.views.append(View("Failures to come", forecast, lambda k: ahead().at(k)._chart("failures", level)))


def _forecast(answer: Answer, data: Lifetimes, units: np.ndarray, horizons: Any, level: float) -> Any:
    import jax

    fit, by = answer.fit, coded(data.by, len(units))[0]
    own: Any = fit
    if not isinstance(fit, tte.AcceleratedFailureTime):
        return own.forecast(horizons, ages=data.time, units=units, by=np.array(answer.labels, object)[by], level=level)
    rows, each = np.split(np.argsort(by, kind="stable"), np.cumsum(np.bincount(by))[:-1]), []
    for position, some in enumerate(rows):
        new = {name: None if (x := getattr(data, name)) is None else x[some] for name in ("strata", "offset")}
        covariates = {name: column[some] for name, column in data.covariates.items()}
        each.append(
            own.at(position).forecast(horizons, covariates, ages=data.time[some], units=units[some], **new, level=level)
        )
    return jax.tree.map(lambda *x: np.stack(x), *each)._replace(labels=answer.labels)


def _table(forecast: Any, service_level: float | None) -> Any:
    frame = forecast.to_frame()
    return frame if service_level is None else frame.assign(spares=forecast.spares(service_level).ravel())


def _describe(answer: Answer, forecast: Any, total: Any, service_level: float | None, whose: str) -> None:
    span, among = answer.subject.clock.ahead(float(total.horizon[0])), f"the {total.in_service[0]:,.0f} {whose}"
    mean, lower, upper = of_group((total.mean, total.lower, total.upper), 0)
    expected = f"{among}, expect {with_bounds(mean, lower, upper, as_count)} failures in {span}"
    first = [k for k in np.argsort(-np.nan_to_num(forecast.mean[:, 0]))[:3] if forecast.mean[k, 0] > 0]
    most = joined([f"{answer.labels[k]} ({as_count(forecast.mean[k, 0])})" for k in first]) * (len(forecast) > 1)
    answer.findings.append(f"Among {expected}." + f" Most will be from {most}." * bool(most))
    answer.notes += [f"among {expected} (--show total)."] * (len(forecast) > 1)
    if service_level is None:
        plan = f"plan for about {as_count(mean)} failures in {span}, and be ready for {upper:,.0f}."
    else:
        spares = counted(int(total.spares(service_level)[0]), "spare") + " in one stock" * (len(forecast) > 1)
        plan = f"hold {spares} for {span}, to be {percent(service_level)} sure of having enough."
    answer.advice.append(f"For {among}, {plan}")
