"""One self-contained HTML page: what to do, what was found, the warnings, the tables, and each group."""

import html
from collections.abc import Callable, Iterable, Mapping, Sequence
from importlib import resources
from string import Template
from typing import Any, NamedTuple

from ..files.messages import counted
from ..results.text import percent, printable
from .cautions import Caution, in_words
from .figures import Picture, group_picture, overview
from .headings import plain_figures
from .phrases import Clock, joined
from .views import Subject, View

MOST_DRAWN = 300
MOST_LISTED = 5_000
_MOST_OPEN = 8
_MOST_CHANGES = 50
_MOST_WARNINGS = 12
_WIDEST_TABLE = 11
"""In short columns, of which a figure with bounds takes two. So much fits an upright page."""


class Group(NamedTuple):
    """A row of the summary, which holds ``group`` and ``status``, and what is said beside its figures."""

    record: Mapping[str, Any]
    warnings: Sequence[str] = ()
    changes: Sequence[str] = ()


class Opening(NamedTuple):
    """Plain sentences on the whole file."""

    findings: Sequence[str] = ()
    advice: Sequence[str] = ()


def report_page(
    source: str,
    groups: Sequence[Group],
    views: Sequence[View],
    *,
    subject: Subject = Subject(),  # noqa: B008
    opening: Opening = Opening(),  # noqa: B008
    grouped_by: str = "",
    warnings: Sequence[str] = (),
    notes: Sequence[str] = (),
    settings: Mapping[str, Any],
    level: float = 0.95,
    on_group: Callable[[int, int], None] = lambda done, total: None,
) -> str:
    """The page for ``groups``, which are the members of each view's result, in order. ``source`` names the files.

    ``warnings`` are those on the whole file.
    """
    labels = [str(group.record["group"]) for group in groups]
    ranking = None if subject.ranking is None or len(groups) == 1 else subject.ranking()
    order = ranking.order().tolist() if ranking is not None and ranking.worse else list(range(len(groups)))
    drawn, is_few, cautions = (
        min(len(groups), MOST_DRAWN),
        len(groups) <= _MOST_OPEN,
        _gathered(warnings, groups, order),
    )
    numbers, sections = {caution: number for number, caution in enumerate(cautions, 1)}, []
    for rank, position in enumerate(order[:MOST_LISTED]):
        pictures, group = [], groups[position]
        if rank < drawn:
            on_group(rank, drawn)
            pictures = [group_picture(view, position, subject, level, is_sharp=is_few) for view in views]
        own = sorted({numbers[in_words(text)] for text in group.warnings} if len(groups) > 1 else ())
        sections.append(_section(rank, group, own, pictures, subject.clock, is_open=is_few))
    comparison = overview(labels, views, subject, ranking, level)
    listed = [groups[position] for position in order[:MOST_LISTED]]
    template = resources.files("tte_jax.report").joinpath("page.html").read_text(encoding="utf-8")
    return Template(template).substitute(
        title=_text(f"{subject.model} for {source}"),
        advice=_paragraphs(opening.advice or ["Nothing could be estimated, so nothing follows from this file yet."]),
        if_warned="" if cautions else "hidden",
        count_of_warnings=counted(len(cautions), "warning").removeprefix("1 "),
        findings=_paragraphs(opening.findings),
        extent=_text(_extent(groups, drawn, grouped_by, level)),
        overview="" if comparison is None else _figure(comparison),
        if_several="hidden" if len(groups) == 1 else "",
        table_heading="All groups" + ", from the strongest evidence against" * bool(ranking and ranking.worse),
        summary=_tables(listed, grouped_by or "Group", subject.clock) if len(groups) > 1 else "",
        groups_heading="Results" if len(groups) == 1 else "Each group",
        groups_kind="single" if len(groups) == 1 else "few" if is_few else "many",
        warnings=_warnings(cautions) or "<p>None.</p>",
        notes=_list(" ".join(in_words(note)).strip() for note in notes) or "<p>None.</p>",
        sections="\n".join(sections),
        settings=_pairs({name: _setting(value) for name, value in settings.items()}),
    )


def _gathered(warnings: Sequence[str], groups: Sequence[Group], order: list[int]) -> dict[Caution, list[str]]:
    """Each warning once, with the groups that it is for. Those of the file come first, and then the first group's."""
    found: dict[Caution, list[str]] = {in_words(text): [] for text in warnings}
    for position in order:
        for caution in dict.fromkeys(map(in_words, groups[position].warnings)):
            found.setdefault(caution, []).extend([str(groups[position].record["group"])] * (len(groups) > 1))
    return found


def _warnings(cautions: dict[Caution, list[str]]) -> str:
    def item(number: int, caution: Caution) -> str:
        names = cautions[caution]
        whose = f" <em>For {_text(joined(names, most=4))}.</em>" * bool(names)
        remedy = f'<details class="remedy"><summary>How to mend it</summary>{_text(caution.remedy)}</details>'
        return (
            f'<li id="warning-{number}" '
            f'value="{number}">{_text(caution.problem)}{whose}{remedy * bool(caution.remedy)}</li>'
        )

    items = [item(number, caution) for number, caution in enumerate(cautions, 1)]
    shown, rest = "".join(items[:_MOST_WARNINGS]), items[_MOST_WARNINGS:]
    folded = f"<details><summary>{len(rest):,} more</summary><ol>{''.join(rest)}</ol></details>"
    return f"<ol>{shown}</ol>" * bool(items) + folded * bool(rest)


def _paragraphs(texts: Iterable[str]) -> str:
    return "".join(f"<p>{_text(text)}</p>" for text in texts)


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


def _tables(groups: Sequence[Group], first_heading: str, clock: Clock) -> str:
    """As many tables as it takes for each to fit the page."""
    rows = [plain_figures(group.record, technical=False, clock=clock) for group in groups]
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


def _section(
    position: int, group: Group, warnings: list[int], pictures: list[Picture], clock: Clock, *, is_open: bool
) -> str:
    links = joined([f'<a href="#warning-{number}">{number}</a>' for number in warnings])
    changes, warned = "", f'<p class="failed">See warning{"s" * (len(warnings) > 1)} {links}.</p>' * bool(warnings)
    if group.changes:
        rest = len(group.changes) - _MOST_CHANGES
        shown = [*group.changes[:_MOST_CHANGES], *[f"and {rest:,} more"] * (rest > 0)]
        changes = f"<details><summary>{counted(len(group.changes), 'revision')}</summary>{_list(shown)}</details>"
    return (
        f'<details class="group" id="group-{position}"{" open" * is_open}>'
        f"<summary><strong>{_text(group.record['group'])}</strong>{_status(group.record['status'])}</summary>"
        f"{_pairs(plain_figures(group.record, technical=True, clock=clock))}{warned}"
        f'<div class="figures">{"".join(map(_figure, pictures))}</div>{changes}</details>'
    )


def _figure(picture: Picture) -> str:
    return (
        f'<figure><figcaption>{_text(picture.caption)}</figcaption><img alt="{_text(picture.description)}" '
        f'width="{picture.width}" height="{picture.height}" src="{picture.address}"></figure>'
    )
