"""The size of a study that reaches a power, by simulation."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..engine.alerts import warn
from ..engine.reading.columns import checked
from ..engine.reading.keys import seed_words
from ..numerics.checks import PROBABILITY, whole_number
from ..numerics.intervals import critical_value
from ..numerics.precision import working_dtype
from ..numerics.tracing import in_usual_modes, is_transformed, keeping_on_device
from ..numerics.types import DType, Key
from ..results.chart import Chart, Series
from ..results.text import percent
from .means import share
from .rejections import Rejections
from .search import Search

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@in_usual_modes
def sample_size(
    generator: Callable[..., Any],
    test: Callable[..., Any],
    *,
    between: tuple[int, int],
    key: Key,
    power: float = 0.8,
    alpha: float = 0.05,
    replicates: int = 10_000,
    level: float = 0.95,
    dtype: DType | None = None,
) -> "SampleSize":
    """The least size at which a test reaches a power: a number of patients, of events, or of anything else.

    The power must rise with the size. It is simulated at about six sizes, on common draws, and interpolated between
    the nearest two. A test that fails counts as not rejecting.

    One program serves all sizes if the generator's shapes do not depend on the size, or if it is the ``n`` of
    `simulate_trial` or `simulate_lifetimes`. A second checks it. Otherwise each size that is tried is compiled.

    Args:
        generator: ``generator(key, size)`` draws one data set, as in `study`.
        test: Takes that data set. It returns a p-value, True for a rejection, an `Estimate` with a ``p_value``, or one
            of our results that has one. For a one-sided ``alpha``, it must be the one-sided test.
        between: The least and the greatest size to try. Each replicate may cost as much as one of the greatest.
        alpha: A p-value up to this is a rejection.
        replicates: At each size.
        level: Of the bounds, which allow for the Monte Carlo error.

    Examples:
        >>> import jax
        >>> def draw(key, n):
        ...     return 0.2 * n**0.5 + jax.random.normal(key)  # z, for a mean of 0.2 standard deviations
        >>> found = sample_size(draw, lambda z: z > 1.96, between=(10, 1000), key=0, replicates=100_000)
        >>> found.lower <= 197 <= found.upper
        True
    """
    if is_transformed():
        raise ValueError("sample_size runs its own programs, so call it outside jit, vmap and grad.")
    if not (callable(generator) and callable(test)):
        raise ValueError("generator and test must be functions.")
    (low, high), replicates = _read_range(between), whole_number("replicates", replicates, least=100)
    power, alpha = (float(checked(name, x, PROBABILITY, ndim=0)) for name, x in (("power", power), ("alpha", alpha)))
    margin = critical_value(level) * math.sqrt(power * (1 - power) / replicates)
    with keeping_on_device(False):
        runs = Rejections(generator, test, seed_words(key), replicates, alpha, working_dtype(dtype), low, high)
    search, name = Search(runs.power_at, low, high, replicates), runs.name
    if (size := search.least(power)) == math.inf:
        raise ValueError(
            f"The power is only {search.powers[high]:.3f} at {name} = {high}, and {search.powers[low]:.3f} at {low}. "
            f"Raise the end of between. If the power does not rise, check the effect and the side of the test. "
            f"{runs.failures_at(high)}".strip()
        )
    search.measure(int(size) or low)
    lower, upper = (search.least(power + sign * margin) for sign in (-1, 1))
    size = int(search.least(power)) or low
    tried = np.array(sorted(search.powers))
    rejected, failed = np.array([[runs.rejected[x], runs.failed[x].total()] for x in tried]).T
    notes = _doubts(search.powers, runs, size, power)
    if upper == math.inf:
        notes.append(
            f"Even at {name} = {high} the power of {search.powers[high]:.3f} is within Monte Carlo error of the "
            "target, so no size may reach it. It levels off if no more can enrol or fail. Raise between or replicates."
        )
    for note in notes:
        warn(note, UserWarning)
    bounds = int(min(lower, size)), max(upper, size)
    return SampleSize(size, *bounds, power, alpha, float(level), replicates, name, notes, tried, rejected, failed)


def _read_range(between: Any) -> tuple[int, int]:
    if np.shape(between) != (2,):
        raise ValueError(f"between must be the least and the greatest size, such as (100, 1000), got {between!r}.")
    low = whole_number("between[0]", between[0])
    return low, whole_number("between[1]", between[1], least=low + 1)


def _doubts(powers: dict[int, float], runs: Rejections, size: int, target: float) -> list[str]:
    notes, name, sizes = [], runs.name, sorted(powers)
    if powers[sizes[0]] >= target:
        notes.append(
            f"The power is already {powers[sizes[0]]:.3f} at {name} = {sizes[0]}, the least that was allowed. "
            "Lower the start of between, and check that the test holds its level there."
        )
    for smaller, larger in itertools.combinations(sizes, 2):
        (before, after), errors = share(np.array([runs.rejected[x] for x in (smaller, larger)]), runs.replicates)
        if before - after > 4 * np.hypot(*errors):
            notes.append(
                f"The power falls from {before:.3f} at {name} = {smaller} to {after:.3f} at {larger}, so the answer "
                "may not be the least. A test of few counts has such teeth. Try each size nearby in a study."
            )
            break
    failures = runs.failures_at(min(sizes, key=lambda tried: abs(tried - size)))
    return notes + [failures] * bool(failures)


@dataclass(frozen=True, repr=False, eq=False)
class SampleSize:
    """The result of `sample_size`.

    Attributes:
        size: The least that reaches the ``power``.
        lower, upper: Bounds on it, at this ``level``. One that lies outside the range is 0, or infinite.
        name: What the generator calls the size.
        notes: Any warnings.
    """

    size: int
    lower: int
    upper: float
    power: float
    alpha: float
    level: float
    replicates: int
    name: str
    notes: list[str]
    _tried: np.ndarray
    _rejected: np.ndarray
    _failed: np.ndarray

    def to_frame(self) -> "pd.DataFrame":
        """Each ``size`` that was tried, its ``power`` with a Monte Carlo error, and the share of tests that failed."""
        import pandas as pd

        power, error = share(self._rejected, self.replicates)
        return pd.DataFrame(
            {"size": self._tried, "power": power, "power_mcse": error, "failed": self._failed / self.replicates}
        )

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The power at each size that was tried, the curve between them, and the answer."""
        from scipy.special import ndtr, ndtri

        from ..results.draw import draw_chart

        (power, error), edge = share(self._rejected, self.replicates), 0.5 / self.replicates
        sizes = np.linspace(self._tried[0], self._tried[-1], 200)
        curve = ndtr(np.interp(np.sqrt(sizes), np.sqrt(self._tried), ndtri(np.clip(power, edge, 1 - edge))))
        answer = f"{percent(self.power)} power at {self.name} = {self.size:,}"
        series = [
            Series(sizes, curve, "interpolated"),
            Series(self._tried, power, "simulated", "points", (power - 2 * error, power + 2 * error)),
            Series([self._tried[0], self.size, self.size], [self.power, self.power, 0], answer, colour=1),
        ]
        return draw_chart(Chart(self.name, "power", series), ax)

    def __repr__(self) -> str:
        answer = f"SampleSize: {self.name} = {self.size:,} for {percent(self.power)} power at alpha = {self.alpha:g}"
        bounds = (
            f"{percent(self.level)} Monte Carlo interval: {self.lower:,} to {self.upper:,}, "
            f"from {self.replicates:,} replicates at each of {len(self._tried)} sizes"
        )
        return "\n  ".join([answer, bounds, *self.notes])
