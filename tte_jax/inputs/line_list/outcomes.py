"""Which cases and outcomes of a line list can be counted, and what is said of the rest."""

from collections.abc import Sequence

import numpy as np

from ...files.messages import counted, listed, quoted
from ...files.table import Table
from ...files.values.labels import BLANK, parse_groups
from ...files.values.numbers import is_missing
from .timeline import Dates, tell

CASES, ANY_OUTCOME = "cases", "outcome"
_MOST_MODES = 8


def read_outcomes(
    table: Table, column: str | None, wanted: Sequence[str], ended: Dates
) -> tuple[list[str], np.ndarray]:
    """The modes, and each row's position among them: -1 for no outcome, and -2 for one that is not fitted."""
    if column is None:
        return [ANY_OUTCOME], np.where(ended.is_known, 0, -1)
    cells = table._cells(column).without_faults()
    labels, index = parse_groups(cells, note_blanks=False)
    stated = [label for label in labels if label != BLANK and not is_missing(label)]
    if unknown := [name for name in wanted if name not in stated]:
        raise table._reading.error(
            f"--outflow {quoted(unknown[0])} is not in {cells.title}, which has {listed(stated)}."
        )
    dated = {labels[each] for each in np.unique(index[ended.is_known])}
    names = list(dict.fromkeys(wanted)) or [label for label in stated if label in dated]
    if not 0 < len(names) <= _MOST_MODES or CASES in names:
        raise table._reading.error(
            f"{cells.title} has {counted(len(names), 'outcome')} with a date. Name up to {_MOST_MODES} with --outflow."
        )
    if others := [label for label in stated if label not in names]:
        table._reading.note(f"the rows with {listed(others)} in {cells.title} count as cases, with no outcome to fit.")
    positions = [names.index(label) if label in names else -2 if label in stated else -1 for label in labels]
    return names, np.array(positions)[index]


def sound_rows(began: Dates, ended: Dates, mode: np.ndarray) -> np.ndarray:
    ended_too = np.count_nonzero(~began.is_known & (mode >= 0))
    tell(began, ~began.is_known, f"left out {{rows}} with no date of onset, {ended_too:,} of them with an outcome")
    is_backwards = began.is_known & (ended.days < began.days)
    if 2 * is_backwards.sum() > ended.is_known.sum():
        raise ended.cells.error(is_backwards, "is before the onset, as most are. Are the two columns swapped?")
    tell(ended, is_backwards, "left out {rows} with an outcome before the onset")
    return began.is_known & ~is_backwards


def tell_of_undated(ended: Dates, names: list[str], mode: np.ndarray, is_case: np.ndarray) -> None:
    # Leaving out such cases whole would distort the shares of the other outcomes too.
    for position, name in enumerate(names):
        text = f"{quoted(name)} has no date in {{rows}}, which count as cases alone, so its share is too low"
        tell(ended, is_case & (mode == position) & ~ended.is_known, text)
    tell(
        ended,
        is_case & (mode == -1) & ended.is_known,
        "the outcome is dated but not stated in {rows}, which count as cases alone",
    )


def known_outcomes(ended: Dates, reported: Dates, has_ended: np.ndarray, today: int) -> np.ndarray:
    if (is_early := has_ended & (reported.days < ended.days)).any():
        raise reported.cells.error(
            is_early,
            "is before the outcome. --report-date is the day on which the outcome was reported, and not the case. "
            "Correct it, or leave the row out with --skip-row.",
        )
    text = (
        "the outcome has no date of report in {rows}, where it counts as known from its own date, and not in the delays"
    )
    tell(reported, has_ended & ~reported.is_known, text)
    return has_ended & ((reported.days <= today) | ~reported.is_known)


def tell_of_lost_cases(
    began: Dates,
    ended: Dates,
    names: list[str],
    mode: np.ndarray,
    is_case: np.ndarray,
    has_ended: np.ndarray,
    today: int,
) -> None:
    """Where several outcomes are listed, an old case with none was probably lost, and did not merely survive."""
    if not has_ended.any():
        return
    usual = np.quantile(ended.days[has_ended] - began.days[has_ended], 0.95)
    is_lost = is_case & (mode == -1) & ~ended.is_known & (today - began.days > usual)
    if is_lost.sum() > 0.05 * is_case.sum():
        known = ", ".join(f"{quoted(name)} {np.mean(mode[has_ended] == k):.0%}" for k, name in enumerate(names))
        text = (
            f"every share may be too low, as no outcome is stated in {{rows}} that are older than 95% of the delays. "
            f"Among the {has_ended.sum():,} outcomes that are known, the shares are {known}"
        )
        tell(ended, is_lost, text)
