"""What the values of an event or cause column mean. Files and Python calls share these rules, which need no JAX."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

MISSING = frozenset({"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "none", "-", "\u2013", "."})
EVENT = frozenset(
    {"1", "true", "t", "yes", "y", "failed", "failure", "fail", "event", "dead", "died", "death", "deceased"}
)
CENSORED = frozenset(
    {"0", "false", "no", "n", "censored", "censor", "right censored", "c"}
    | {"suspended", "suspension", "s", "alive", "living", "survived", "running"}
)
END_OF_WATCH = frozenset(
    {"end", "ended", "end of test", "end of study", "end of observation", "retired", "censored", "suspended"}
    | {"suspension"}
)
START_OF_WATCH = frozenset(
    {"start", "started", "begin", "began", "start of test", "start of study", "start of observation", "entry"}
    | {"installed", "commissioned", "in service"}
)
YES_OR_NO = frozenset({"0", "1", "true", "false", "t", "f", "yes", "no", "y", "n"})
"""Values that answer the question in the column's name, and so have no meaning of their own."""

LEFT, INTERVAL, RIGHT = (
    frozenset({side, f"{side[0]}c", *(f"{side}{gap}censored" for gap in (" ", "-", "_", ""))})
    for side in ("left", "interval", "right")
)
"""A failure before the row's time, one between two times, and none by the row's time."""

EXACT = frozenset({"exact", "uncensored"})
_OF_LIFE_TESTS = EXACT | {"failed", "failure", "fail", "f", "censored", "censor", "c", "suspended", "suspension", "s"}
STOPS = frozenset({"stop", "stopped", "finish", "finished", "removed", "decommissioned", "out of service"})
_SURVIVAL_WORDS = frozenset(
    {"cnsr", "susp", "suspended", "suspension", "suspensions", "alive", "living", "survived", "survivor", "surviving"}
    | {"active", "running", "working", "operating", "ongoing", "retained", "unfailed"}
)
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_WHOLE = re.compile(r"(-?\d+)[.,]0*")
_CODE = re.compile(r"[1-9][0-9]{0,8}")
_CODE_AND_WORD = re.compile(r"(\d) ?[:=] ?(\D.*)")


def code_key(text: str) -> str:
    """One spelling for all that differ only in case, spaces or a ".0"."""
    key = " ".join(unicodedata.normalize("NFKC", text).casefold().split())
    whole = _WHOLE.fullmatch(key)
    return whole[1] if whole else key


def names_survival(column: str) -> bool:
    """Whether a column's name, such as CNSR or is_alive, suggests that "yes" there means no event."""
    words = {word.casefold() for word in _WORD.findall(column)}
    other_way = words & {"not", "non", "or", "dead", "failed", "failure", "death"}
    return "censor" in column.casefold() or bool(words & _SURVIVAL_WORDS and not other_way)


def usual_codes(present: set[str]) -> tuple[set[str], set[str]]:
    """The keys that mean an event, and those that mean a censoring, in a column that holds ``present``."""
    events, censored = set(EVENT | EXACT), set(CENSORED | RIGHT)
    # F is false beside T, and failed beside S (suspended) or C.
    if "t" in present:
        censored.add("f")
    elif present & ({"s", "c"} | RIGHT):
        events.add("f")
    for key in present:
        if both := _CODE_AND_WORD.fullmatch(key):  # as in 1:DECEASED, where the word outranks the number
            meaning = both[2] if both[2] in EVENT | CENSORED else both[1]
            events |= {key} if meaning in EVENT else set()
            censored |= {key} if meaning in CENSORED else set()
    return events, censored


def answers(present: set[str]) -> set[str]:
    """The keys that say yes or no to the column's name. Beside the other codes of a life test, F is "failed"."""
    is_failure = "t" not in present and present & ({"s", "c", "l", "i", "r"} | LEFT | INTERVAL | RIGHT)
    return present & YES_OR_NO - ({"f"} if is_failure else set())


def inspection_codes(present: set[str]) -> tuple[set[str], set[str], set[str]]:
    """The keys that mean left, interval and right censoring. A bare "left" may mean more: see `is_left_in_doubt`."""
    initials = present & {"l", "i", "r"}
    if len(initials) < 2 or not present - initials <= _OF_LIFE_TESTS | {"e", "0", "1"}:
        initials = set()
    return present & LEFT | initials & {"l"}, present & INTERVAL | initials & {"i"}, present & RIGHT | initials & {"r"}


def lone_initial(present: set[str]) -> str | None:
    """An L or I among the words of a life test, with no other initial to confirm that it speaks of inspections."""
    others = present - _OF_LIFE_TESTS - {"e", "0", "1"} - LEFT - INTERVAL - RIGHT
    return min(others) if others in ({"l"}, {"i"}) and len(present) > 1 else None


def is_left_in_doubt(present: set[str]) -> bool:
    """Whether nothing else speaks of inspections, so that "left" could be said of someone who went away."""
    return present & (LEFT | INTERVAL | RIGHT) == {"left"}


def is_life_test(present: set[str]) -> bool:
    """Whether the other words beside "left" are those of a life test, and not such as "stayed" or "alive"."""
    return present - {"left"} <= _OF_LIFE_TESTS


def watch_marks(present: set[str]) -> tuple[set[str], set[str]]:
    """The keys that start a watch in a repair log, and those that end one. Without a start, a stop may be a fault."""
    if {"e", "f"} <= present <= {"s", "e", "f"}:
        return present & {"s"}, {"e"}
    starts = present & START_OF_WATCH
    return starts, present & END_OF_WATCH or (present & STOPS if starts else set())


def censoring_causes(keys: Iterable[str]) -> set[str]:
    """The keys of a cause column that mean no failure. One letter is as likely to be a failure mode, as in A, B, C."""
    return {key for key in keys if key == "0" or (len(key) > 1 and key in CENSORED)}


def is_cause_code(key: str) -> bool:
    return bool(_CODE.fullmatch(key))


def number_causes(keys: Sequence[str]) -> dict[str, int]:
    """Positive whole numbers keep their value. Labels are numbered from 1, in the order given."""
    is_coded = all(map(is_cause_code, keys))
    return {key: int(key) if is_coded else number for number, key in enumerate(keys, 1)}
