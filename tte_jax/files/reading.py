"""The state of reading one file: its name, the user's options, and the notes on what was guessed."""

from dataclasses import dataclass, field

from .messages import Doubt, TableError, check_choice, quoted

DATE_ORDERS = ("dmy", "mdy", "ymd")
DATE_NUMBERS = ("plain", "excel", "yyyymmdd", "yyyymm", "unix", "unix-ms")
SIMILAR_LABELS = ("merge", "keep")


@dataclass
class Reading:
    name: str
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    date_numbers: str | None = None
    similar_labels: str | None = None
    sheet: str | int | None = None
    header_row: int | None = None
    skip_row: tuple[int, ...] = ()
    keep_rows: bool = False
    notes: list[str] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)  # Why each column that could not be read is absent.

    def __post_init__(self) -> None:
        check_choice("--decimal", self.decimal, (".", ","))
        check_choice("--date-order", self.date_order, DATE_ORDERS)
        check_choice("--date-numbers", self.date_numbers, DATE_NUMBERS)
        check_choice("--similar-labels", self.similar_labels, SIMILAR_LABELS)

    def note(self, text: str) -> None:
        note = f"{self.name}: {text}"
        if note not in self.notes:
            self.notes.append(note)

    def leave_out(self, column: str, reason: str) -> None:
        self.left_out[column] = f"column {quoted(column)} {reason}"
        self.note(f"left out column {quoted(column)}, which {reason}.")

    def warn(self, text: str) -> None:
        if (doubt := Doubt(f"{self.name}: {text}")) not in self.notes:
            self.notes.append(doubt)

    def error(self, text: str, place: str = "") -> TableError:
        return TableError(f"{self.name}, {place}: {text}" if place else f"{self.name}: {text}")
