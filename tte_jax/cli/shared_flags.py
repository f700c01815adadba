"""The flags that several commands take."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from ..files.reader import read_table
from ..files.table import Table
from ..inputs.revisions import DEFAULT_RULES, RULES
from .flags import flag, given, switch

FILE_HELP = "A CSV, TSV, xlsx, xls, ods or Parquet file, gzipped or not, or - for standard input."

By = Annotated[list[str] | None, flag("COL", "Fit each group of this column. Repeat it to combine columns.")]
Weight = Annotated[str | None, flag("COL", "How many units or events each row stands for.")]
DropMissing = Annotated[bool, switch("--drop-missing", "Leave out rows with a missing value.")]
Dispersion = Annotated[str | None, flag("X|auto", "Variance over mean of the counts; 1 is Poisson. Default: auto.")]


@dataclass(frozen=True)
class CountFlags:
    date: Annotated[str | None, flag("COL", "Each row's date or period number, in a long file.")] = None
    cumulative: Annotated[bool, switch("--cumulative", "The counts are running totals.")] = False
    from_: Annotated[str | None, flag("DATE", "The first period to fit.", "--from")] = None
    to: Annotated[str | None, flag("DATE", "The last period to read.")] = None
    weekly: Annotated[bool, switch("--weekly", "Sum days to whole weeks.")] = False
    week_start: Annotated[str | None, flag("DAY", "The first day of a week. Default: monday.")] = None
    period: Annotated[str | None, flag("day|week|month", "The length of a period.")] = None
    repeats: Annotated[str | None, flag("sum", "Add up the rows that share a period.")] = None
    gaps: Annotated[
        str | None, flag("MEANING", "A missing date or count is zero, unobserved, or accumulated into the next count.")
    ] = None
    rules: Annotated[
        list[str] | None,
        flag(
            "RULE,...",
            f"The rules for revised counts: none, or any of {', '.join(RULES)}. Default: {','.join(DEFAULT_RULES)}.",
        ),
    ] = None


@dataclass(frozen=True)
class ReadFlags:
    sheet: Annotated[str | None, flag("NAME", "A workbook's sheet, by name or by number from 1.")] = None
    encoding: Annotated[str | None, flag("NAME", "The text's encoding, such as cp1251.")] = None
    separator: Annotated[str | None, flag("CHAR", "One character, tab or space.")] = None
    decimal: Annotated[str | None, flag(".|,", "The decimal mark.")] = None
    date_order: Annotated[str | None, flag("dmy|mdy|ymd", "How to read a date such as 01/02/03.")] = None
    date_numbers: Annotated[
        str | None, flag("KIND", "Numbers as dates: plain, excel, yyyymmdd, yyyymm, unix or unix-ms.")
    ] = None
    similar_labels: Annotated[str | None, flag("merge|keep", "For groups such as Peru and PERU.")] = None
    header_row: Annotated[int | None, flag("N", "The row of column names, or 0 for none.")] = None
    skip_row: Annotated[list[int] | None, flag("N", "Leave this row out. May be repeated.")] = None
    keep_rows: Annotated[bool, switch("--keep-rows", "Keep rows that look like units, totals or comments.")] = False

    def read(self, file: str) -> Table:
        return read_table(file, **given(self))


@dataclass(frozen=True)
class OutputFlags:
    format: Annotated[Literal["table", "csv", "json"], flag(None, "Of standard output.")] = "table"
    curves: Annotated[Path | None, flag("FILE", "Write the full curves, as .csv, .tsv or .json.")] = None
    report: Annotated[Path | None, flag("FILE", "Write one HTML page with the figures.")] = None
    unit: Annotated[str | None, flag("WORD", "The report's unit of time, such as days, if no column names it.")] = None
    level: Annotated[float | None, flag("P", "The level of bounds and bands. Default: 0.95.")] = None
    cache_dir: Annotated[Path | None, flag("DIR", "Where compiled programs are kept.", envvar="TTE_CACHE_DIR")] = None
    no_cache: Annotated[bool, switch("--no-cache", "Keep no compiled programs.", envvar="TTE_NO_CACHE")] = False

    @property
    def confidence(self) -> float:
        return 0.95 if self.level is None else self.level
