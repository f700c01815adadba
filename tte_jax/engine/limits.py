"""The most that one data set may cost. A call beyond that is refused before anything is compiled.

Each limit is what takes a laptop a few minutes or a few gigabytes. docs/files.md lists them.
"""

import os

ARRAY_SIZE = 25_000_000
"""Numbers in a kernel's largest array. It holds several such at once."""
SEARCHED_INTERVALS = 15_000
SEARCHED_TIMES = 50_000
"""A search for breaks takes time in proportion to the square of these."""
PHASES = 30
"""The time to compile grows with the number of phases."""
LAG_COMPARISONS = 10**11


def require_within(limit: int, size: int, what: str, advice: str) -> None:
    """``what`` says in the user's terms how ``size`` comes about."""
    if size > limit and os.environ.get("TTE_NO_LIMITS", "0") in ("", "0"):
        raise ValueError(
            f"{what} is over the limit of {limit:,} for one data set. {advice} "
            "With time and memory to spare, set the variable TTE_NO_LIMITS=1."
        )


def require_small_design(count: int, what: str, rows: int, advice: str) -> None:
    """A regression holds its ``count`` of parameters by the rows, and by each other."""
    require_within(ARRAY_SIZE, count * max(rows, count), f"{count:,} {what} by {rows:,} rows", advice)
