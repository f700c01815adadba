"""A fit that keeps its rows, and is drawn against them."""

from dataclasses import KW_ONLY
from typing import TYPE_CHECKING, Any, Self, cast

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from ...numerics.intervals import Bounds, Side
from ...numerics.types import Numeric, Setting
from ...numerics.wording import argument
from ...results.chart import Chart, Series
from ...results.fields import added_curve
from ...results.result import Result
from ...results.text import percent
from ...survival.decisions.outlook import InService
from ...survival.families import FAMILIES, Record, standard_law
from ...survival.likelihood import Sample, log_sample
from .observed import observed_survival

_MANY_FAILURES = 50
_ROWS = ("length", "_time", "_event", "_entry", "_weight", "_upper")


class KeptRows(Result):
    """A subclass has ``survival`` and ``survival_interval``."""

    n: Float[Numeric, "*batch"]
    n_events: Float[Numeric, "*batch"]
    last_time: Float[Numeric, "*batch"]
    _: KW_ONLY
    length: Int[Numeric, "*batch"] | None = None
    _time: Float[Numeric, "*batch rows"] | None = added_curve()
    _event: Bool[Numeric, "*batch rows"] | None = added_curve()
    _entry: Float[Numeric, "*batch rows"] | None = added_curve()
    _weight: Float[Numeric, "*batch rows"] | None = added_curve()
    _upper: Float[Numeric, "*batch rows"] | None = added_curve()

    _chart_kinds = ("survival", "probability")

    if TYPE_CHECKING:

        def survival(self, t: Setting) -> Numeric: ...

        def survival_interval(self, t: Setting, *, level: float = 0.95, side: Side = "both") -> Bounds: ...

    @property
    def _title(self) -> str:
        """What a figure calls the fit."""
        raise NotImplementedError

    def _without_rows(self) -> Self:
        """For a fit inside another result, which keeps one copy of them."""
        return self._replace(**dict.fromkeys(_ROWS))

    def _with_rows_of(self, whole: "KeptRows") -> Self:
        return self._replace(**{name: getattr(whole, name) for name in _ROWS})._made_from(whole, None)

    def _sample(self) -> Sample:
        return log_sample(*cast(Any, (self._time, self._event, self._entry, self._weight, self._upper)))

    def _survivors(self) -> InService:
        if self._time is None:
            raise ValueError("This fit kept no rows, so pass ages=, those of the units in service.")
        works = ~jnp.asarray(self._event) if self._upper is None else self._upper == jnp.inf
        return InService.of(self._time, jnp.where(works, 1 if self._weight is None else self._weight, 0 * self._time))

    def _notes_on_ties(self) -> list[str]:
        """Rounding moves times by about half a step, which biases the early lives unless it is small beside them."""
        seen = getattr(self, "_failures_seen", None) or self.n_events  # a sampled row was one failure
        if not self.ok or self._time is None or self._upper is not None or seen < _MANY_FAILURES:
            return []
        failed = np.asarray(self._event) * (1 if self._weight is None else self._weight)
        times, place = np.unique(self._time[failed > 0], return_inverse=True)
        early = times[np.searchsorted(np.cumsum(np.bincount(place, failed[failed > 0])), failed.sum() / 10)]
        if not 1 < len(times) < seen / 3 or (step := np.diff(times).min()) < early / 10:
            return []
        # Weights alone make ties too, but not on a grid. Months differ in length by a tenth.
        steps = np.diff(times) / step
        if np.any(np.abs(steps - steps.round()) > np.minimum(0.11 * steps, 0.34)):
            return []
        return [
            f"The failure times come in steps of {step:.3g}, which is coarse beside the early lives. If they were "
            f"rounded, the fit is biased: give each failure's two ends, with {argument('upper')}."
        ]

    def _chart(self, kind: str, level: float) -> Chart:
        times, survival = self._observed()
        if kind == "survival":
            line = self._line(np.linspace(0, self.last_time, 200), level)
            points = Series(times, survival, "observed", "points", colour=6)
            if self.n_events == 0 < self.n:
                points = Series([0.0, self.last_time], [1.0, 1.0], "observed: none failed", "points", colour=6)
            return Chart("time", "survival probability", [line, points], anchor=1)
        is_shown, last = (times > 0) & (survival > 0), self.last_time or 1.0
        line = self._line(np.geomspace(min([*times[is_shown], last / 2]) / 1.5, last, 200), level)
        line = line._replace(y=1 - line.y, band=(1 - line.band[1], 1 - line.band[0]))
        points = Series(times[is_shown], 1 - survival[is_shown], "observed", "points", colour=6)
        law, title = standard_law(self._paper), self._paper.title
        paper = law.quantile, lambda z: -np.expm1(law.log_survival(z))
        return Chart("time", f"share failed, on a {title} scale", [line, points], paper=paper)

    @property
    def _paper(self) -> Record:
        """A family that has no probability paper of its own is drawn on Weibull's."""
        return FAMILIES["weibull"]

    def _line(self, t: np.ndarray, level: float) -> Series:
        return Series(
            t, self.survival(t), f"{self._title}, {percent(level)} band", band=self.survival_interval(t, level=level)
        )

    def _observed(self) -> tuple[np.ndarray, np.ndarray]:
        if self._time is None or not self.n_events > 0:
            return np.zeros(0), np.zeros(0)
        times, survival = observed_survival(self._time, self._event, self._entry, self._weight, self._upper)
        if self._entry is not None and self.ok:  # the fit stands in for the time before anyone was watched
            is_used = True if self._weight is None else self._weight > 0
            survival = survival * self.survival(np.min(self._entry, where=is_used, initial=np.inf))
        return times, np.asarray(survival)
