"""The family that suits each data set best, and how far the answer hangs on that choice."""

import functools
import warnings
from collections.abc import Callable, Sequence
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..engine.alerts import warn_where
from ..numerics.arrays import fill_nan, safe_divide
from ..numerics.checks import one_of
from ..numerics.intervals import Bounds, Side, opposite
from ..numerics.tracing import array_namespace, in_usual_modes, is_off_host, stays_in_jax
from ..numerics.types import Codes, Column, DType, Labels, Numeric, Setting
from ..numerics.wording import argument, worded
from ..results.cautions import beyond_the_data
from ..results.chart import Chart, Series
from ..results.result import first_status
from ..results.significance import ChiSquareTest
from ..results.status import FitWarning, Status
from ..results.table import Table
from ..survival.curves import survival_bounds, survival_of
from ..survival.decisions.forecast import Forecasting
from ..survival.decisions.outlook import InService, Outlook, averaged
from ..survival.families import Family, family_of
from ..survival.family_arguments import read_family
from ..survival.records import records
from .parametric.estimator import KEEPING_ROWS, fit_parametric, kept_rows
from .parametric.result import Parametric
from .parametric.rows import KeptRows
from .parametric.tested import Tested

USUAL = ("exponential", "weibull", "lognormal", "loglogistic", "gamma", "gompertz", "normal")
_CLOSE = 4.0
"""The data cannot tell a family from the best if its AIC is within this."""
_APART = 1.5
"""Answers differ if one is this many times another."""
_FEWEST = 10


@in_usual_modes
def select_distribution(
    time: Column,
    event: Codes | None = None,
    *,
    families: Sequence[str | Family] = USUAL,
    cure: bool = False,
    upper: Column | None = None,
    entry: Column | None = None,
    weight: Column | None = None,
    by: Labels | None = None,
    dtype: DType | None = None,
) -> "Selection":
    """Fit several families to each data set, and rank them by AIC. The data arguments are those of `parametric`.

    Args:
        families: By default the exponential, and all that have two parameters.
        cure: Also try each as the family of a share that can fail, under a name such as ``"weibull_cure"``.

    Examples:
        >>> fit = select_distribution([1, 2, 3, 5, 8, 13, 21, 400], families=["exponential", "lognormal"])
        >>> fit.best, round(float(fit.quantile(0.5)), 2)
        ('lognormal', 8.46)
    """
    batch = records(time, event, entry, weight, by, dtype, upper=upper, for_samples="parametric")
    if isinstance(families, str | Family) or not len(families):
        raise ValueError(f"families must be a list of them, such as ['weibull', 'gamma'], got {families!r}.")
    read = [read_family(family, batch.dtype) for family in families]
    forms = [(family, False) for family in read]
    if one_of("cure", cure, (False, True)):
        forms += [(family, True) for family in read if family_of(family).knots is None]
    names = tuple(family_of(family).name + "_cure" * has_cure for family, has_cure in forms)
    if len(set(names)) < len(names):
        raise ValueError(f"{argument('families')} must have names that differ, got {', '.join(map(repr, names))}.")
    fit = batch.finish(batch.run(_fit, KEEPING_ROWS, forms=tuple(forms)), families=names)
    warn_where(fit.ok & (fit.n_events < _FEWEST), _too_few())
    return fit


def _fit(
    time: Array, event: Array, forms: tuple[Any, ...], entry: Any = None, weight: Any = None, upper: Any = None
) -> "Selection":
    fits = [fit_parametric(time, event, family, entry, weight, upper, cure=cure) for family, cure in forms]
    aic = fill_nan(jnp.stack([fit.aic for fit in fits]), jnp.inf)
    least = aic.min()
    return Selection(
        status=first_status((least == jnp.inf, fits[0].status)),
        **kept_rows(time, event, entry, weight, upper),
        _fits=tuple(fit._without_rows() for fit in fits),
        _excess=jnp.where(aic < jnp.inf, aic - least, jnp.nan),
        families=("",) * len(fits),
    )


