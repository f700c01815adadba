"""One sheet of an xlsx workbook, to a grid."""

import io
import re
import zipfile
from dataclasses import replace
from typing import IO

from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from ...results.text import printable
from .. import limits
from ..grid import Grid, grid_from_rows
from ..messages import TableError, listed, quoted
from ..reading import Reading
from .stored import stored_value

_FILLED_CELL = re.compile(rb"""[<:]c\s(?:[^<>]*?\s)??r=["']([A-Za-z]{1,7})(\d{1,12})["'][^<>]*+(?<!/)>""")
_SHARED_TEXT = re.compile(rb"<(?:\w+:)?si\b")
_TEXT_REFERENCE = re.compile(rb"""t=["']s["'][^<>]*+>\s*+<(?:\w+:)?v>(\d{1,12})<""")
_BLOCK_BYTES = 1 << 22
_LONGEST_TAG = 1024


def read_workbook(data: bytes, reading: Reading) -> Grid:
    try:
        _check_size(data, reading)
        sheet = _choose_sheet(CalamineWorkbook.from_filelike(io.BytesIO(data)), reading)
        rows = sheet.to_python(skip_empty_area=False)
        merged = sheet.merged_cell_ranges or []
    except (TableError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in the Rust parser is not an Exception.
        raise reading.error(f"this is not a readable xlsx workbook ({quoted(error)}).") from None
    grid = grid_from_rows(([stored_value(cell, reading) for cell in row] for row in rows), reading.name)
    height, width = grid.codes.shape
    for (top, left), (bottom, _) in merged:
        # A label merged down its rows belongs to each. A merged number would be counted twice.
        if top < height and left < width and isinstance(grid.values[grid.codes[top, left]], str):
            grid.codes[top : bottom + 1, left] = grid.codes[top, left]
    return replace(grid, lengths=None)


def _check_size(data: bytes, reading: Reading) -> None:
    """Measure the sheets first: the parser allocates the whole rectangle out to the farthest cell."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.infolist()
        if not any(part.filename.lower().endswith("workbook.xml") for part in parts):
            raise reading.error("this archive is not an xlsx workbook. Unpack it, or save it as xlsx or CSV.")
        unpacked = sum(part.file_size for part in parts)
        limits.check_limit(reading.name, "unpacked bytes", unpacked, limits.MAX_UNPACKED_BYTES)
        shared = [part for part in parts if part.filename.lower().endswith("sharedstrings.xml")]
        text_sizes = [len(text) for part in shared for text in _SHARED_TEXT.split(archive.read(part))[1:]]
        for part in parts:
            if part.filename.lower().endswith(".xml"):
                with archive.open(part) as xml:
                    _check_extent(xml, f"{reading.name}, {printable(part.filename)}", text_sizes)


def _check_extent(xml: IO[bytes], place: str, text_sizes: list[int]) -> None:
    height, width, last_letters, tail = 0, 0, b"", b""
    text_bytes = 0
    while block := xml.read(_BLOCK_BYTES):
        # A text stored once is copied into every cell that refers to it.
        references = map(int, _TEXT_REFERENCE.findall(block))
        text_bytes += sum(text_sizes[index] for index in references if index < len(text_sizes))
        limits.check_limit(place, "unpacked bytes", text_bytes, limits.MAX_UNPACKED_BYTES)
        cells = _FILLED_CELL.findall(tail + block)
        tail = block[-_LONGEST_TAG:]
        for letters in {letters.upper() for letters, _ in cells}:
            column = sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(letters[::-1]))
            width, last_letters = max((width, last_letters), (column, letters))
        height = max([height, *map(int, {row for _, row in cells})])
        advice = f"The sheet reaches column {last_letters.decode()} and row {height}; clear any stray cells."
        limits.check_limit(place, "cells", height * width, limits.MAX_SHEET_CELLS, advice)


def _choose_sheet(book: CalamineWorkbook, reading: Reading) -> CalamineSheet:
    names = book.sheet_names
    if reading.sheet is not None:
        wanted = str(reading.sheet).strip().casefold()
        by_name = {name.strip().casefold(): name for name in names} if isinstance(reading.sheet, str) else {}
        by_number = {str(number): name for number, name in enumerate(names, 1)}
        name = by_name.get(wanted) or by_number.get(wanted)
        if name is None:
            raise reading.error(f"--sheet {quoted(reading.sheet)} is not one of {listed(names, most=20)}.")
        return book.get_sheet_by_name(name)
    visible = [
        sheet.name
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
    ]
    chosen = None
    for sheet in map(book.get_sheet_by_name, visible):
        if sheet.height > 1 and sheet.width > 1:
            chosen = sheet
            break
        if chosen is None or sheet.height > chosen.height:
            chosen = sheet
    if chosen is None:
        raise reading.error(f"no sheet is visible. Choose one of {listed(names)} with --sheet.")
    if len(names) > 1:
        reading.note(f"read sheet {quoted(chosen.name)} of {listed(names)} (--sheet).")
    return chosen
