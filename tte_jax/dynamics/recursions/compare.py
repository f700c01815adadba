"""The dissertation's comparison table."""

import sys
from typing import Any, Literal

import jax.numpy as jnp
from jaxtyping import Float, Int

from ...lifetimes.nonparametric.kaplan_meier import fit_kaplan_meier
from ...lifetimes.parametric.estimator import fit_parametric
from ...numerics.arrays import fill_nan, nan_unless
from ...numerics.tracing import in_usual_modes
from ...numerics.types import Codes, Column, DType, Labels, Numeric, Setting
from ...results.chart import Chart, Series
from ...results.fields import curve
from ...results.result import Result, first_status
from ...results.table import Table
from ...survival.families import Family
from ...survival.family_arguments import read_family
from ...survival.records import SORTED, in_time_order, records
from ..models import Model
from .hybrid import RecursionOptions, fit_hybrid, recursion_options
from .llgmm import fit_llgmm, require_affordable

_COLUMNS = {"hybrid": "hybrid", "llgmm": "LLGMM", "likelihood": "likelihood", "kaplan_meier": "Kaplan-Meier"}


@in_usual_modes
def compare_lifetimes(
    time: Column,
    event: Codes | None = None,
    *,
    model: Model = "linear",
    family: str | Family = "lognormal",
    s0: Setting | Literal["auto"] | None = None,
    t0: Setting | None = None,
    entry: Column | None = None,
    weight: Column | None = None,
    by: Labels | None = None,
    dtype: DType | None = None,
) -> "LifetimeComparison":
    """S at each failure time by `hybrid`, `llgmm`, `parametric` and `kaplan_meier`, which explain the arguments.

    These are the columns of Appiah's (2018) Tables 12 and 13 (log-logistic) and 30 to 32 (the defaults).

    Examples:
        >>> list(compare_lifetimes([1, 2, 4]).to_frame())
        ['status', 'time', 'hybrid', 'llgmm', 'likelihood', 'kaplan_meier']
    """
    batch = records(time, event, entry, weight, by, dtype)
    family = read_family(family, batch.dtype)
    options = recursion_options(batch, model, s0, t0, None, None)
    require_affordable(batch.longest, sys.maxsize)
    return batch.fit(_fit, SORTED._replace(prepare=_prepare), options=options, family=family)


def _prepare(xp: Any, data: dict[str, Any]) -> dict[str, Any]:
    columns = {name: data[name] for name in ("time", "event", "entry", "weight") if name in data}
    return in_time_order(xp, data) | {"columns": columns}


def _fit(
    rows: Any, columns: Any, options: RecursionOptions, family: str | Family, **settings: Any
) -> "LifetimeComparison":
    hybrid = fit_hybrid(rows, options, **settings)
    llgmm = fit_llgmm(rows, options._replace(max_lag=sys.maxsize), epsilon=1.0, all_lags=False, **settings)
    likelihood, product_limit = fit_parametric(**columns, family=family), fit_kaplan_meier(rows)
    status = first_status(*((~fit.ok, fit.status) for fit in (product_limit, hybrid, llgmm, likelihood)))
    time, valid = fill_nan(hybrid.time), ~jnp.isnan(hybrid.time)
    return LifetimeComparison(
        status=status,
        n=hybrid.n,
        n_events=hybrid.n_events,
        median=product_limit.quantile(0.5),
        length=hybrid.length,
        time=hybrid.time,
        hybrid=hybrid.estimate,
        llgmm=llgmm.estimate,
        likelihood=nan_unless(valid, likelihood.survival(time)),
        kaplan_meier=nan_unless(valid, product_limit.survival(time)),
    )


class LifetimeComparison(Result):
    """Four estimates of S at each failure time. The status is the first problem that any of them met."""

    n: Float[Numeric, "*batch"]
    n_events: Float[Numeric, "*batch"]
    median: Float[Numeric, "*batch"]
    """Kaplan-Meier's."""
    length: Int[Numeric, "*batch"]
    time: Float[Numeric, "*batch times"] = curve()
    hybrid: Float[Numeric, "*batch times"] = curve()
    llgmm: Float[Numeric, "*batch times"] = curve()
    likelihood: Float[Numeric, "*batch times"] = curve()
    kaplan_meier: Float[Numeric, "*batch times"] = curve()

    _chart_kinds = ("survival",)

    def _headline(self) -> dict[str, Any]:
        return {"n": self.n, "events": self.n_events, "median": self.median}

    def _rows(self, level: float) -> Table:
        return Table({name: getattr(self, name) for name in ("time", *_COLUMNS)}, self.length)

    def _chart(self, kind: str, level: float) -> Chart:
        series = [
            Series(self.time, getattr(self, name), label, "line" if name == "likelihood" else "steps", colour=k)
            for k, (name, label) in enumerate(_COLUMNS.items())
        ]
        return Chart("time", "survival probability", series, anchor=1)
