"""A deconvolution as tables, notes and figures."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.chart import Chart, Series

if TYPE_CHECKING:
    from ._fit import Deconvolution

_CAUTIONS = {
    "on_boundary": "The share is at the closure's limit of 1, so the inflow is undercounted or the delay is off",
    "mass_at_zero": "Much of the delay is at lag 0, so the model is off: the share may change over time",
    "mass_at_max_lag": "Much of the delay is near max_lag, so max_lag is too short or the model is off",
    "unseen_lags": "No observed outflow could show some lags, so the share may be larger",
}


def by_mode_rows(modes: tuple[str, ...], name: str, steps: Any, **columns: Any) -> dict[str, Any]:
    """A long table from columns of shape (modes, steps)."""
    shape = len(modes), len(steps)
    flat = {key: np.broadcast_to(values, shape).ravel() for key, values in columns.items()}
    return {"mode": np.repeat(modes, len(steps)), name: np.tile(steps, len(modes)), **flat}


def lag_rows(fit: "Deconvolution") -> dict[str, Any]:
    curves = {"survival": fit.conditional_survival(), "overall_survival": fit.overall_survival()}
    return by_mode_rows(
        fit.modes, "lag", np.arange(fit.pmf.shape[-1]), pmf=fit.pmf, **curves, rate=fit.actuarial_rates()
    )


def notes(fit: "Deconvolution") -> list[str]:
    flags = {text: getattr(fit, name) for name, text in _CAUTIONS.items()}
    if fit.ok:
        flags["Outflow with no inflow before it was left out"] = fit.unexplained > 0
        flags["Nothing was observed that could show the share"] = np.isnan(fit.share)
    found = [
        f"{text} ({', '.join(str(mode) for mode, on in zip(fit.modes, flag, strict=True) if on)})."
        for text, flag in flags.items()
        if np.any(flag)
    ]
    return found + ["The inflow is nearly flat, which identifies the share but not the delay."] * bool(fit.flat_inflow)


def _survival(fit: "Deconvolution", level: float) -> Chart:
    bands = fit.bootstrap(0, replicates=100, level=level)
    return bands._chart("survival", level)._replace(y_label=f"still present, given the mode ({level:.0%} band)")


def _hindcast(fit: "Deconvolution", level: float) -> Chart:
    periods, series = np.arange(fit.length), []
    for k, mode in enumerate(fit.modes):
        series.append(Series(periods, fit.outflow[k], f"{mode}, observed", "points", colour=k))
        until_last_report = periods <= np.max(periods, where=~np.isnan(fit.outflow[k]), initial=-1)
        hindcast = np.where(until_last_report, fit.hindcast[k], np.nan)
        series.append(Series(periods, hindcast, f"{mode}, hindcast", colour=k))
    return Chart("period", "outflow", series)


def _delay(fit: "Deconvolution", level: float) -> Chart:
    delays = fit.pmf / np.where(fit.share > 0, fit.share, np.nan)[:, None]
    series = [Series(np.arange(len(delay)), delay, str(fit.modes[k]), colour=k) for k, delay in enumerate(delays)]
    return Chart("lag, in periods", "probability, given the mode", series)


CHARTS = {"survival": _survival, "hindcast": _hindcast, "delay": _delay}
