"""Sizes beyond which input is refused. Each is well above real use and below what exhausts a laptop."""

from .messages import TableError

MAX_FILE_BYTES = 500_000_000
MAX_UNPACKED_BYTES = 1_000_000_000
MAX_ROWS = 10_000_000
MAX_COLUMNS = 50_000
MAX_CELLS = 100_000_000
MAX_SHEET_CELLS = 30_000_000
MAX_GROUPS = 200_000
MAX_PERIODS = 40_000
MAX_GROUP_PERIODS = 50_000_000
MAX_LAG = 2_000
MAX_COUNT = 10**15  # Whole numbers up to here are exact in float64, and no sum of them overflows.


def check_limit(place: str, what: str, size: int, limit: int, advice: str = "Split the file.") -> None:
    if size > limit:
        raise TableError(f"{place}: {size:,} {what} is over the limit of {limit:,}. {advice}")


def check_shape(place: str, rows: int, columns: int) -> None:
    check_limit(place, "rows", rows, MAX_ROWS)
    check_limit(place, "columns", columns, MAX_COLUMNS)
    check_limit(place, "cells", rows * columns, MAX_CELLS)


def check_max_lag(max_lag: int) -> None:
    if not 0 <= max_lag <= MAX_LAG:
        raise TableError(
            f"--max-lag must be from 0 to {MAX_LAG:,}, not {max_lag:,}. "
            "For longer delays use longer periods, as with --weekly, and give the lag in those."
        )
