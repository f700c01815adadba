"""The test of proportional hazards: whether a covariate's effect drifts with time (Grambsch and Therneau 1994)."""

from collections.abc import Callable
from typing import Any, Literal, Self, cast, get_args

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...engine.methods import per_fit
from ...lifetimes.nonparametric.kaplan_meier import product_limit
from ...numerics.arrays import fill_nan, nan_unless, safe_divide, safe_sqrt, shift_right
from ...numerics.curves import entry_at, steps_passed
from ...numerics.intervals import normal_bounds
from ...numerics.linalg import invert_curvature
from ...numerics.precision import by_precision
from ...numerics.types import Numeric
from ...results.chart import Forest
from ...results.result import Result, first_status
from ...results.significance import ChiSquareTest, chi_square_test, quadratic_test
from ...results.status import Status
from ...results.table import Table
from ...results.text import percent
from ...survival.records import in_time_order
from ...survival.risk_sets import Units
from ...survival.risk_table import risk_table
from ..formula import Effect
from ..term_tests import by_effect, covariates_of, quadratic_forms
from .model import Model
from .partial_likelihood import TieRule

Transform = Literal["km", "rank", "identity", "log"]
TRANSFORMS = get_args(Transform)
Sandwich = tuple[int, Callable[[Array], Array]]
"""The number of rows, and what gives the spread of their scores."""


class ProportionalHazardsTest(Result):
    """The score test that no coefficient changes with time. A small ``p_value`` says that some do.

    Attributes:
        statistic, df, p_value: For all covariates together.
        statistics, p_values: For each of ``names``, on one degree of freedom.
        drift: How much each log hazard ratio rises over one standard deviation of the transformed failure times,
            by one Newton step, with its standard error ``drift_se``.
    """

    statistic: Float[Numeric, "*batch"]
    df: Float[Numeric, "*batch"]
    p_value: Float[Numeric, "*batch"]
    statistics: Float[Numeric, "*batch covariates"]
    p_values: Float[Numeric, "*batch covariates"]
    drift: Float[Numeric, "*batch covariates"]
    drift_se: Float[Numeric, "*batch covariates"]
    names: tuple[str, ...] = eqx.field(static=True, default=(), kw_only=True)
    _score: Float[Numeric, "*batch covariates"] | None = eqx.field(default=None, kw_only=True)
    _variance: Float[Numeric, "*batch covariates covariates"] | None = eqx.field(default=None, kw_only=True)
    _effects: tuple[Effect, ...] = eqx.field(static=True, default=(), kw_only=True)

    _chart_kinds = ("forest",)

    def term_tests(self) -> dict[str, ChiSquareTest]:
        """The test for each term as a whole, such as all parts of a spline. It is the table of R's ``cox.zph``."""
        if self._score is None:
            raise ValueError("This test was stored by a release that kept no terms. Ask the fit for it again.")
        return by_effect(self._effects, self._joint_tests(covariates_of(self._effects)))

    @per_fit()
    def _joint_tests(self, tested: Any) -> ChiSquareTest:
        score, variance = fill_nan(cast(Array, self._score)), fill_nan(cast(Array, self._variance))
        return chi_square_test(quadratic_forms(score, variance, tested), tested.sum(axis=1), self.ok)

    def _without_names(self) -> Self:
        return self._replace(names=(), _effects=())

    def _headline(self) -> dict[str, Any]:
        each = {name: self.p_values[..., k] for k, name in enumerate(self.names)}
        return {"statistic": self.statistic, "df": self.df, "p_value": self.p_value, "p_values": each}

    def _rows(self, level: float) -> Table:
        each = {"drift": self.drift, "se": self.drift_se, "statistic": self.statistics, "p_value": self.p_values}
        return Table({"covariate": np.array(self.names), **each})

    def _chart(self, kind: str, level: float) -> Forest:
        z = self.drift / self.drift_se  # the drifts themselves are in each covariate's own unit
        label = f"drift in standard errors, with {percent(level)} interval"
        return Forest(label, "covariate", self.names, z, *normal_bounds(z, 1.0, level))


def transformed_time(time: Array, units: Units, transform: Array) -> Array:
    """By the one of `TRANSFORMS` at this position, so that they share a program.

    The ranks and the Kaplan-Meier curve are those of all ``units``, whatever their strata.
    """
    table = risk_table(in_time_order(jnp, units._replace(strata=None).columns())["rows"])
    exits, place = table.events + table.censored, steps_passed(nan_unless(table.valid, table.time), time) - 1
    km, rank = 1 - shift_right(product_limit(table), 1), jnp.cumsum(exits) - exits / 2
    log = jnp.log(jnp.where(transform == TRANSFORMS.index("log"), time, 1))
    return jnp.stack([entry_at(km, place), entry_at(rank, place), time, log])[transform]


def drift_test(
    model: Model, point: Array, rule: TieRule, inverse: Array, time: Array, status: Array, sandwich: Sandwich | None
) -> ProportionalHazardsTest:
    """``inverse`` is the fit's covariance in the model's units, and ``time`` is transformed.

    With a ``sandwich`` the score's variance is that of the rows' own scores, as sampling weights need.
    """
    sets = model.sets
    share = safe_divide(sets.failures, sets.failures.sum())
    time = jnp.where(sets.failed, time, 0)
    size, time = jnp.abs(time).max(), time - share @ time
    spread = safe_sqrt(share @ time**2)
    time = safe_divide(time, spread)
    score = model.schoenfeld(point, rule) @ (sets.failures * time)
    between, own = model.at(
        point, rule, lambda here: [here.information(model.covariates, here.expected(t), t) for t in (time, time**2)]
    )
    variance = own - between @ inverse @ between
    is_flat = invert_curvature(safe_divide(variance, sets.failures.sum()), 1.0).redundant.any()
    is_flat |= ~(spread > size * by_precision(time, double=1e-9, single=1e-5))
    status = first_status((status != 0, status), (is_flat, Status.TOO_FEW_EVENTS))
    own_variance = jnp.where(status == 0, jnp.diagonal(variance), 1)
    step = 1 / (own_variance * model.unit)
    if sandwich is not None:
        rows, spread_of = sandwich
        plain, timed = (model.scores(point, rule, rows, weight) for weight in (None, time))
        variance = spread_of(timed - between @ inverse @ plain)
        own_variance = jnp.where(status == 0, jnp.diagonal(variance), 1)
    each = chi_square_test(score**2 / own_variance, 1, status == 0)
    drift, drift_se = nan_unless(status == 0, (score * step, own_variance**0.5 * step))
    return ProportionalHazardsTest(
        status=status,
        statistics=each.statistic,
        p_values=each.p_value,
        drift=drift,
        drift_se=drift_se,
        **nan_unless(status == 0, {"_score": score, "_variance": variance}),
        **quadratic_test(score, variance, status == 0)._asdict(),
    )
