"""A unit that fails by the first of several independent modes, each with a distribution of its own."""

from collections.abc import Mapping
from dataclasses import KW_ONLY
from typing import Any, Self, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from ..engine.reading.containers import one_column
from ..numerics.arrays import fill_nan, nan_unless
from ..numerics.checks import WHOLE, Rule, whole_number
from ..numerics.special import chi_square_tail
from ..numerics.tracing import array_namespace, in_usual_modes, is_off_host, is_traced
from ..numerics.types import Codes, Column, DType, Labels, Numeric
from ..numerics.wording import argument, worded
from ..results.cautions import PLAINLY, beyond_the_data
from ..results.chart import Chart, Series
from ..results.fields import curve
from ..results.result import first_status
from ..results.significance import ChiSquareTest
from ..results.status import Status
from ..results.table import Table
from ..survival.decisions.forecast import Forecasting
from ..survival.families import Family, Record, Shape
from ..survival.family_arguments import read_family
from ..survival.laws import Law
from ..survival.outcomes import doubts_about_causes, read_causes
from ..survival.records import records
from .parametric.decisions import LawDecisions
from .parametric.estimator import KEEPING_ROWS, fit_parametric, kept_rows
from .parametric.result import Parametric
from .parametric.tested import Tested

_MOST_MODES = 20
_FEW_FAILURES = 10


@in_usual_modes
def competing_modes(
    time: Column,
    mode: Codes,
    *,
    family: str | Family | Mapping[Any, str | Family] = "weibull",
    modes: int | None = None,
    entry: Column | None = None,
    weight: Column | None = None,
    by: Labels | None = None,
    dtype: DType | None = None,
) -> "CompetingModes":
    """Fit each failure mode, with the others as censorings, and multiply their survivals into that of the unit.

    The modes are taken to strike independently. No data of this kind can show whether they do. The other data
    arguments are those of `kaplan_meier`.

    Args:
        mode: 0 for a censoring, and 1, 2, ... for the mode of a failure. Or words, such as "suspended" and "wear".
        family: As in `parametric`, or a dict by mode. A mode that the dict leaves out is Weibull's.
        modes: How many numbered modes there are. By default those that occur; needed when ``mode`` is traced.

    Examples:
        >>> fit = competing_modes([1, 2, 3, 6], ["seal", "bearing", "seal", "censored"], family="exponential")
        >>> round(float(fit.mean_life()), 6), round(float(fit.without("seal").mean_life()), 6)
        (4.0, 12.0)
    """
    codes, numbering, words = read_causes(one_column(mode), "mode")
    if modes is None and is_traced(codes):
        raise ValueError("mode is traced, so pass modes=, the number of modes.")
    most = np.inf if modes is None else whole_number("modes", modes)
    rule = Rule(lambda x: WHOLE.holds(x) & (x <= most), f"{WHOLE.text}" + f", and at most {modes=}" * (most < np.inf))
    batch = records(time, mode, entry, weight, by, dtype, causes=("mode", codes, rule), for_samples="parametric")
    if numbering:
        batch.reader.note(numbering)
    found = np.unique(codes) if modes is None else range(1, modes + 1)
    numbers = tuple(int(code) for code in found if 0 < code < np.inf) or (1,)
    if len(numbers) > _MOST_MODES:
        raise ValueError(f"There are {len(numbers):,} modes, and the most is {_MOST_MODES}. Merge the rare ones.")
    names = tuple((words or {}).get(number, number) for number in numbers)
    for doubt in doubts_about_causes(names):
        batch.reader.caution(doubt)
    by_mode = family if isinstance(family, Mapping) else dict.fromkeys(names, family)
    if unknown := [name for name in by_mode if name not in names]:
        raise ValueError(f"{argument('family')} names {unknown[0]!r}, but the modes are {', '.join(map(repr, names))}.")
    families = tuple(read_family(by_mode.get(name, "weibull"), batch.dtype) for name in names)
    fit = batch.finish(batch.run(_fit, KEEPING_ROWS, numbers=numbers, families=families), modes=names)
    for name, own in fit.fits.items():
        own._warn_of_lone_failures(f"For the mode {name!r}: ")
    return fit


def _fit(
    time: Array,
    event: Array,
    numbers: tuple[int, ...],
    families: tuple[Any, ...],
    entry: Any = None,
    weight: Any = None,
) -> "CompetingModes":
    rows, fits = kept_rows(time, 1 * (event > 0), entry, weight, None), {}
    for family in dict.fromkeys(families):
        alike = [number for number, own in zip(numbers, families, strict=True) if own == family]
        events = (event[None] == np.array(alike, time.dtype)[:, None]).astype(time.dtype)
        together = jax.vmap(lambda event, family=family: fit_parametric(time, event, family, entry, weight))(events)
        fits |= {number: jax.tree.map(lambda x, k=k: x[k], together) for k, number in enumerate(alike)}
    each, is_kept = tuple(fits[number] for number in numbers), jnp.ones(len(numbers), bool)
    return CompetingModes(
        status=_status_of(each, is_kept),
        **rows,
        _fits=tuple(fit._without_rows() for fit in each),
        _events=jnp.stack([cast(Array, fit._event) for fit in each]),
        _is_kept=is_kept,
        modes=numbers,
    )


