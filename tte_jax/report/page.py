"""One self-contained HTML page: the summary, the warnings, each group's figures, and the settings."""

import base64
import html
import io
from collections.abc import Callable, Iterable, Mapping, Sequence
from importlib import resources
from string import Template
from typing import Any, NamedTuple

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from ..files.messages import counted
from ..files.writers import flat_rows, rounded
from ..results.chart import Forest
from ..results.draw import draw_chart
from ..results.text import printable
from .views import View

MOST_DRAWN = 300
MOST_LISTED = 5_000
_MOST_OPEN = 6
_MOST_CHANGES = 50
_INCHES, _DOTS_PER_INCH = (6.4, 4.0), 110


class Group(NamedTuple):
    """A row of the summary, which holds ``group`` and ``status``, and what is said beside its figures."""

    record: Mapping[str, Any]
    warnings: Sequence[str] = ()
    changes: Sequence[str] = ()


def report_page(
    title: str,
    groups: Sequence[Group],
    views: Sequence[View],
    *,
    warnings: Sequence[str] = (),
    notes: Sequence[str] = (),
    settings: Mapping[str, Any],
    level: float = 0.95,
    on_group: Callable[[int, int], None] = lambda done, total: None,
) -> str:
    """The page for ``groups``, which are the members of each view's result, in order."""
    listed, drawn = groups[:MOST_LISTED], min(len(groups), MOST_DRAWN)
    names, rows = flat_rows([group.record for group in listed])
    sections = []
    for position, (group, row) in enumerate(zip(listed, rows, strict=True)):
        figures = []
        if position < drawn:
            on_group(position, drawn)
            figures = [_figure(view, position, level) for view in views]
        sections.append(_section(position, group, row, figures, is_open=len(groups) <= _MOST_OPEN))
    fitted = sum(group.record["status"] == "ok" for group in groups)
    extent = f"{counted(len(groups), 'group')}, {fitted:,} ok."
    if drawn < len(groups):
        extent += f" Only the first {drawn:,} have figures."
    if len(listed) < len(groups):
        extent += f" Only the first {len(listed):,} are listed; the command prints them all."
    template = resources.files("tte_jax.report").joinpath("page.html").read_text(encoding="utf-8")
    return Template(template).substitute(
        title=_text(title),
        extent=extent,
        search="hidden" if len(groups) == 1 else "",
        summary=_summary(names, rows),
        warnings=_list(warnings) or "<p>None.</p>",
        notes=_list(notes) or "<p>None.</p>",
        sections="\n".join(sections),
        settings=_pairs({name: _setting(value) for name, value in settings.items()}),
    )


def _text(value: object) -> str:
    return html.escape(printable(str(value)))


def _setting(value: Any) -> str:
    return "yes" if value is True else ", ".join(map(str, value)) if isinstance(value, list) else str(value)


def _list(texts: Iterable[str]) -> str:
    items = "".join(f"<li>{_text(text)}</li>" for text in texts)
    return f"<ul>{items}</ul>" if items else ""


def _pairs(values: Mapping[str, str]) -> str:
    pairs = (f"<div><dt>{_text(name)}</dt><dd>{_text(text)}</dd></div>" for name, text in values.items())
    return f"<dl>{''.join(pairs)}</dl>"


def _status(status: str) -> str:
    return f'<span class="{"ok" if status == "ok" else "failed"}">{_text(status)}</span>'


def _summary(names: list[str], rows: list[dict[str, Any]]) -> str:
    figures = [name for name in names if name not in ("group", "status")]
    head = "".join(f'<th scope="col">{_text(name)}</th>' for name in ("group", "status", *figures))
    body = (
        f'<tr><th scope="row"><a href="#group-{position}">{_text(row["group"])}</a></th>'
        f"<td>{_status(row['status'])}</td>"
        + "".join(f"<td>{_text(rounded(row.get(name)))}</td>" for name in figures)
        + "</tr>\n"
        for position, row in enumerate(rows)
    )
    return f"<table><thead><tr>{head}</tr></thead><tbody>{''.join(body)}</tbody></table>"


def _section(position: int, group: Group, row: dict[str, Any], figures: list[str], *, is_open: bool) -> str:
    headline = {name: rounded(value) for name, value in row.items() if name not in ("group", "status")}
    changes = ""
    if group.changes:
        rest = len(group.changes) - _MOST_CHANGES
        shown = [*group.changes[:_MOST_CHANGES], *[f"and {rest:,} more: see --show revisions"] * (rest > 0)]
        changes = f"<details><summary>{counted(len(group.changes), 'revision')}</summary>{_list(shown)}</details>"
    return (
        f'<details class="group" id="group-{position}"{" open" * is_open}>'
        f"<summary><strong>{_text(row['group'])}</strong> {_status(row['status'])}</summary>"
        f"{_pairs(headline)}{_list(group.warnings)}"
        f'<div class="figures">{"".join(figures)}</div>{changes}</details>'
    )


def _figure(view: View, position: int, level: float) -> str:
    """A PNG with a palette: unlike SVG, its size does not grow with the number of points."""
    figure = Figure(figsize=_INCHES, dpi=_DOTS_PER_INCH)
    canvas, member = FigureCanvasAgg(figure), view.result.at(position)
    # Fixed margins, since a layout engine would draw everything twice.
    chart = member._chart(view.kind, level)
    left = 0.14
    if isinstance(chart, Forest):
        chart = chart._replace(names=[name if len(name) <= 30 else f"{name[:14]}…{name[-15:]}" for name in chart.names])
        left = 0.09 + 0.0125 * max(map(len, chart.names))
        figure.set_figheight(min(max(_INCHES[1], 0.24 * len(chart.names)), 20))
    bottom = 0.19 * _INCHES[1] / figure.get_figheight()
    ax = figure.add_axes((left, bottom, 0.97 - left, 1 - bottom * 25 / 19))
    draw_chart(chart if view.edit is None else view.edit(chart), ax)
    canvas.draw()
    image, file = (Image.frombuffer("RGBA", canvas.get_width_height(), bytes(canvas.buffer_rgba())), io.BytesIO())
    image.convert("RGB").quantize(64, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(file, "PNG")
    encoded = base64.b64encode(file.getvalue()).decode()
    description = _text(f"{view.title}: {ax.get_ylabel()} against {ax.get_xlabel()}")
    return (
        f'<figure><figcaption>{_text(view.title)}</figcaption><img alt="{description}" width="{image.width}" '
        f'height="{image.height}" src="data:image/png;base64,{encoded}"></figure>'
    )
