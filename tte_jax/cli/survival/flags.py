"""The flags of ``tte survival``, and the checks on how they go together."""

import math
from dataclasses import dataclass
from typing import Annotated, Literal

import typer

from ...survival.families import FAMILIES
from ..flags import UsageError, assignments, flag, flag_name, given, refuse, switch
from ..shared_flags import FILE_HELP, By, DropMissing, OutputFlags, Weight
from .methods import DECISIONS, DESIGN, METHODS, REGRESSION


@dataclass(frozen=True)
class LifetimeFlags:
    file: Annotated[str, typer.Argument(metavar="FILE", help=FILE_HELP)]
    method: Annotated[str, flag("NAME", f"One of {', '.join(METHODS)}.", "--method")] = "km"
    time: Annotated[str | None, flag("COL", "When each unit failed or was censored.")] = None
    event: Annotated[str | None, flag("COL", "Whether it failed, or how it is censored. Default: all failed.")] = None
    by: By = None
    entry: Annotated[str | None, flag("COL", "When it came under observation.")] = None
    weight: Weight = None
    start: Annotated[str | None, flag("COL", "In place of --time: each unit's start date.")] = None
    end: Annotated[str | None, flag("COL", "With --start: each unit's end date.")] = None
    as_of: Annotated[str | None, flag("DATE", "Censor the rows with no end on this date.")] = None
    event_value: Annotated[list[str] | None, flag("TEXT", "A value that means failed.")] = None
    censored_value: Annotated[list[str] | None, flag("TEXT", "A value that means censored.")] = None
    drop_missing: DropMissing = False
    show: Annotated[
        Literal["summary", "curves", "forecast", "total", "coefficients", "terms", "population", "families", "modes"]
        | None,
        flag(None, "The table to print. Default: summary, or a regression's coefficients in --format table."),
    ] = None


