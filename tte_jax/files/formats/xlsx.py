"""The survey of an xlsx workbook: its size, and the cells that hold no value."""

import io
import re
import zipfile
from typing import IO

from ...results.text import printable
from .. import limits

_FILLED_CELL = re.compile(rb"""[<:]c\s(?:[^<>]*?\s)??r=["']([A-Za-z]{1,7})(\d{1,12})["'][^<>]*+(?<!/)>""")
_SHARED_TEXT = re.compile(rb"<(?:\w+:)?si\b")
_TEXT_REFERENCE = re.compile(rb"""t=["']s["'][^<>]*+>\s*+<(?:\w+:)?v>(\d{1,12})<""")
_BLOCK_BYTES = 1 << 22
_LONGEST_TAG = 1024
_ERROR_TYPE = re.compile(rb"""(\st=["'])e(?=["'][^<>]*+>)""")
_SIGN_OF_FAULT = re.compile(rb"""t=["']e["']|<(?:\w+:)?f[\s>/]""")
_FORMULA_CELL = re.compile(
    rb"<(?P<prefix>(?:\w+:)?)c(?P<attributes>(?:\s[^<>]*+)?)>\s*+<(?P=prefix)f\b[^<>]*+(?:(?<=/)>|>(?P<formula>[^<]*+)"
    rb"</(?P=prefix)f>)\s*+(?P<saved><(?P=prefix)v\s*+(?:/>|>(?P<value>[^<]*+)</(?P=prefix)v>)\s*+)?</(?P=prefix)c>"
)
_TYPE = re.compile(rb"""\st=["'](\w+)["']""")
_RECALCULATE = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)""")


def checked_xlsx(archive: zipfile.ZipFile, data: bytes, place: str) -> bytes:
    """The workbook, once its sheets are measured, with errors and unsaved formulas stored as their text."""
    parts = archive.infolist()
    shared = [part for part in parts if part.filename.lower().endswith("sharedstrings.xml")]
    text_sizes = [len(text) for part in shared for text in _SHARED_TEXT.split(archive.read(part))[1:]]
    books = [part for part in parts if part.filename.lower().endswith("workbook.xml")]
    is_stale = any(_RECALCULATE.search(archive.read(part)) for part in books)
    edited = {}
    for part in parts:
        if part.filename.lower().endswith(".xml"):
            with archive.open(part) as xml:
                may_have_faults = _check_extent(xml, f"{place}, {printable(part.filename)}", text_sizes)
            if may_have_faults and (shown := _show_faults(original := archive.read(part), is_stale)) != original:
                edited[part.filename] = shown
    if not edited:
        return data
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as copy:
        for name in dict.fromkeys(archive.namelist()):
            copy.writestr(name, edited.pop(name, None) or archive.read(name))
    return file.getvalue()


def _show_faults(xml: bytes, is_stale: bool) -> bytes:
    # XlsxWriter stores 0 for every formula, and asks the program that opens the file to work them out.
    has_placeholders = is_stale and all(cell["value"] == b"0" for cell in _FORMULA_CELL.finditer(xml))

    def show(cell: re.Match[bytes]) -> bytes:
        is_text = _TYPE.findall(cell["attributes"]) == [b"str"] and cell["saved"]  # "" is a result too
        if (cell["value"] or is_text) and not has_placeholders:
            return cell[0]
        prefix, attributes = cell["prefix"], _TYPE.sub(b"", cell["attributes"])
        value = b"<%sv>=%s</%sv>" % (prefix, cell["formula"] or b"", prefix)
        return b'<%sc%s t="str">%s</%sc>' % (prefix, attributes, value, prefix)

    return _ERROR_TYPE.sub(rb"\1str", _FORMULA_CELL.sub(show, xml))


def _check_extent(xml: IO[bytes], place: str, text_sizes: list[int]) -> bool:
    """Refuse a sheet that is too large, and say whether it has any formula or error."""
    height, width, last_letters, tail = 0, 0, b"", b""
    text_bytes, may_have_faults = 0, False
    while block := xml.read(_BLOCK_BYTES):
        # A text stored once is copied into every cell that refers to it.
        references = map(int, _TEXT_REFERENCE.findall(block))
        text_bytes += sum(text_sizes[index] for index in references if index < len(text_sizes))
        limits.check_limit(place, "unpacked bytes", text_bytes, limits.MAX_UNPACKED_BYTES)
        cells = _FILLED_CELL.findall(tail + block)
        may_have_faults = may_have_faults or bool(_SIGN_OF_FAULT.search(tail + block))
        tail = block[-_LONGEST_TAG:]
        for letters in {letters.upper() for letters, _ in cells}:
            column = sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(letters[::-1]))
            width, last_letters = max((width, last_letters), (column, letters))
        height = max([height, *map(int, {row for _, row in cells})])
        advice = f"The sheet reaches column {last_letters.decode()} and row {height}; clear any stray cells."
        limits.check_limit(place, "cells", height * width, limits.MAX_SHEET_CELLS, advice)
    return may_have_faults
