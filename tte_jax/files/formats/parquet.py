"""A Parquet file, to a grid whose first row holds the column names."""

import json
import re
from typing import Any

import numpy as np

from .. import limits
from ..grid import Grid, Vocabulary
from ..messages import TableError, quoted
from ..reading import Reading
from .stored import stored_value

_LEAST_BATCH, _LARGEST_BATCH = 16, 1 << 20
_PERIOD_TYPE = re.compile(r"period\[(.+)\]")
# Files keep the names that pandas had for its periods before 2.2.
_OLD_UNIT = re.compile(r"(?<![-A-Za-z])[AHTSLUN](?![A-Za-z])")
_NEW_UNITS = {"A": "Y", "H": "h", "T": "min", "S": "s", "L": "ms", "U": "us", "N": "ns"}


def read_parquet(data: bytes, reading: Reading) -> Grid:
    try:
        import pyarrow as arrow
        import pyarrow.parquet as parquet
    except ImportError:
        raise reading.error("Parquet needs pyarrow. Install it with: pip install 'tte-jax[parquet]'") from None
    try:
        metadata = parquet.read_metadata(arrow.BufferReader(data))
        limits.check_shape(reading.name, metadata.num_rows, metadata.num_columns)
        unpacked = sum(metadata.row_group(index).total_byte_size for index in range(metadata.num_row_groups))
        limits.check_limit(reading.name, "unpacked bytes", unpacked, limits.MAX_UNPACKED_BYTES)
        plain = parquet.ParquetFile(arrow.BufferReader(data))
        schema, vocabulary, columns = plain.schema_arrow, Vocabulary(), []
        flat = [
            each.name for each in schema if not arrow.types.is_nested(getattr(each.type, "storage_type", each.type))
        ]
        # As dictionaries, a long text repeated in every row is unpacked once.
        coded = parquet.ParquetFile(arrow.BufferReader(data), read_dictionary=flat)
        # No text is longer than the whole file, so this many of them stay within the limit.
        rows = min(max(limits.MAX_UNPACKED_BYTES // max(unpacked, 1), _LEAST_BATCH), _LARGEST_BATCH)
        described = (schema.pandas_metadata or {}).get("columns", [])
        in_pandas = {each.get("field_name"): each.get("numpy_type") for each in described}
        for name in dict.fromkeys(schema.names):
            fields = [schema.field(index) for index in schema.get_all_field_indices(name)]
            if name not in flat:
                reading.leave_out(name, "holds lists or records")
                continue
            try:
                units = [_period_unit(field, in_pandas.get(name)) for field in fields]
                try:
                    columns += _codes(coded, name, _LARGEST_BATCH, units, vocabulary, reading)
                except OSError:  # Arrow cannot make a dictionary of text that is stored as deltas.
                    columns += _codes(plain, name, rows, units, vocabulary, reading)
            except TableError:
                raise
            except (NotImplementedError, ValueError, OverflowError) as error:
                reading.leave_out(name, f"cannot be read ({quoted(error)})")
        if not columns:
            raise reading.error(f"no column can be read: {'; '.join(reading.left_out.values()) or 'there is none'}.")
        return vocabulary.grid(np.column_stack(columns))
    except TableError:
        raise
    except (arrow.ArrowException, OSError, ValueError, OverflowError, LookupError) as error:
        raise reading.error(f"this is not a readable Parquet file ({quoted(error)}).") from None


def _codes(
    file: Any, name: str, rows: int, units: list[str | None], vocabulary: Vocabulary, reading: Reading
) -> list[np.ndarray]:
    """The columns of one name, read some ``rows`` at a time, as a delta of a few bytes can stand for a long text."""
    pieces, unpacked = [vocabulary.encode([name] * len(units))[:, None]], 0
    for batch in file.iter_batches(rows, columns=[name], use_threads=False):
        arrays = [array for found, array in zip(batch.schema.names, batch.columns, strict=True) if found == name]
        unpacked += sum(array.nbytes for array in arrays if not hasattr(array, "dictionary"))
        limits.check_limit(reading.name, "unpacked bytes", unpacked, limits.MAX_UNPACKED_BYTES)
        pieces.append(np.stack([_encode(*each, vocabulary, reading) for each in zip(arrays, units, strict=True)]))
    return list(np.concatenate(pieces, axis=1))


def _period_unit(field: Any, type_in_pandas: object) -> str | None:
    """The length of a pandas period, which is stored as a bare count from 1970.

    Arrow knows the type only once pandas has registered it, and some writers name it in pandas' own metadata alone.
    """
    marks = field.metadata or {}
    if getattr(field.type, "extension_name", None) == "pandas.period":
        return field.type.freq
    if marks.get(b"ARROW:extension:name") == b"pandas.period":
        return json.loads(marks[b"ARROW:extension:metadata"])["freq"]
    named = _PERIOD_TYPE.fullmatch(str(type_in_pandas))
    return named[1] if named and str(field.type) == "int64" else None


def _period_starts(counts: list[int], unit: str) -> list[Any]:
    import pandas as pd

    periods = pd.PeriodIndex.from_ordinals(counts, freq=_OLD_UNIT.sub(lambda old: _NEW_UNITS[old[0]], unit))  # pyright: ignore
    return [None if period is pd.NaT else period.start_time for period in periods]


def _as_typed(numbers: np.ndarray) -> list[float]:
    """The shortest decimals that give these narrow floats: 0.1, not 0.10000000149. Whole numbers are exact."""
    return np.where(numbers == np.floor(numbers), numbers, numbers.astype(str).astype(np.float64)).tolist()


def _encode(array: Any, period_unit: str | None, vocabulary: Vocabulary, reading: Reading) -> np.ndarray:
    stored = getattr(array, "storage", array)
    narrow = {"halffloat": np.float16, "float": np.float32}.get(str(stored.type))
    encoded = (stored if narrow is None else stored.cast("float64")).dictionary_encode()
    values = encoded.dictionary.to_pylist()
    if period_unit is not None:
        values = _period_starts(values, period_unit)
    elif narrow is not None:
        values = _as_typed(np.array(values, narrow))
    elif stored is not array:  # such as a UUID
        values = array.type.wrap_array(encoded.dictionary.cast(stored.type)).to_pylist()
    codes = vocabulary.encode(stored_value(value, reading) for value in [*values, None])
    return codes[encoded.indices.cast("int64").fill_null(len(values)).to_numpy()]
