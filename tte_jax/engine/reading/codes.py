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
YES_OR_NO = frozenset({"0", "1", "true", "false", "t", "f", "yes", "no", "y", "n"})
"""Values that answer the question in the column's name, and so have no meaning of their own."""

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
    events, censored = set(EVENT), set(CENSORED)
    # F is false beside T, and failed beside S (suspended) or C.
    if "t" in present:
        censored.add("f")
    elif present & {"s", "c"}:
        events.add("f")
    for key in present:
        if both := _CODE_AND_WORD.fullmatch(key):  # as in 1:DECEASED, where the word outranks the number
            meaning = both[2] if both[2] in EVENT | CENSORED else both[1]
            events |= {key} if meaning in EVENT else set()
            censored |= {key} if meaning in CENSORED else set()
    return events, censored


def watch_endings(present: set[str]) -> set[str]:
    """The keys that end a watch in a repair log, provided that just one other is ``present`` to mean a repair.

    Among several, one may mark a start or an inspection.
    """
    ends = {"e"} if present == {"e", "f"} else present & END_OF_WATCH
    return ends if len(present - ends) == 1 else set()


def censoring_causes(keys: Iterable[str]) -> set[str]:
    """The keys of a cause column that mean no failure. One letter is as likely to be a failure mode, as in A, B, C."""
    return {key for key in keys if key == "0" or (len(key) > 1 and key in CENSORED)}


def is_cause_code(key: str) -> bool:
    return bool(_CODE.fullmatch(key))


def number_causes(keys: Sequence[str]) -> dict[str, int]:
    """Positive whole numbers keep their value. Labels are numbered from 1, in the order given."""
    is_coded = all(map(is_cause_code, keys))
    return {key: int(key) if is_coded else number for number, key in enumerate(keys, 1)}
