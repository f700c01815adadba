"""A user's text, put in order, and made safe to show on a terminal, a page or a figure."""

import re
from collections.abc import Iterable

# Control characters, lone surrogates, and the marks that reorder text on screen.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_DIGITS = re.compile(r"([0-9]{1,18})")


def printable(text: str) -> str:
    """Spell out the characters that a terminal would act on."""
    return _UNPRINTABLE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def in_natural_order(labels: Iterable[str]) -> list[str]:
    """Sorted so that unit 2 comes before unit 10."""

    def key(label: str) -> tuple[list[str | int], str]:
        pieces = _DIGITS.split(label.casefold())
        return [int(piece) if index % 2 else piece for index, piece in enumerate(pieces)], label

    return sorted(labels, key=key)


def percent(level: float) -> str:
    """With all its digits, as 0.999 rounded would promise certainty."""
    return f"{100 * float(level):.7g}%"
