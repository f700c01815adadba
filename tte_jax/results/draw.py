"""Draw a `Chart` or a `Forest` on matplotlib axes."""

import textwrap
from typing import Any

import matplotlib.dates
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from .axes import linear_axes, log_axes, plain_log_ticks, probability_axes, stress_axes
from .chart import Chart, Forest, Series
from .text import printable

# Okabe and Ito's palette, which colour-blind readers can tell apart. Dashes and markers repeat the cue.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#777777")
DASHES = ("-", (0, (5, 1.5)), (0, (5, 1.5, 1, 1.5)), (0, (1, 1)))
MARKERS = "os^Dv<oP"
MOST_OVERLAID = len(COLOURS)
_MOST_BANDS = 4

Legend = list[tuple[Any, str]]


def draw_chart(chart: Chart | Forest, ax: Axes | None = None, *, remark: str = "") -> Axes:
    """One chart, whose series differ in colour, with a ``remark`` above it."""
    ax = _prepared(ax, chart)
    if remark:
        ax.set_title(textwrap.fill(plain_text(remark), 90), fontsize="small", loc="left")
    if isinstance(chart, Forest):
        return _draw_forests(ax, [chart], [])
    legend = [(_draw_series(ax, series, series.colour, series.colour), series) for series in _on_paper(chart).series]
    for position in chart.dividers:
        ax.axvline(position, color=COLOURS[-1], linewidth=0.8, linestyle=":")
    entries = [(line, series.label) for line, series in legend if series.label and _has_values(series)]
    return _finished(ax, [chart], [""], entries)


def draw_overlaid(charts: list[Any], ax: Axes | None, *, names: list[str], titles: list[str], total: int) -> Axes:
    """The first few of ``total`` data sets on the same axes. ``titles`` go in the legend, and ``names`` below."""
    ax = _prepared(ax, charts[0])
    if total > len(charts):
        ax.set_title(f"The first {len(charts)} of {total:,} data sets", fontsize="medium")
    if isinstance(charts[0], Forest):
        return _draw_forests(ax, charts, titles)
    return _finished(ax, charts, names, _draw_batch(ax, list(map(_on_paper, charts)), titles))


def _on_paper(chart: Chart) -> Chart:
    """A probability scale has no place for 0 or 1, so a band that reaches them is drawn nearly that far."""
    if chart.paper is None:
        return chart
    series = [
        each if each.band is None else each._replace(band=np.clip(each.band, 1e-12, 1 - 1e-12)) for each in chart.series
    ]
    return chart._replace(series=series)


def _prepared(ax: Axes | None, chart: Chart | Forest) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(7, 4.5), layout="constrained")[1]
    ax.set(xlabel=plain_text(chart.x_label), ylabel=plain_text(chart.y_label))
    return ax


def _finished(ax: Axes, charts: list[Chart], names: list[str], legend: Legend) -> Axes:
    ax.spines[["top", "right"]].set_visible(False)
    if legend:
        lines, labels = zip(*legend, strict=True)
        ax.legend(lines, [plain_text(label) for label in labels], fontsize="small", edgecolor="none", framealpha=0.5)
    drawn = [series for chart in charts for series in chart.series if _has_values(series)]
    if not drawn:
        ax.text(0.5, 0.5, "nothing to draw", transform=ax.transAxes, ha="center", color=COLOURS[-1])
        ax.tick_params(bottom=False, left=False, labelbottom=False, labelleft=False)
        return ax
    if any(chart.log_axes for chart in charts):
        log_axes(ax)
    elif charts[0].paper is not None:
        probability_axes(ax, charts[0].paper)
    elif charts[0].stress_scale is not None:
        stress_axes(ax, charts[0].stress_scale)
    else:
        linear_axes(ax, charts[0].anchor)
    if charts[0].at_risk is not None:
        _numbers_at_risk(ax, charts, names)
    if isinstance(locator := ax.xaxis.get_major_locator(), matplotlib.dates.AutoDateLocator):
        ax.xaxis.set_major_formatter(matplotlib.dates.ConciseDateFormatter(locator, show_offset=_is_short(ax)))
    ax.grid(alpha=0.25, linewidth=0.5)
    return ax


def _draw_forests(ax: Axes, forests: list[Forest], titles: list[str]) -> Axes:
    """A row for each name, from the top down. Several data sets lie side by side within a row."""
    first, rows, points = forests[0], np.arange(len(forests[0].names)), []
    for member, forest in enumerate(forests):
        y, colour = rows + 0.7 * ((member + 0.5) / len(forests) - 0.5), COLOURS[member]
        ax.hlines(y, forest.lower, forest.upper, color=colour, linewidth=1.4)
        points += ax.plot(forest.estimate, y, MARKERS[member], color=colour, markersize=5, zorder=3)
    ax.axvline(first.no_effect, color=COLOURS[-1], linewidth=0.8)
    ax.set_yticks(rows, [plain_text(name) for name in first.names])
    ax.set_ylim(len(rows) - 0.5, -0.5)
    if first.log_axis:
        ax.set_xscale("log")
        plain_log_ticks(ax.xaxis)
    if titles:
        labels = [plain_text(title) for title in titles]
        ax.legend(points, labels, fontsize="small", edgecolor="none", loc="upper left", bbox_to_anchor=(1, 1))
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="x", alpha=0.25, linewidth=0.5)
    return ax


