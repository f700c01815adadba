"""What a look through a workbook finds before the parser opens it.

The parser allocates each sheet's whole rectangle, and reports an error cell as an empty one. So every format is
first measured, and searched for such cells.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

from .. import limits


class Block(NamedTuple):
    """A rectangle of cells, counted from 0. `bottom` and `right` are not part of it."""

    top: int
    left: int
    bottom: int
    right: int


@dataclass
class SheetSurvey:
    height: int = 0
    width: int = 0
    text_bytes: int = 0
    errors: list[tuple[Block, str]] = field(default_factory=list)
    merged: list[Block] = field(default_factory=list)

    def include(self, bottom: int, right: int) -> None:
        self.height, self.width = max(self.height, bottom), max(self.width, right)


def check_sheets(place: str, sheets: list[SheetSurvey]) -> None:
    """For formats whose sheets are all loaded at once."""
    if not sheets:
        return
    largest = max(sheets, key=lambda sheet: sheet.height * sheet.width)
    advice = (
        f"Sheet {sheets.index(largest) + 1} reaches column {largest.width:,} and row {largest.height:,}; "
        "clear any stray cells, or save the table alone."
    )
    cells = sum(sheet.height * sheet.width for sheet in sheets)
    limits.check_limit(place, "cells", cells, limits.MAX_SHEET_CELLS, advice)
    limits.check_limit(place, "unpacked bytes", sum(sheet.text_bytes for sheet in sheets), limits.MAX_UNPACKED_BYTES)