class Selection(KeptRows, Forecasting, Tested):
    """Each data set's ``families``, ranked. Its curves, quantiles and mean life are those of the ``best``.

    A family is close if its AIC is within 4 of the best. The bounds span Wald's bounds of all the close ones, and so
    allow for the choice. A method warns where a close family's answer differs by a factor of 1.5.
    """

    _fits: tuple[Parametric, ...]
    _excess: Float[Numeric, "*batch families"]
    _doubts: tuple[Any, ...] | None = eqx.field(default=None, kw_only=True)
    """Once it is examined: the median, and whose B10 life and whose median differ from the best's."""
    families: tuple[str, ...] = eqx.field(static=True, kw_only=True)

    @property
    def best(self) -> Any:
        """The name of the family with the lowest AIC, or "" where none could be fitted."""
        return np.array([*self.families, ""], object)[np.where(self.ok, np.asarray(self._choice), -1)]

    @property
    def aic(self) -> dict[str, Numeric]:
        """By family. It is NaN for one that could not be fitted."""
        return {name: fit.aic for name, fit in zip(self.families, self._fits, strict=True)}

    @property
    def fits(self) -> dict[str, Parametric]:
        """By family, as `parametric` gives them."""
        return {name: fit._with_rows_of(self) for name, fit in zip(self.families, self._fits, strict=True)}

    def survival(self, t: Setting) -> Numeric:
        """S(t). Answers are compared by their cumulative hazards, which are the shares failed while those are small."""
        return survival_of(self._answer("cumulative_hazard", t))

    def cumulative_hazard(self, t: Setting) -> Numeric:
        """H(t), which is -log S(t)."""
        return self._answer("cumulative_hazard", t)

    def hazard(self, t: Setting) -> Numeric:
        """The hazard at ``t``."""
        return self._answer("hazard", t)

    def quantile(self, p: Setting) -> Numeric:
        """The time by which a share ``p`` has failed."""
        return self._answer("quantile", p)

    def mean_life(self) -> Numeric:
        """The mean time to failure."""
        return self._answer("mean_life")

    def survival_interval(self, t: Setting, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """Pointwise bounds on S(t)."""
        return survival_bounds(self.cumulative_hazard_interval(t, level=level, side=opposite(side)))

    interval = survival_interval

    def cumulative_hazard_interval(self, t: Setting, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """Pointwise bounds on H(t)."""
        return self._span(lambda fit: fit.cumulative_hazard_interval(t, level=level, side=side))

    def quantile_interval(self, p: Setting, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """Bounds on a quantile."""
        return self._span(lambda fit: fit.quantile_interval(p, level=level, side=side))

    def conditional_survival(self, t: Setting, *, age: Setting) -> Numeric:
        """The chance that a unit of this ``age`` lasts for a further ``t``."""
        return 1 - self.annual_failure_rate(t, age=age)

    def conditional_survival_interval(
        self, t: Setting, *, age: Setting, level: float = 0.95, side: Side = "both"
    ) -> Bounds:
        """Bounds on `conditional_survival`."""
        return self._span(lambda fit: fit.conditional_survival_interval(t, age=age, level=level, side=side))

    def annual_failure_rate(self, year: Setting, *, age: Setting = 0) -> Numeric:
        """The share of the units of this ``age`` that fail within a ``year``."""
        return self._answer("annual_failure_rate", year, age=age)

    def replacement_age(self, planned_cost: Setting, failure_cost: Setting) -> Numeric:
        """The age of replacement that costs least in the long run, or infinity."""
        self._warn_if_rejected()
        return self._answer("_age_of_replacement", planned_cost, failure_cost)

    def replacement_saving(self, planned_cost: Setting, failure_cost: Setting) -> Numeric:
        """The share of the cost of running to failure that this age saves."""
        return self._compared("replacement_saving", planned_cost, failure_cost)[0]

    def replacement_saving_interval(
        self, planned_cost: Setting, failure_cost: Setting, *, level: float = 0.95, side: Side = "both"
    ) -> Bounds:
        """Bounds on what the best family's age saves, under any of the close ones."""
        age = self._compared("_age_of_replacement", planned_cost, failure_cost)[0]
        return self._span(lambda fit: fit._saving_at(age, planned_cost, failure_cost, level, side))

    def cost_rate(self, age: Setting, planned_cost: Setting, failure_cost: Setting) -> Numeric:
        """The long-run cost for each unit of time in service, of replacing at ``age``."""
        return self._answer("cost_rate", age, planned_cost, failure_cost)

    def goodness_of_fit(self) -> ChiSquareTest:
        """That of the best family, which may be the best of a bad lot. Being chosen, it is rejected less often."""
        is_best = self._excess == 0
        return jax.tree.map(self._of_best, self._of_each(Parametric.goodness_of_fit, is_best, with_rows=True))

    def _outlook(self, service: InService, horizons: Array) -> Outlook:
        """The close families count by Akaike's weights."""
        weights = jnp.where(self._is_close, jnp.exp(-fill_nan(self._excess) / 2), 0)
        return averaged([fit._outlook(service, horizons) for fit in self._fits], safe_divide(weights, weights.sum()))

    @property
    def _choice(self) -> Any:
        return fill_nan(self._excess, np.inf).argmin(axis=-1)

    @property
    def _is_close(self) -> Any:
        return self._excess <= _CLOSE

    @in_usual_modes
    def _of_each(self, read: Callable[[Parametric], Any], is_needed: Any, *, with_rows: bool = False) -> Any:
        """What is ``read`` of each family, on a new last axis. One that no data set needs is spared its program."""
        fits = [(fit._with_rows_of(self) if with_rows else fit._made_from(self, None)) for fit in self._fits]
        wanted = [k for k in range(len(fits)) if is_off_host(is_needed) or is_needed[..., k].any()] or [0]
        found = {k: read(fits[k]) for k in wanted}
        each = (found.get(k, found[wanted[0]]) for k in range(len(fits)))
        return jax.tree.map(lambda *x: array_namespace(*x).stack(x, axis=-1), *each)

    def _spread_over(self, by_family: Any, values: Any) -> Any:
        """An array of the batch and the families, with the axes of the points that ``values`` has between them."""
        return by_family.reshape(*self.batch_shape, *[1] * (values.ndim - by_family.ndim), by_family.shape[-1])

    def _of_best(self, values: Any) -> Any:
        chosen = self._spread_over(self._choice[..., None], values)
        xp = array_namespace(values, chosen)
        return xp.where(self._spread_over(self.ok[..., None], values), xp.take_along_axis(values, chosen, -1), np.nan)[
            ..., 0
        ][()]

    def _of_close(self, values: Any) -> Any:
        """The others' become the best's."""
        best = self._of_best(values)[..., None]
        return array_namespace(values).where(self._spread_over(self._is_close, values), values, best)

    def _span(self, read: Callable[[Parametric], Bounds]) -> Bounds:
        lower, upper = map(self._of_close, self._of_each(read, self._is_close))
        xp = array_namespace(lower, upper)  # A normal's quantile may lie below 0, and then has no bounds.
        return functools.reduce(xp.fmin, xp.moveaxis(lower, -1, 0)), functools.reduce(
            xp.fmax, xp.moveaxis(upper, -1, 0)
        )

    def _compared(self, method: str, *points: Any, **options: Any) -> tuple[Any, Any]:
        """The best's answers, and for each data set and family whether a close one's differ."""
        values = self._of_close(self._of_each(lambda fit: getattr(fit, method)(*points, **options), self._is_close))
        best = self._of_best(values)
        differ = (values > _APART * best[..., None]) | (_APART * values < best[..., None])
        return best, differ.reshape(*self.batch_shape, -1, len(self.families)).any(axis=-2)

    def _answer(self, method: str, *points: Any, **options: Any) -> Numeric:
        best, differ = self._compared(method, *points, **options)
        if not stays_in_jax():
            rivals = differ.reshape(-1, len(self.families)).any(axis=0)
            warn_where(differ.any(axis=-1), self._doubt(rivals, "answer here") + " The bounds span them all.")
        return best

    def _doubt(self, differ: Any, figure: str) -> str:
        rivals = ", ".join(name for name, does in zip(self.families, differ, strict=True) if does)
        rivals = " or ".join(rivals.rsplit(", ", 1))
        return (
            f"The data cannot tell the best family from {rivals}, whose {figure} differs by over a factor of {_APART}."
        )

    def _messages(self) -> dict[Status, str]:
        none = "No family could be fitted. Fit one alone to see why."
        kept = Status.OK, Status.INVALID_INPUT, Status.NO_DATA, Status.NO_EVENTS
        return {status: text if status in kept else none for status, text in super()._messages().items()}

    def _examined(self) -> Self:
        if self._doubts is not None or not np.size(self.status):
            return self
        lives, differ = zip(*(self._compared("quantile", p) for p in (0.1, 0.5)), strict=True)
        return super()._examined()._replace(_doubts=(lives[1], *differ))

    def _what_to_try(self) -> str:
        cure = f"{worded('cure=True', '--cure')} if only a share can fail, " * all(x.share is None for x in self._fits)
        return f"{cure}{worded('competing_modes', '--cause')} if there are several modes, or a spline"

    def _headline(self) -> dict[str, Any]:
        b10, median = (self._compared("quantile", p)[0] for p in (0.1, 0.5))
        is_rival = self._is_close & (self._choice[..., None] != np.arange(len(self.families)))
        names = [", ".join(np.array(self.families)[row]) for row in is_rival.reshape(-1, len(self.families))]
        rivals = np.array(names, object).reshape(self.batch_shape)[()]
        figures = {
            "n": self.n,
            "events": self.n_events,
            "best": self.best,
            "close": rivals,
            "b10": b10,
            "median": median,
        }
        return figures | {"aic": self.aic} | self._figures_of_fit()

    def _rows(self, level: float) -> Table:
        """A row for each family, from the best down."""

        def of_each(read: Callable[[Parametric], Any]) -> Any:
            return self._of_each(read, np.ones(len(self.families), bool))

        columns = {
            "family": np.broadcast_to(np.array(self.families, object), self._excess.shape),
            "family_status": np.stack([fit.status_name for fit in self._fits], axis=-1),
            "loglik": of_each(lambda fit: fit.loglik),
            "aic": of_each(lambda fit: fit.aic),
            "delta_aic": self._excess,
            "b10": of_each(lambda fit: fit.quantile(0.1)),
            "median": of_each(lambda fit: fit.quantile(0.5)),
        }
        order = np.argsort(self._excess, axis=-1, kind="stable")
        return Table({name: np.take_along_axis(values, order, -1) for name, values in columns.items()})

    def _notes(self) -> list[str]:
        if not self.ok or self._doubts is None:
            return []
        median, *differ = self._doubts
        notes = (
            self._notes_on_fit("even the best family")
            + [_too_few()] * bool(self.n_events < _FEWEST)
            + self._notes_on_ties()
        )
        notes += [
            self._doubt(own, name) for own, name in zip(differ, ("B10 life", "median"), strict=True) if own.any()
        ][:1]
        if any(fit._fails_at_zero for fit in self._fits):
            notes.append(
                "A unit failed at time 0, which rules out most families. If it was dead on arrival, leave it out."
            )
        return (
            notes + self._fits[self._choice]._notes_on_family() + beyond_the_data("The median", median, self.last_time)
        )

    @property
    def _title(self) -> str:
        return self._fits[self._choice]._title

    def _chart(self, kind: str, level: float) -> Chart:
        with warnings.catch_warnings(action="ignore", category=FitWarning):  # the figure shows how they differ
            chart = super()._chart(kind, level)
        t, rivals = chart.series[0].x, []
        for k in np.argsort(self._excess)[1:4]:
            if self._is_close[k]:
                hazard = self._fits[k].cumulative_hazard(t)
                shown = np.exp(-hazard) if kind == "survival" else -np.expm1(-hazard)
                rivals.append(Series(t, shown, self._fits[k]._title, colour=1 + len(rivals)))
        return chart._replace(series=[*chart.series, *rivals])


def _too_few() -> str:
    return f"With under {_FEWEST} failures the ranking says little. Choose a family by what is known of the part."
