"""Cells to event indicators and causes."""

from collections.abc import Sequence

import numpy as np

from ...engine.reading.codes import (
    CENSORED,
    EVENT,
    YES_OR_NO,
    censoring_causes,
    code_key,
    is_cause_code,
    names_survival,
    number_causes,
    usual_codes,
)
from ...results.text import in_natural_order
from ..grid import Cells, Value, as_text
from ..messages import listed, quoted
from .labels import as_label
from .numbers import is_missing

UNKNOWN = -1
Spellings = str | int | Sequence[str | int]


def parse_events(cells: Cells, event_value: Spellings = (), censored_value: Spellings = ()) -> np.ndarray:
    """1 for an event, 0 for a censored row, and UNKNOWN for a missing cell.

    Given one of the two options, every other value means the opposite. Given both, no other may occur.
    """
    keys = [_key(value) for value in cells.values]
    events = _given(cells, keys, event_value, "--event-value")
    censored = _given(cells, keys, censored_value, "--censored-value")
    if events & censored:
        raise cells.reading.error(f"{listed(sorted(events & censored))} cannot be both an event and censored.")
    present = {key for key in keys if not is_missing(key)}
    if all(map(is_missing, events | censored)):
        # Naming only what a missing cell means says nothing of the other values.
        usual_events, usual_censored = _recognise(cells, present)
        events, censored = events | usual_events, censored | usual_censored
    elif all(map(is_missing, censored)):
        censored |= present - events
    elif all(map(is_missing, events)):
        rest = present - censored
        events |= rest if len(rest) == 1 else rest - CENSORED
    strange = [key in present and key not in events and key not in censored for key in keys]
    if any(strange):
        raise cells.error(
            cells.holding(strange),
            f"may mean an event or censoring; the column holds {listed(in_natural_order(present))}. "
            "Name the events with --event-value, or all that means censoring with --censored-value.",
        )
    cells.reading.note(
        f"in {cells.title}, events are {listed(sorted(events & set(keys))) or 'absent'} and "
        f"censored rows are {listed(sorted(censored & set(keys))) or 'absent'} "
        "(--event-value, --censored-value)."
    )
    states = [1 if key in events else 0 if key in censored else UNKNOWN for key in keys]
    return np.array(states)[cells.codes[:, 0]]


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
    names: dict[str, str] = {}
    for key, value in sorted(zip(keys, map(as_label, cells.values), strict=True)):
        if key not in censored and not is_missing(key):
            names.setdefault(key, key if is_cause_code(key) else value)
    codes = number_causes(in_natural_order(names))
    causes = [0 if key in censored else codes.get(key, UNKNOWN) for key in keys]
    return np.array(causes)[cells.codes[:, 0]], {code: names[key] for key, code in codes.items()}


def _key(value: Value) -> str:
    return code_key(as_text(value))


def _given(cells: Cells, keys: list[str], spellings: Spellings, flag: str) -> set[str]:
    given = {_key(each) for each in ([spellings] if isinstance(spellings, str | int) else spellings)}
    if absent := given.difference(keys):
        found = listed(in_natural_order(set(keys)))
        text = f"{flag} {listed(sorted(absent))} does not occur in {cells.title}, which holds {found}."
        if absent == given and len(set(keys)) > 1:
            raise cells.reading.error(text)
        cells.reading.note(text)
    return given


def _recognise(cells: Cells, present: set[str]) -> tuple[set[str], set[str]]:
    if names_survival(cells.columns[0]) and present & YES_OR_NO:
        yes = min(present & YES_OR_NO & EVENT, default="1")
        raise cells.error(
            cells.holding([not is_missing(value) for value in cells.values]),
            "may mean an event or censoring, given the column's name. "
            f"If {quoted(yes)} means that there was no event, use --censored-value {yes}; if not, --event-value {yes}.",
        )
    return usual_codes(present)
