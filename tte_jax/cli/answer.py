"""What a command found, before it is printed, saved or drawn."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ..files.messages import counted, listed
from ..report.views import Subject, View
from ..results.cautions import PLAINLY, beyond_the_data
from ..results.text import in_natural_order

if TYPE_CHECKING:
    import pandas as pd

    from ..results.result import Result

_MOST_DESCRIBED = 3


@dataclass
class Answer:
    """``fit`` is a labelled batch. ``tables`` are what ``--show`` offers, made only when asked for."""

    fit: "Result"
    notes: list[str]
    tables: dict[str, Callable[[], "pd.DataFrame"]] = field(default_factory=dict)
    views: list[View] = field(default_factory=list)
    subject: Subject = field(default_factory=Subject)
    changes: dict[str, list[str]] = field(default_factory=dict)
    """For the report: what the rules for revisions did to each group."""
    periods: dict[str, np.ndarray] = field(default_factory=dict)
    """Each group's dates, by which its notes name periods."""
    findings: list[str] = field(default_factory=list)
    advice: list[str] = field(default_factory=list)
    """The report opens with these sentences, and then with the ``findings`` behind them."""
    report_notes: list[str] = field(default_factory=list)
    heeded: str | None = None
    """Flags that the user gave, or words that are said otherwise, so that a note which has them is left out."""
    report_heeded: str | None = None
    """The same for flags that the report alone has applied."""

    explanations: dict[int, str] = field(default_factory=dict)
    """By a group's position, what its status means in the file's own terms."""

    def __post_init__(self) -> None:
        self.fit = self.fit._examined()
        self.summary = _records(self.fit)
        self.labels: tuple[str, ...] = self.fit.labels or ()
        self._own_cautions: list[list[str]] = [[] for _ in self.summary]
        self.report_figures: list[dict[str, Any]] = [{} for _ in self.summary]
        """What the report has beside the summary's figures, or in their place. What is printed is the same without."""

    @property
    def is_rejected(self) -> np.ndarray:
        """For each group, whether its test of fit rejects the model."""
        return np.array([record.get("fit_p_value", 1) < PLAINLY for record in self.summary])

    def report_summary(self) -> list[dict[str, Any]]:
        return [own | theirs for own, theirs in zip(self.summary, self.report_figures, strict=True)]

    def add(self, name: str, values: Any, keys: Sequence[str] | None = None, *, in_report_alone: bool = False) -> None:
        """A figure for each group. A dict of figures becomes a mapping, and so does the last axis with ``keys``."""
        records = self.report_figures if in_report_alone else self.summary
        if isinstance(values, dict):
            keys, values = list(values), np.reshape(list(values.values()), (len(values), len(self.summary))).T
        for record, value in zip(records, np.asarray(values).tolist(), strict=True):
            record[name] = value if keys is None else dict(zip(keys, value, strict=True))

    def add_bounds(
        self, name: str, bounds: tuple[Any, Any], keys: Sequence[str] | None = None, *, in_report_alone: bool = False
    ) -> None:
        for end, values in zip(("lower", "upper"), bounds, strict=True):
            self.add(f"{name}_{end}", values, keys, in_report_alone=in_report_alone)

    def add_lists(self, figures: dict[str, Any]) -> None:
        """Figures with a padded list for each group, such as one for each break."""
        from ..results.frames import summary_records

        for record, found in zip(self.summary, summary_records(self.fit._members(), figures), strict=True):
            record |= found

    def caution(self, position: int, text: str) -> None:
        self._own_cautions[position].append(text)

    def caution_where(self, applies: Any, text: str) -> None:
        for position in np.flatnonzero(applies).tolist():
            self.caution(position, text)

    def caution_beyond_the_data(self, subject: str, times: Any, last_time: Any) -> None:
        """For each fitted group, if any of its ``times`` lies far past its ``last_time``."""
        for own, is_ok, *figures in zip(self._own_cautions, self.fit.ok, times, last_time, strict=True):
            own += beyond_the_data(subject, *figures) if is_ok else []

    def add_forecast(self, forecast: "Result") -> None:
        """The last step joins the summary, and all steps make a table."""
        for record, ahead in zip(self.summary, _records(forecast), strict=True):
            record["forecast"] = {key: ahead[key] for key in ahead if key not in ("group", "status")}
        self.tables["forecast"] = forecast.to_frame

    def described(self, sentence: Callable[[int], str]) -> list[str]:
        """What is said of each group, by its position, after its name if there are several. Many get nothing."""
        said = [(label, sentence(k)) for k, label in enumerate(self.labels if self.is_few else ())]
        return [f"{label}: " * (len(self.labels) > 1) + text for label, text in said if text]

    @property
    def is_few(self) -> bool:
        """Whether the report's opening can describe each group."""
        return len(self.labels) <= _MOST_DESCRIBED

    def cautions(self) -> list[list[str]]:
        """For each group, the meaning of a status other than ok, and the fit's notes."""
        from ..results.provenance import Provenance
        from ..results.result import Result

        fit, notes = self.fit, [[]] * len(self.fit)
        if type(fit)._notes is not Result._notes:
            # What there is to say of the columns, the file's reader has said in the file's own terms.
            provenances = (Provenance(periods=self.periods.get(label)) for label in self.labels)
            notes = [member._replace(_provenance=own).notes for member, own in zip(fit, provenances, strict=True)]
        if self.heeded is not None:
            notes = [[note for note in own if self.heeded not in note] for own in notes]
        messages = [self.explanations.get(position, message) for position, message in enumerate(fit.message)]
        return [
            [*([] if status == "ok" else [f"{status}: {message}"]), *own, *added]
            for status, message, own, added in zip(fit.status_name, messages, notes, self._own_cautions, strict=True)
        ]


