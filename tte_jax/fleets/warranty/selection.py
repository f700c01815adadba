"""The form that suits a warranty chart best, its suspect lots, and forecasts that allow for the choice."""

import functools
from dataclasses import KW_ONLY
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ...engine.methods import per_fit
from ...engine.programs import Plan
from ...lifetimes.parametric.decisions import LawDecisions
from ...markov.horizon import PADDED, first_periods
from ...numerics.arrays import fill_nan, indices_of, nan_unless, safe_divide
from ...numerics.checks import POSITIVE, whole_number
from ...numerics.special import chi_square_tail
from ...numerics.tracing import array_namespace, in_usual_modes
from ...numerics.types import Numeric, Setting
from ...numerics.wording import argument, worded
from ...results.chart import Chart as Figure
from ...results.fields import curve
from ...results.result import first_status
from ...results.status import Status
from ...survival.families import Record, Shape
from ...survival.laws import Law
from .cells import Cells, chart_tests
from .forecast import LotForecast, ReturnsForecast, ages_ahead, as_figures, predicted, read_plan
from .forms import FORMS, USES, Chart, cumulative_hazard, fit_forms, hazard_up_to, lot_posterior, newness_of
from .tested import TestedChart

_CLOSE = 4.0
"""The chart cannot tell a form from the best if its BIC is within this."""
_SUSPECT_RATIO, _SUSPECT_CHANCE = 1.5, 0.01
_PLACES = {name: [k for k, other in enumerate(FORMS) if other == name] for name in FORMS}
_IN_WORDS = {
    "weibull": "one Weibull",
    "lognormal": "one lognormal",
    "weibull_cure": "a Weibull that only a share of the units can suffer",
    "two_modes": "two modes, of which one can strike only a share of the units",
}


def select_form(shipped: Array, returns: Array, warranty_period: Any = None) -> "WarrantySelection":
    cells = Cells.of(shipped, returns, warranty_period)
    fits = fit_forms(chart := Chart.of(cells))
    n, d, bic = jnp.sum(jnp.where(cells.age > 0, shipped, 0)), chart.returns.sum(), fill_nan(fits.bic, jnp.inf)
    status = first_status(
        (n == 0, Status.NO_DATA), (d == 0, Status.NO_EVENTS), (bic.min() == jnp.inf, Status.NO_FINITE_MAXIMUM)
    )

    def of_best(bic: Array, is_suspect: Any) -> tuple[Array, Array, Array]:
        parameters, uses = fits.parameters[bic.argmin()], jnp.asarray(USES)[bic.argmin()]
        hazards = chart.hazards(parameters, uses)
        due = hazards @ chart.exposure
        return uses, hazards, lot_posterior(chart.lot_returns, due, chart.newness, is_suspect, parameters, uses)[0]

    _, hazards, multiplier = jax.lax.stop_gradient(of_best(bic, False))
    is_suspect = (status == 0) & _are_suspect(
        *jax.lax.stop_gradient((chart.lot_returns, hazards @ chart.exposure)), multiplier
    )
    # One bad lot among many may not pay for a variance, and would then bend the curve of all.
    by_lot = jnp.where(USES[:, 5], bic, jnp.inf)
    bic = jnp.where(is_suspect.any() & (by_lot.min() < jnp.inf), by_lot, bic)
    uses, hazards, multiplier = of_best(bic, is_suspect)
    tests = chart_tests(cells, hazards[:, None] * multiplier[None], uses[:5].sum(), status == 0, by_lot=~uses[5])
    length = jnp.where(shipped > 0, indices_of(shipped) + 1, 0).max()
    lots: dict[str, Any] = {"_shipped": shipped, "_lot_returns": chart.lot_returns, "_age": cells.age.astype(d.dtype)}
    lots["multiplier"] = nan_unless(status == 0, multiplier)
    return WarrantySelection(
        status=status,
        n=n,
        n_events=d,
        last_time=chart.oldest,
        length=length,
        warranty_period=warranty_period,
        is_suspect=is_suspect,
        **nan_unless(indices_of(shipped) < length, lots),
        _exposure=nan_unless((indices_of(shipped) < length)[None], chart.exposure),
        _rates=safe_divide(chart.returns, chart.returns + chart.passed),
        _parameters=fits.parameters,
        _covariance=fits.covariance,
        _bic=nan_unless(status == 0, fits.bic),
        _excess=nan_unless(status == 0, bic - bic.min()),
        _tests=tests,
    )


