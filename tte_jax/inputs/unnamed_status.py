"""Without --event a row is an event, or with --upper a survivor if it has none, whatever another column says."""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from ..engine.reading.codes import (
    CENSORED,
    END_OF_WATCH,
    EVENT,
    EXACT,
    INTERVAL,
    LEFT,
    RIGHT,
    START_OF_WATCH,
    YES_OR_NO,
    answers,
    code_key,
    inspection_codes,
    is_left_in_doubt,
    is_life_test,
    lone_initial,
    names_survival,
    usual_codes,
)
from ..files.grid import Cells, as_text
from ..files.messages import quoted
from ..files.table import Table
from ..files.values.numbers import is_missing
from .rows import unused_positions

_MOST_KINDS_OF_ROW = 20
_MOST_CODES = 4
_NAMED_AS_STATUS = re.compile(r"(?<![a-z])(?:status|event|fail(?:ed|ure)?|cens|dead|death|died|outcome|delta)(?![a-z])")
_SIDES = frozenset({"left", "right", "lc", "ic", "rc"})
_PLAINLY_NO_EVENT = {word for word in CENSORED | LEFT | INTERVAL | RIGHT if len(word) > 1} - YES_OR_NO - _SIDES
_PLAINLY_NO_EVENT |= END_OF_WATCH | START_OF_WATCH
_INITIALS = frozenset({"l", "i", "r"})
_SHORT_CODES = _SIDES | _INITIALS | {"f", "s", "c", "e"}
_NAMED_AS_KIND = re.compile(r"type|kind|code")
_NAMED_AS_SCALE = re.compile(r"temp|deg|scale|units?$|grade")


def warn_of_unnamed_status(
    table: Table, used: Iterable[str | None], is_event: np.ndarray, is_inexact: np.ndarray | bool = False
) -> None:
    """Look through the columns that are not `used`, at the rows that are about to count as events.

    Those that are `is_inexact` have two ends, and so lose nothing if they are left- or interval-censored.
    """
    is_exact = is_event & np.logical_not(is_inexact)
    for cells, keys in _spare_columns(table, used):
        doubtful = _no_events(cells.columns[0], _held(cells, keys), _held(cells, keys, is_event))
        inexact = LEFT | INTERVAL | {"l", "i"}
        marked = _marked(cells, keys, doubtful) & np.where(_marked(cells, keys, inexact), is_exact, is_event)
        _warn(cells, marked, "a row counts as an event")


def warn_of_unnamed_failures(table: Table, used: Iterable[str | None], is_survivor: np.ndarray) -> None:
    """The same for the rows that are about to count as survivors, as they have no upper end."""
    for cells, keys in _spare_columns(table, used):
        doubtful = _failures(cells.columns[0], _held(cells, keys, is_survivor), _held(cells, keys, ~is_survivor))
        _warn(cells, _marked(cells, keys, doubtful) & is_survivor, "a row with no upper end counts as a survivor")


def _spare_columns(table: Table, used: Iterable[str | None]) -> Iterator[tuple[Cells, list[str]]]:
    for position in unused_positions(table, used):
        cells = table._cells_at([position])
        if len(cells.values) <= _MOST_KINDS_OF_ROW:
            yield cells, [code_key(as_text(value)) for value in cells.values]


def _held(cells: Cells, keys: list[str], rows: np.ndarray | slice = slice(None)) -> set[str]:
    return {keys[code] for code in np.unique(cells.codes[rows, 0]).tolist()}


def _marked(cells: Cells, keys: list[str], chosen: Iterable[str]) -> np.ndarray:
    return cells.holding(np.isin(keys, list(chosen)))[:, 0]


def _warn(cells: Cells, marked: np.ndarray, reading: str) -> None:
    if marked.any():
        place, text = cells.first(marked)
        cells.reading.warn(
            f"without --event, {reading} even with {text} in {place}. "
            f"If that column has each row's status, the result is wrong: use --event {quoted(cells.columns[0])}."
        )


def _is_status(name: str, present: set[str]) -> bool:
    """By its name, or by codes that together mean little else. L and R alone are sides, and E and C are arms."""
    if _NAMED_AS_STATUS.search(name.casefold().replace("_", " ")) or names_survival(name):
        return True
    if not present <= _SHORT_CODES or _NAMED_AS_SCALE.search(name.casefold()):
        return False
    kinds = present & {"lc", "ic", "rc"}
    beside_failures = "f" in present and ("s" in present or ("c" in present and not present & {"e", "r"}))
    of_inspections = "i" in present and bool(present & {"l", "r"})
    return beside_failures or of_inspections or len(kinds) + bool(present & {"f", "e"}) > 1


def _initials(present: set[str]) -> set[str]:
    return set().union(*inspection_codes(present), lone_initial(present) or ()) & _INITIALS


def _no_events(name: str, present: set[str], counted: set[str]) -> set[str]:
    """The keys that suggest anything but an exact event. Short codes do so only in what seems to be a status."""
    present = {key for key in present if not is_missing(key)}
    events, censored = usual_codes(present)
    is_status = _is_status(name, present)
    found = present & _PLAINLY_NO_EVENT
    if is_status or found or present & (EVENT - YES_OR_NO | EXACT):
        found |= present & _SIDES | _initials(present)
    if names_survival(name) and answers(present):
        return found | present & EVENT & YES_OR_NO
    if is_status:  # E ends a watch in a log, but is an exact failure among inspections.
        found |= present & (censored if found & (_SIDES | _INITIALS) else censored | {"e"})
    # Such as 1 and 2, or "failed" and "sold". Failure modes are neither.
    is_coded = all(key.isdigit() for key in counted) or bool(counted & events)
    if is_status and is_coded and not found and 1 < len(counted) <= _MOST_CODES:
        return {key for key in counted if key not in events and not is_missing(key)}
    return found


def _failures(name: str, of_survivors: set[str], of_failures: set[str]) -> set[str]:
    """The keys that suggest a failure of any kind."""
    present = {key for key in of_survivors | of_failures if not is_missing(key)}
    is_status = _is_status(name, present)
    found = present & ((EVENT - YES_OR_NO) | EXACT | (LEFT | INTERVAL) - _SIDES)
    if is_status or found or present & _PLAINLY_NO_EVENT:
        found |= (present & _SIDES | _initials(present)) - RIGHT - {"r"} | present & {"f", "e"} - answers(present)
    if is_left_in_doubt(present) and not is_life_test(present):  # as beside "dead" and "alive"
        found.discard("left")
    # A number or a yes may mean either, so it tells only if it does not follow the upper ends.
    codes = {key for key in of_survivors if key.isdigit() or key in answers(present)}
    is_mixed = len(codes) > 1 or bool(codes & of_failures)
    is_of_r = present == set("0123") and "3" not in codes and _NAMED_AS_KIND.search(name.casefold())
    if is_mixed and 1 < len(present) <= _MOST_CODES and (is_status or is_of_r):
        found |= codes - (EVENT if names_survival(name) and "2" not in present else CENSORED | {"f"})
    return found
