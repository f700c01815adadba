"""The flags of ``tte deconvolve``."""

from dataclasses import dataclass
from typing import Annotated, Literal

import typer

from ...files.limits import MAX_LAG, check_max_lag
from ..flags import UsageError, flag, given, refuse, switch
from ..shared_flags import FILE_HELP, By, CountFlags, Dispersion


@dataclass(frozen=True)
class CohortFlags:
    inflow: Annotated[str, flag("COL|FILE", "New cases, or units shipped.")]
    outflow: Annotated[list[str], flag("COL|[NAME=]FILE", "Deaths or returns. Repeat it for each way of leaving.")]
    file: Annotated[str | None, typer.Argument(metavar="[FILE]", help=FILE_HELP)] = None
    by: By = None
    max_lag: Annotated[
        int | None, flag("N", "The longest delay, in periods. Default: 59, or 83 with --drift; 8 or 11 with --weekly.")
    ] = None
    drift: Annotated[bool, switch("--drift", "Let the share change from cohort to cohort.")] = False
    pool: Annotated[bool, switch("--pool", "With --drift, let the groups borrow the delay from each other.")] = False
    window: Annotated[
        int | None, flag("N", "With --drift, fit sums of N periods. Default: 7 for days, else 1.", min=1)
    ] = None
    from_start: Annotated[bool, switch("--from-start", "With --drift: nothing came in before the file.")] = False
    cohort: Annotated[
        str | None, flag("DATE|N", "The cohort of --show rates. Default: the latest that is well determined.")
    ] = None
    method: Annotated[Literal["mle", "lse"] | None, flag(None, "Likelihood (default) or least squares.")] = None
    closure: Annotated[
        Literal["open", "closed", "independent"] | None,
        flag("NAME", "The shares sum to at most 1 (open, the default), to 1 (closed), or are independent."),
    ] = None
    smooth: Annotated[bool, switch("--smooth", "Make each delay a mix of splines.")] = False
    splines: Annotated[int | None, flag("N", "Smooth with this many splines.", min=4)] = None
    weekday: Annotated[bool, switch("--weekday", "Fit a factor for each day of the week.")] = False
    delay: Annotated[
        str | None, flag("P,...|FILE", "A known delay: the probabilities of lags 0, 1, ..., or their file.")
    ] = None
    unexplained: Annotated[
        Literal["auto", "status", "drop"] | None,
        flag(None, "For outflow with no inflow before it. Default: auto, which drops it if under 1%."),
    ] = None
    dispersion: Dispersion = None
    max_steps: Annotated[int | None, flag("N", "The solver's limit. Default: 60, or 400 with --drift.")] = None
    intervals: Annotated[bool, switch("--intervals", "Add bounds on each share.")] = False
    rolling: Annotated[int | None, flag("N", "Also find the shares in windows of N periods.", min=1)] = None
    step: Annotated[int | None, flag("N", "The periods between windows. Default: 1.", min=1)] = None
    refit_delay: Annotated[bool, switch("--refit-delay", "Estimate the delay anew in each window.")] = False
    forecast: Annotated[int | None, flag("N", "Forecast the outflow of the next N periods.", min=1, max=MAX_LAG)] = None
    planned_inflow: Annotated[
        list[str] | None, flag("X,...", "In each period of the forecast: one number, or N. Default: 0.")
    ] = None
    service_level: Annotated[
        float | None, flag("P", "Add the spares that meet the forecast with this probability.")
    ] = None
    seed: Annotated[int | None, flag("N", "Of the forecast's draws. Default: 0.", min=0, max=2**31)] = None
    show: Annotated[
        Literal["summary", "curves", "hindcast", "delay", "rates", "rolling", "forecast", "comparison", "revisions"]
        | None,
        flag(
            "TABLE",
            "What to print: summary, curves, hindcast, delay, rates, rolling, forecast, comparison or revisions.",
        ),
    ] = None

    @property
    def table(self) -> str:
        """Windows and a cohort's rates have no place in the summary, so asking for them prints them."""
        return self.show or ("rates" if self.cohort is not None else "summary" if self.rolling is None else "rolling")


def check_cohorts(flags: CohortFlags, counts: CountFlags) -> None:
    if flags.file is None:
        refuse(given(counts, "date"), "is for one long FILE. Without it, each file has a column per date")
    elif counts.date is None:
        raise UsageError("A long FILE needs --date. For files with a column per date, give no FILE.")
    if flags.max_lag is not None:
        check_max_lag(flags.max_lag)
    if flags.drift:
        one_share = given(flags, "method", "closure", "smooth", "splines", "weekday", "dispersion", "rolling")
        refuse(one_share, "is for one share for all cohorts, and does not go with --drift")
    else:
        refuse(given(flags, "pool", "window", "from_start", "cohort"), "needs --drift")
    if flags.table != "rates":
        refuse(given(flags, "cohort"), "is for --show rates")
    if flags.show == ("comparison" if flags.drift else "delay"):
        raise UsageError(f"--show {flags.show} {'does not go with' if flags.drift else 'needs'} --drift.")
    if flags.rolling is None:
        refuse(given(flags, "step", "refit_delay"), "needs --rolling")
    if flags.forecast is None:
        refuse(given(flags, "planned_inflow", "service_level", "seed"), "needs --forecast")
    if flags.show in ("rolling", "forecast") and not given(flags, flags.show):
        raise UsageError(f"--show {flags.show} needs --{flags.show} N.")
    if flags.show == "comparison":
        refuse(given(flags, "method", "closure"), "does not go with --show comparison, which tries them all")
    if flags.method == "lse":
        refuse(given(flags, "intervals"), "needs a likelihood, so --method mle")
    if flags.delay is not None:
        refuse(given(flags, "smooth", "splines", "refit_delay", "pool"), "does not go with a known --delay")
