"""Cells to numbers, with either decimal mark and any thousands marks."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from ...engine.reading.codes import MISSING
from .. import limits
from ..grid import Cells, Value
from ..messages import quoted
from .durations import parse_durations


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    # Groups of three, or of two above the first thousand as in India.
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands} ']\d{{3}})+|[1-9]\d?(?:[{thousands}]\d\d)+[{thousands}]\d{{3}}"
    fraction = rf"(?:[{decimal}]\d*)?"
    # No one groups the digits before an exponent, so the mark in 1.200E+03 can only be the decimal one.
    scientific = rf"(?:\d+{fraction}|[{decimal}]\d+)(?:[eE][-+]?\d+)?"
    return re.compile(rf"[-+]?(?:{scientific}|(?:{grouped}){fraction})", re.ASCII)


_GRAMMAR = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u2019", "--'")
_NEGATIVE = re.compile(r"\((\d.*)\)|(\d.*)-")
_THOUSANDS_MARK = re.compile(r"[, ']")
# As in 100+ for a unit that still runs. Leaving such rows out would bias the fit.
_BOUND = re.compile(r"[<>\u2264\u2265]=? ?[\d.,]+|[\d.,]+ ?\+|\+?inf(?:inity)?", re.IGNORECASE)


def is_missing(value: Value) -> bool:
    return isinstance(value, str) and value.lower() in MISSING


def is_gap(value: Value) -> bool:
    """Whether a number or a date is missing. Minitab writes a star for that, but among events a star is a code."""
    return value == "*" or is_missing(value)


def is_number(value: Value) -> bool:
    return not isinstance(value, str) or any(grammar.fullmatch(_plain(value)) for grammar in _GRAMMAR.values())


def decimal_marks(values: Iterable[Value]) -> set[str]:
    """The decimal marks shown by numbers that can be read in one way only."""
    texts = (_plain(value) for value in values if isinstance(value, str))
    return {mark for text in texts if (mark := _only_mark(text))}


def parse_numbers(cells: Cells, *, counts: bool = False) -> np.ndarray:
    """Finite numbers, with NaN for missing cells. `counts` says that whole numbers are expected."""
    if not counts and (days := parse_durations(cells, is_gap)) is not None:
        return days
    texts = [_plain(value) if isinstance(value, str) else "" for value in cells.values]
    mark = cells.reading.decimal or _choose_mark(cells, texts, counts)
    is_valid, to_python = _GRAMMAR[mark].fullmatch, _TO_PYTHON[mark]

    def number(value: Value, text: str) -> float:
        if is_valid(text):
            return float(text.translate(to_python))
        if isinstance(value, str):
            return np.nan if is_gap(value) else np.inf
        return value

    numbers = np.fromiter(map(number, cells.values, texts), np.float64, len(texts))
    if np.isinf(numbers).any():
        bad = cells.holding(np.isinf(numbers))
        text = texts[cells.codes.flat[np.argmax(bad)]]
        if _BOUND.fullmatch(text):
            raise cells.error(
                bad,
                "is not a finite number, but a bound. If it means censored, write the time alone, "
                "and mark the row in a column of events.",
            )
        if _only_mark(text) not in (None, mark):
            raise cells.error(bad, f"does not fit the decimal mark '{mark}'. Correct it, or use --decimal.")
        raise cells.error(bad, "is not a finite number. Correct it, or leave the row out with --skip-row.")
    if counts and (huge := np.abs(numbers) > limits.MAX_COUNT).any():
        raise cells.error(cells.holding(huge), f"is over the limit of {limits.MAX_COUNT:,} for a count.")
    if cells.reading.decimal is None:
        if mark == ",":
            cells.reading.note(f"read {cells.title} with a decimal comma, and points as thousands (--decimal).")
        elif _THOUSANDS_MARK.search("".join(texts)):
            cells.reading.note(f"read {cells.title} with a decimal point and thousands marks (--decimal).")
    return numbers[cells.codes]


def _plain(text: str) -> str:
    if not text.isascii():
        # Superscripts are footnote marks, and must not become digits.
        text = "".join(
            sign if unicodedata.category(sign) == "No" else unicodedata.normalize("NFKC", sign) for sign in text
        ).translate(_TYPOGRAPHY)
    if text.endswith((")", "-")) and (negative := _NEGATIVE.fullmatch(text)):
        return "-" + (negative[1] or negative[2])
    return text


def _only_mark(text: str) -> str | None:
    if "." not in text and "," not in text:
        return None
    point, comma = _GRAMMAR["."].fullmatch(text), _GRAMMAR[","].fullmatch(text)
    return None if bool(point) == bool(comma) else "." if point else ","


def _choose_mark(cells: Cells, texts: list[str], counts: bool) -> str:
    # The first telling value decides. A later one that disagrees fails to parse, and is reported.
    if mark := next(filter(None, map(_only_mark, texts)), None):
        return mark
    unclear = [("." in text or "," in text) and bool(_GRAMMAR["."].fullmatch(text)) for text in texts]
    if not any(unclear):
        return "."
    example = texts[unclear.index(True)]
    mark = cells.decimal_elsewhere()
    # In a comma-separated file, 1,234 is an ordinary count and 1.234 an ordinary measurement.
    if mark is None and cells.reading.separator == "," and ("," in example) == counts:
        mark = "."
    if mark is None:
        raise cells.error(
            cells.holding(unclear), "may have a decimal mark or a thousands mark. Use --decimal . or --decimal ,"
        )
    cells.reading.note(f"read {quoted(example)} in {cells.title} with '{mark}' as the decimal mark (--decimal).")
    return mark
