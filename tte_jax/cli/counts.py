"""The steps from reported counts to counts that can be fitted, and the record of what they changed."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..files.messages import TableError, counted, listed, quoted
from ..inputs.counts import Counts
from ..inputs.revisions import DEFAULT_RULES, RULES, settle_revisions
from ..inputs.tallies.running_totals import doubts_about_totals
from .answer import Answer
from .flags import UsageError, given, items, refuse
from .shared_flags import CountFlags

if TYPE_CHECKING:
    import pandas as pd

_REVISION_COLUMNS = ("group", "series", "date", "rule", "amount")


@dataclass(frozen=True)
class Cleaned:
    counts: Counts
    accumulated: dict[str, np.ndarray]
    deferred: dict[str, np.ndarray]
    revisions: list[tuple[str, str, Any, str, float]]

    def attach(self, answer: Answer) -> None:
        answer.tables["revisions"] = self._frame
        answer.changes = defaultdict(list)
        for group, series, date, rule, amount in self.revisions:
            answer.changes[group].append(f"{date}, {series}: {rule}, {amount:,.15g}")

    def _frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self.revisions, columns=pd.Index(_REVISION_COLUMNS))


def layout_options(flags: CountFlags, by: list[str] | None) -> dict[str, Any]:
    """What the readers of long and wide files take, once the flags are known to agree."""
    if not flags.weekly:
        refuse(given(flags, "week_start"), "needs --weekly")
    _rules(flags)
    return given(flags, "period", "repeats", "gaps", "cumulative") | {"by": by}


def in_weeks(counts: Counts, flags: CountFlags) -> Counts:
    return counts.weekly(**given(flags, "week_start")) if flags.weekly else counts


def clean(counts: Counts, flags: CountFlags, *, spread: list[str]) -> Cleaned:
    """Cut at ``--to`` first, so that no later revision reaches back. The ``spread`` series keep no lumps."""
    counts, rules = counts.cut(to=flags.to), _rules(flags)
    series, accumulated, revisions, notes = {}, {}, [], []
    for name, values in counts.series.items():
        cleaned = settle_revisions(
            values,
            counts.deferred.get(name),
            cumulative=counts.cumulative,
            rules=(*rules, "falls"),
            spread=name in spread,
        )
        series[name], accumulated[name] = cleaned.counts, cleaned.accumulated
        own = [
            (counts.labels[group], name, counts.dates[counts.frame.shift[group] + column].item(), rule, amount)
            for (group,), column, rule, amount, _ in cleaned.revisions
        ]
        revisions += own
        for rule in RULES:
            if uses := [use for use in own if use[3] == rule]:
                if rule not in rules:
                    raise TableError(
                        f"{counts.source}: the total of {quoted(name)} falls by {uses[0][4]:g} on "
                        f"{uses[0][2]}, in group {quoted(uses[0][0])}. Correct it, or add falls to --rules."
                    )
                notes.append(_rule_note(name, rule, uses))
        notes += _totals_notes(counts, name, spread=name in spread)
    notes += doubts_about_totals(counts.series, cumulative=counts.cumulative)
    if revisions:
        notes.append("--show revisions lists each change by group and date, and --rules chooses the rules.")
    increments = replace(counts.with_increments(series), notes=(*counts.notes, *notes))
    return Cleaned(increments, accumulated, counts.deferred, sorted(revisions, key=lambda use: use[:3]))


def _rules(flags: CountFlags) -> tuple[str, ...]:
    rules = DEFAULT_RULES if flags.rules is None else tuple(items(flags.rules))
    if rules == ("none",):
        return ()
    if unknown := [rule for rule in rules if rule not in RULES]:
        raise UsageError(f"--rules takes none, or any of {', '.join(RULES)}, not {quoted(unknown[0])}.")
    return rules


def _rule_note(name: str, rule: str, uses: list[tuple[str, str, Any, str, float]]) -> str:
    group, _, date, _, amount = max(uses, key=lambda use: use[4])
    where = f"{counted(len(uses), 'time')} in {counted(len({use[0] for use in uses}), 'group')}"
    return (
        f"{quoted(name)}: {RULES[rule]} (rule {rule}, {where}; "
        f"the largest is {amount:,.15g}, in {quoted(group)} on {date})."
    )


def _totals_notes(counts: Counts, name: str, *, spread: bool) -> list[str]:
    values, notes = counts.series[name], []
    outcome = "is shared evenly among" if spread else "is fitted as the sum of"
    if not counts.cumulative:
        return [f"{quoted(name)}: each count {outcome} the periods that it covers."] * (name in counts.deferred)
    reported = ~np.isnan(values)
    opening = values[np.arange(len(values)), np.argmax(reported, axis=1)] > 0
    if opening.any():
        names = listed([counts.labels[group] for group in np.flatnonzero(opening)], most=3)
        notes.append(f"{quoted(name)}: the first total counts as the first period's, in {names}.")
    if (np.count_nonzero(np.diff(reported, prepend=False), axis=1) > 2).any():
        notes.append(f"{quoted(name)}: the rise across missing totals {outcome} those periods.")
    return notes
