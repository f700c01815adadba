"""Which figures a report draws for each group."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

from ..results.chart import Chart

if TYPE_CHECKING:
    from ..results.result import Result


class View(NamedTuple):
    """One ``kind`` of figure of a batch. ``edit`` adds what only the caller knows, such as dates."""

    title: str
    result: "Result"
    kind: str
    edit: Callable[[Any], Chart] | None = None
