"""Cells to event indicators and causes."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...engine.reading.codes import (
    CENSORED,
    EVENT,
    INTERVAL,
    LEFT,
    START_OF_WATCH,
    STOPS,
    answers,
    censoring_causes,
    code_key,
    inspection_codes,
    is_cause_code,
    is_left_in_doubt,
    is_life_test,
    lone_initial,
    names_survival,
    number_causes,
    usual_codes,
    watch_marks,
)
from ...results.text import in_natural_order
from ..grid import Cells, Value, as_text
from ..messages import listed, quoted
from .labels import as_label
from .numbers import is_missing

UNKNOWN, BEFORE, BETWEEN, START = -1, 2, 3, 4
"""Beside 0 and 1: a missing cell, a failure before the row's time or between its two, and the start of a watch."""
_MEANINGS = {BEFORE: "failures before their time", BETWEEN: "failures between two times", START: "starts of a watch"}
Spellings = str | int | Sequence[str | int]


def parse_events(cells: Cells, event_value: Spellings = (), censored_value: Spellings = ()) -> np.ndarray:
    """1 for an event, 0 for a censored row, and UNKNOWN for a missing cell.

    Given one of the two options, every other value means the opposite. Given both, no other may occur.
    """
    states = parse_statuses(cells, event_value, censored_value)
    named = _keys(event_value)
    if (inexact := (states > 1) & ~cells.holding([_key(value) in named for value in cells.values])[:, 0]).any():
        raise cells.error(
            inexact, "is a failure whose time is not known. To count it as an event, name it with --event-value."
        )
    return np.minimum(states, 1)


def parse_statuses(
    cells: Cells,
    event_value: Spellings = (),
    censored_value: Spellings = (),
    *,
    has_upper: bool = False,
    fits_r_codes: bool = False,
) -> np.ndarray:
    """`parse_events`, with BEFORE and BETWEEN for the rows that are left- and interval-censored.

    Such a row is both a failure and censored, so it keeps its meaning whichever option names it.
    If the rows' ends `fits_r_codes`, 2 and 3 are left and interval, unless an option says otherwise.
    """
    keys, present, events, censored = _named(cells, event_value, censored_value)
    left, interval, right = inspection_codes(present)
    if is_left_in_doubt(present) and not has_upper:
        has_exact = bool(usual_codes(present)[0] & present)
        if is_life_test(present) and "left" not in censored and ("left" not in events or has_exact):
            other = "was lost to sight, use --censored-value" if has_exact else "failed then, use --event-value"
            cells.reading.warn(
                f"in {cells.title}, 'left' is taken as left-censored. If it means that a unit {other} left."
            )
        else:
            left = set()
            if events | censored:
                cells.reading.warn(
                    f"in {cells.title}, 'left' is not taken as left-censored. If those units had failed before their "
                    "time, the result is wrong: write 'left censored'."
                )
    fixed = dict.fromkeys(left, BEFORE) | dict.fromkeys(interval, BETWEEN)
    if initial := lone_initial(present):
        fixed |= _read_initial(cells, initial, present, events, censored, has_upper)
    if fits_r_codes and all(map(is_missing, events | censored)):
        cells.reading.note(f"{cells.title} is taken to hold the codes of R's Surv(type = 'interval').")
        fixed |= {"2": BEFORE, "3": BETWEEN}
    fixed |= dict.fromkeys(right if fixed else (), 0)
    states = _states(cells, keys, events, censored, fixed)
    if starts := sorted(present & START_OF_WATCH - events):
        cells.reading.warn(
            f"each row is taken as a unit, even with {listed(starts)} in {cells.title}. If that starts the watch of "
            "a system, the result is wrong: use tte growth for a repair log, or give each unit one row."
        )
    return states


def _read_initial(
    cells: Cells, initial: str, present: set[str], events: set[str], censored: set[str], has_upper: bool
) -> dict[str, int]:
    """One letter may as well be "lost" or "leak", so the options can overrule it."""
    state, side = (BEFORE, "left") if initial == "l" else (BETWEEN, "interval")
    subject = f"in {cells.title}, {quoted(initial.upper())} is"
    if all(map(is_missing, events | censored)):
        usual_events, usual_censored = usual_codes(present)
        if not (present & usual_events and present & usual_censored):
            cells.reading.warn(f"{subject} taken as {side}-censored. If it is not, use --event-value.")
        return {initial: state}
    is_failure = initial in events or (initial not in censored and all(map(is_missing, events)))
    if is_failure and has_upper:
        return {initial: state}
    cells.reading.warn(
        f"{subject} taken as {'an exact failure' if is_failure else 'a survivor'}. If it means {side}-censored, the "
        "result is wrong: leave out --event-value and --censored-value."
    )
    return {}


def parse_log(
    cells: Cells, event_value: Spellings = (), censored_value: Spellings = (), start_value: Spellings = ()
) -> np.ndarray:
    """`parse_events` for a repair log, in which 0 ends a watch and START begins one."""
    keys, present, events, censored = _named(cells, event_value, censored_value)
    if inexact := present & (LEFT | INTERVAL) - {"left"} - events - censored:
        marked = cells.holding([key in inexact for key in keys])
        raise cells.error(marked, "is a failure whose time is not known. For inspections, use tte survival.")
    named_starts = _given(cells, keys, start_value, "--start-value")
    if both := named_starts & events:
        raise cells.reading.error(f"{listed(sorted(both))} cannot be both an event and a start.")
    starts, ends = watch_marks(present)
    starts = starts - events | named_starts
    # Among several other words, one may mark an inspection.
    if not events and not censored - starts and len(present - starts - ends) <= 1:
        censored = ends
        # With no end rows, the one word beside the starts is the event, unless it may stop a watch.
        if starts and not ends and all(key[:1].isalpha() for key in present - starts):
            events = present - starts - usual_codes(present)[1] - STOPS
    return _states(cells, keys, events, censored, dict.fromkeys(starts, START))