def _are_suspect(seen: Array, due: Array, multiplier: Array) -> Array:
    """Against the median lot, since bad lots raise the average."""
    usual = due * jnp.nanmedian(nan_unless(due > 0, multiplier))
    # A Poisson count reaches k just when the sum of k waiting times is short enough.
    chance = 1 - chi_square_tail(2 * fill_nan(usual), 2 * jnp.maximum(seen, 1))
    return (seen > _SUSPECT_RATIO * usual) & (chance * jnp.sum(due > 0, dtype=due.dtype) < _SUSPECT_CHANCE)


class WarrantySelection(LawDecisions, TestedChart):
    """What ``warranty(model="auto")`` gives. Its curves and their bounds are those of the ``best`` form's average lot.

    Attributes:
        multiplier: Each lot's hazard over the average lot's, drawn towards 1 as far as its few returns warrant. It is 1
            throughout unless the best form lets the lots differ.
        is_suspect: Whether a lot has over 1.5 times the returns that the median lot would have had in its place, and
            more than chance would give any of the chart's lots once in a hundred charts.
    """

    _: KW_ONLY
    warranty_period: Float[Numeric, "*batch"] | None
    multiplier: Float[Numeric, "*batch lots"] = curve()
    is_suspect: Bool[Numeric, "*batch lots"] = curve()
    _shipped: Float[Numeric, "*batch lots"] = curve()
    _lot_returns: Float[Numeric, "*batch lots"] = curve()
    _age: Float[Numeric, "*batch lots"] = curve()
    _exposure: Float[Numeric, "*batch ages lots"] = curve()
    _rates: Float[Numeric, "*batch ages"]
    _parameters: Float[Numeric, "*batch forms 7"]
    _covariance: Float[Numeric, "*batch forms 7 7"]
    _bic: Float[Numeric, "*batch forms"]
    _excess: Float[Numeric, "*batch forms"]
    """Over the best's BIC. It is infinite for a form that is out of the running."""

    _runs_in_numpy = False  # pyright: ignore

    @property
    def best(self) -> Any:
        """The name of the form with the lowest BIC, or "" where none could be fitted."""
        return np.array([*FORMS, ""], object)[np.where(self.ok, np.asarray(self._choice), -1)]

    @property
    def bic(self) -> dict[str, Numeric]:
        """By form, with the returns as the sample's size. It is NaN for one that could not be fitted."""
        fmin = array_namespace(self._bic).fmin
        return {
            name: functools.reduce(fmin, (self._bic[..., k][()] for k in places)) for name, places in _PLACES.items()
        }

    @property
    def suspect_lots(self) -> Any:
        """Their positions in the chart, from 0: a list, or one for each chart."""
        return [each.suspect_lots for each in self] if self.batch_shape else np.flatnonzero(self.is_suspect).tolist()

    @in_usual_modes
    def forecast(self, periods: int, *, shipments: Setting = 0, level: float = 0.95) -> ReturnsForecast:
        """As `Warranty.forecast`. The bounds span those of every form whose BIC is within 4 of the best.

        Where lots differ, each has its own multiplier, and each coming period's ``shipments`` are a new, unknown lot.
        """
        return first_periods(self._forecast(read_plan(self, periods, shipments, self._width()), level), periods, self)

    @in_usual_modes
    def forecast_by_lot(self, periods: int, *, level: float = 0.95) -> LotForecast:
        """Each lot's total returns under warranty in the next ``periods``, with bounds as in `forecast`."""
        return self._forecast_by_lot(whole_number("periods", periods), level)

    @per_fit(Plan(one_by_one=True), shipments=PADDED)
    def _forecast(self, shipments: Any, level: float) -> ReturnsForecast:
        reached = ages_ahead(fill_nan(self._age), len(shipments), self.warranty_period)
        sizes = jnp.append(fill_nan(self._shipped - self._lot_returns), shipments)

        def moments(parameters: Array, uses: Array) -> tuple[Array, Array]:
            left, slope, variance = self._lots_ahead(reached, parameters, uses)
            chances, slopes = (jnp.stack([jnp.diff(x, axis=1), x[:, 1:]], axis=1) for x in (left, slope))
            return tuple(x.sum(axis=0) for x in _moments(sizes[:, None, None], chances, slopes, variance[..., None]))  # pyright: ignore

        found = self._over_forms(moments, sizes.sum(), level)
        return ReturnsForecast(status=self.status, **as_figures(found))

    @per_fit(Plan(one_by_one=True), periods=POSITIVE)
    def _forecast_by_lot(self, periods: Any, level: float) -> LotForecast:
        sizes, age = fill_nan(self._shipped - self._lot_returns), fill_nan(self._age)
        reached = jnp.stack([age, age + periods], axis=1)
        reached = reached if self.warranty_period is None else jnp.minimum(reached, self.warranty_period)

        def moments(parameters: Array, uses: Array) -> tuple[Array, Array]:
            return _moments(sizes, *(x[:, -1] for x in self._lots_ahead(reached, parameters, uses)))

        totals = nan_unless(~jnp.isnan(self._age)[None], self._over_forms(moments, sizes, level))
        lots = self._shipped, self._lot_returns, self.multiplier, self.is_suspect
        return LotForecast(self.status, self.length, *lots, *totals)  # pyright: ignore

    def _lots_ahead(self, reached: Array, parameters: Array, uses: Array) -> tuple[Array, Array, Array]:
        """The share of each lot's survivors that is back by the ages ``reached``, its slope in the lot's multiplier,
        and that multiplier's variance. Any further rows of ``reached`` are new lots."""
        exposure, new = fill_nan(self._exposure), (0, len(reached) - len(self._age))
        ages = jnp.minimum(jnp.arange(len(exposure) + 1, dtype=reached.dtype), self.last_time)
        due = jnp.diff(hazard_up_to(ages, self.last_time, parameters, uses)) @ exposure
        seen, due, age = (jnp.pad(fill_nan(x), new) for x in (self._lot_returns, due, self._age))
        newness = newness_of(age, jnp.pad(fill_nan(self._shipped), new))
        mean, variance = lot_posterior(seen, due, newness, jnp.pad(self.is_suspect, new), parameters, uses)
        hazard = hazard_up_to(reached, self.last_time, parameters, uses)
        hazard, mean, variance = hazard - hazard[:, :1], mean[:, None], variance[:, None]
        rate = jnp.where(uses[5], variance, 1) / mean
        mixed = jnp.where(uses[5], mean / rate * jnp.log1p(rate * hazard), hazard)
        return -jnp.expm1(-mixed), hazard * jnp.exp(-mixed) / (1 + jnp.where(uses[5], rate * hazard, 0)), variance

    def _over_forms(self, moments: Any, most: Array, level: float) -> Float[Array, "3 ..."]:
        """The best form's mean, and the widest bounds of those that are close to it."""
        is_close = self._excess <= _CLOSE
        # The best stands in for the others, whose fits may hold anything.
        forms = jnp.where(is_close, jnp.arange(len(FORMS)), self._choice)

        def of_form(parameters: Array, covariance: Array, uses: Array) -> Array:
            return predicted(lambda x: moments(x, uses), fill_nan(parameters), fill_nan(covariance), most, level)

        found = jax.vmap(of_form)(self._parameters[forms], self._covariance[forms], jnp.asarray(USES)[forms])
        return nan_unless(
            self.ok, jnp.stack([found[self._choice, 0], found[:, 1].min(axis=0), found[:, 2].max(axis=0)])
        )

    @property
    def _choice(self) -> Any:
        return fill_nan(self._excess).argmin(axis=-1)

    @property
    def _law(self) -> Law:
        uses = jnp.asarray(USES)[self._choice]
        shapes = [Shape(str(place), domain="real") for place in range(5)]
        family = Record("chosen", lambda t, *x: -cumulative_hazard(t, x, uses), shapes, may_level_off=True)
        return Law(family, list(fill_nan(self._parameters[self._choice, :5])))

    @property
    def _location(self) -> tuple[Array, Any]:
        return jnp.log(fill_nan(self.last_time, 1)), jnp.pad(fill_nan(self._covariance[self._choice, :5, :5]), (1, 0))

    @property
    def _title(self) -> str:
        return "the average lot" if USES[self._choice, 5] else "the chosen form"

    def _in_words(self, form: int) -> str:
        return _IN_WORDS[FORMS[form].removesuffix("_by_lot")] + ", in lots that differ" * bool(USES[form, 5])

    def _headline(self) -> dict[str, Any]:
        chosen = np.take_along_axis(self._parameters, self._choice[..., None, None], -2)[..., 0, :]
        level, log_shape, mu, own, odds, lots, _ = np.moveaxis(
            nan_unless(USES[self._choice, :7] & self.ok[..., None], chosen), -1, 0
        )
        with np.errstate(over="ignore"):
            common = {"scale": self.last_time * np.exp(-level / np.exp(log_shape)), "shape": np.exp(log_shape)}
        share = {
            "share": 1 / (1 + np.exp(-odds)),
            "share_scale": self.last_time * np.exp(mu),
            "share_shape": np.exp(own),
        }
        figures = {
            "n": self.n,
            "events": self.n_events,
            "best": self.best,
            **common,
            **share,
            "lot_sd": np.exp(lots / 2),
        }
        return figures | {"suspect_lots": np.sum(self.is_suspect, axis=-1)} | self._figures_of_fit()

    def _what_is_rejected(self) -> str:
        return "even the best form"

    def _what_to_try(self) -> str:
        return f"splitting the chart by product or failure mode, and check {argument('warranty_period')}"

    def _messages(self) -> dict[Status, str]:
        none = "No form could be fitted. The chart needs returns, and at least two ages."
        return super()._messages() | {Status.NO_FINITE_MAXIMUM: none}

    def _notes(self) -> list[str]:
        if not self.ok:
            return []
        notes, uses = self._notes_on_fit(), USES[self._choice]
        ages = [name.removesuffix("_by_lot") for name in FORMS]
        if rivals := [
            k for k in np.argsort(self._excess) if self._excess[k] <= _CLOSE and ages[k] != ages[self._choice]
        ]:
            notes.append(
                f"The chart cannot tell the best form from {_IN_WORDS[ages[rivals[0]]]}. The forecast allows for both."
            )
        # The command names such lots by their dates.
        if self.suspect_lots and (
            text := worded(f"Far more came back from the lots {self.suspect_lots} than is usual.", "")
        ):
            notes.append(text)
        if not uses[0]:
            notes.append("The returns die away in this form. Wear-out that has not yet begun would not be foreseen.")
        return notes

    def _observed(self) -> tuple[np.ndarray, np.ndarray]:
        is_shown = np.asarray(self._rates) > 0
        return 1.0 + np.flatnonzero(is_shown), np.cumprod(1 - self._rates)[is_shown]

    def _chart(self, kind: str, level: float) -> Figure:
        return super()._chart(kind, level)._replace(x_label="periods in service")


def _moments(sizes: Array, chances: Array, slopes: Array, variance: Array) -> tuple[Array, Array]:
    """Of a binomial count whose chance has these ``slopes`` in a multiplier with this ``variance``."""
    return sizes * chances, sizes * jnp.maximum(chances * (1 - chances), 0) + variance * (sizes * slopes) ** 2
