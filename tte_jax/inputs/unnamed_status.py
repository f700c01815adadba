"""Without --event every row is an event, even one that another column says is not."""

import re
from collections.abc import Iterable

import numpy as np

from ..engine.reading.codes import (
    CENSORED,
    END_OF_WATCH,
    EVENT,
    INTERVAL,
    LEFT,
    RIGHT,
    START_OF_WATCH,
    YES_OR_NO,
    code_key,
    names_survival,
    usual_codes,
)
from ..files.grid import as_text
from ..files.messages import quoted
from ..files.table import Table
from ..files.values.numbers import is_missing

_MOST_KINDS_OF_ROW = 20
_MOST_CODES = 4
_NAMED_AS_STATUS = re.compile(r"(?<![a-z])(?:status|event|fail(?:ed|ure)?|cens|dead|death|died|outcome|delta)(?![a-z])")
_SIDES = frozenset({"left", "right", "lc", "ic", "rc"})
_PLAINLY_NO_EVENT = {word for word in CENSORED | LEFT | INTERVAL | RIGHT if len(word) > 1} - YES_OR_NO - _SIDES
_PLAINLY_NO_EVENT |= END_OF_WATCH | START_OF_WATCH


def warn_of_unnamed_status(
    table: Table, used: Iterable[str | None], is_event: np.ndarray, is_inexact: np.ndarray | bool = False
) -> None:
    """Look through the columns that are not `used`, at the rows that are about to count as events.

    Those that are `is_inexact` have two ends, and so lose nothing if they are left- or interval-censored.
    """
    taken = {table._position(name) for name in used if name is not None}
    for position in sorted(set(range(len(table.columns))) - taken):
        cells = table._cells_at([position])
        if len(cells.values) > _MOST_KINDS_OF_ROW:
            continue
        name, keys = cells.columns[0], [code_key(as_text(value)) for value in cells.values]
        codes, is_exact = cells.codes[:, 0], is_event & np.logical_not(is_inexact)
        counted = {keys[code] for code in np.unique(codes[is_event]).tolist()}
        doubtful = _no_events(name, set(keys), counted)
        marked = np.array([key in doubtful for key in keys])[codes]
        marked &= np.where(np.array([key in LEFT | INTERVAL for key in keys])[codes], is_exact, is_event)
        if marked.any():
            place, text = cells.first(marked)
            cells.reading.warn(
                f"without --event, a row counts as an event even with {text} in {place}. "
                f"If that column has each row's status, the result is wrong: use --event {quoted(name)}."
            )


def _no_events(name: str, present: set[str], counted: set[str]) -> set[str]:
    """The keys that suggest anything but an exact event. Short codes do so only under a name such as "status"."""
    events, censored = usual_codes(present)
    is_status = bool(_NAMED_AS_STATUS.search(name.casefold().replace("_", " ")))
    found = present & _PLAINLY_NO_EVENT
    if is_status or found or present & (EVENT - YES_OR_NO):
        found |= present & _SIDES
    if names_survival(name):
        return found | present & EVENT & YES_OR_NO
    if is_status or present == {"f", "s"}:
        found |= present & (censored | {"e"})
    # Such as 1 and 2, or "failed" and "sold". Failure modes are neither.
    is_coded = all(key.isdigit() for key in counted) or bool(counted & events)
    if is_status and is_coded and not found and 1 < len(counted) <= _MOST_CODES:
        return {key for key in counted if key not in events and not is_missing(key)}
    return found
