"""The columns that every lifetimes estimator takes, checked and put in time order."""

import functools
from typing import Any

import numpy as np

from ..engine.batch import Batch
from ..engine.platform import sort_rows
from ..engine.platform.compiling import Work
from ..engine.programs import Plan
from ..engine.reading.codes import MISSING, code_key
from ..engine.reading.containers import is_frame, one_column
from ..engine.reading.labels import factorize
from ..numerics.checks import BINARY, NON_NEGATIVE, WHOLE, Rule, whole_number
from ..numerics.precision import tie_tolerance
from ..numerics.tracing import is_traced
from ..numerics.types import Numeric
from ..numerics.wording import worded
from .outcomes import read_causes, read_events
from .ties import check_resolution

_MISSING_LABELS = {spelled for word in MISSING - {"none", "-"} for spelled in (word, word.upper())} | {"NaN", " "}


def records(
    time: Any,
    event: Any,
    entry: Any,
    weight: Any,
    by: Any,
    dtype: Any,
    *,
    causes: tuple[str, Numeric, Rule] | None = None,
    upper: Any = None,
    for_samples: str = "",
) -> Batch:
    """A batch with the columns ``time`` and ``event``, and ``entry`` and ``weight`` where given.

    A row of weight 0 is padding, and may hold anything. The runner pads with an infinite time.
    Where ``event`` is a column of causes, ``causes`` holds its name, its codes and the rule that they must keep.
    With ``upper``, which becomes a column too, ``event`` marks the exact failures alone.
    ``for_samples`` names what to use with sampling weights, for an estimator that does not take them.
    """
    batch, times, unused = timed_rows(time, weight, by, dtype)
    for_samples = for_samples or worded("kaplan_meier or parametric", "--method km or a family,")
    batch.advice_on_fractions = advice_on_sampling(f"{for_samples} with ")

    def require(name: str, column: Any, good: Any, text: str) -> None:
        batch.require(name, column, good if unused is None else good | unused, text)

    if causes is None:
        name, rule = "event", BINARY
        events = batch.column(
            name, True if event is None else event, None, convert=functools.partial(read_events, batch.reader)
        )
    else:
        name, codes, rule = causes
        events = batch.column("event", event, None, shown=name, convert=lambda _: codes)
    if isinstance(event, str):
        batch.reader.caution(
            f"{name} is the one word {event!r}, which is taken for every row. "
            f"If that names a column, pass the column itself: {name}=frame[{event!r}]."
        )
    if events.dtype != bool:
        require(name, events, rule.holds(events), rule.text)
    if upper is not None:
        uppers, slack = batch.column("upper", upper, None, fill=np.inf), tie_tolerance(times, batch.dtype) * times
        require("upper", uppers, uppers == uppers, "must be a number, or inf for a unit that has not failed")
        require("upper", uppers, uppers >= times - slack, "must not be before time")
        is_exact = uppers <= times + slack
        if event is not None:
            text = "must be finite where event is 1, and inf where it is 0"
            require("upper", uppers, (uppers < np.inf) == (events != 0), text)
        events = batch.column("event", is_exact, None)
    if entry is not None:
        entries = batch.column("entry", entry, NON_NEGATIVE, skip=unused)
        slack = tie_tolerance(times, batch.dtype) * times
        require("time", times, times >= entries - slack, "must not be before entry")
        observed = (times > entries + slack) | (entries == 0) | (events == 0)
        require("time", times, observed, "must be after entry for a failure, as a unit is at risk on (entry, time]")
    return batch


def records_of_cause(time: Any, cause: Any, of: Any, weight: Any, by: Any, dtype: Any) -> Batch:
    """`records` whose ``event`` is 1 for a failure from the cause ``of`` interest, and 2 for one from any other."""
    read = read_causes(one_column(cause))
    codes, names = read.codes, read.names
    batch = records(time, cause, None, weight, by, dtype, causes=("cause", codes, WHOLE))
    read.tell(batch.reader)
    if names and len(names) > 2 and np.all(codes):
        batch.reader.caution("No word in cause is known to mean censored. If one does, replace it with 'censored'.")
    if isinstance(of, str):
        numbers = {code_key(str(name)): number for number, name in (names or {}).items()}
        if code_key(of) not in numbers:
            known = ", ".join(map(repr, names.values())) if names else "numbers"
            raise ValueError(f"of is {of!r}, but the causes are {known}.")
        of = numbers[code_key(of)]
    elif whole_number("of", of) in (names or ()) and names and len(names) > 1:
        batch.reader.caution(
            f"The cause of interest is {names[of]!r}, which is number {of}. To be sure, name it in of=."
        )
    batch.column("event", (codes != 0) * (1 + (codes != of)), None)
    return batch


