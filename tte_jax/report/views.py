"""What a report draws: figures for each group, and one that compares the groups."""

from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple

from ..results.chart import Chart, Series

if TYPE_CHECKING:
    from ..results.result import Result


class View(NamedTuple):
    """One ``kind`` of figure of a batch. ``edit`` adds what only the caller knows, such as dates."""

    title: str
    result: "Result"
    kind: str
    edit: Callable[[Any], Chart] | None = None
    beside: Callable[[int], Sequence[Series]] | None = None
    """Further series for the group at a position, such as data that its result does not keep."""


class Ranking(NamedTuple):
    """One figure for each group, with its bounds. A group that has only a bound is ranked by that."""

    label: str
    estimate: Any
    lower: Any
    upper: Any
    log_axis: bool = False
    mark: tuple[str, float] | None = None
    """A value to compare with, and its name."""


class Subject(NamedTuple):
    """What was fitted to what, and how the groups are to be compared."""

    model: str = "Estimates"
    axis_names: Mapping[str, str] = MappingProxyType({})
    """The user's own name for a chart's usual label."""
    ranking: Callable[[], Ranking] | None = None
    can_overlay: bool = True
    """Whether a few groups are better compared by the first view's curves than by the ranking."""
    findings: Sequence[str] = ()
    """Sentences on the whole file."""
