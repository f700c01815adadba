"""What a result remembers of how its data were read."""

from typing import Any, NamedTuple


class Provenance(NamedTuple):
    notes: tuple[str, ...] = ()
    """What was converted on the way in, or looked doubtful."""
    from_float32: bool = False
    """Whether a column was float32, whose values were read as the decimals that they print as."""
    periods: Any = None
    """A sequence with the date or number of each period, where the data had them."""