def advice_on_sampling(where: str = "") -> str:
    sampling = worded("weighting='sampling'", "--sampling-weights")
    return f"For survey or inverse-probability weights, use {where}{sampling}."


def timed_rows(time: Any, weight: Any, by: Any, dtype: Any) -> tuple[Batch, Any, Any]:
    """A batch with ``time`` and any ``weight``, its times, and where the weight is 0, or None if there is none."""
    batch = Batch(by, dtype)
    batch.advice_on_fractions = None  # a repair log's weight may be a cost
    times = batch.column("time", time, None, fill=np.inf)
    unused = None if weight is None else batch.column("weight", weight, NON_NEGATIVE) == 0
    is_valid = NON_NEGATIVE.check(times)
    batch.require("time", times, is_valid if unused is None else is_valid | unused, NON_NEGATIVE.text)
    check_resolution(batch, times)
    return batch, times, unused


def unused_rows(batch: Batch) -> Any:
    """Rows of weight 0 are padding, and may hold anything."""
    weight = batch.values_of("weight")
    return False if weight is None else weight == 0


def require_positive_failures(batch: Batch) -> None:
    """For a model of log times that has no other way to report a failure at time 0."""
    times, events = batch.values_of("time"), batch.values_of("event")
    assert times is not None
    has_log = (times > 0) | (events == 0) | unused_rows(batch)
    batch.require("time", times, has_log, "must be positive for a failure, as the model is of its logarithm")


def add_labels(batch: Batch, name: str, labels: Any) -> tuple[Any, ...] | None:
    """Add a column of labels as the codes 0, 1, ..., and return the labels in that order. Traced ones are codes."""
    if isinstance(labels, str | bytes):
        raise ValueError(
            f"{name} must have a label for each row, got the one word {labels!r}. "
            f"If that names a column, pass the column itself: {name}=frame[{labels!r}]."
        )
    if is_traced(labels):
        batch.column(name, labels, WHOLE)
        return None
    # Beside a batch with axes, a frame has a row of labels for each data set. Otherwise its columns are combined.
    has_axes = batch.labels is None and batch.shape
    codes, names = factorize(name, np.asarray(labels) if has_axes and is_frame(one_column(labels)) else labels)
    batch.reader.match_index(name, labels)
    batch.column(name, codes, None)
    if gaps := _MISSING_LABELS.intersection(names):
        batch.reader.caution(
            f"{name} holds {min(gaps)!r}, which stands for a missing value, and its rows are taken to share a label. "
            "If it is missing, fill it in or leave those rows out."
        )
    return names


def with_admissions(xp: Any, data: dict[str, Any], *others: str) -> dict[str, Any]:
    """The columns, followed by a row of negative weight for each entry. A row that is not needed has infinite time."""
    rows = {name: data[name] for name in ("time", "event", "weight", "group", "strata", *others) if name in data}
    if "entry" in data:
        ever_at_risk = (rows["time"] < np.inf) & ((data["entry"] < rows["time"]) | (data["entry"] == 0))
        weight = rows["weight"] = xp.where(ever_at_risk, xp.ones_like(rows["time"]) * rows.get("weight", 1), 0)
        admissions = rows | {
            "time": data["entry"],
            "event": xp.zeros_like(weight),
            "weight": xp.where(data["entry"] > 0, -weight, 0),
        }
        rows = {name: xp.concatenate([rows[name], admissions[name]], axis=-1) for name in rows}
    if "weight" in rows:
        rows["time"] = xp.where(rows["weight"] != 0, rows["time"], np.inf)
    return rows


def in_time_order(xp: Any, data: dict[str, Any]) -> dict[str, Any]:
    """Gather the columns `with_admissions` into ``rows``, sorted by any strata and by time, with the padding last."""
    rows = with_admissions(xp, data, "cluster")
    settings = {name: value for name, value in data.items() if name not in (*rows, "entry")}
    if "strata" in rows:
        rows["strata"] = xp.where(rows["time"] < np.inf, rows["strata"], rows["strata"].max() + 1)
    rows = sort_rows(xp, rows)
    if "entry" in data:
        rows["admission"] = rows["weight"] < 0
    return {"rows": rows, **settings}


SORTED = Plan(prepare=in_time_order)


def curve_plan(entry: Any, work: Work) -> Plan:
    """For an estimator whose curves have no more entries than there are times of exit and of ``entry``."""
    return SORTED._replace(work=work, curve_length=lambda rows: rows if entry is None else 2 * rows)
