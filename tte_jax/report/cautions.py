"""A warning for the reader of a page, who did not type the command."""

import re
from typing import NamedTuple

from .phrases import capitalised

_FLAG = re.compile(r"(?<![\w'-])--[a-z][a-z0-9-]*")
_ASIDE = re.compile(r" \(--[^()]*\)")
_STATUS = re.compile(r"^[a-z_]+: ")
_BREAK = re.compile(r"(?<=[.:]) (?=\S)")
_IN_WORDS = {
    "A time in --at": "A time that was asked for",
    "A --quantile": "A life that was asked for",
    "answer to --at": "answer at the times asked for",
    "answer to --quantile": "answer for the lives asked for",
    "give --shape, or use --pool": "the shape must be known, or the groups pooled",
    "--weight": "the column of weights",
    "--event": "a column of statuses",
}


class Caution(NamedTuple):
    problem: str
    remedy: str
    """From the first clause that names a flag. It is for whoever runs the command."""


def in_words(text: str) -> Caution:
    text = _ASIDE.sub("", _STATUS.sub("", text))
    first, *rest = _BREAK.split(text)
    place = next((k for k, clause in enumerate(rest) if _FLAG.search(clause)), len(rest))
    for flags, words in _IN_WORDS.items():
        first = re.sub(rf"{flags}(?![\w-])", words, first)
    first = _FLAG.sub(lambda flag: f"the setting \u201c{flag[0][2:].replace('-', ' ')}\u201d", first)
    problem = re.sub(":$", ".", " ".join([first, *rest[:place]]))
    return Caution(capitalised(problem), capitalised(" ".join(rest[place:])))
