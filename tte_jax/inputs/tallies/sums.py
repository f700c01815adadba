"""What can go wrong when rows are added together: a total among them, or a part without a count."""

import numpy as np

from ...files.grid import Cells, as_text
from ...files.layout import TOTAL
from ...files.messages import counted, listed
from ...files.table import Table
from .gaps import GapRule, share_evenly
from .parts import column_texts, text_columns
from .totals import find_totals


def groups_with_a_total(
    table: Table, spare: list[int], rows: np.ndarray, slot: np.ndarray, series: list[np.ndarray], shape: tuple[int, int]
) -> np.ndarray:
    """Mark the groups whose sums are to be halved, since a total was added to its parts. `rows` is by entry."""
    exact, near = find_totals(slot, series, shape)
    reading = table._reading
    for marked in (exact, near):
        if not marked.any():
            continue
        row = rows[np.argmax(np.where(slot // shape[1] == np.argmax(marked), np.nan_to_num(series[0]), -np.inf))]
        names = [text for position in text_columns(table, spare) if (text := column_texts(table, position)[row])]
        where = f"row {table._layout.rows[row]}" + (f", {listed(names, most=2)}" if names else "")
        where += f"; in {counted(int(marked.sum()), 'group')}" if shape[0] > 1 else ""
        if marked is near or reading.keep_rows:
            reading.warn(
                f"one of the summed rows is {'about ' * (marked is near)}the sum of the others ({where}). "
                "If it is their total, all is counted twice: remove it, or fit it apart by adding its column to --by."
            )
        else:
            reading.warn(
                f"left out a total, which is the sum of the other rows in every period ({where}). "
                "If it is a part like them, use --keep-rows."
            )
    return exact & (not reading.keep_rows)


def _named_totals(table: Table, spare: list[int], is_summed: np.ndarray) -> np.ndarray:
    """Mark the cells of the `spare` columns that call a summed row a total."""
    cells = table._cells_at(spare)
    totals = cells.holding([bool(TOTAL.fullmatch(as_text(value))) for value in cells.values])
    return totals & ~totals.all(axis=0) & is_summed[:, None]


def check_summed_rows(table: Table, spare: list[int], is_summed: np.ndarray, entries: np.ndarray | None) -> None:
    """In a long file. For running totals, `entries` counts the rows of each group and period."""
    if (totals := _named_totals(table, spare, is_summed)).any():
        place, text = table._cells_at(spare).first(totals)
        table._reading.warn(f"{text} in {place} is added in. If it is a total, it is counted twice: remove it.")
    if entries is not None and ((entries > 0) & (entries < np.maximum.accumulate(entries, axis=1))).any():
        table._reading.warn(
            "some dates have fewer rows than earlier ones. A part with no row drops out of the running total, "
            "which then falls. Add its rows, or fit each part by adding its column to --by."
        )


def check_summed_lines(table: Table, spare: list[int], lines: np.ndarray, group: np.ndarray) -> np.ndarray:
    """In a wide file. Marks the groups whose sums are to be halved."""
    sizes, periods = np.bincount(group), lines.shape[1]
    doubled, rows = np.zeros(len(sizes), bool), np.flatnonzero(sizes[group] > 2)
    if len(rows):
        groups, index = np.unique(group[rows], return_inverse=True)
        slot = (index[:, None] * periods + np.arange(periods)).ravel()
        entries = np.repeat(rows, periods), slot, [lines[rows].ravel()]
        doubled[groups] = groups_with_a_total(table, spare, *entries, (len(groups), periods))
    if not table._reading.keep_rows and (totals := _named_totals(table, spare, ((sizes > 1) & ~doubled)[group])).any():
        raise table._cells_at(spare).error(
            totals, "marks a total, which would be counted twice. Use --skip-row; or --keep-rows, if it is no total."
        )
    return doubled


def settle_empty_parts(cells: Cells, numbers: np.ndarray, slot: np.ndarray, rule: GapRule) -> np.ndarray:
    """An empty cell makes its whole sum a gap. Filling that gap must not lose the counts beside the cell."""
    empty = np.isnan(numbers)
    beside_counts = empty & (np.bincount(slot, ~empty)[slot] > 0)
    if not beside_counts.any() or rule.gaps is None or (rule.gaps == "unobserved" and not rule.cumulative):
        return numbers
    if rule.defers:
        raise cells.error(
            beside_counts,
            f"is summed with cells that have counts, which --gaps {rule.gaps} would lose. "
            "Fill it in, or fit each part by adding its column to --by.",
        )
    place, _ = cells.first(beside_counts)
    if rule.cumulative:
        cells.reading.warn(f"an empty cell makes the whole sum of its period a gap, first {place}. Fill it in.")
        return numbers
    cells.reading.warn(
        f"{counted(int(beside_counts.sum()), 'empty cell')} among summed counts taken as zero, first {place}. "
        "If that part only went unreported, the sums are too low."
    )
    return np.where(beside_counts, 0.0, numbers)


def shared_deferrals(lines: np.ndarray, deferred: np.ndarray, group: np.ndarray, table: Table) -> np.ndarray:
    """Each group's deferred periods. Lines that report on other days than their group's are shared out in place."""
    shared = np.ones((group.max() + 1, lines.shape[1]), bool)
    np.logical_and.at(shared, group, deferred)
    uneven = np.unique(group[(deferred != shared[group]).any(axis=1)])
    for line in np.flatnonzero(np.isin(group, uneven)).tolist():
        lines[line] = share_evenly(lines[line], deferred[line])
    shared[uneven] = False
    if len(uneven):
        table._reading.note(
            f"in {counted(len(uneven), 'group')} the rows report on different dates, "
            "so each count is shared evenly among the periods that it covers."
        )
    return shared