@dataclass(frozen=True)
class MethodFlags:
    at: Annotated[list[str] | None, flag("T,...", "Add the estimate at these times.")] = None
    quantile: Annotated[list[str] | None, flag("P,...", "Add the times by which these shares fail.")] = None
    upper: Annotated[str | None, flag("COL", "Families, turnbull: it failed between --time and this.")] = None
    shape: Annotated[
        float | None,
        flag("X", "Families: a known shape, for lognormal 1 / sigma. It bounds the life even if nothing failed."),
    ] = None
    cure: Annotated[bool, switch("--cure", "Families: only a share of the units can fail. select: try that too.")] = (
        False
    )
    knots: Annotated[int | None, flag("N", "spline: its inner knots. Default: 2.", min=0)] = None
    pool: Annotated[bool, switch("--pool", "Families: let the groups borrow strength from each other.")] = False
    rmst: Annotated[list[str] | None, flag("T,...", "km: add the mean restricted to these times.")] = None
    bounds: Annotated[
        str | None, flag("NAME", "km: log-log (default), log, plain or exact. Families: wald (default) or likelihood.")
    ] = None
    side: Annotated[Literal["lower", "upper"] | None, flag(None, "Families, cox: give one-sided bounds.")] = None
    ties: Annotated[
        str | None, flag("RULE", "nelson-aalen: together (default), units or rows. cox: efron (default) or breslow.")
    ] = None
    cause: Annotated[
        str | None, flag("COL", "Each failure's cause, for aalen-johansen. A family is fitted to each cause.")
    ] = None
    variance: Annotated[Literal["delta", "aalen"] | None, flag(None, "aalen-johansen. Default: delta.")] = None
    breaks: Annotated[list[str] | None, flag("T,...", "piecewise, hybrid, llgmm: where the pieces end.")] = None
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
    horizon: Annotated[
        float | None,
        flag(
            "T", "Forecast this far ahead: the failures among the units in service, or for hybrid and llgmm survival."
        ),
    ] = None
    service_level: Annotated[
        float | None, flag("P", "With --horizon: add the spares that suffice with this chance.")
    ] = None
    retired: Annotated[
        list[str] | None, flag("COL=VALUE", "With --horizon: such rows are not in service. May be repeated.")
    ] = None
    planned_cost: Annotated[
        float | None, flag("X", "Families: of a planned replacement. It adds the best age for one.")
    ] = None
    failure_cost: Annotated[float | None, flag("X", "With --planned-cost: of a failure, with its replacement.")] = None
    age: Annotated[float | None, flag("T", "Families: add survival for a further --at, from this age.")] = None
    year: Annotated[
        float | None, flag("T", "Families: a year's length, such as 8766. It adds the annual failure rate.")
    ] = None
    target_mtbf: Annotated[float | None, flag("X", "exponential: whether this MTBF is demonstrated, at --level.")] = (
        None
    )
    stress: Annotated[
        list[str] | None,
        flag(
            "COL=RELATION",
            "Families: an accelerated test, by arrhenius, eyring, power or linear. Temperatures are in Celsius, "
            "or as in arrhenius:K. Give the stress of use with --for.",
        ),
    ] = None
    interval: Annotated[Literal["calibrated", "printed"] | None, flag(None, "Of a forecast. Default: calibrated.")] = (
        None
    )
    family: Annotated[
        str | None, flag("NAME", "compare: the likelihood's. Default: lognormal. select: a list of those to try.")
    ] = None
    group: Annotated[str | None, flag("COL", "logrank: the groups to compare.")] = None
    rho: Annotated[float | None, flag("X", "logrank: 0 (default), or 1 for Peto and Peto's test.")] = None
    gamma: Annotated[float | None, flag("X", "logrank: 0 (default), or 1 to stress late differences.")] = None
    state: Annotated[str | None, flag("COL", "thaler: each row's state, 0 or 1.")] = None
    covariate: Annotated[list[str] | None, flag("COL", "cox, families: numbers or labels to regress on.")] = None
    formula: Annotated[
        str | None, flag("TERMS", "In place of --covariate, as in 'arm * size + bs(age, df=4)'. It is run as Python.")
    ] = None
    reference: Annotated[list[str] | None, flag("COL=LABEL", "Compare a covariate's other labels with this.")] = None
    strata: Annotated[
        list[str] | None,
        flag("COL", "cox, logrank: own baseline for each label. Families: own shape. May be repeated."),
    ] = None
    cluster: Annotated[str | None, flag("COL", "Rows with one label may be correlated. The errors allow for that.")] = (
        None
    )
    offset: Annotated[str | None, flag("COL", "A covariate whose coefficient is 1.")] = None
    robust: Annotated[bool, switch("--robust", "Use sandwich errors.")] = False
    sampling_weights: Annotated[
        bool, switch("--sampling-weights", "--weight holds survey weights, not counts. The errors allow for that.")
    ] = False
    ridge: Annotated[float | None, flag("X", "cox: the penalty on the squared coefficients.")] = None
    for_: Annotated[
        list[str] | None, flag("COL=VALUE", "The unit that --at, --quantile and curves are for.", "--for")
    ] = None


def check_method(data: LifetimeFlags, options: MethodFlags, output: OutputFlags) -> None:
    method = data.method
    if method not in METHODS:
        raise UsageError(f"--method takes one of {', '.join(METHODS)}, not {method!r}.")
    own = METHODS[method]
    for name in given(options):
        if name not in own.flags:
            takers = ", ".join(other for other, theirs in METHODS.items() if name in theirs.flags)
            refuse([name], f"does not apply to --method {method}. It is for {takers}")
    # A status such as "left" can stand in for --upper, and a formula for --covariate.
    has_stand_in = data.event if method == "turnbull" else options.formula
    if own.required and not given(options, own.required) and not has_stand_in:
        raise UsageError(f"--method {method} needs {flag_name(own.required)} COL.")
    _check_regression(data, options, output)
    _check_design(data, options)
    _check_decisions(data, options)
    if method in FAMILIES:
        _check_form(options)
    if options.pool:
        refuse(given(options, "bounds"), "does not apply with --pool, where the bounds come from the posterior")
    elif data.show == "population":
        raise UsageError("--show population needs --pool.")
    if data.show == "families" and method != "select":
        raise UsageError("--show families needs --method select.")
    if data.show == "modes" and not (method in FAMILIES and options.cause):
        raise UsageError("--show modes needs --cause, and a family as --method.")
    if method == "turnbull":
        refuse(given(data, "entry"), "does not apply to --method turnbull. A family takes it")
    if options.bounds is not None and options.bounds not in own.bounds:
        raise UsageError(f"--bounds for {method} takes one of {', '.join(own.bounds)}, not {options.bounds!r}.")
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


