"""One sheet of an xlsx, xls or ods workbook, to a grid."""

import io
import zipfile
from dataclasses import replace
from typing import Any

from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from .. import limits
from ..grid import Grid, grid_from_rows
from ..messages import TableError, listed, quoted
from ..reading import Reading
from .ods import survey_ods
from .stored import stored_value
from .survey import Block, SheetSurvey, check_sheets
from .xls import COMPOUND, survey_xls, workbook_stream
from .xlsx import checked_xlsx


def read_workbook(data: bytes, reading: Reading) -> Grid:
    kind = "xls" if data.startswith(COMPOUND) else "xlsx or ods"
    try:
        data, surveys = _surveyed(data, reading)
        check_sheets(reading.name, surveys)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheet = _choose_sheet(book, reading)
        survey = surveys[book.sheet_names.index(sheet.name)] if surveys else SheetSurvey()
        rows = _with_errors(sheet.to_python(skip_empty_area=False), survey)
        merged = [Block(*first, last[0] + 1, last[1] + 1) for first, last in sheet.merged_cell_ranges or []]
    except (TableError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in the Rust parser is not an Exception.
        raise reading.error(f"this is not a readable {kind} workbook ({quoted(error)}). Save it as CSV.") from None
    grid = grid_from_rows(([stored_value(cell, reading) for cell in row] for row in rows), reading.name)
    height, width = grid.codes.shape
    for top, left, bottom, _ in merged or survey.merged:
        # A label merged down its rows belongs to each. A merged number would be counted twice.
        if top < height and left < width and isinstance(grid.values[grid.codes[top, left]], str):
            grid.codes[top:bottom, left] = grid.codes[top, left]
    return replace(grid, lengths=None)


def _surveyed(data: bytes, reading: Reading) -> tuple[bytes, list[SheetSurvey]]:
    """The bytes to parse, and what the parser will not tell of each sheet."""
    if data.startswith(COMPOUND):
        return data, survey_xls(workbook_stream(data, reading))
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        unpacked = sum(part.file_size for part in archive.infolist())
        limits.check_limit(reading.name, "unpacked bytes", unpacked, limits.MAX_UNPACKED_BYTES)
        if "content.xml" in archive.namelist():
            with archive.open("content.xml") as content:
                return data, survey_ods(content)
        if not any(name.lower().endswith("workbook.xml") for name in archive.namelist()):
            raise reading.error("this archive is not an xlsx or ods workbook. Unpack it, or save it as xlsx or CSV.")
        return checked_xlsx(archive, data, reading.name), []


def _with_errors(rows: list[list[Any]], survey: SheetSurvey) -> list[list[Any]]:
    for (top, left, bottom, right), text in survey.errors:
        rows.extend([] for _ in range(len(rows), bottom))
        for row in rows[top:bottom]:
            row.extend([""] * (right - len(row)))
            row[left:right] = [text] * (right - left)
    return rows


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
