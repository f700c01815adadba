"""The survey of an xls workbook, from its records ([MS-XLS])."""

import io
import struct
from bisect import bisect_right
from collections.abc import Iterator
from itertools import accumulate

from ..reading import Reading
from .survey import Block, SheetSurvey

COMPOUND = b"\xd0\xcf\x11\xe0"
_END, _SHEET, _TEXTS, _CONTINUE, _DIMENSIONS, _PASSWORD = 0x0A, 0x85, 0xFC, 0x3C, 0x200, 0x2F
_FORMULA, _BOOLEAN_OR_ERROR, _SHARED_TEXT, _NUMBERS = 0x06, 0x205, 0xFD, 0xBD
_CELLS = frozenset({_FORMULA, _BOOLEAN_OR_ERROR, _SHARED_TEXT, _NUMBERS, 0x203, 0x204, 0x27E, 0xD6})
_ERRORS = {0x00: "#NULL!", 0x07: "#DIV/0!", 0x0F: "#VALUE!", 0x17: "#REF!", 0x1D: "#NAME?", 0x24: "#NUM!", 0x2A: "#N/A"}
_MOST_ROWS, _MOST_COLUMNS = 65_536, 256


def workbook_stream(data: bytes, reading: Reading) -> bytes:
    """The records, out of the compound file ([MS-CFB]) that holds them. Its names match in any letter case."""
    import olefile

    # olefile follows a damaged chain of sectors round and round, for as long as the stated size says.
    shift, table_sectors, small_table_sectors = struct.unpack_from("<H12xI16xI", data, 30)
    if shift not in (9, 12) or max(table_sectors, small_table_sectors) << shift > len(data):
        raise ValueError("its table of sectors is damaged")
    with olefile.OleFileIO(io.BytesIO(data)) as file:
        if file.exists("EncryptedPackage"):
            raise reading.error("this workbook is protected by a password. Save it as plain xlsx or CSV.")
        name = next(filter(file.exists, ("Workbook", "Book")), None)
        if name is None:
            raise reading.error("this is an Office document, but no xls workbook. Save the table as xlsx or CSV.")
        if max(file.get_size(name), getattr(file.root, "size", 0)) > len(data):
            raise ValueError("it is cut short")
        return file.openstream(name).read()


def survey_xls(stream: bytes) -> list[SheetSurvey]:
    starts, texts, previous = [], [], None
    for kind, body in _records(stream, 0):
        kind = _TEXTS if kind == _CONTINUE and previous == _TEXTS else kind
        if kind == _PASSWORD:
            raise ValueError("it is protected by a password")
        if kind == _SHEET:
            starts.append(struct.unpack_from("<I", body)[0])
        elif kind == _TEXTS:
            texts.append(body)
        previous = kind
    if len(set(starts)) < len(starts):
        raise ValueError("its sheets overlap")
    text_sizes, ordered = list(_text_sizes(texts)), sorted(starts)
    stops = dict(zip(ordered, [*ordered[1:], len(stream)], strict=False))
    return [_survey_sheet(stream[start : stops[start]], text_sizes) for start in starts]


def _records(stream: bytes, position: int) -> Iterator[tuple[int, bytes]]:
    while True:
        kind, length = struct.unpack_from("<2H", stream, position)
        if kind == _END:
            return
        yield kind, stream[position + 4 : position + 4 + length]
        position += 4 + length


def _survey_sheet(stream: bytes, text_sizes: list[int]) -> SheetSurvey:
    sheet = SheetSurvey()
    for kind, body in _records(stream, 0):
        if kind == _DIMENSIONS and len(body) == 14:
            # The parser reserves room for what is stated here.
            _, rows, _, columns = struct.unpack_from("<2I2H", body)
            if rows > _MOST_ROWS + 1 or columns > _MOST_COLUMNS + 1:
                raise ValueError("a sheet is larger than the format allows")
        if kind not in _CELLS:
            continue
        row, column = struct.unpack_from("<2H", body)
        sheet.include(row + 1, column + (len(body) // 6 - 1 if kind == _NUMBERS else 1))
        code = None
        if kind == _SHARED_TEXT:
            sheet.text_bytes += text_sizes[struct.unpack_from("<I", body, 6)[0]]
        elif kind == _BOOLEAN_OR_ERROR and body[7]:
            code = body[6]
        elif kind == _FORMULA and body[6] == 2 and body[12:14] == b"\xff\xff":
            code = body[8]
        if code is not None:
            sheet.errors.append((Block(row, column, row + 1, column + 1), _ERRORS.get(code, "#ERROR!")))
    return sheet


def _text_sizes(records: list[bytes]) -> Iterator[int]:
    """The length of each shared text. One that runs on into the next record states its character width again."""
    data, ends, position = b"".join(records), list(accumulate(map(len, records))), 8
    while position + 3 <= len(data):
        characters, flags = struct.unpack_from("<HB", data, position)
        yield characters
        position, trailing = position + 3, 0
        if flags & 8:  # formatting runs
            position, trailing = position + 2, 4 * struct.unpack_from("<H", data, position)[0]
        if flags & 4:  # phonetic text
            position, trailing = position + 4, trailing + struct.unpack_from("<I", data, position)[0]
        while True:
            width, end = 1 + (flags & 1), ends[bisect_right(ends, position - 1)]
            taken = min(characters, (end - position) // width)
            characters, position = characters - taken, position + taken * width
            if not characters:
                break
            flags, position = data[end], end + 1
        position += trailing
