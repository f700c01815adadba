"""What a report draws and says: figures for each group, one that compares the groups, and the user's own terms."""

from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from ..results.chart import Chart, Series
from .phrases import Clock

if TYPE_CHECKING:
    from ..results.result import Result


class View(NamedTuple):
    """One ``kind`` of figure of a batch. ``edit`` adds what only the caller knows, such as dates."""

    title: str
    result: "Result"
    kind: str | Callable[[int], Chart]
    """Or the chart of the group at a position, where no result can draw it."""
    edit: Callable[[Any], Chart] | None = None
    beside: Callable[[int], Sequence[Series]] | None = None
    """Further series for the group at a position, such as data that its result does not keep."""


class Ranking(NamedTuple):
    """One figure for each group, with its bounds."""

    label: str
    estimate: Any
    lower: Any
    upper: Any
    log_axis: bool = False
    mark: tuple[str, float] | None = None
    """A value to compare with, and its name."""
    worse: Literal["low", "high"] | None = None
    """The end that counts against a group, if either does."""

    def order(self) -> np.ndarray:
        """By the evidence against each group, which is the end of its interval that is kindest to it.

        So a small group with a wild estimate does not come first. Ties, and groups without bounds, go by the estimate.
        """
        estimate = np.where(np.isnan(self.estimate), self.lower, self.estimate) * (-1 if self.worse == "high" else 1)
        return np.lexsort([estimate] if self.worse is None else [estimate, np.nan_to_num(self._kindest(), nan=np.inf)])

    def surely_worse(self) -> list[int]:
        """The groups whose whole interval lies on the bad side of the mark, in order."""
        if self.mark is None or self.worse is None:
            return []
        is_worse = self._kindest() < self.mark[1] * (-1 if self.worse == "high" else 1)
        return [position for position in self.order().tolist() if is_worse[position]]

    def _kindest(self) -> np.ndarray:
        return -np.asarray(self.lower, float) if self.worse == "high" else np.asarray(self.upper, float)


class Subject(NamedTuple):
    """What was fitted to what, and how the groups are to be compared."""

    model: str = "Estimates"
    axis_names: Mapping[str, str] = MappingProxyType({})
    """The user's own name for a chart's usual label."""
    ranking: Callable[[], Ranking] | None = None
    can_overlay: bool = True
    """Whether a few groups are better compared by the first view's curves than by the ranking."""
    clock: Clock = Clock()
