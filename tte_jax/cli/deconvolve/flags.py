"""The flags of ``tte deconvolve``."""

from dataclasses import dataclass, replace
from typing import Annotated, Literal, get_args

import typer

from ...files.limits import MAX_LAG, check_max_lag
from ..flags import UsageError, flag, flag_name, given, refuse, switch
from ..shared_flags import FILE_HELP, By, CountFlags, Dispersion

Table = Literal[
    "summary", "curves", "hindcast", "delay", "rates", "rolling", "forecast", "comparison", "revisions", "nowcast", "r"
]
_ONE_SHARE = ("method", "closure", "smooth", "splines", "weekday", "dispersion", "rolling")


@dataclass(frozen=True)
class CohortFlags:
    inflow: Annotated[str | None, flag("COL|FILE", "New cases, or units shipped.")] = None
    outflow: Annotated[
        list[str] | None,
        flag("COL|[NAME=]FILE", "Deaths or returns. Repeat it for each way of leaving. In a line list: an --outcome."),
    ] = None
    file: Annotated[str | None, typer.Argument(metavar="[FILE]", help=FILE_HELP)] = None
    onset: Annotated[str | None, flag("COL", "Read a line list, with a row for each case and this date.")] = None
    outcome_date: Annotated[str | None, flag("COL", "In a line list, the date of the outcome, if there is one.")] = None
    outcome: Annotated[str | None, flag("COL", "In a line list, which outcome it was, such as death.")] = None
    report_date: Annotated[str | None, flag("COL", "In a line list, when the outcome was reported.")] = None
    completeness: Annotated[
        list[str] | None, flag("P,...", "The part of each of the last periods' outflow that is reported. 1 if all is.")
    ] = None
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
    delay_mean: Annotated[float | None, flag("X", "A known gamma delay: its mean, in periods.")] = None
    delay_sd: Annotated[float | None, flag("X", "Its standard deviation.")] = None
    generation_mean: Annotated[float | None, flag("X", "Add R, from this mean generation interval, in periods.")] = None
    generation_sd: Annotated[float | None, flag("X", "Its standard deviation.")] = None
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
        list[str] | None,
        flag("X,...|projected", "In each period of the forecast: one number, N, or the trend. Default: 0."),
    ] = None
    sum_over: Annotated[int | None, flag("N", "Forecast totals of N periods, such as 7 for weeks.", min=1)] = None
    quantile: Annotated[list[str] | None, flag("P,...", "Add these quantiles to --show forecast.")] = None
    service_level: Annotated[
        float | None, flag("P", "Add the spares that meet the forecast with this probability.")
    ] = None
    seed: Annotated[int | None, flag("N", "Of the forecast's draws. Default: 0.", min=0, max=2**31)] = None
    show: Annotated[Table | None, flag("TABLE", f"What to print: {', '.join(get_args(Table))}.")] = None

    @property
    def table(self) -> str:
        """Windows and a cohort's rates have no place in the summary, so asking for them prints them."""
        return self.show or ("rates" if self.cohort is not None else "summary" if self.rolling is None else "rolling")


def with_defaults(flags: CohortFlags, counts: CountFlags) -> CohortFlags:
    """A line list holds its outbreak from the start, and its share may drift unless a flag is for one share."""
    if flags.onset is None or given(flags, *_ONE_SHARE) or flags.show == "comparison":
        return flags
    return replace(flags, drift=True, from_start=flags.from_start or counts.from_ is None)


def _check_source(flags: CohortFlags, counts: CountFlags) -> None:
    if flags.onset is not None:
        if flags.file is None or flags.outcome_date is None:
            raise UsageError("A line list needs a FILE, --onset and --outcome-date.")
        of_counts = given(flags, "inflow") | given(counts, "date", "cumulative", "repeats", "gaps", "rules")
        refuse(of_counts, "is for counts, and does not go with a line list's --onset")
        refuse(given(flags, "outflow") if flags.outcome is None else (), "picks among the values of --outcome")
        refuse(given(counts, "period") if counts.weekly else (), "does not go with --weekly")
        refuse(given(flags, "completeness") if flags.report_date else (), "does not go with --report-date")
        return
    refuse(given(flags, "outcome_date", "outcome", "report_date"), "is for a line list, so it needs --onset")
    for name in ("inflow", "outflow"):
        if not given(flags, name):
            raise UsageError(f"Missing option '--{name}'. For a line list, give --onset and --outcome-date.")
    if flags.file is None:
        refuse(given(counts, "date"), "is for one long FILE. Without it, each file has a column per date")
    elif counts.date is None:
        raise UsageError("A long FILE needs --date. For files with a column per date, give no FILE.")


def check_cohorts(flags: CohortFlags, counts: CountFlags) -> None:
    _check_source(flags, counts)
    if flags.max_lag is not None:
        check_max_lag(flags.max_lag)
    if flags.drift:
        refuse(given(flags, *_ONE_SHARE), "is for one share for all cohorts, and does not go with --drift")
    else:
        refuse(given(flags, "pool", "window", "from_start", "cohort"), "needs --drift")
    if flags.table != "rates":
        refuse(given(flags, "cohort"), "is for --show rates")
    if flags.show == ("comparison" if flags.drift else "delay"):
        raise UsageError(f"--show {flags.show} {'does not go with' if flags.drift else 'needs'} --drift.")
    if flags.rolling is None:
        refuse(given(flags, "step", "refit_delay"), "needs --rolling")
    if flags.forecast is None:
        refuse(given(flags, "planned_inflow", "service_level", "seed", "sum_over"), "needs --forecast")
    if flags.show != "forecast":
        refuse(given(flags, "quantile"), "is for --show forecast")
    for name in ("delay", "generation"):
        if len(moments := given(flags, f"{name}_mean", f"{name}_sd")) == 1:
            raise UsageError(f"--{name}-mean and --{name}-sd go together.")
        refuse([key for key, value in moments.items() if not 0 < value < MAX_LAG], f"must be between 0 and {MAX_LAG:,}")
    if flags.generation_mean is not None and flags.generation_mean <= 1:
        raise UsageError("--generation-mean must be above 1 period. Use shorter periods.")
    for table, needed in {"nowcast": "report_date", "r": "generation_mean"}.items():
        if flags.show == table and not given(flags, needed):
            raise UsageError(f"--show {table} needs {flag_name(needed)}.")
    if flags.show in ("rolling", "forecast") and not given(flags, flags.show):
        raise UsageError(f"--show {flags.show} needs --{flags.show} N.")
    if flags.show == "comparison":
        refuse(given(flags, "method", "closure"), "does not go with --show comparison, which tries them all")
    if flags.method == "lse":
        refuse(given(flags, "intervals"), "needs a likelihood, so --method mle")
    if flags.delay is not None:
        refuse(given(flags, "delay_mean"), "does not go with --delay")
    if given(flags, "delay", "delay_mean"):
        refuse(given(flags, "smooth", "splines", "refit_delay", "pool"), "does not go with a known --delay")
