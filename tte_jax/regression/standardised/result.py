"""Standardised curves, and their differences."""

from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float

from ...numerics.intervals import Bounds, Side, normal_bounds, probability_bounds
from ...numerics.tracing import array_namespace
from ...numerics.types import Numeric
from ...results.cautions import beyond_the_data
from ...results.chart import Chart, Series
from ...results.status import Status
from ...results.table import Table
from ...results.text import percent
from ..doubts import Doubted, Doubts, of_covariates
from ..estimates import AtFault, two_sided_p_value

_FEW_FAILURES = 30
_DOUBTFUL = 0.01


class StandardisedCurves(Doubted, AtFault):
    """The ``estimate`` and its ``se`` have the batch's axes, then one for the ``values``, and then those of ``time``.

    A difference is the effect of the varied column only if the model is right, and holds all that affects both that
    column and the lifetime.

    Attributes:
        curve: ``"survival"`` or ``"incidence"``.
        column, values: What was varied, or None and (None,).
        proportional_hazards_p_value: Of the model's own test. It is NaN for a family, which has none.
    """

    time: Float[Numeric, "*batch"] | Float[Numeric, "*batch times"]
    n: Float[Numeric, "*batch"]
    n_events: Float[Numeric, "*batch"]
    last_time: Float[Numeric, "*batch"]
    estimate: Float[Numeric, "*batch values"] | Float[Numeric, "*batch values times"]
    se: Float[Numeric, "*batch values"] | Float[Numeric, "*batch values times"]
    difference_se: Float[Numeric, "*batch others"] | Float[Numeric, "*batch others times"]
    proportional_hazards_p_value: Float[Numeric, "*batch"]
    _is_rare: Bool[Numeric, "*batch covariates"]
    _predicts_censoring: Bool[Numeric, "*batch covariates"]
    _extrapolates: Bool[Numeric, "*batch values"]
    _outlasts: Bool[Numeric, "*batch values"]
    curve: str = eqx.field(static=True, kw_only=True)
    column: str | None = eqx.field(static=True, default=None, kw_only=True)
    values: tuple[Any, ...] = eqx.field(static=True, default=(None,), kw_only=True)
    _names: tuple[str, ...] = eqx.field(static=True, default=(), kw_only=True)

    _chart_kinds = ("curves", "difference")

    @property
    def difference(self) -> Numeric:
        """Each later value's curve, less that of the first."""
        first, others = array_namespace(self.estimate).split(self.estimate, [1], axis=len(self.batch_shape))
        return others - first

    @property
    def p_value(self) -> Numeric:
        """Of Wald's two-sided test that each ``difference`` is zero, at each time alone."""
        return two_sided_p_value(self.difference, self.difference_se)

    def interval(self, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """Pointwise bounds on the curves, normal on the log-log scale."""
        return probability_bounds(self.estimate, self.se, level, side)

    def difference_interval(self, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """Wald's pointwise bounds on each ``difference``."""
        return normal_bounds(self.difference, self.difference_se, level, side)

    def _parameter_names(self) -> tuple[str, ...]:
        return self._names

    def _faults(self) -> dict[Status, str]:
        return {
            Status.NOT_IDENTIFIED: "The data say nothing about {}, so the model has no fit. Leave it out.",
            Status.NO_FINITE_MAXIMUM: "The estimate for {} goes to infinity. Merge levels, or leave it out.",
        }

    def _messages(self) -> dict[Status, str]:
        late = (
            "A time is past the last that was watched, so the curves are NaN there. Choose an earlier at, or a family."
        )
        return super()._messages() | {Status.SHORT_FOLLOW_UP: late}

    def _doubts(self) -> Doubts:
        drifts = (
            f"The hazards do not look proportional (p < {_DOUBTFUL}), so these curves may be far off. Fit the model "
            "itself, and see its proportional_hazards_test."
        )
        doubts: Doubts = {drifts: self.proportional_hazards_p_value < _DOUBTFUL}
        for k, label in enumerate(self._labels()):
            beyond = f"The curve for {label} is of many units unlike any in the data, and rests on the model alone."
            late = f"Nobody with {label} was watched until the last time, so that curve's end rests on the model alone."
            doubts |= {beyond: self._extrapolates[..., k], late: self._outlasts[..., k] & (self.column is not None)}
        return doubts | of_covariates(self._names, self._is_rare, self._predicts_censoring)

    def _notes(self) -> list[str]:
        few = [f"With under {_FEW_FAILURES} failures the bounds tend to be too narrow."] * bool(
            self.n_events < _FEW_FAILURES
        )
        return super()._notes() + (few + beyond_the_data("A time", self.time, self.last_time) if self.ok else [])

    def _main_figure(self) -> str:
        return "difference" if len(self.values) > 1 else "estimate"

    def _estimate_of(self, name: str) -> tuple[Any, Any]:
        return (self.estimate, self.se) if name == "estimate" else super()._estimate_of(name)

    def _p_value_of(self, name: str) -> Any:
        return self.p_value if name == "difference" else None

    def _labels(self) -> list[str]:
        return ["all"] if self.column is None else [f"{self.column} {value}" for value in self.values]

    def _headline(self) -> dict[str, Any]:
        curves = dict(
            zip(self._labels(), np.moveaxis(np.asarray(self.estimate), len(self.batch_shape), 0), strict=True)
        )
        return {"n": self.n, "events": self.n_events, "time": self.time, self.curve: curves}

    def _rows(self, level: float) -> Table:
        shape = len(self), len(self.values), -1
        columns = dict(
            zip(
                (self.curve, "se", "lower", "upper"), (self.estimate, self.se, *self.interval(level=level)), strict=True
            )
        )
        if len(self.values) > 1:
            names = "difference", "difference_lower", "difference_upper", "p_value"
            compared = self.difference, *self.difference_interval(level=level), self.p_value
            first = np.full_like(self.estimate[:, :1], np.nan)
            columns |= {name: np.concatenate([first, x], axis=1) for name, x in zip(names, compared, strict=True)}
        varied = {} if self.column is None else {"value": np.array(self.values)[:, None]}
        times = {"time": self.time.reshape(len(self), 1, -1)}
        return Table(varied | times | {name: x.reshape(shape) for name, x in columns.items()}, by_mode=True)

    def _chart(self, kind: str, level: float) -> Chart:
        labels, order, is_curves = self._labels(), np.argsort(np.ravel(self.time)), kind == "curves"
        if is_curves:
            figures = self.estimate, *self.interval(level=level)
        else:
            figures = self.difference, *self.difference_interval(level=level)
            labels = [f"{label}, less {labels[0]}" for label in labels[1:]]
        series = []
        for k, label in enumerate(labels):
            values, *band = (np.ravel(x[k])[order] for x in figures)
            series.append(
                Series(np.ravel(self.time)[order], values, label, "line" if len(order) > 1 else "points", band, k)
            )
        what = f"standardised {self.curve}" if is_curves else f"difference in {self.curve}"
        return Chart(
            "time", f"{what}, {percent(level)} band", series, anchor=1.0 * (is_curves and self.curve == "survival")
        )
