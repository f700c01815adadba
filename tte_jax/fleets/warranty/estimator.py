"""A lifetime distribution from a Nevada chart: what was shipped in each period, and how many came back at each age."""

from typing import Any, Literal, overload

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...engine.alerts import InputWarning, warn
from ...engine.batch import Batch
from ...engine.programs import Plan
from ...engine.reading.columns import as_numeric
from ...engine.reading.containers import is_frame
from ...lifetimes.parametric.estimator import fit_parametric
from ...numerics import checks
from ...numerics.arrays import fill_nan, indices_of
from ...numerics.checks import NON_NEGATIVE, WHOLE, Rule, one_of
from ...numerics.sharding import whole_along
from ...numerics.tracing import in_usual_modes, is_off_host, namespace
from ...numerics.types import Column, DType, Labels, Numeric, Setting
from ...numerics.wording import argument, worded
from ...survival.families import Family
from ...survival.family_arguments import read_form
from .cells import Cells, chart_tests
from .checks import doubts_about_columns, doubts_about_totals, doubts_about_zeros
from .result import UNLIKELY_TO_MISS, Warranty
from .selection import WarrantySelection, select_form

_AGES = {"intervals": "between a - 1 and a", "exact": "at a exactly, which overstates the shape"}
_PERIODS = Rule(lambda x: WHOLE.holds(x) & (x > 0), "must be a whole number of periods, at least 1")


@overload
def warranty(
    shipped: Column,
    returns: Column,
    *,
    model: Literal["auto"],
    warranty_period: Setting | None = None,
    by: Labels | None = None,
    dtype: DType | None = None,
) -> WarrantySelection: ...
@overload
def warranty(
    shipped: Column,
    returns: Column,
    *,
    model: None = None,
    family: str | Family = "weibull",
    ages: Literal["intervals", "exact"] = "intervals",
    warranty_period: Setting | None = None,
    shape: Setting | None = None,
    knots: int | Setting | None = None,
    cure: bool = False,
    by: Labels | None = None,
    dtype: DType | None = None,
) -> Warranty: ...
@in_usual_modes
def warranty(
    shipped: Column,
    returns: Column,
    *,
    model: Literal["auto"] | None = None,
    family: str | Family = "weibull",
    ages: Literal["intervals", "exact"] = "intervals",
    warranty_period: Setting | None = None,
    shape: Setting | None = None,
    knots: int | Setting | None = None,
    cure: bool = False,
    by: Labels | None = None,
    dtype: DType | None = None,
) -> Warranty | WarrantySelection:
    """Fit a lifetime distribution to warranty returns, in order to forecast them. Times are in periods.

    The fit is tested against the chart by age, by lot and by calendar period, and warns if it is plainly rejected.

    Args:
        shipped: (..., cohorts) The units that entered service in each period.
        returns: (..., cohorts, ages) Each cohort's returns in its first, second, ... period in service. NaN is an age
            that it has not reached. The rest of a cohort is censored at its last age with a number. Zeros that seem
            to stand for such ages, or for the periods before shipping, get a warning, and so do rows that look
            like running totals.
        model: ``"auto"`` chooses among a Weibull, a lognormal, a Weibull that only a share can suffer, and two modes,
            each with lots that are alike or differ. It gives a `WarrantySelection`.
        family, shape, knots, cure: As in `parametric`.
        ages: A return at age a failed in (a - 1, a]. ``"exact"`` takes it to have failed at a, as some programs do,
            which overstates the shape and can double a forecast.
        warranty_period: The last age that is covered. Later ages are left out of the fit and of forecasts.
        by: A label for each cohort, such as its product.
        dtype: ``"float32"`` trades accuracy for speed on an accelerator.

    Examples:
        >>> fit = warranty([100, 140, 150], [[3, 3, 5], [2, 4, None], [4, None, None]])
        >>> round(float(fit.shape), 4), fit.forecast(1).mean.round(1).tolist()
        (1.3937, [15.4])
    """
    batch = Batch(by, dtype)
    batch.reader.note(f"A return at age a is taken to have failed {_AGES[one_of('ages', ages, _AGES)]}.")
    sizes = batch.column("shipped", shipped, NON_NEGATIVE)
    batch.reader.match_index("returns", returns)
    counts = _add_returns(batch, as_numeric("returns", returns.to_numpy() if is_frame(returns) else returns))  # pyright: ignore
    returned = namespace(counts).nansum(counts, axis=-1)
    batch.require("shipped", sizes, returned <= sizes * (1 + 1e-9), "must not be less than its cohort's returns")
    doubts = doubts_about_columns(returns)
    if not doubts and not is_off_host(sizes) and not is_off_host(counts):
        chart = np.asarray(sizes), np.asarray(counts), batch.data_set_of_rows()
        doubts = doubts_about_zeros(*chart) or doubts_about_totals(*chart)
    for doubt in doubts:
        batch.reader.caution(doubt)
    if warranty_period is not None:
        last_age = batch.per_row(batch.setting("warranty_period", warranty_period, _PERIODS))
        _note_late_returns(batch, counts, last_age)
    plan = Plan(cost=lambda cohorts: cohorts * counts.shape[-1], work="light")
    if one_of("model", model, (None, "auto")):
        chosen = {"family": family != "weibull", "shape": shape is not None, "knots": knots is not None, "cure": cure}
        for name in (name for name, is_given in (chosen | {"ages": ages != "intervals"}).items() if is_given):
            auto = worded("model='auto'", "--model auto")
            raise ValueError(f"{argument(name)} does not go with {auto}, which has its own forms.")
        return batch.fit(
            select_form, plan._replace(work="unknown", curve_length=lambda cohorts: cohorts)
        )._warn_of_misfit()
    fit = batch.fit(_fit, plan, **read_form(batch, family, shape, knots, cure), ages=ages)
    if not is_off_host(fit.status):
        _warn_of_silence(fit)
        fit._warn_of_doubtful_shares()
    return fit._warn_of_misfit()


