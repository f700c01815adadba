"""The survey of an OpenDocument spreadsheet, in which one element can stand for any number of cells."""

from typing import IO
from xml.parsers import expat

from ..error_cells import is_error
from .survey import Block, SheetSurvey

_CELLS = ("table:table-cell", "table:covered-table-cell")
_VALUES = tuple(f"office:{kind}value" for kind in ("", "string-", "date-", "time-", "boolean-"))
_LONGEST_ERROR = 32


def survey_ods(content: IO[bytes]) -> list[SheetSurvey]:
    surveyor, parser = _Surveyor(), expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = surveyor.start, surveyor.end
    parser.CharacterDataHandler, parser.EntityDeclHandler = surveyor.characters, _refuse_entities
    parser.ParseFile(content)
    return surveyor.sheets


def _refuse_entities(*_: object) -> None:
    raise ValueError("it declares XML entities")


def _times(attributes: dict[str, str], name: str) -> int:
    return max(int(attributes.get(name, 1)), 1)


class _Surveyor:
    def __init__(self) -> None:
        self.sheets: list[SheetSurvey] = []
        self._row, self._rows, self._column = 0, 1, 0
        self._cell: dict[str, str] = {}
        self._shown, self._text_bytes, self._has_paragraph = "", 0, False

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag in _CELLS:
            self._cell, self._shown, self._has_paragraph = attributes, "", False
            self._text_bytes = len(attributes.get("office:string-value", "") + attributes.get("table:formula", ""))
        elif tag == "table:table-row":
            self._rows, self._column = _times(attributes, "table:number-rows-repeated"), 0
        elif tag == "table:table":
            self.sheets.append(SheetSurvey())
            self._row = 0
        elif tag == "text:p":
            self._has_paragraph = True
        elif tag == "text:s":
            self._text_bytes += _times(attributes, "text:c")

    def characters(self, text: str) -> None:
        self._text_bytes += len(text)
        self._shown = (self._shown + text.strip())[:_LONGEST_ERROR]

    def end(self, tag: str) -> None:
        if tag in _CELLS:
            self._end_cell()
        elif tag == "table:table-row":
            self._row += self._rows

    def _end_cell(self) -> None:
        cell, sheet, columns = self._cell, self.sheets[-1], _times(self._cell, "table:number-columns-repeated")
        block = Block(self._row, self._column, self._row + self._rows, self._column + columns)
        self._column += columns
        has_value = "office:value-type" in cell or any(name in cell for name in _VALUES)
        formula = cell.get("table:formula")
        if not has_value and formula is None:
            return
        sheet.include(block.bottom, block.right)
        sheet.text_bytes += self._text_bytes * self._rows * columns
        # The value that is stored beside an error is 0 or empty; only the text that is shown tells.
        if "error" in (cell.get("calcext:value-type"), cell.get("office:value-type")):
            sheet.errors.append((block, self._shown if is_error(self._shown) else "#ERROR!"))
        elif formula is not None and is_error(self._shown):
            sheet.errors.append((block, self._shown))
        elif formula is not None and not has_value and not self._has_paragraph:  # a result of "" has an empty one
            sheet.errors.append((block, "=" + formula.partition("=")[2]))
        if (spanned := _times(cell, "table:number-rows-spanned")) > 1:
            sheet.merged.append(block._replace(bottom=block.top + spanned))
