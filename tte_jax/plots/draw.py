"""Draw a result's `Chart` on matplotlib axes."""

import itertools
import textwrap
from collections.abc import Callable
from typing import Any

import matplotlib.dates
import numpy as np
from matplotlib.axes import Axes

from ..core.chart import Chart, Series
from ..core.checks import one_of
from ..core.intervals import tail_of
from ..core.result import Result

# Okabe and Ito's palette, which colour-blind readers can tell apart. Dashes and markers repeat the cue.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#777777")
_DASHES = ("-", (0, (5, 1.5)), (0, (5, 1.5, 1, 1.5)), (0, (1, 1)))
_MARKERS = "os^Dv<>P"


def draw_result(
    result: Result,
    ax: Axes | None,
    *,
    kind: str | None,
    level: float,
    edit: Callable[[Chart], Chart] | None = None,
) -> Axes:
    """One data set in full, or the first few of a batch on the same axes."""
    kind = result._chart_kinds[0] if kind is None else one_of("kind", kind, result._chart_kinds)
    tail_of(level)
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(7, 4.5), layout="constrained")[1]
    shape = result.batch_shape
    places = list(itertools.islice(np.ndindex(shape), len(COLOURS)))
    members = [
        result.at(place if len(place) > 1 else place[0]) if place else result._trimmed() for place in places
    ]
    names = [
        str(result.labels[place[0]]) if result.labels else ", ".join(map(str, place)) for place in places
    ]
    charts = [member._chart(str(kind), level) for member in members]
    charts = charts if edit is None else [edit(chart) for chart in charts]
    ax.set(xlabel=_text(charts[0].x_label), ylabel=_text(charts[0].y_label))
    if charts[0].log_axes:
        ax.set(xscale="log", yscale="log")
    legend = []
    for number, (name, member, chart) in enumerate(zip(names, members, charts, strict=True)):
        title = name if member.ok else f"{name} ({member.status_name})"
        legend += _draw_chart(ax, chart, number if shape else None, title)
    if legend:
        ax.legend(*zip(*legend, strict=True), frameon=False, fontsize="small")
    if np.prod(shape) > len(places):
        ax.set_title(f"The first {len(places)} of {np.prod(shape):,} data sets", fontsize="medium")
    if not shape and not result.ok:
        ax.set_title(
            textwrap.fill(f"{result.status_name}: {result.message}", 90), fontsize="small", loc="left"
        )
    if charts[0].at_risk is not None:
        _numbers_at_risk(ax, charts, names)
    if isinstance(locator := ax.xaxis.get_major_locator(), matplotlib.dates.AutoDateLocator):
        ax.xaxis.set_major_formatter(matplotlib.dates.ConciseDateFormatter(locator))
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.25, linewidth=0.5)
    return ax


def _draw_chart(ax: Axes, chart: Chart, member: int | None, name: str) -> list[tuple[Any, str]]:
    """Alone, a data set's series differ in colour. In a batch, colour tells the data sets apart."""
    legend = []
    curves = [series for series in chart.series if series.style != "points" and series.label]
    for series in chart.series:
        colour = series.colour if member is None else member
        dash = colour if member is None or len(curves) == 1 else series.colour
        line = _draw_series(ax, series, colour, dash)
        if member is None and series.label:
            legend.append((line, _text(series.label)))
        elif any(series is curve for curve in curves):
            legend.append((line, _text(name if len(curves) == 1 else f"{name}: {series.label}")))
    for position in chart.dividers:
        ax.axvline(position, color=COLOURS[-1 if member is None else member], linewidth=0.8, linestyle=":")
    return legend


def _draw_series(ax: Axes, series: Series, colour: int, dash: int) -> Any:
    shade = COLOURS[colour % len(COLOURS)]
    steps = series.style == "steps"
    if series.band is not None:
        step = "post" if steps else None
        ax.fill_between(series.x, *series.band, step=step, color=shade, alpha=0.18, linewidth=0)
    if series.style == "points":
        marker = _MARKERS[colour % len(_MARKERS)]
        return ax.plot(
            series.x, series.y, marker, color=shade, markersize=2.8, alpha=0.55, markeredgewidth=0
        )[0]
    look = {"linestyle": _DASHES[dash % len(_DASHES)], "linewidth": 1.6, "zorder": 3}
    if series.style == "faint":
        look = {"linewidth": 0.5, "alpha": 0.4}
    return ax.plot(series.x, series.y, color=shade, drawstyle="steps-post" if steps else "default", **look)[0]


def _numbers_at_risk(ax: Axes, charts: list[Chart], names: list[str]) -> None:
    low, high = ax.get_xlim()
    ticks = np.array([tick for tick in ax.get_xticks() if max(low, 0) <= tick <= high])

    def write(text: str, x: float, frame: Any, row: int, **look: Any) -> None:
        offset = (-14 if look.get("ha") == "right" else 0, -36 - 11 * row)
        ax.annotate(text, (x, 0), offset, frame, "offset points", va="top", fontsize="small", **look)

    for row, (chart, name) in enumerate(zip(charts, names, strict=True)):
        short = name if len(name) <= 14 else name[:13] + "…"
        write(_text(f"at risk: {short}" if name else "at risk"), 0, "axes fraction", row, ha="right")
        for tick, number in zip(ticks, chart.at_risk(ticks), strict=True):
            colour = COLOURS[row] if name else "black"
            write(f"{number:,.0f}", tick, ("data", "axes fraction"), row, ha="center", color=colour)


def _text(label: str) -> str:
    """matplotlib reads what stands between dollar signs as mathematics."""
    return label.replace("$", r"\$")
