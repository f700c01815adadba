"""The dissertation's comparison table."""

import sys
from typing import Any

import jax.numpy as jnp

from ..core.chart import Chart, Series
from ..core.checks import Numeric, one_of
from ..core.numerics import filled
from ..core.result import Result, curve, first_status, only
from ._hybrid import Model, Spec, fit_hybrid, specify
from ._kaplan_meier import fit_kaplan_meier
from ._llgmm import fit_llgmm
from ._parametric import FAMILIES, FamilyName, fit_parametric
from ._records import SORTED, in_time_order, records

_COLUMNS = {"hybrid": "hybrid", "llgmm": "LLGMM", "likelihood": "likelihood", "kaplan_meier": "Kaplan-Meier"}


def compare_lifetimes(
    time: Any,
    event: Any = None,
    *,
    model: Model = "linear",
    family: FamilyName = "lognormal",
    s0: Any = None,
    t0: Any = None,
    entry: Any = None,
    weight: Any = None,
    by: Any = None,
    dtype: Any = None,
) -> "LifetimeComparison":
    """S at each failure time by `hybrid`, `llgmm`, `parametric` and `kaplan_meier`, which explain the arguments.

    These are the columns of Appiah's (2018) Tables 12 and 13 (log-logistic) and 30 to 32 (the defaults).

    Example:
        >>> list(compare_lifetimes([1, 2, 4]).to_frame())
        ['status', 'time', 'hybrid', 'llgmm', 'likelihood', 'kaplan_meier']
    """
    one_of("family", family, FAMILIES)
    batch = records(time, event, entry, weight, by, dtype)
    spec = specify(batch, model, s0, t0, None, None)
    return batch.fit(_fit, SORTED._replace(prepare=_prepare), spec=spec, family=family)


def _prepare(xp: Any, data: dict[str, Any]) -> dict[str, Any]:
    columns = {name: data[name] for name in ("time", "event", "entry", "weight") if name in data}
    return in_time_order(xp, data) | {"columns": columns}


def _fit(rows: Any, columns: Any, spec: Spec, family: str, **settings: Any) -> "LifetimeComparison":
    hybrid = fit_hybrid(rows, spec, **settings)
    llgmm = fit_llgmm(rows, spec._replace(max_lag=sys.maxsize), 1.0, False, **settings)
    likelihood, product_limit = fit_parametric(**columns, family=family), fit_kaplan_meier(rows)
    status = first_status(*((~fit.ok, fit.status) for fit in (product_limit, hybrid, llgmm, likelihood)))
    time, valid = filled(hybrid.time), ~jnp.isnan(hybrid.time)
    baselines = only(valid, (likelihood.survival(time), product_limit.survival(time)))
    return LifetimeComparison(
        status,
        hybrid.n,
        hybrid.n_events,
        product_limit.quantile(0.5),
        hybrid.length,
        hybrid.time,
        hybrid.estimate,
        llgmm.estimate,
        *baselines,
    )


class LifetimeComparison(Result):
    """Four estimates of S at each failure time. The status is the first problem that any of them met."""

    n: Numeric
    n_events: Numeric
    median: Numeric
    """Kaplan-Meier's."""
    length: Numeric
    time: Numeric = curve()
    hybrid: Numeric = curve()
    llgmm: Numeric = curve()
    likelihood: Numeric = curve()
    kaplan_meier: Numeric = curve()

    _chart_kinds = ("survival",)

    def _headline(self) -> dict[str, Any]:
        return {"n": self.n, "events": self.n_events, "median": self.median}

    def _rows(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("time", *_COLUMNS)}

    def _chart(self, kind: str, level: float) -> Chart:
        series = [
            Series(self.time, getattr(self, name), label, "line" if name == "likelihood" else "steps", colour=k)
            for k, (name, label) in enumerate(_COLUMNS.items())
        ]
        return Chart("time", "survival probability", series)
