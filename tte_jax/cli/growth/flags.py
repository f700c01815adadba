"""The flags of ``tte growth``, and which kind of data takes which."""

from dataclasses import dataclass
from typing import Annotated, Literal

import typer

from ..flags import UsageError, flag, flag_name, given, refuse, switch
from ..shared_flags import FILE_HELP, By, CountFlags, Dispersion, DropMissing, Weight

PLAN = ("initial_mtbf", "first_phase", "target_time")


@dataclass(frozen=True)
class GrowthFlags:
    file: Annotated[str, typer.Argument(metavar="FILE", help=FILE_HELP)]
    count: Annotated[str | None, flag("COL", "The events in each period, with --date or --ends.")] = None
    ends: Annotated[str | None, flag("COL", "In place of --date: where each interval ends.")] = None
    by: By = None
    origin: Annotated[
        str | None, flag("DATE|T", "Where the clock starts. With dates: by default at the first event.")
    ] = None
    phases: Annotated[str | None, flag("N|auto", "Find this many phases. Default: 1.")] = None
    breaks: Annotated[list[str] | None, flag("DATE|T,...", "Where each phase but the last ends.")] = None
    max_phases: Annotated[int | None, flag("N", "The most that auto tries. Default: 6.")] = None
    min_phase: Annotated[
        int | None, flag("N", "The fewest periods or event times in a phase that is found. Default: 3.")
    ] = None
    dispersion: Dispersion = None
    intervals: Annotated[bool, switch("--intervals", "Add bounds on beta, and on breaks that are found.")] = False
    tests: Annotated[bool, switch("--tests", "Add the tests of fit and of trend.")] = False
    mtbf: Annotated[bool, switch("--mtbf", "Add the final MTBF; for event times, with Crow's bounds.")] = False
    target_mtbf: Annotated[float | None, flag("X", "Add the time at which this MTBF is reached.")] = None
    target_time: Annotated[float | None, flag("T", "Track a plan that reaches --target-mtbf by this time on test.")] = (
        None
    )
    initial_mtbf: Annotated[float | None, flag("X", "The plan's average MTBF in its first phase.")] = None
    first_phase: Annotated[float | None, flag("T", "When the plan's first phase ends.")] = None
    overhaul_cost: Annotated[float | None, flag("X", "Of making a system as new. It adds the best age for that.")] = (
        None
    )
    repair_cost: Annotated[float | None, flag("X", "With --overhaul-cost: of one repair.")] = None
    horizon: Annotated[
        list[str] | None,
        flag(
            "T,...",
            "Forecast the events this far ahead; in days, with dates. With --system: of one system, and of the fleet.",
        ),
    ] = None
    show: Annotated[
        Literal["summary", "curves", "phases", "candidates", "forecast", "revisions", "mcf", "population"],
        flag("TABLE", "What to print: summary, curves, phases, candidates, forecast, revisions, mcf or population."),
    ] = "summary"


@dataclass(frozen=True)
class EventFlags:
    time: Annotated[str | None, flag("COL", "In place of counts: the time or date of each event.")] = None
    weight: Weight = None
    end: Annotated[str | None, flag("DATE|T", "When observation stopped. Default: at the last event.")] = None
    system: Annotated[str | None, flag("COL", "Systems that share one law, each with its window.")] = None
    window_start: Annotated[str | None, flag("COL", "The age or date from which it was watched.")] = None
    window_end: Annotated[str | None, flag("COL", "The age or date up to which it was watched.")] = None
    event: Annotated[str | None, flag("COL", "Whether a row is an event, or starts or ends a watch.")] = None
    event_value: Annotated[list[str] | None, flag("TEXT", "A value that means an event.")] = None
    censored_value: Annotated[list[str] | None, flag("TEXT", "A value that ends a watch.")] = None
    start_value: Annotated[list[str] | None, flag("TEXT", "A value that starts a watch.")] = None
    bias_corrected: Annotated[bool, switch("--bias-corrected", "Add the unbiased beta of one phase.")] = False
    mcf: Annotated[bool, switch("--mcf", "With --system: add the mean count, and test for a common beta.")] = False
    pool: Annotated[bool, switch("--pool", "Let the groups borrow strength from each other.")] = False
    mode: Annotated[
        str | None, flag("COL", "Project past delayed fixes. Each failure's mode: A, BC1, ..., BD1, ...")
    ] = None
    effectiveness: Annotated[
        list[str] | None,
        flag("X,...|MODE=X,...|COL", "With --mode: of the fixes, for all, for each BD mode, or from a column."),
    ] = None
    drop_missing: DropMissing = False