def _add_returns(batch: Batch, returns: Numeric) -> Numeric:
    if returns.ndim < 2 or returns.shape[-2] != batch.rows:
        raise ValueError(f"returns must be (..., {batch.rows} cohorts, ages), got shape {returns.shape}.")
    returns = whole_along(returns, 2) * 1.0
    xp, is_known = namespace(returns), returns == returns
    rules = {
        "must be finite and not negative, or NaN for an age that is not reached": NON_NEGATIVE.holds(returns)
        | ~is_known,
        "must start at age 1 in the first column, whatever the date, and have NaN only after a cohort's last age": (
            is_known | xp.concatenate([~is_known[..., 1:], xp.ones_like(is_known[..., :1])], axis=-1)
        ),
    }
    # The runner wants the cohorts last. Charts of like width share a program.
    widths = [(0, 0)] * (returns.ndim - 1) + [(0, -returns.shape[-1] % 16)]
    batch.column("returns", xp.pad(returns, widths, constant_values=np.nan).mT, None, fill=np.nan, axes=2)
    for text, good in rules.items():
        checks.require("returns", returns, good, text)
        batch.require("returns", returns.mT, good.mT, text, axes=2)
    return returns


def _note_late_returns(batch: Batch, returns: Numeric, last_age: Numeric) -> None:
    if not is_off_host(returns) and not is_off_host(last_age):
        is_late = np.arange(returns.shape[-1]) >= np.asarray(last_age)[..., None]
        if late := np.nansum(np.where(is_late, returns, 0)):
            period = argument("warranty_period")
            batch.reader.note(f"{late:,.10g} returns came after {period}, and were left out of the fit.")


def _warn_of_silence(fit: Warranty) -> None:
    """Every fit has its own note. One warning speaks of the worst, if it stands out among so many."""
    missed = fit._missed_returns()
    if missed.max() > UNLIKELY_TO_MISS + np.log(missed.size):
        place = tuple(map(int, np.unravel_index(np.argmax(missed), missed.shape)))
        name = repr(fit.labels[place[0]]) if fit.labels else ", ".join(map(str, place))
        warn(f"In the data set {name}: " * bool(place) + (fit.at(place) if place else fit)._silence(), InputWarning)


def _fit(
    shipped: Array, returns: Array, family: str | Family, ages: str, warranty_period: Any = None, **form: Any
) -> Warranty:
    """The chart comes down to two rows for each age: the returns at it, and the survivors of cohorts now that old."""
    age = jnp.arange(len(returns) + 1, dtype=returns.dtype)
    cells = Cells.of(shipped, returns, warranty_period)
    counts, in_service = (
        cells.returns,
        jnp.where(indices_of(age)[:, None] == cells.age[None], cells.survivors[None], 0).sum(axis=1),
    )
    weight, has_failed = jnp.append(counts.sum(axis=1), in_service[1:]), jnp.arange(2 * len(returns)) < len(returns)
    columns: dict[str, Any] = {"time": jnp.tile(age[1:], 2), "event": has_failed.astype(age.dtype)}
    if ages == "intervals":
        upper = jnp.where(has_failed, columns["time"], jnp.inf)
        columns = {"time": jnp.append(age[:-1], age[1:]), "event": jnp.zeros_like(upper), "upper": upper}
    fit = fit_parametric(**columns, weight=weight, family=family, **form)
    last_return = jnp.max(jnp.where(counts.sum(axis=1) > 0, age[1:], 0))
    hazards = jnp.diff(fit._read_cumulative_hazard(jnp.minimum(age, jnp.maximum(fit.last_time, 1))))
    tests = chart_tests(cells, fill_nan(hazards)[:, None], jnp.sum(jnp.diagonal(fit.covariance) > 0), fit.ok)
    fields = {
        "in_service": in_service,
        "warranty_period": warranty_period,
        "_last_return": last_return,
        "_tests": tests,
    }
    return Warranty(**vars(fit), **fields, ages=ages)
