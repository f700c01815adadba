"""A figure as data. Results describe themselves with these, and `draw` does the drawing."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple


class Series(NamedTuple):
    """A curve or a set of points. Series with the same ``colour`` share a colour."""

    x: Any
    y: Any
    label: str = ""
    style: Literal["line", "steps", "points", "faint"] = "line"
    band: Any = None
    """The lower and the upper curve."""
    colour: int = 0


class Chart(NamedTuple):
    """One data set's figure."""

    x_label: str
    y_label: str
    series: Sequence[Series]
    log_axes: bool = False
    dividers: Any = ()
    """Positions on the x axis where one phase or piece ends."""
    at_risk: Any = None
    """A function from times to the numbers at risk, for the table under a survival curve."""
    anchor: float = 0.0
    """The y that is always in view, since an axis without it would exaggerate small differences. For survival, 1."""
    paper: Any = None
    """For a probability plot, whose x axis is logarithmic: the functions from a share to its height, and back."""
    stress_scale: Any = None
    """For lives against a stress, whose y axis is logarithmic: the functions from a stress to its place, and back."""


class Forest(NamedTuple):
    """One data set's estimates with their bounds, a row for each name."""

    x_label: str
    y_label: str
    names: Sequence[str]
    estimate: Any
    lower: Any
    upper: Any
    no_effect: float = 0.0
    log_axis: bool = False
