"""What a warranty fit says of the tests of its chart."""

from typing import Any, Self

import equinox as eqx
import jax
import numpy as np

from ...engine.alerts import warn
from ...lifetimes.parametric.tested import Tested
from ...numerics.arrays import fill_nan
from ...numerics.tracing import array_namespace, in_usual_modes, is_off_host
from ...results.cautions import PLAINLY
from ...results.significance import ChiSquareTest
from ...results.status import FitWarning
from .cells import WAYS

_IN_WORDS = {"age": "by age", "lot": "by lot", "period": "by calendar period"}


class TestedChart(Tested):
    """A fit that was tested against its chart's cells."""

    _tests: dict[str, ChiSquareTest] | None = eqx.field(default=None, kw_only=True)

    def tests(self) -> dict[str, ChiSquareTest]:
        """Whether the returns depart from the fit by ``"age"``, by ``"lot"`` and by calendar ``"period"``.

        A test is NaN where the chart has too few returns, ages or lots for it.
        """
        if self._tests is None:
            raise ValueError("This fit was stored by a release that did not test its chart. Fit again.")
        return dict(self._tests)

    @in_usual_modes
    def goodness_of_fit(self) -> ChiSquareTest:
        """The worst of the `tests`, with its p-value multiplied by their number."""
        xp = array_namespace(self.status)
        tests = jax.tree.map(lambda *parts: xp.stack(parts, axis=-1), *self.tests().values())
        place = fill_nan(tests.p_value, np.inf).argmin(axis=-1)[..., None]
        worst = ChiSquareTest(*(xp.take_along_axis(part, place, -1)[..., 0][()] for part in tests))
        number = xp.sum(~xp.isnan(tests.p_value), axis=-1, dtype=tests.df.dtype)
        return worst._replace(p_value=xp.minimum(worst.p_value * number, 1))

    def _can_be_tested(self) -> bool:
        return self._tests is not None

    def _ways_rejected(self) -> list[str]:
        return [way for way in WAYS if self.tests()[way].p_value < PLAINLY]

    def _what_is_rejected(self) -> str:
        raise NotImplementedError

    def _notes_on_fit(self, subject: str = "") -> list[str]:
        if self._fit_p_value is None or not self._fit_p_value < PLAINLY:
            return []
        ways = self._ways_rejected()
        words = " and ".join(", ".join(map(_IN_WORDS.__getitem__, ways)).rsplit(", ", 1))
        calendar = " A season, a campaign or a late count can do that to a period, and no model here follows it."
        return [
            f"The returns depart from {self._what_is_rejected()} {words} "
            f"(p < {PLAINLY}), so the forecast and its bounds may be far off."
            + (calendar if ways == ["period"] else f" Try {self._what_to_try()}.")
        ]

    def _warn_of_misfit(self) -> Self:
        """Every chart has its own note. One warning speaks of the worst, if it stands out among so many."""
        if is_off_host(self.status):
            return self
        tested: Any = self._examined()
        p_values = fill_nan(tested._fit_p_value, 1)
        if p_values.min() < PLAINLY / p_values.size:
            place = tuple(map(int, np.unravel_index(np.argmin(p_values), p_values.shape)))
            name = repr(self.labels[place[0]]) if self.labels else ", ".join(map(str, place))
            where = f"{np.sum(p_values < PLAINLY):,} of {p_values.size:,} charts are rejected. The worst is {name}: "
            warn(where * bool(place) + (tested.at(place) if place else tested)._notes_on_fit()[0], FitWarning)
        return self
