"""Check where the output goes, run the fit, and deliver its answer."""

import os
import re
import sys
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from .. import __version__
from ..engine.progress import reporting_to
from ..files.messages import Doubt, counted, quoted
from ..files.writers import check_records_path, check_writable, records_text, save_bytes, save_records
from .answer import Answer, gathered
from .cache import compilation_cache
from .flags import UsageError, flag_name, given, refuse
from .messages import progress, tell
from .shared_flags import OutputFlags

_GROUP_CODE = re.compile(r"(?<=data sets, such as )\d+")


def check_output(output: OutputFlags, inputs: Sequence[str], *, has_bounds: bool) -> None:
    """Find the mistakes that would otherwise show only after the fit."""
    if not 0 < output.confidence < 1:
        raise UsageError(f"--level must be between 0 and 1, such as 0.9, not {output.level:g}.")
    if not has_bounds and output.report is None:
        refuse(given(output, "level"), "has no effect here, since no bounds and no --report are asked for")
    if output.report is None:
        refuse(given(output, "unit"), "is for the words of --report")
    if output.curves is not None:
        check_records_path(output.curves)
    taken = {os.path.realpath(os.path.expanduser(file)): "an input file" for file in inputs}  # noqa: PTH111
    for name, path in given(output, "curves", "report").items():
        if path == Path("-"):
            raise UsageError(f"{flag_name(name)} takes a file. To print a table, use --show.")
        check_writable(path)
        if (real := os.path.realpath(path)) in taken:
            raise UsageError(f"{flag_name(name)} {path} would overwrite {taken[real]}.")
        taken[real] = f"the file of {flag_name(name)}"


def deliver(
    command: str,
    fit: Callable[[], Answer],
    show: str,
    output: OutputFlags,
    flags: list[Any],
    *,
    relays_doubts: bool = False,
) -> None:
    """Files come first, so that a reader who closes the pipe early does not lose them.

    A command `relays_doubts` of the estimators about their columns, unless its reader has its own words for them all.
    """
    stdout = sys.stdout  # The line of progress stands in for it while it shows.
    with (
        compilation_cache(output.cache_dir, disabled=output.no_cache),
        warnings.catch_warnings(record=True) as caught,
        progress("Fitting. The first run of a kind also compiles") as update,
        reporting_to(lambda done, total: update(f"Working through the groups: {done:,} of {total:,}")),
    ):
        from ..engine.alerts import InputWarning
        from ..results.status import FitWarning

        warnings.simplefilter("ignore", FitWarning)
        warnings.simplefilter("always" if relays_doubts else "ignore", InputWarning)
        answer = fit()
        answer.notes += _doubts([str(each.message) for each in caught if each.category is InputWarning], answer.labels)
        caught[:] = [each for each in caught if each.category is not InputWarning]
        warnings.simplefilter("ignore", InputWarning)
        update("Preparing the output")
        cautions = answer.cautions()
        shown = answer.summary if show == "summary" else answer.tables[show]()
        if output.curves is not None:
            save_records(shown if show == "curves" else answer.tables["curves"](), output.curves)
        if output.report is not None:
            page = _report(command, answer, cautions, [*flags, output], output.confidence, update)
            save_bytes(output.report, page.encode(errors="backslashreplace"))
        text = records_text(shown, output.format, stdout)
    try:
        with suppress(BrokenPipeError):
            sys.stdout.write(text)
            sys.stdout.flush()
    except OSError as error:
        raise UsageError(f"Standard output cannot be written: {error.strerror or error}.") from None
    for note in sorted(answer.notes, key=lambda note: isinstance(note, Doubt)):
        tell("warning" if isinstance(note, Doubt) else "note", note)
    for caution in gathered(answer.labels, cautions):
        tell("warning", caution)
    if others := list(dict.fromkeys(str(warning.message) for warning in caught)):
        tell("warning", others[0] + (f" (and {counted(len(others) - 1, 'other')})" if others[1:] else ""))


def _doubts(texts: list[str], labels: Sequence[str]) -> list[Doubt]:
    """Curves that are fitted for comparison repeat a doubt with other advice. The first is the user's own method's."""
    first = {text.partition(". ")[0]: text for text in reversed(texts)}
    named = (_GROUP_CODE.sub(lambda code: quoted(labels[int(code[0])]), text) for text in reversed(first.values()))
    return list(map(Doubt, named))


def _report(
    command: str,
    answer: Answer,
    cautions: list[list[str]],
    flags: list[Any],
    level: float,
    update: Callable[[str], None],
) -> str:
    from ..report.page import Group, Opening, report_page

    chosen = {name: value for group in flags for name, value in given(group).items()}
    settings = {"command": f"tte {command}", "version": __version__} | {
        name if name == "file" else flag_name(name): value
        for name, value in chosen.items()
        if name not in ("format", "show", "report", "cache_dir", "no_cache")
    }
    if answer.report_heeded is not None:
        cautions = [[text for text in own if answer.report_heeded not in text] for own in cautions]
    files = [chosen["file"]] if "file" in chosen else [chosen["inflow"], *chosen["outflow"]]

    def by_name(note: str) -> str:
        """The page names its files in its title, and its reader has no use for their folders."""
        source, _, rest = note.partition(": ")
        return note if source not in files else rest if len(files) == 1 else f"In {Path(source).name}: {rest}"

    groups = [
        Group(record, own, answer.changes.get(record["group"], []))
        for record, own in zip(answer.report_summary(), cautions, strict=True)
    ]
    return report_page(
        " and ".join("standard input" if file == "-" else Path(file).name for file in files),
        groups,
        answer.views,
        subject=answer.subject,
        opening=Opening(answer.findings, answer.advice),
        grouped_by=" and ".join(chosen.get("by", ())),
        warnings=[by_name(note) for note in answer.notes if isinstance(note, Doubt)],
        notes=[*(by_name(note) for note in answer.notes if not isinstance(note, Doubt)), *answer.report_notes],
        settings=settings,
        level=level,
        on_group=lambda done, total: update(f"Drawing figures: {done} of {total} groups"),
    )
