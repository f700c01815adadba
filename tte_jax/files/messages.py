"""The reader's error, and the quoting of a user's text inside messages."""

from collections.abc import Sequence

from ..results.text import printable

_LONGEST_QUOTE = 60


class TableError(ValueError):
    """A file cannot be read as asked. The message names the cause, the place and the flag that settles it."""


class Doubt(str):
    """A note that the result may be wrong. The commands print it as a warning."""


def quoted(value: object) -> str:
    text = str(value)
    return f"'{printable(text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + '...')}'"


def listed(values: Sequence[object], *, most: int = 8) -> str:
    shown = ", ".join(quoted(value) for value in values[:most])
    return shown if len(values) <= most else f"{shown} and {len(values) - most:,} more"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def check_choice(flag: str, value: object, choices: Sequence[str]) -> None:
    if value is not None and value not in choices:
        raise TableError(f"{flag} takes one of {listed(choices)}, not {quoted(value)}.")
