"""Values that a workbook or Parquet file stores with a type, as grid values."""

import datetime
import decimal
import math

from ..grid import Value
from ..reading import Reading


def stored_value(value: object, reading: Reading) -> Value:
    if isinstance(value, str):
        return value
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, int | float):
        return "" if math.isnan(value) else value
    if value is None:
        return ""
    if isinstance(value, decimal.Decimal):
        return int(value) if value == int(value) else float(value)
    if isinstance(value, datetime.timedelta):
        reading.note("cells stored as durations are read in days.")
        return value / datetime.timedelta(days=1)
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, bytes):
        return value.decode("utf-8", "backslashreplace")
    return str(value)
