"""The flags of ``tte warranty``."""

from dataclasses import dataclass
from typing import Annotated, Literal

import typer

from ...survival.families import FAMILIES
from ..flags import UsageError, flag, given, refuse, switch
from ..shared_flags import FILE_HELP, By


@dataclass(frozen=True)
class ChartFlags:
    file: Annotated[str, typer.Argument(metavar="FILE", help=FILE_HELP)]
    ship_period: Annotated[str | None, flag("COL", "When each cohort was shipped. Default: the column of dates.")] = (
        None
    )
    shipped: Annotated[str | None, flag("COL", "How many units it has. Default: the other column of numbers.")] = None
    by: By = None
    columns: Annotated[Literal["periods", "ages"] | None, flag(None, "What numbered columns of returns stand for.")] = (
        None
    )
    returns: Annotated[str | None, flag("COL", "In a long file: each row's count of returns.")] = None
    return_period: Annotated[str | None, flag("COL", "With --returns: when they came back.")] = None
    age: Annotated[str | None, flag("COL", "With --returns: how many periods after shipping.")] = None
    period: Annotated[str | None, flag("day|week|month", "The length of a period.")] = None
    as_of: Annotated[str | None, flag("DATE|N", "The last period whose returns are complete.")] = None
    cumulative: Annotated[bool, switch("--cumulative", "Each cohort's returns are running totals.")] = False


@dataclass(frozen=True)
class WarrantyFlags:
    model: Annotated[
        Literal["auto"] | None, flag(None, "Choose among forms with early defects, wear-out and lots that differ.")
    ] = None
    family: Annotated[Literal[*FAMILIES], flag(None, "Of the lifetimes.")] = "weibull"  # pyright: ignore
    shape: Annotated[float | None, flag("X", "A shape that is known, for lognormal 1 / sigma.")] = None
    cure: Annotated[bool, switch("--cure", "Only a share of the units can fail.")] = False
    knots: Annotated[int | None, flag("N", "A spline's inner knots. Default: 2.", min=0)] = None
    ages: Annotated[
        Literal["intervals", "exact"], flag(None, "A return at age a failed in (a - 1, a], or at a exactly.")
    ] = "intervals"
    warranty_period: Annotated[int | None, flag("N", "The periods that a unit is covered. Default: no end.", min=1)] = (
        None
    )
    forecast: Annotated[int, flag("N", "Forecast this many periods.", min=1, max=10_000)] = 12
    shipments: Annotated[
        list[str] | None, flag("N,...", "Units that enter service at the start of each coming period.")
    ] = None
    at: Annotated[list[str] | None, flag("T,...", "Add the share not returned by these ages.")] = None
    quantile: Annotated[list[str] | None, flag("P,...", "Add the ages by which these shares come back.")] = None
    bounds: Annotated[Literal["wald", "likelihood"], flag(None, "Of the fit.")] = "likelihood"
    show: Annotated[
        Literal["summary", "forecast", "curves", "lots"] | None,
        flag(None, "The table to print. Default: summary, and for one group in --format table the forecast."),
    ] = None


def check_chart(chart: ChartFlags) -> None:
    if chart.returns is None:
        refuse(given(chart, "return_period", "age"), "needs --returns")
        return
    refuse(given(chart, "columns"), "is for a chart with a column for each period, and --returns is for a long file")
    if len(given(chart, "return_period", "age")) != 1:
        raise UsageError("--returns needs either --return-period COL or --age COL.")
