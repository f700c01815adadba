"""The flags of ``tte survival``, and which method takes which."""

from dataclasses import dataclass
from typing import Annotated, Literal

import typer

from ..flags import UsageError, flag, flag_name, given, refuse, switch
from ..shared_flags import FILE_HELP, By, DropMissing, Weight

FAMILIES = ("exponential", "weibull", "lognormal", "loglogistic")
_RECURSION = ("model", "s0", "t0", "transform", "flow", "at", "quantile")
_FORECAST = ("forecast", "horizon", "interval")
_SEARCH = ("change_points", "max_change_points", "min_events", "penalty")
METHOD_FLAGS = {
    "km": ("at", "quantile", "rmst", "bounds"),
    "nelson-aalen": ("ties", "at"),
    "aalen-johansen": ("cause", "variance", "at"),
    "piecewise": ("breaks", *_SEARCH, "malla_mukerjee", "at", "quantile"),
    "hybrid": (*_RECURSION, *_FORECAST, "breaks", "discrete"),
    "llgmm": (*_RECURSION, *_FORECAST, "select", "max_lag", "epsilon"),
    **dict.fromkeys(FAMILIES, ("at", "quantile", "bounds", "side")),
    "compare": ("model", "family", "s0", "t0"),
    "logrank": ("group", "rho"),
    "thaler": ("state",),
}
BOUNDS = {"km": ("log-log", "log", "plain", "exact"), **dict.fromkeys(FAMILIES, ("wald", "likelihood"))}
"""The default comes first, and the one for few failures last."""
_REQUIRED = {"aalen-johansen": "cause", "logrank": "group", "thaler": "state"}


@dataclass(frozen=True)
class LifetimeFlags:
    file: Annotated[str, typer.Argument(metavar="FILE", help=FILE_HELP)]
    method: Annotated[str, flag("NAME", f"One of {', '.join(METHOD_FLAGS)}.", "--method")] = "km"
    time: Annotated[str | None, flag("COL", "When each unit failed or was censored.")] = None
    event: Annotated[str | None, flag("COL", "Whether it failed. Default: every unit did.")] = None
    by: By = None
    entry: Annotated[str | None, flag("COL", "When it came under observation.")] = None
    weight: Weight = None
    start: Annotated[str | None, flag("COL", "In place of --time: each unit's start date.")] = None
    end: Annotated[str | None, flag("COL", "With --start: each unit's end date.")] = None
    as_of: Annotated[str | None, flag("DATE", "Censor the rows with no end on this date.")] = None
    event_value: Annotated[list[str] | None, flag("TEXT", "A value that means failed.")] = None
    censored_value: Annotated[list[str] | None, flag("TEXT", "A value that means censored.")] = None
    drop_missing: DropMissing = False
    show: Annotated[Literal["summary", "curves", "forecast"], flag(None, "The table to print.")] = "summary"