def check_growth(flags: GrowthFlags, events: EventFlags, counts: CountFlags) -> None:
    _check_data(flags, events, counts)
    searches = flags.phases not in (None, "1") and flags.breaks is None
    if flags.phases != "auto":
        refuse(given(flags, "max_phases"), "needs --phases auto")
    if not searches:
        refuse(given(flags, "min_phase"), "needs --phases auto, or more than one phase to find")
    if searches or flags.breaks:
        refuse(given(events, "bias_corrected"), "is for a fit in one phase")
    if events.pool:
        alone = "phases", "breaks", "dispersion", "tests", "target_mtbf"
        refuse(given(flags, *alone) | given(events, "bias_corrected"), "does not go with --pool")
    for together in (("overhaul_cost", "repair_cost"), PLAN):
        if 0 < len(given(flags, *together)) < len(together):
            raise UsageError(f"{' and '.join(map(flag_name, together))} go together.")
    if flags.target_mtbf is None:
        refuse(given(flags, *PLAN), "needs --target-mtbf")
    if (events.mode is None) != (events.effectiveness is None):
        raise UsageError("--mode and --effectiveness go together.")
    if events.mode is not None:
        others = given(flags).keys() - {"file", "by", "origin", "target_mtbf", "show"}
        refuse(
            [*sorted(others), *given(events, "system", "pool", "bias_corrected", "start_value")],
            "does not go with --mode",
        )
        if flags.show not in ("summary", "curves"):
            raise UsageError(f"--show {flags.show} does not go with --mode.")
    needs = {
        "phases": (not events.pool, "a fit without --pool"),
        "mcf": (events.system, "--system"),
        "population": (events.pool, "--pool"),
        "candidates": (searches, "--phases auto, or more than one phase to find"),
        "forecast": (flags.horizon, "--horizon"),
        "revisions": (events.time is None and flags.ends is None, "counts by date"),
    }
    if flags.show in needs and not needs[flags.show][0]:
        raise UsageError(f"--show {flags.show} needs {needs[flags.show][1]}.")


def _check_data(flags: GrowthFlags, events: EventFlags, counts: CountFlags) -> None:
    if events.time is not None:
        refuse(given(flags, "count", "ends") | given(counts), "is for counts, and --time is for event times")
        if events.event is None:
            refuse(given(events, "event_value", "censored_value", "start_value"), "needs --event")
        if events.system is None:
            refuse(given(events, "window_start", "window_end", "mcf"), "needs --system")
        elif events.window_end is None and events.event is None:
            raise UsageError("--system needs --window-end COL, or --event COL if rows mark where each watch ends.")
        else:
            refuse(given(events, "end"), "does not go with --system, whose windows say when watching ended")
        return
    refuse(given(events), "is for event times, which need --time")
    if flags.ends is not None:
        refuse((name for name in given(counts) if name not in ("cumulative", "gaps")), "does not go with --ends")
    if flags.count is None:
        refuse(given(flags, "ends") | given(counts, "date"), "needs --count")
    elif flags.ends is None and counts.date is None:
        raise UsageError("--count needs --date or --ends. For a file with a column per date, leave it out.")