def _records(result: "Result") -> list[dict[str, Any]]:
    from ..results.frames import summary_records

    return summary_records(result._members(), result._headline())


def gathered(labels: Sequence[str], cautions: list[list[str]], *, most: int = 12) -> list[str]:
    """Each caution once, with the groups that it applies to."""
    if len(labels) == 1:
        return cautions[0]
    groups = defaultdict(list)
    for label, texts in zip(labels, cautions, strict=True):
        for text in texts:
            groups[text].append(label)
    ranked = sorted(groups.items(), key=lambda item: (not item[0].split()[0].endswith(":"), -len(item[1])))
    lines = [f"{text} In {counted(len(own), 'group')}: {listed(own, most=3)}." for text, own in ranked]
    rest = len(lines) - most
    return lines if rest <= 1 else [*lines[:most], f"--report lists {rest:,} rarer warnings by group."]


def coded(labels: np.ndarray | None, rows: int) -> tuple[np.ndarray, tuple[str, ...]]:
    """Codes for ``by=``, which keep the groups in the reader's order, and the label of each."""
    if labels is None:
        return np.zeros(rows, int), ("all",)
    names = tuple(in_natural_order(set(labels.tolist())))
    code = {name: position for position, name in enumerate(names)}
    return np.fromiter(map(code.__getitem__, labels.tolist()), int, rows), names


def of_group(figures: Sequence[Any], position: Any) -> tuple[float, float, float]:
    """From the estimates of all groups, their lower bounds and their upper ones."""
    estimate, lower, upper = (float(values[position]) for values in figures)
    return estimate, lower, upper


def keys_of(values: Sequence[float]) -> list[str]:
    return [f"{value:.15g}" for value in values]


def at_level(frame: "pd.DataFrame", level: float) -> "pd.DataFrame":
    """A result's own table has 95% bounds. Beside bounds at another level, their names must say so."""
    return frame if level == 0.95 else frame.rename(columns={"lower": "lower_95", "upper": "upper_95"})