def _named(
    cells: Cells, event_value: Spellings, censored_value: Spellings
) -> tuple[list[str], set[str], set[str], set[str]]:
    """The key of each value, those that are not missing, and those that each option names."""
    keys = [_key(value) for value in cells.values]
    events = _given(cells, keys, event_value, "--event-value")
    censored = _given(cells, keys, censored_value, "--censored-value")
    if events & censored:
        raise cells.reading.error(f"{listed(sorted(events & censored))} cannot be both an event and censored.")
    return keys, {key for key in keys if not is_missing(key)}, events, censored


def _states(
    cells: Cells, keys: list[str], events: set[str], censored: set[str], fixed: Mapping[str, int]
) -> np.ndarray:
    """The keys in `fixed` have their states already, and the options speak of the rest."""
    whole = {key for key in keys if not is_missing(key)}
    present, events, censored = (each.difference(fixed) for each in (whole, events, censored))
    if all(map(is_missing, events | censored)):
        # Naming only what a missing cell means says nothing of the other values.
        usual_events, usual_censored = _recognise(cells, whole)
        events, censored = events | usual_events, censored | usual_censored
        if BEFORE in fixed.values() or BETWEEN in fixed.values():
            events |= {"e", "f"}  # exact, or failed
    elif all(map(is_missing, censored)):
        censored |= present - events
    elif all(map(is_missing, events)):
        rest = present - censored
        events |= rest if len(rest) == 1 else rest - CENSORED
    if any(strange := [key in present and key not in events and key not in censored for key in keys]):
        raise cells.error(
            cells.holding(strange),
            f"may mean an event or censoring; the column holds {listed(in_natural_order(whole))}. "
            "Name the events with --event-value, or all that means censoring with --censored-value.",
        )
    states = {key: fixed.get(key, 1 if key in events else 0 if key in censored else UNKNOWN) for key in keys}

    def among(state: int) -> str:
        return listed(sorted(key for key in states if states[key] == state))

    events_are = "exact failures are" if among(BEFORE) or among(BETWEEN) else "events are"
    others = "".join(f", {meaning} are {among(state)}" for state, meaning in _MEANINGS.items() if among(state))
    cells.reading.note(
        f"in {cells.title}, {events_are} {among(1) or 'absent'}{others} and censored rows are {among(0) or 'absent'} "
        "(--event-value, --censored-value)."
    )
    return np.array([states[key] for key in keys])[cells.codes[:, 0]]


def parse_causes(cells: Cells, censored_value: Spellings = ()) -> tuple[np.ndarray, dict[int, str]]:
    """Each row's cause (0 if censored, UNKNOWN if missing), and the name of each cause.

    Positive whole numbers keep their value. Labels are numbered from 1 in alphabetical order.
    """
    keys = [_key(value) for value in cells.values]
    censored = _given(cells, keys, censored_value, "--censored-value")
    if all(map(is_missing, censored)):
        censored |= censoring_causes(keys)
        cells.reading.note(
            f"in {cells.title}, {listed(sorted(censored)) or 'nothing'} means censored (--censored-value)."
        )
    if any(inexact := [key in (LEFT | INTERVAL) - censored and "censored" in key for key in keys]):
        raise cells.error(cells.holding(inexact), "is no cause, but a failure whose time is not known. Use --event.")
    names: dict[str, str] = {}
    for key, value in sorted(zip(keys, map(as_label, cells.values), strict=True)):
        if key not in censored and not is_missing(key):
            names.setdefault(key, key if is_cause_code(key) else value)
    codes = number_causes(in_natural_order(names))
    causes = [0 if key in censored else codes.get(key, UNKNOWN) for key in keys]
    return np.array(causes)[cells.codes[:, 0]], {code: names[key] for key, code in codes.items()}


def _key(value: Value) -> str:
    return code_key(as_text(value))


def _keys(spellings: Spellings) -> set[str]:
    return {_key(each) for each in ([spellings] if isinstance(spellings, str | int) else spellings)}


def _given(cells: Cells, keys: list[str], spellings: Spellings, flag: str) -> set[str]:
    given = _keys(spellings)
    if absent := given.difference(keys):
        found = listed(in_natural_order(set(keys)))
        text = f"{flag} {listed(sorted(absent))} does not occur in {cells.title}, which holds {found}."
        if absent == given and len(set(keys)) > 1:
            raise cells.reading.error(text)
        cells.reading.note(text)
    return given


def _recognise(cells: Cells, present: set[str]) -> tuple[set[str], set[str]]:
    if names_survival(cells.columns[0]) and (found := answers(present)):
        value = min(found & EVENT or found)
        meaning, flags = "no event", ("--censored-value", "--event-value")
        if value not in EVENT:
            meaning, flags = "an event", flags[::-1]
        raise cells.error(
            cells.holding([not is_missing(value) for value in cells.values]),
            "may mean an event or censoring, given the column's name. "
            f"If {quoted(value)} means that there was {meaning}, use {flags[0]} {value}; if not, {flags[1]} {value}.",
        )
    return usual_codes(present)
