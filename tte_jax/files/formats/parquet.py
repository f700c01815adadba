"""A Parquet file, to a grid whose first row holds the column names."""

from typing import Any

import numpy as np

from .. import limits
from ..grid import Grid, Vocabulary
from ..messages import TableError, quoted
from ..reading import Reading
from .stored import stored_value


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
        schema = metadata.schema.to_arrow_schema()
        flat = [field.name for field in schema if not arrow.types.is_nested(field.type)]
        for name in schema.names:
            if name not in flat:
                reading.note(f"left out column {quoted(name)}, which holds lists or records.")
        # As dictionaries, a long text repeated in every row is unpacked once.
        table = parquet.ParquetFile(arrow.BufferReader(data), read_dictionary=flat).read(flat, use_threads=False)
        vocabulary = Vocabulary()
        codes = np.zeros((table.num_rows + 1, table.num_columns), np.int32)
        codes[0] = vocabulary.encode(table.column_names)
        for index, column in enumerate(table.columns):
            if table.num_rows and column.null_count < table.num_rows:
                codes[1:, index] = np.concatenate([_encode(part, vocabulary, reading) for part in column.chunks])
    except TableError:
        raise
    except (arrow.ArrowException, OSError, ValueError, OverflowError, LookupError) as error:
        raise reading.error(f"this is not a readable Parquet file ({quoted(error)}).") from None
    return vocabulary.grid(codes)


def _as_typed(numbers: np.ndarray) -> list[float]:
    """The shortest decimals that give these narrow floats: 0.1, not 0.10000000149. Whole numbers are exact."""
    return np.where(numbers == np.floor(numbers), numbers, numbers.astype(str).astype(np.float64)).tolist()


def _encode(array: Any, vocabulary: Vocabulary, reading: Reading) -> np.ndarray:
    narrow = {"halffloat": np.float16, "float": np.float32}.get(str(array.type))
    encoded = (array if narrow is None else array.cast("float64")).dictionary_encode()
    values = encoded.dictionary.to_pylist()
    distinct = [*(values if narrow is None else _as_typed(np.array(values, narrow))), None]
    codes = vocabulary.encode(stored_value(value, reading) for value in distinct)
    return codes[encoded.indices.cast("int64").fill_null(len(distinct) - 1).to_numpy()]
