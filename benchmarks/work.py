"""What a row of the speed table is made of."""

from collections.abc import Callable
from typing import NamedTuple


class Peer(NamedTuple):
    name: str
    fit: Callable
    figures: Callable
    """From what ``fit`` returns, the figures that must agree with ours."""
    tolerance: float
    fits: int | None = None
    """A slow peer runs on only this many of the data sets, and its time is scaled up."""
    misses: float = 0
    """The share of figures for which the peer is known to stop short of the optimum."""
    scale: float = 1
    """The whole work over the part that ``fit`` does."""
    is_yardstick: bool = False
    """It does not do the same job. The ratio is then our time over its time."""


class Work(NamedTuple):
    title: str
    members: list
    """The peers' arguments, for each data set."""
    ours: Callable
    figures: Callable
    """From what ``ours`` returns, a row for each data set."""
    peers: list
    batched: bool = True
    """Whether a second core should help."""
    runs: int = 7
    in_new_process: bool = False