def _check_decisions(data: LifetimeFlags, options: MethodFlags) -> None:
    for name, value in given(options, "horizon", "planned_cost", "failure_cost", "year", "target_mtbf").items():
        if not 0 < value < math.inf and "forecast" not in METHODS[data.method].flags:
            refuse([name], f"must be finite and positive, not {value:g}")
    if options.horizon is None:
        refuse(given(options, "service_level", "retired"), "needs --horizon")
    if data.show == "total" and (options.horizon is None or "forecast" in METHODS[data.method].flags):
        raise UsageError("--show total needs --horizon, and a family as --method.")
    if (options.planned_cost is None) != (options.failure_cost is None):
        raise UsageError("--planned-cost and --failure-cost go together.")
    if not given(options, "at", "year"):
        refuse(given(options, "age"), "needs --at or --year")
    others = given(options, "covariate", "formula", "stress", "pool", *DESIGN)
    if options.target_mtbf is not None:
        refuse(others, "does not go with --target-mtbf, which counts the failures of like units")
    if options.stress:
        refuse(given(options, "strata", "offset", "robust", *DESIGN), "does not go with --stress")
        for column in assignments("stress", options.stress).keys() & set(options.covariate or ()):
            raise UsageError(f"{column!r} is a --stress, so leave it out of --covariate.")


def _check_form(options: MethodFlags) -> None:
    if options.cause is not None:
        others = given(
            options,
            "cure",
            "knots",
            "shape",
            "pool",
            "upper",
            "covariate",
            "formula",
            "stress",
            "target_mtbf",
            "bounds",
            *DESIGN,
        )
        refuse(others, "does not go with --cause, which fits the family to each cause as it is")
    if options.cure:
        refuse(given(options, "pool", "covariate", "formula", "stress", "target_mtbf"), "does not go with --cure")
        if options.bounds == "likelihood":
            raise UsageError("--bounds likelihood does not go with --cure, whose bounds are Wald's.")


def _check_design(data: LifetimeFlags, options: MethodFlags) -> None:
    if data.weight is None:
        refuse(given(options, "sampling_weights"), "needs --weight")
    design = given(options, *DESIGN)
    if options.pool:
        refuse(design, "does not go with --pool, which counts independent units")
    if options.bounds in ("exact", "likelihood"):
        refuse(design, f"does not go with --bounds {options.bounds}, which counts independent units")
    if options.variance == "aalen":
        refuse(design, "does not go with --variance aalen, which counts independent units")


def _check_regression(data: LifetimeFlags, options: MethodFlags, output: OutputFlags) -> None:
    if options.formula is not None:
        refuse(given(options, "covariate", "stress"), "does not go with --formula, which names all the covariates")
    if not given(options, "covariate", "formula", "stress"):
        if data.method in FAMILIES:
            refuse(given(options, *REGRESSION), "needs --covariate")
        if data.show in ("coefficients", "terms"):
            raise UsageError(f"--show {data.show} needs --covariate.")
        return
    cause = flag_name(next(iter(given(options, "stress", "formula", "covariate"))))
    if not options.stress:
        refuse(given(options, "bounds"), f"does not apply with {cause}, where the bounds are Wald's")
    elif data.show == "terms":
        raise UsageError("--show terms does not go with --stress.")
    refuse(given(options, "shape", "pool"), f"does not go with {cause}")
    for column in assignments("reference", options.reference).keys() - set(options.covariate or ()):
        if options.formula is None:
            raise UsageError(f"--reference names {column!r}, which is not a --covariate.")
    predictions = [*given(options, "at", "quantile", *DECISIONS), *given(output, "curves")]
    if not options.for_:
        refuse(predictions, "needs --for COL=VALUE for each covariate, to say which unit is meant")
        if data.show == "curves":
            raise UsageError("--show curves needs --for COL=VALUE for each covariate. Or use --show coefficients.")
    elif not (predictions or options.stress) and data.show != "curves":
        refuse(["for"], "needs --at, --quantile, --curves or --show curves")
