"""From the parts' tables to that of one call, with a word wherever it would not be."""

import re
from typing import Any, NamedTuple

import numpy as np

from ...engine.reading.labels import factorize
from ...results.cautions import warn
from ...results.status import FitWarning

Rows = Any
"""A pandas frame, whose own annotations cannot tell a column from a frame."""

_MOST_WARNINGS = 8
_COUNT_IN_A_PART = re.compile(r"\d[\d,]* of \d[\d,]* data sets")


class Part(NamedTuple):
    table: Rows
    warned: list[tuple[str, type[Warning]]]


def joined(parts: list[Part], fleets: Rows, witnesses: Rows) -> Rows:
    """``fleets`` has the keys of all fleets, and ``witnesses`` of those that every part was given."""
    import pandas as pd

    for part in parts:
        if own := list(part.table.columns.symmetric_difference(parts[0].table.columns)):
            raise ValueError(
                f"Only some parts gave the column {own[0]!r}, as happens when a part lacks a level or a cause. "
                "Code such a column inside function, with all of its levels."
            )
    table, keys = pd.concat([part.table for part in parts], ignore_index=True), list(fleets)
    codes, groups = factorize("by", table[keys] if set(keys) <= set(table) else table["group"])
    places = {label: place for place, label in enumerate(factorize("by", fleets)[1])}
    owner = np.repeat(np.arange(len(parts)), [len(part.table) for part in parts])
    first_owner = owner[np.unique(codes, return_index=True)[1]]
    is_again = owner != first_owner[codes]
    shared = {groups[code] for code in np.unique(codes[is_again])}
    are_fleets = places.keys() >= set(groups)
    if shared - set(factorize("by", witnesses)[1]) if are_fleets else len(shared) == len(groups) < len(places):
        raise ValueError(
            f"One group of function's was fitted in several parts. Its by= must include {', '.join(keys)}."
        )
    if column := _first_difference(table, codes, owner, np.unique(codes[is_again])):
        warn(
            f"A fleet's {column} depends on which others are fitted with it, so these figures are not those of one "
            "call. Give causes as numbers, and write a formula's knots and levels into it. Pooling needs all fleets at "
            "once, and a key draws other numbers in parts.",
            UserWarning,
        )
    if are_fleets:  # in the order of any categories, which a summary has lost
        codes = np.array([places[label] for label in groups])[codes]
    table = table[~is_again].iloc[np.argsort(codes[~is_again], kind="stable")].reset_index(drop=True)
    _warn_again(parts, table)
    return table


def _first_difference(table: Rows, codes: np.ndarray, owner: np.ndarray, shared: np.ndarray) -> str | None:
    """The first column in which two parts disagree about one of the ``shared`` groups."""
    for code in shared:
        first, *others = (rows for _, rows in table[codes == code].groupby(owner[codes == code]))
        for name in table:
            if not all(_agree(first[name], other[name]) for other in others):
                return name
    return None


def _agree(first: Any, second: Any) -> bool:
    try:
        ours, theirs = (np.array(column.tolist(), float) for column in (first, second))
    except (TypeError, ValueError):
        return list(map(str, first)) == list(map(str, second))
    is_single = np.array_equal(ours, ours.astype(np.float32), equal_nan=True) and np.any(ours % 1 > 0)
    return ours.shape == theirs.shape and np.allclose(ours, theirs, 1e-3 if is_single else 1e-6, 1e-9, equal_nan=True)


def _warn_again(parts: list[Part], table: Rows) -> None:
    """Here, where the user can see it. Each part has counted only its own data sets."""
    said = ((_COUNT_IN_A_PART.sub("some data sets", text), kind) for part in parts for text, kind in part.warned)
    warned = list(dict.fromkeys(said))
    if "status" in table and "group" in table and len(failed := table[table.status != "ok"].drop_duplicates("group")):
        details = ", ".join(f"{count:,} {status}" for status, count in failed.status.value_counts().items())
        total = f"{len(failed):,} of {table.group.nunique():,} data sets are not ok: {details}."
        warned = [(total, FitWarning), *(each for each in warned if "data sets are not ok" not in each[0])]
    for text, kind in warned[:_MOST_WARNINGS]:
        warn(text, kind)
    if len(warned) > _MOST_WARNINGS:
        warn(f"The parts gave {len(warned) - _MOST_WARNINGS:,} more warnings.", UserWarning)