def _is_short(ax: Axes) -> bool:
    """Whether the dates span so little that no tick may name the year."""
    low, high = ax.get_xlim()
    return high - low < 366


def _has_values(series: Series) -> bool:
    """A line needs two points to be seen."""
    return np.isfinite(np.asarray(series.y, float)).sum() > (series.style != "points")


def _draw_batch(ax: Axes, charts: list[Chart], titles: list[str]) -> Legend:
    """Colour tells the data sets apart, and dashes their curves. Many bands would hide one another."""
    curves = [
        [series for series in chart.series if series.style != "points" and series.label and _has_values(series)]
        for chart in charts
    ]
    several = max(map(len, curves)) > 1
    shared = len({tuple(series.label for series in own) for own in curves if own}) == 1
    banded = sum(series.band is not None for own in curves for series in own) <= _MOST_BANDS
    legend = []
    for member, (chart, own, title) in enumerate(zip(charts, curves, titles, strict=True)):
        for series in chart.series:
            shown = series if banded or series.style == "points" else series._replace(band=None)
            _draw_series(ax, shown, member, series.colour if several else member)
        for position in chart.dividers if own else ():
            ax.axvline(position, color=COLOURS[member], linewidth=0.8, linestyle=":")
        if several and own and not shared:
            legend += [(_key(member, series.colour), f"{title}: {series.label}") for series in own]
        else:
            legend.append((_key(member, 0 if several else member), title))
    if several and shared:
        legend += [(_key(-1, series.colour), series.label) for series in max(curves, key=len)]
    if not banded:
        ax.set_title("Bands are drawn for one data set at a time", fontsize="small", loc="right")
    return legend


def _key(colour: int, dash: int) -> Line2D:
    return Line2D([], [], color=COLOURS[colour], linestyle=DASHES[dash % len(DASHES)], linewidth=1.6)


def _draw_series(ax: Axes, series: Series, colour: int, dash: int) -> Any:
    shade, x = COLOURS[colour % len(COLOURS)], np.asarray(series.x)
    if x.dtype.kind in "UO" and all(isinstance(name, str) for name in x):
        x = np.array([plain_text(name) for name in x])
    if series.band is not None:
        _draw_band(ax, x, series, series.band, shade)
    look: dict[str, Any] = {"linestyle": DASHES[dash % len(DASHES)], "linewidth": 1.6, "zorder": 3}
    if series.style == "points":
        size = 6 if len(x) <= 15 else 4.5 if len(x) <= 120 else 2.5
        marker = MARKERS[colour % len(MARKERS)]
        look = {"linestyle": "", "marker": marker, "markersize": size, "markeredgewidth": 0, "alpha": 0.6}
    elif series.style == "faint":
        look = {"linewidth": 0.5, "alpha": 0.4}
    drawstyle = "steps-post" if series.style == "steps" else "default"
    return ax.plot(x, series.y, color=shade, drawstyle=drawstyle, **look)[0]


def _draw_band(ax: Axes, x: np.ndarray, series: Series, band: tuple[Any, Any], shade: str) -> None:
    lower, upper = band
    if series.style == "points" or len(x) == 1:
        ax.vlines(x, lower, upper, color=shade, linewidth=1.2)
        return
    if series.style == "steps":
        # Spelled out, since matplotlib would drop the last step before a bound that is NaN.
        x, lower, upper = np.repeat(x, 2)[1:], np.repeat(lower, 2)[:-1], np.repeat(upper, 2)[:-1]
    ax.fill_between(x, lower, upper, color=shade, alpha=0.18, linewidth=0)


def _numbers_at_risk(ax: Axes, charts: list[Chart], names: list[str]) -> None:
    low, high = ax.get_xlim()
    ticks = np.array([tick for tick in ax.get_xticks() if max(low, 0) <= tick <= high])

    def write(text: str, x: float, frame: Any, row: int, **look: Any) -> None:
        offset = (-14 if look.get("ha") == "right" else 0, -36 - 11 * row)
        ax.annotate(text, (x, 0), offset, frame, "offset points", va="top", fontsize="small", **look)

    for row, (chart, name) in enumerate(zip(charts, names, strict=True)):
        short = name if len(name) <= 14 else name[:13] + "…"
        write(plain_text(f"at risk: {short}" if name else "at risk"), 0, "axes fraction", row, ha="right")
        for tick, number in zip(ticks, chart.at_risk(ticks), strict=True):
            colour = COLOURS[row] if name else "black"
            write(f"{number:,.0f}", tick, ("data", "axes fraction"), row, ha="center", color=colour)


def plain_text(label: str) -> str:
    """matplotlib reads what stands between dollar signs as mathematics."""
    return printable(label).replace("$", r"\$")
