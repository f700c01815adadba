"""One self-contained HTML page: what was fitted, the groups compared, the warnings, the tables, and each group."""

import html
from collections.abc import Callable, Iterable, Mapping, Sequence
from importlib import resources
from string import Template
from typing import Any, NamedTuple

from ..files.messages import counted
from ..results.text import percent, printable
from .figures import Picture, group_picture, overview
from .headings import plain_figures
from .views import Subject, View

MOST_DRAWN = 300
MOST_LISTED = 5_000
_MOST_OPEN = 8
_MOST_CHANGES = 50
_WIDEST_TABLE = 11
"""In short columns, of which a figure with bounds takes two. So much fits an upright page."""


class Group(NamedTuple):
    """A row of the summary, which holds ``group`` and ``status``, and what is said beside its figures."""

    record: Mapping[str, Any]
    warnings: Sequence[str] = ()
    changes: Sequence[str] = ()


def report_page(
    source: str,
    groups: Sequence[Group],
    views: Sequence[View],
    *,
    subject: Subject = Subject(),  # noqa: B008
    grouped_by: str = "",
    warnings: Sequence[str] = (),
    notes: Sequence[str] = (),
    settings: Mapping[str, Any],
    level: float = 0.95,
    on_group: Callable[[int, int], None] = lambda done, total: None,
) -> str:
    """The page for ``groups``, which are the members of each view's result, in order. ``source`` names the files."""
    listed, drawn, is_few = groups[:MOST_LISTED], min(len(groups), MOST_DRAWN), len(groups) <= _MOST_OPEN
    sections = []
    for position, group in enumerate(listed):
        pictures = []
        if position < drawn:
            on_group(position, drawn)
            pictures = [group_picture(view, position, subject, level, is_sharp=is_few) for view in views]
        sections.append(_section(position, group, pictures, is_open=is_few))
    comparison = overview([str(group.record["group"]) for group in groups], views, subject, level)
    template = resources.files("tte_jax.report").joinpath("page.html").read_text(encoding="utf-8")
    return Template(template).substitute(
        title=_text(f"{subject.model} for {source}"),
        opening="".join(
            f"<p>{_text(text)}</p>" for text in (_extent(groups, drawn, grouped_by, level), *subject.findings)
        ),
        overview="" if comparison is None else _figure(comparison),
        if_several="hidden" if len(groups) == 1 else "",
        summary=_tables(listed, grouped_by or "Group") if len(groups) > 1 else "",
        groups_heading="Results" if len(groups) == 1 else "Each group",
        groups_kind="single" if len(groups) == 1 else "few" if is_few else "many",
        warnings=_list(warnings) or "<p>None.</p>",
        notes=_list(notes) or "<p>None.</p>",
        sections="\n".join(sections),
        settings=_pairs({name: _setting(value) for name, value in settings.items()}),
    )


def _extent(groups: Sequence[Group], drawn: int, grouped_by: str, level: float) -> str:
    fitted = sum(group.record["status"] == "ok" for group in groups)
    text = "The file was fitted as one group."
    if len(groups) > 1:
        outcome = "Each has an estimate" if fitted == len(groups) else f"Of these, {fitted:,} have an estimate"
        text = f"The file has {counted(len(groups), 'group')}{f' by {grouped_by}' * bool(grouped_by)}. {outcome}."
    text += f" Brackets and bands hold {percent(level)} intervals."
    if drawn < len(groups):
        text += f" Only the first {drawn:,} have figures."
    if len(groups) > MOST_LISTED:
        text += f" Only the first {MOST_LISTED:,} are listed; the command prints them all."
    return text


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
    return "" if status == "ok" else f' <span class="failed">{_text(status.replace("_", " "))}</span>'


def _tables(groups: Sequence[Group], first_heading: str) -> str:
    """As many tables as it takes for each to fit the page."""
    rows = [plain_figures(group.record, technical=False) for group in groups]
    parts: list[list[str]] = [[]]
    width = 0
    for name in dict.fromkeys(name for row in rows for name, text in row.items() if text != "-"):
        own = 1 + any(len(row.get(name, "")) > 11 for row in rows)
        if width + own > _WIDEST_TABLE:
            parts, width = [*parts, []], 0
        parts[-1].append(name)
        width += own
    tables = []
    for names in parts:
        head = "".join(f'<th scope="col">{_text(name)}</th>' for name in (first_heading, *names))
        body = (
            f'<tr data-group="{position}"><th scope="row">'
            f'<a href="#group-{position}">{_text(group.record["group"])}</a>'
            f"{_status(group.record['status'])}</th>{''.join(_cell(row.get(name, '')) for name in names)}</tr>\n"
            for position, (group, row) in enumerate(zip(groups, rows, strict=True))
        )
        tables.append(f"<table><thead><tr>{head}</tr></thead><tbody>{''.join(body)}</tbody></table>")
    return "".join(tables)


def _cell(text: str) -> str:
    """The bounds go under their figure."""
    value, bracket, bounds = text.partition(" (")
    if bracket and "(" not in bounds:
        return f'<td>{_text(value)} <span class="bounds">({_text(bounds)}</span></td>'
    return f"<td>{_text(text)}</td>"


def _section(position: int, group: Group, pictures: list[Picture], *, is_open: bool) -> str:
    changes = ""
    if group.changes:
        rest = len(group.changes) - _MOST_CHANGES
        shown = [*group.changes[:_MOST_CHANGES], *[f"and {rest:,} more: see --show revisions"] * (rest > 0)]
        changes = f"<details><summary>{counted(len(group.changes), 'revision')}</summary>{_list(shown)}</details>"
    return (
        f'<details class="group" id="group-{position}"{" open" * is_open}>'
        f"<summary><strong>{_text(group.record['group'])}</strong>{_status(group.record['status'])}</summary>"
        f"{_pairs(plain_figures(group.record, technical=True))}{_list(group.warnings)}"
        f'<div class="figures">{"".join(map(_figure, pictures))}</div>{changes}</details>'
    )


def _figure(picture: Picture) -> str:
    return (
        f'<figure><figcaption>{_text(picture.caption)}</figcaption><img alt="{_text(picture.description)}" '
        f'width="{picture.width}" height="{picture.height}" src="{picture.address}"></figure>'
    )
