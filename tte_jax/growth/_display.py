"""A growth fit as tables, notes and figures."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.chart import Chart, Series, along
from ._clock import as_dates

if TYPE_CHECKING:
    from ._fit import CrowAMSAA


def headline(fit: "CrowAMSAA") -> dict[str, Any]:
    breaks = fit.breaks if fit.days is None else fit.break_dates
    origin = {} if fit.days is None else {"origin": as_dates(np.where(fit.n_events > 0, fit.origin, np.nan))}
    figures = {name: getattr(fit, name) for name in ("scale", "dispersion", "loglik", "aic")}
    return {"events": fit.n_events, "phases": fit.phases, "beta": fit.beta, "breaks": breaks, **origin, **figures}


def phase_rows(fit: "CrowAMSAA") -> dict[str, Any]:
    used = slice(int(fit.phases))
    ends = np.where(np.isnan(np.append(fit.breaks, np.nan)), fit.end, np.append(fit.breaks, np.nan))
    columns = {"phase": np.arange(len(ends)) + 1, "start": np.append(0, ends[:-1]), "end": ends}
    if fit.days is not None:
        columns["last_date"] = as_dates(fit._days_at(ends))
    lower, upper = fit.beta_interval()
    columns |= {"beta": fit.beta, "beta_se": fit.beta_se, "lower": lower, "upper": upper}
    return {name: values[used] for name, values in columns.items()}


def curve_rows(fit: "CrowAMSAA") -> dict[str, Any]:
    dates = {} if fit.days is None else {"date": as_dates(fit.days)}
    return {**dates, "time": fit.time, "count": fit.counts, "fitted": fit.fitted}


def candidate_rows(fit: "CrowAMSAA") -> dict[str, Any]:
    numbers = np.arange(len(fit.candidate_loglik)) + 1
    breaks = np.empty(len(numbers), object)
    for k, row in enumerate(fit.candidate_breaks):
        row = row[~np.isnan(row)]
        breaks[k] = row.tolist() if fit.days is None else [str(date) for date in as_dates(fit._days_at(row))]
    figures = {"loglik": fit.candidate_loglik, "aic": 4 * numbers - 2 * fit.candidate_loglik}
    return {
        "phases": numbers,
        "breaks": breaks,
        **figures,
        "score": fit.candidate_score,
        "chosen": numbers == fit.phases,
    }


def notes(fit: "CrowAMSAA") -> list[str]:
    searched = fit.candidate_loglik is not None
    found = {
        "The counts scatter more than Poisson counts, and the bounds are widened to match.": fit.dispersion > 1,
        "A phase has no events, so its beta is 0.": np.any(fit.beta == 0),
        "Not everything was watched throughout, so the breaks are good but not proven best.": (
            searched and fit.phases > 1 and not fit.complete
        ),
    }
    return [text for text, applies in found.items() if applies]


def _time_label(fit: "CrowAMSAA") -> str:
    return "time" if fit.days is None else "days since the origin"


def log_log(fit: "CrowAMSAA", level: float) -> Chart:
    # Where nobody watched, the fit stands in, so that the points and the curve measure the same thing.
    mean = along(fit.mean_count, np.append(fit.windows[0, 0] if fit.grouped else 0, fit.time))
    mean = np.nan_to_num(mean)
    if fit.grouped:
        observed = mean[0] + np.cumsum(np.where(np.isnan(fit.counts), np.diff(mean), fit.counts))
    else:
        watching = np.sum((fit.windows[:, :1] < fit.time) & (fit.time <= fit.windows[:, 1:] * (1 + 1e-9)), axis=0)
        observed = np.cumsum(fit.counts / np.maximum(watching, 1))
    shown = (observed > 0) & ~np.isnan(fit.counts)
    series = [Series(fit.time[shown], observed[shown], "observed", "points", colour=6)]
    breaks = fit.breaks[~np.isnan(fit.breaks) & fit.ok]
    if fit.ok:
        edges = np.concatenate([[min(fit.time[0], *breaks[:1] / 2, fit.end)], breaks, [fit.end]])
        for k, beta in enumerate(fit.beta[: fit.phases]):
            t = np.geomspace(edges[k], edges[k + 1], 40)
            label = f"phase {k + 1}: beta {beta:.3g}" if len(breaks) else f"beta {beta:.3g}"
            series.append(Series(t, fit.mean_count(t), label, band=fit.interval(t, level=level), colour=k))
    y_label = f"cumulative events, {level:.0%} band"
    return Chart(_time_label(fit), y_label, series, log_axes=bool(shown.any()), dividers=breaks)


def observed_and_fitted(fit: "CrowAMSAA") -> Chart:
    dated = fit.days is not None
    x = as_dates(fit.days) if dated else fit.time
    dividers = (fit.break_dates if dated else fit.breaks)[~np.isnan(fit.breaks) & fit.ok]
    counts, fitted = (fit.counts, fit.fitted) if fit.grouped else (np.cumsum(fit.counts), np.cumsum(fit.fitted))
    if not fit.grouped and fit.ok:  # the fit expects as many events by the end as were seen
        x = np.append(x, as_dates(fit._days_at(fit.end[None])) if dated else fit.end)
        counts, fitted = np.append(counts, np.nan), np.append(fitted, fit.n_events)
    series = [Series(x, counts, "observed", "points", colour=6), Series(x, fitted, "fitted")]
    return Chart(
        "date" if dated else "time",
        "events in the interval" if fit.grouped else "cumulative events",
        series,
        dividers=dividers,
    )