def _status_of(fits: tuple[Parametric, ...], is_kept: Any) -> Any:
    """A mode that has not struck adds no hazard. Any other must have been fitted."""
    acts = [is_kept[..., k] & (fit.status != Status.NO_EVENTS.value) for k, fit in enumerate(fits)]
    failed = [(own & ~fit.ok, fit.status) for own, fit in zip(acts, fits, strict=True)]
    return first_status(*failed, (~array_namespace(*acts).stack(acts).any(axis=0), Status.NO_EVENTS))


class CompetingModes(LawDecisions, Forecasting, Tested):
    """The life of a unit that any of its ``modes`` can end. The curves, quantiles and mean life are the unit's.

    The bounds are Wald's, and carry the error of every mode.
    """

    _: KW_ONLY
    _fits: tuple[Parametric, ...]
    _events: Bool[Numeric, "*batch modes rows"] = curve()
    _is_kept: Bool[Numeric, "*batch modes"]
    modes: tuple[Any, ...] = eqx.field(static=True, kw_only=True)

    _runs_in_numpy = False  # pyright: ignore
    _title = "all modes"  # pyright: ignore

    @property
    def fits(self) -> dict[Any, Parametric]:
        """Each mode's own fit, by its name: the life that the unit would have if only that mode could strike."""
        events = self._events if is_off_host(self._events) else np.asarray(self._events)
        own = (fit._with_rows_of(self)._replace(_event=events[..., k, :]) for k, fit in enumerate(self._fits))
        return dict(zip(self.modes, own, strict=True))

    @property
    def message(self) -> Any:
        """What each status means, and what to try next."""
        messages = np.array(super().message, object)
        for k, (name, fit) in reversed(list(enumerate(self.fits.items()))):
            is_at_fault = np.asarray(
                ~self.ok & self._is_kept[..., k] & (fit.status == self.status) & (fit.n_events > 0)
            )
            other = worded(f"family={{{name!r}: 'exponential'}}", "--method exponential")
            messages[is_at_fault] = (
                f"The mode {name!r} could not be fitted, as when it has one failure time, or one of 0. Merge it with "
                f"another, or give it a simpler family, as with {other}."
            )
        return messages[()]

    @in_usual_modes
    def without(self, *modes: Any) -> Self:
        """The unit as it would be with these modes designed out, and the others unchanged."""
        for name in modes:
            if name not in self.modes:
                raise ValueError(f"There is no mode {name!r}. The modes are {', '.join(map(repr, self.modes))}.")
        is_kept = self._is_kept & np.array([name not in modes for name in self.modes])
        n_events = sum(fit.n_events * is_kept[..., k] for k, fit in enumerate(self._fits))
        xp, status = array_namespace(self.status), _status_of(self._fits, is_kept)
        status = xp.where(self.status == Status.INVALID_INPUT.value, self.status, status)[()]
        return self._replace(status=status, _is_kept=is_kept, n_events=n_events, _fit_p_value=None)

    @in_usual_modes
    def goodness_of_fit(self) -> ChiSquareTest:
        """The sum of the modes' own tests, of those that have one. It does not test their independence."""
        return self._summed([fit.goodness_of_fit() for fit in self.fits.values()])

    def _summed(self, tests: list[ChiSquareTest]) -> ChiSquareTest:
        xp = array_namespace(tests[0].df)
        sums: Any = (sum(fill_nan(x[part]) * self._is_kept[..., k] for k, x in enumerate(tests)) for part in (0, 1))
        statistic, df = sums
        test = ChiSquareTest(statistic, df, chi_square_tail(statistic, xp.maximum(df, 1)))
        return jax.tree.map(lambda x: x[()], nan_unless(self.ok & (df > 0), test))

    def _examined(self) -> Self:
        if self._fit_p_value is not None or not np.size(self.status):
            return self
        tests = [fit.goodness_of_fit() for fit in self.fits.values()]
        fits = (fit._replace(_fit_p_value=test.p_value) for fit, test in zip(self._fits, tests, strict=True))
        return self._replace(_fits=tuple(fits), _fit_p_value=self._summed(tests).p_value)

    def _doubts_in_forecast(self, *, has_ages: bool) -> dict[str, Any]:
        text = (
            "The mode {!r} has under 5 failures. Its shape is a guess, so the forecast and its bounds may be far off."
        )
        pairs = enumerate(zip(self.modes, self._fits, strict=True))
        return {text.format(name): self._is_kept[..., k] & fit.ok & (fit.n_events < 5) for k, (name, fit) in pairs}

    def _what_to_try(self) -> str:
        return "another family for the mode at fault, or split it in two"

    @property
    def _location(self) -> tuple[Array, Any]:
        """The last time is a fixed scale. The likelihood is a product over modes, so their errors are independent."""
        sizes = (1 + len(fit._family.shapes) for fit in self._fits)
        blocks = [fill_nan(fit.covariance)[:size, :size] for fit, size in zip(self._fits, sizes, strict=True)]
        reference = jax.lax.stop_gradient(jnp.log(jnp.where(self.ok, self.last_time, 1)))
        return reference, jax.scipy.linalg.block_diag(jnp.zeros_like(reference), *blocks)

    @property
    def _law(self) -> Law:
        """Its shapes are each mode's log scale, from the fixed one, and its coordinates."""
        acts = [self._is_kept[k] & fit.ok for k, fit in enumerate(self._fits)]
        numbers = [[fill_nan(fit.mu - self._location[0]), *fit._law.coordinates] for fit in self._fits]

        def each_mode(t: Array, flat: Any) -> list[tuple[Array, Law, Array]]:
            rest = iter(flat)
            parts = [[next(rest) for _ in own] for own in numbers]
            return [
                (is_on, fit._law.at(own[1:]), jnp.where(is_on, jnp.log(t) - own[0], 0))
                for is_on, fit, own in zip(acts, self._fits, parts, strict=True)
            ]

        def log_survival(t: Array, *flat: Array) -> Any:
            return -sum(jnp.where(is_on, law.cumulative_hazard(y), 0) for is_on, law, y in each_mode(t, flat))

        def log_hazard(t: Array, *flat: Array) -> Array:
            rates = (jnp.where(is_on, jnp.exp(law.log_hazard(y)), 0) for is_on, law, y in each_mode(t, flat))
            return jnp.log(sum(rates) / t)

        flat = [number for own in numbers for number in own]
        shapes = [Shape(str(place), domain="real") for place in range(len(flat))]
        return Law(Record("modes", log_survival, shapes, log_hazard=log_hazard), flat)

    def _by_mode(self) -> dict[str, dict[Any, Any]]:
        fits = dict(zip(self.modes, self._fits, strict=True))
        figures = {name: {mode: getattr(fit, name) for mode, fit in fits.items()} for name in ("scale", "shape")}
        gains = {mode: self.without(mode).mean_life() for mode in fits}
        return {"failures": {mode: fit.n_events for mode, fit in fits.items()}, **figures, "mean_life_without": gains}

    def _headline(self) -> dict[str, Any]:
        unit = {"n": self.n, "events": self.n_events, "median": self.quantile(0.5), "mean_life": self.mean_life()}
        return unit | self._by_mode() | self._figures_of_fit()

    def _rows(self, level: float) -> Table:
        """A row for each mode."""
        figures = self._by_mode()
        figures["shape"] = {k: np.nan * self.n if isinstance(x, dict) else x for k, x in figures["shape"].items()}
        figures["b10_without"] = {mode: self.without(mode).quantile(0.1) for mode in self.modes}
        columns = {name: np.stack(list(values.values()), axis=-1) for name, values in figures.items()}
        return Table({"mode": np.array(self.modes, object), **columns})

    def _notes(self) -> list[str]:
        notes = []
        for name, fit, is_kept in zip(self.modes, self._fits, self._is_kept, strict=True):
            if not is_kept:
                notes.append(f"This is the unit without the mode {name!r}.")
            elif self.ok and not fit.ok:
                notes.append(f"The mode {name!r} has not struck, so it adds no hazard here. It may yet at later ages.")
            elif self.ok and fit._has_lone_failure:
                notes.append(f"The mode {name!r} has one failure time, so its shape, and all that follows, is a guess.")
            elif self.ok and fit._fit_p_value is not None and fit._fit_p_value < PLAINLY:
                notes.append(
                    f"The data reject the {fit._family.title} fit of the mode {name!r} (p < {PLAINLY}). Give it "
                    "another family, or split it in two."
                )
        if not self.ok:
            return notes
        few = [repr(name) for name, fit in zip(self.modes, self._fits, strict=True) if 0 < fit.n_events < _FEW_FAILURES]
        notes += [f"With under {_FEW_FAILURES} failures by {' and '.join(few)}, the bounds are too narrow."] * bool(few)
        lives = [self.without(mode).mean_life() for mode in self.modes]
        far = beyond_the_data("The mean life", self.mean_life(), self.last_time)
        return notes + (far or beyond_the_data("A mean life without a mode", lives, self.last_time))

    def _observed(self) -> tuple[np.ndarray, np.ndarray]:
        failed = np.any(self._events & self._is_kept[:, None], axis=0)
        return LawDecisions._observed(self._replace(_event=failed))

    def _chart(self, kind: str, level: float) -> Chart:
        chart = super()._chart(kind, level)
        t, alone = chart.series[0].x, []
        for k, (name, fit) in enumerate(zip(self.modes, self._fits, strict=True)):
            if fit.ok and self._is_kept[k]:
                if kind == "survival":
                    shown = fit.survival(t)
                else:  # a late mode's early tail would set the scale
                    failed = -np.expm1(-fit.cumulative_hazard(t))
                    shown = np.where(failed < np.nanmin(chart.series[0].y) / 2, np.nan, failed)
                alone.append(Series(t, shown, f"{name} alone", colour=1 + k % 5))
        return chart._replace(series=[*chart.series, *alone])