@dataclass(frozen=True)
class MethodFlags:
    at: Annotated[list[str] | None, flag("T,...", "Add the estimate at these times.")] = None
    quantile: Annotated[list[str] | None, flag("P,...", "Add the times by which these shares fail.")] = None
    rmst: Annotated[list[str] | None, flag("T,...", "km: add the mean restricted to these times.")] = None
    bounds: Annotated[
        str | None, flag("NAME", "km: log-log (default), log, plain or exact. Families: wald (default) or likelihood.")
    ] = None
    side: Annotated[Literal["lower", "upper"] | None, flag(None, "Families: give one-sided bounds.")] = None
    ties: Annotated[str | None, flag("RULE", "nelson-aalen: together (default), units or rows.")] = None
    cause: Annotated[str | None, flag("COL", "aalen-johansen: each failure's cause.")] = None
    variance: Annotated[Literal["delta", "aalen"] | None, flag(None, "aalen-johansen. Default: delta.")] = None
    breaks: Annotated[list[str] | None, flag("T,...", "piecewise, hybrid: where the pieces end.")] = None
    change_points: Annotated[str | None, flag("N|auto", "piecewise: find this many breaks.")] = None
    max_change_points: Annotated[int | None, flag("N", "The most that auto tries. Default: 5.")] = None
    min_events: Annotated[float | None, flag("N", "The fewest failures in a piece. Default: 5.")] = None
    penalty: Annotated[float | None, flag("X", "What auto charges for a change point.")] = None
    malla_mukerjee: Annotated[bool, switch("--malla-mukerjee", "piecewise: smooth Kaplan-Meier.")] = False
    model: Annotated[str | None, flag("NAME", "hybrid, llgmm, compare: linear, logistic or loglogistic.")] = None
    s0: Annotated[str | None, flag("X|auto", "hybrid, llgmm, compare: survival at the start.")] = None
    t0: Annotated[float | None, flag("T", "hybrid, llgmm, compare: the start.")] = None
    transform: Annotated[
        Literal["square", "log", "none"] | None, flag(None, "hybrid, llgmm: gives sigma. Default: square.")
    ] = None
    flow: Annotated[float | None, flag("X", "hybrid, llgmm: unobserved net inflow per unit of time.")] = None
    discrete: Annotated[bool, switch("--discrete", "hybrid: the totally discrete variant.")] = False
    select: Annotated[Literal["fit", "forecast"] | None, flag(None, "llgmm: how the lag is chosen. Default: fit.")] = (
        None
    )
    max_lag: Annotated[int | None, flag("N", "llgmm: the longest window.")] = None
    epsilon: Annotated[float | None, flag("X", "llgmm: the admissible error. Default: 0.001.")] = None
    forecast: Annotated[int | None, flag("STEPS", "hybrid, llgmm: forecast this many steps.", min=1, max=10_000)] = None
    horizon: Annotated[float | None, flag("T", "hybrid, llgmm: forecast this far ahead.")] = None
    interval: Annotated[Literal["calibrated", "printed"] | None, flag(None, "Of a forecast. Default: calibrated.")] = (
        None
    )
    family: Annotated[str | None, flag("NAME", "compare: the likelihood's. Default: lognormal.")] = None
    group: Annotated[str | None, flag("COL", "logrank: the groups to compare.")] = None
    rho: Annotated[float | None, flag("X", "logrank: 0 (default), or 1 for Peto and Peto's test.")] = None
    state: Annotated[str | None, flag("COL", "thaler: each row's state, 0 or 1.")] = None


def check_method(data: LifetimeFlags, options: MethodFlags) -> None:
    method = data.method
    if method not in METHOD_FLAGS:
        raise UsageError(f"--method takes one of {', '.join(METHOD_FLAGS)}, not {method!r}.")
    for name in given(options):
        if name not in METHOD_FLAGS[method]:
            takers = ", ".join(other for other, names in METHOD_FLAGS.items() if name in names)
            refuse([name], f"does not apply to --method {method}. It is for {takers}")
    if method in _REQUIRED and not given(options, _REQUIRED[method]):
        raise UsageError(f"--method {method} needs {flag_name(_REQUIRED[method])} COL.")
    if options.bounds is not None and options.bounds not in BOUNDS[method]:
        raise UsageError(f"--bounds for {method} takes one of {', '.join(BOUNDS[method])}, not {options.bounds!r}.")
    if options.change_points is None:
        refuse(given(options, "min_events"), "needs --change-points")
    if options.change_points != "auto":
        refuse(given(options, "max_change_points", "penalty"), "needs --change-points auto")
    if not given(options, "forecast", "horizon"):
        refuse(given(options, "interval"), "needs --forecast or --horizon")
        if data.show == "forecast":
            raise UsageError("--show forecast needs --forecast or --horizon.")
    if data.event is None:
        refuse(given(data, "event_value"), "needs --event")
        if options.cause is None:
            refuse(given(data, "censored_value"), "needs --event or --cause")
