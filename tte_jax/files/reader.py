"""The one entry point for reading a file."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import IO

from ..results.text import printable
from . import limits
from .formats.compressed import GZIP, unpack
from .formats.delimited import read_delimited
from .formats.parquet import read_parquet
from .formats.xls import COMPOUND
from .grid import Grid
from .layout import find_layout
from .reading import Reading
from .table import Table

Source = str | os.PathLike[str] | IO[bytes] | IO[str]

_ZIP = b"PK\x03\x04"
_OTHER_FORMATS = {
    GZIP: "packed twice. Unpack it first",
    b"\xfd7zXZ\0": "compressed with xz. Unpack it first",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard. Unpack it first",
    b"%PDF-": "a PDF. Save the table as xlsx or CSV",
}
_BLOCK = 1 << 22


def read_table(
    source: Source,
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    date_numbers: str | None = None,
    similar_labels: str | None = None,
    header_row: int | None = None,
    skip_row: int | Sequence[int] = (),
    keep_rows: bool = False,
) -> Table:
    """Read a CSV, TSV, xlsx, xls, ods or Parquet file, gzipped or not. The content decides the format, not the name.

    What is not given is guessed, and each guess is added to the table's `notes`. Messages name an option
    by its flag: `--date-order` is `date_order`. Rows count from 1, as in a spreadsheet.

    Args:
        source: A path, an open file, or `"-"` for standard input.
        sheet: A workbook's sheet, by name or by number from 1.
        encoding: The encoding of text without a byte-order mark, such as `"cp1251"`.
        separator: One character, `"tab"` or `"space"`.
        decimal: `"."` or `","`. The other one is then a thousands mark.
        date_order: `"dmy"`, `"mdy"` or `"ymd"`, for dates such as 01/02/03.
        date_numbers: What numbers mean in a column of dates: `"plain"`, `"excel"`, `"yyyymmdd"`,
            `"yyyymm"`, `"unix"` or `"unix-ms"`.
        similar_labels: `"merge"` or `"keep"`, for labels such as `Canada` and `CANADA`.
        header_row: The row of column names. With 0, the names are `column 1`, `column 2` and so on.
        skip_row: Rows to leave out.
        keep_rows: Keep rows that look like units, totals, comments or footnotes.

    Raises:
        TableError: The file is unreadable, ambiguous or over a limit.

    Examples:
        >>> import io
        >>> read_table(io.StringIO("Hours;Failed\\n1.250,5;yes\\n80;no")).numbers("hours").tolist()
        [1250.5, 80.0]
    """
    reading = Reading(
        _name_of(source),
        encoding=encoding,
        separator=separator,
        decimal=decimal,
        date_order=date_order,
        date_numbers=date_numbers,
        similar_labels=similar_labels,
        sheet=sheet,
        header_row=header_row,
        skip_row=(skip_row,) if isinstance(skip_row, int) else tuple(skip_row),
        keep_rows=keep_rows,
    )
    grid = _read_grid(_read_bytes(source, reading), reading)
    return Table(reading, grid.values, find_layout(grid, reading))


def _name_of(source: Source) -> str:
    if isinstance(source, str | os.PathLike):
        return "standard input" if source == "-" else printable(os.fspath(source))
    if not hasattr(source, "read"):
        raise TypeError(f"source must be a path or an open file, not {type(source).__name__}.")
    return printable(str(getattr(source, "name", "the input")))


def _read_bytes(source: Source, reading: Reading) -> bytes:
    try:
        if not isinstance(source, str | os.PathLike):
            return _read_stream(source, reading)
        if source == "-":
            return _read_stream(getattr(sys.stdin, "buffer", sys.stdin), reading)
        path = Path(source).expanduser()
        limits.check_limit(reading.name, "bytes", path.stat().st_size, limits.MAX_FILE_BYTES)
        with path.open("rb") as file:
            return _read_stream(file, reading)
    except OSError as error:
        raise reading.error(f"cannot be read: {error.strerror or error}.") from None
    except UnicodeError:
        raise reading.error("the open file's encoding does not fit it. Pass its path instead.") from None


def _read_stream(stream: IO[bytes] | IO[str], reading: Reading) -> bytes:
    blocks, size = [], 0
    while block := stream.read(_BLOCK):
        if isinstance(block, str):
            block, reading.encoding = block.encode(), "utf-8"
        blocks.append(block)
        size += len(block)
        limits.check_limit(reading.name, "bytes", size, limits.MAX_FILE_BYTES)
    return b"".join(blocks)


def _read_grid(data: bytes, reading: Reading) -> Grid:
    if data.startswith(GZIP):
        data = unpack(data, reading)
    if data.startswith((_ZIP, COMPOUND)):
        from .formats.workbook import read_workbook

        return read_workbook(data, reading)
    if data.startswith(b"PAR1") and (data.endswith(b"PAR1") or b"\0" in data[:64]):
        reading.header_row = 1
        return read_parquet(data, reading)
    for signature, description in _OTHER_FORMATS.items():
        if data.startswith(signature):
            raise reading.error(f"this file is {description}.")
    return read_delimited(data, reading)
