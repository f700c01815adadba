"""Records or a frame, as a terminal table, CSV or JSON. A user's text always stays text."""

import csv
import datetime
import io
import json
import math
import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, TypeAlias

import numpy as np

from ..engine.atomic import write_atomically
from ..results.text import printable
from .alignment import Column, aligned
from .messages import TableError, check_choice

if TYPE_CHECKING:
    import pandas as pd

Records: TypeAlias = "Iterable[Mapping[str, Any]] | pd.DataFrame"

FORMATS = ("table", "csv", "json")
_FORMULA_OPENINGS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")
_NEGATIVE_NUMBER = re.compile(r"-\d+(?:\.\d+)?(?:[eE][-+]?\d+)?", re.ASCII)


def records_text(records: Records, format: str, stream: IO[str]) -> str:
    """The text to print, in the width and encoding of `stream`."""
    check_choice("--format", format, FORMATS)
    if format == "table":
        text = to_table(records, width=shutil.get_terminal_size().columns if stream.isatty() else None)
    else:
        text = to_csv(records) if format == "csv" else to_json(records)
    encoding = getattr(stream, "encoding", None) or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def save_records(records: Records, path: str | os.PathLike[str]) -> None:
    """Write JSON to a path that ends in .json, TSV to .tsv, and CSV to any other."""
    check_records_path(path)
    suffix = Path(path).suffix.lower()
    text = to_json(records) if suffix == ".json" else to_csv(records, separator="\t" if suffix == ".tsv" else ",")
    save_bytes(path, text.encode())


def save_bytes(path: str | os.PathLike[str], data: bytes) -> None:
    """Write atomically, and report a failure as the user's to correct."""
    try:
        write_atomically(path, data)
    except OSError as error:
        raise _unwritable(path, error) from None


def check_records_path(path: str | os.PathLike[str]) -> None:
    if Path(path).suffix.lower() in (".xlsx", ".xls", ".ods", ".parquet"):
        raise TableError(f"{printable(os.fspath(path))}: results are written as .csv, .tsv or .json.")


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise now what `save_bytes` would raise later, and leave nothing behind."""
    target = Path(path)
    try:
        if target.is_dir():
            raise OSError("it is a folder")
        if target.exists() and not os.access(target, os.W_OK):
            raise OSError("it is read-only")
        if target.is_file() or not target.exists():
            tempfile.TemporaryFile(dir=Path(os.path.realpath(target)).parent).close()
    except OSError as error:
        raise _unwritable(path, error) from None


def _unwritable(path: str | os.PathLike[str], error: OSError) -> TableError:
    return TableError(f"{printable(os.fspath(path))}: cannot be written: {error.strerror or error}.")


def to_json(records: Records) -> str:
    """A list of objects, one to a line. NaN and infinities become null."""
    _, rows = _plain_rows(records)
    lines = ",\n".join(json.dumps(_finite(row), allow_nan=False) for row in rows)
    return f"[\n{lines}\n]\n" if rows else "[]\n"


def to_csv(records: Records, *, separator: str = ",") -> str:
    """Numbers in full. A dict becomes a column for each key, and a list becomes JSON in one cell."""
    names, rows = flat_rows(records)
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator="\n")
    if names:
        writer.writerow(map(_csv_cell, names))
    writer.writerows([_csv_cell(row.get(name)) for name in names] for row in rows)
    return text.getvalue()


def to_table(records: Records, *, width: int | None = None) -> str:
    """Aligned columns with rounded numbers: a line for each record, or else blocks that fit in `width`."""
    names, rows = flat_rows(records)
    columns = [
        Column(
            printable(name),
            [rounded(row.get(name)) for row in rows],
            is_text=any(isinstance(row.get(name), str | list) for row in rows),
        )
        for name in names
    ]
    return aligned(columns, width)


def _plain_rows(records: Records) -> tuple[list[str], list[dict[str, Any]]]:
    import pandas as pd

    names = []
    if isinstance(records, pd.DataFrame):
        frame = records.reset_index() if any(records.index.names) else records
        names = [str(name) for name in frame.columns]
        complete = frame.astype(object).where(frame.notna(), None)
        records = (dict(zip(names, row, strict=True)) for row in complete.itertuples(index=False, name=None))
    return names, [_plain(record) for record in records]


def _plain(value: Any) -> Any:
    """Built-in types only, with None for NaN and ISO text for dates."""
    if isinstance(value, float):
        return None if math.isnan(value) else float(value)
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, datetime.date):
        text = value.isoformat().removesuffix("T00:00:00")
        return None if text == "NaT" else text
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        return _plain((array.astype("datetime64[us]") if array.dtype.kind == "M" else array).tolist())
    return str(value)


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and math.isinf(value) else value


def flat_rows(records: Records) -> tuple[list[str], list[dict[str, Any]]]:
    names, nested = _plain_rows(records)
    rows = [_flattened(row) for row in nested]
    return list(dict.fromkeys(name for row in rows for name in row)) or names, rows


def _flattened(record: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat = {}
    for name, value in record.items():
        if isinstance(value, dict):
            flat |= _flattened(value, f"{prefix}{name}.")
        else:
            flat[prefix + name] = value
    return flat


def _csv_cell(value: Any) -> Any:
    if isinstance(value, list):
        return json.dumps(_finite(value))
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, str):
        return value
    text = printable(value)
    # A spreadsheet would run such text as a formula. The apostrophe is its mark for plain text.
    is_formula = text.lstrip().startswith(_FORMULA_OPENINGS) and not _NEGATIVE_NUMBER.fullmatch(text)
    return "'" + text if is_formula else text


def rounded(value: Any) -> str:
    if value is None or value == []:
        return "-"
    if isinstance(value, list):
        return ", ".join(f"[{rounded(item)}]" if isinstance(item, list) else rounded(item) for item in value)
    if isinstance(value, float):
        return f"{value:.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:.5g}"
    return printable(str(value))
