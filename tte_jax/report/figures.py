"""A report's figures, as PNGs with a palette: unlike SVG, their size does not grow with the number of points."""

import base64
import io
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from PIL import Image

from ..results.axes import plain_log_ticks
from ..results.chart import Chart, Forest
from ..results.draw import COLOURS, MOST_OVERLAID, draw_chart, draw_overlaid, plain_text
from ..results.text import percent
from .views import Ranking, Subject, View

_INCHES, _WIDE = (6.4, 4.0), 9.6
_MOST_NAMED, _EXTREMES = 40, 10
_SHARES = ("survival probability", "share not returned", "cumulative incidence")
"""How the labels begin of the axes that are shown in percent."""


class Picture(NamedTuple):
    caption: str
    description: str
    address: str
    width: int
    """In the page's pixels, which are fewer than the picture's own where it is drawn for print."""
    height: int


def group_picture(view: View, position: int, subject: Subject, level: float, *, is_sharp: bool) -> Picture:
    figure, chart, left = Figure(figsize=_INCHES), _chart(view, position, subject, level), 0.14
    if isinstance(chart, Forest):
        left = 0.09 + 0.0125 * max(map(len, chart.names))
        figure.set_figheight(min(max(_INCHES[1], 0.24 * len(chart.names)), 20))
    elif view.beside is not None:
        chart = chart._replace(series=[*chart.series, *view.beside(position)])
    # Fixed margins, since a layout engine would draw everything twice.
    bottom = 0.19 * _INCHES[1] / figure.get_figheight()
    ax = draw_chart(chart, figure.add_axes((left, bottom, 0.97 - left, 1 - bottom * 25 / 19)))
    return _picture(figure, view.title, f"{ax.get_ylabel()} against {ax.get_xlabel()}", is_sharp)


def overview(
    labels: Sequence[str], views: Sequence[View], subject: Subject, ranking: Ranking | None, level: float
) -> Picture | None:
    """Curves on the same axes for a few groups, and ranked intervals for many."""
    if len(labels) == 1:
        return None
    figure, names = Figure(figsize=(_WIDE, 5.2), layout="constrained"), list(map(_shortened, labels))
    if views and subject.can_overlay and len(labels) <= MOST_OVERLAID:
        charts = [_chart(views[0], position, subject, level) for position in range(len(labels))]
        fitted = views[0].result.status_name
        titles = [
            name if own == "ok" else f"{name} ({own.replace('_', ' ')})"
            for name, own in zip(names, fitted, strict=True)
        ]
        ax = draw_overlaid(charts, figure.subplots(), names=names, titles=titles, total=len(labels))
        ax.set_title("", loc="right")
        if isinstance(charts[0], Chart) and charts[0].at_risk is not None:
            figure.set_figheight(5.2 + 0.15 * len(labels))
        return _picture(figure, f"{views[0].title}, by group", f"{ax.get_ylabel()} against {ax.get_xlabel()}", True)
    if ranking is None:
        return None
    if ranking.log_axis:
        ranking = ranking._replace(estimate=np.where(ranking.estimate > 0, ranking.estimate, np.nan))
    key = _centres(ranking.estimate, ranking.lower, ranking.upper)
    is_known = np.isfinite(key) & (key > 0 if ranking.log_axis else True)
    if not len(order := ranking.order()[is_known[ranking.order()]]):
        return None
    _draw_ranking(figure, ranking, order, names)
    caption = f"{ranking.label}, ranked"
    if np.isfinite(ranking.lower).any():
        caption += " by the evidence against each group" * bool(ranking.worse) + f", with {percent(level)} intervals"
    if absent := len(labels) - len(order):
        caption += f". {absent:,} of the {len(labels):,} groups have no such figure"
    return _picture(figure, caption, "one interval for each group", True)


def _centres(estimate: Any, lower: Any, upper: Any) -> np.ndarray:
    """A group with no estimate stands at the one bound that it has."""
    return np.where(np.isnan(estimate), np.where(lower > 0, lower, upper), estimate)


def _draw_ranking(figure: Figure, ranking: Ranking, order: np.ndarray, names: list[str]) -> None:
    """Names do not fit beside many intervals, so the groups that stand out get a panel of their own."""
    if len(order) <= _MOST_NAMED:
        figure.set_figheight(1.4 + 0.24 * len(order))
        ax, named = figure.subplots(), order
    else:
        whole, ax = figure.subplots(1, 2)
        _draw_intervals(whole, ranking, order)
        whole.set(ylabel="rank", title=f"All {len(order):,} groups")
        named = order[: 2 * _EXTREMES] if ranking.worse else np.append(order[:_EXTREMES], order[-_EXTREMES:])
        ax.set_title(f"The first {2 * _EXTREMES}" if ranking.worse else f"The {_EXTREMES} lowest and highest")
        if not ranking.worse:
            ax.axhline(_EXTREMES + 0.5, color=COLOURS[-1], linewidth=0.6, linestyle=":")
    _draw_intervals(ax, ranking, named)
    ax.set_yticks(np.arange(len(named)) + 1, [plain_text(names[position]) for position in named])


def _draw_intervals(ax: Axes, ranking: Ranking, chosen: np.ndarray) -> None:
    estimate, lower, upper = (np.asarray(x, float)[chosen] for x in (ranking.estimate, ranking.lower, ranking.upper))
    rows, is_crowded = np.arange(len(chosen)) + 1, len(chosen) > _MOST_NAMED
    scale, unscale = (np.log, np.exp) if ranking.log_axis else (np.asarray, np.asarray)
    with np.errstate(all="ignore"):
        centres, ends = scale(_centres(estimate, lower, upper)), scale(np.stack([lower, upper]))
        arms = np.abs(ends - centres)
    # Very wide intervals, and open ones, run off the axis so that the rest can be seen.
    arms = arms[np.isfinite(arms) & (arms > 0)]
    reach = max(np.ptp(centres) / 2, min(3 * np.median(arms), 4 if ranking.log_axis else np.inf)) if arms.size else 0
    ends = np.clip(np.append(ends[np.isfinite(ends)], centres), centres.min() - reach, centres.max() + reach)
    low, high = ends.min(), ends.max()
    if ranking.mark is not None:
        name, value = ranking.mark
        low, high = min(low, scale(value)), max(high, scale(value))
        ax.axvline(value, color=COLOURS[1], linewidth=1, label=plain_text(name))
        ax.legend(fontsize="small", edgecolor="none", loc="lower right" if ranking.worse == "high" else "upper right")
    margin = (high - low) / 20 or 0.5
    limits = unscale([low - margin, high + margin])
    width = float(np.clip(150 / len(rows), 0.3, 1.4))
    left, right = np.clip([lower, upper], limits[0], limits[1])
    ax.hlines(rows, left, right, color=COLOURS[5 if is_crowded else 0], linewidth=width)
    ax.plot(estimate, rows, "o", color=COLOURS[0], markersize=1.6 if is_crowded else 5, markeredgewidth=0)
    bound_alone = np.where(np.isnan(estimate), _centres(estimate, lower, upper), np.nan)
    ax.plot(bound_alone, rows, "|", color=COLOURS[0], markersize=2 if is_crowded else 8)
    ax.set(xscale="log" if ranking.log_axis else "linear", xlim=limits, ylim=(len(rows) + 0.7, 0.3))
    ax.set_xlabel(textwrap.fill(plain_text(ranking.label), 50))
    if ranking.log_axis:
        plain_log_ticks(ax.xaxis)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="x", alpha=0.25, linewidth=0.5)


def _chart(view: View, position: int, subject: Subject, level: float) -> Any:
    chart = view.result.at(position)._chart(view.kind, level) if isinstance(view.kind, str) else view.kind(position)
    if isinstance(chart, Forest):
        return chart._replace(names=list(map(_shortened, chart.names)))
    chart = chart if view.edit is None else view.edit(chart)
    x_label, y_label = (_shortened(subject.axis_names.get(name, name), 60) for name in (chart.x_label, chart.y_label))
    return chart._replace(x_label=x_label, y_label=y_label)


def _shortened(name: str, most: int = 30) -> str:
    return name if len(name) <= most else f"{name[: most // 2 - 1]}…{name[-most // 2 :]}"


def _picture(figure: Figure, caption: str, description: str, is_sharp: bool) -> Picture:
    for ax in figure.axes:
        if (label := ax.get_ylabel()).startswith(_SHARES):
            ax.yaxis.set_major_formatter(PercentFormatter(1))
            ax.set_ylabel(label.replace("survival probability", "share surviving"))
    figure.set_dpi(170 if is_sharp else 100)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    image, file = Image.frombuffer("RGBA", canvas.get_width_height(), bytes(canvas.buffer_rgba())), io.BytesIO()
    image.convert("RGB").quantize(96, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(file, "PNG")
    address = f"data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}"
    width, height = (round(100 * inches) for inches in figure.get_size_inches())
    return Picture(caption, f"{caption}: {description}", address, width, height)
