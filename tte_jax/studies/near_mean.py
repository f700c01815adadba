"""How many intervals hold the mean of the estimates, which is known only when all have been seen.

The number that hold a point rises by one at each lower bound, and falls past each upper one. The mean settles as the
replicates come, so only the steps near it need be kept: about the square root of their number.
"""

from dataclasses import dataclass, field

import numpy as np

_STEPS_KEPT_ANYWAY, _MOST_STEPS = 2**12, 2**16
REACH = 8
"""The Monte Carlo errors by which the mean may yet move."""


@dataclass
class NearMean:
    """``base`` intervals hold ``low``. From there to ``high``, the number changes by ``jumps`` at the ``places``."""

    low: float = -np.inf
    high: float = np.inf
    base: float = 0.0
    places: np.ndarray = field(default_factory=lambda: np.empty(0))
    jumps: np.ndarray = field(default_factory=lambda: np.empty(0))

    def add(self, lower: np.ndarray, upper: np.ndarray, mean: float, error: float) -> None:
        """``mean`` and its ``error`` are those so far. Bounds that are NaN or reversed hold nothing."""
        is_interval = lower <= upper
        places = np.concatenate([lower[is_interval], np.nextafter(upper[is_interval], np.inf)])
        self._take(places, np.repeat([1.0, -1.0], len(places) // 2))
        if len(self.places) > _STEPS_KEPT_ANYWAY:
            self.narrow(mean, REACH * error)

    def narrow(self, mean: float, reach: float) -> None:
        """Give up what lies out of the mean's ``reach``. A mean that has left may come back, so it narrows nothing."""
        if not np.isfinite(mean):
            self.high = self.low
        elif self.low <= mean <= self.high:
            reach += 4 * np.spacing(abs(mean))
            self.low, self.high = max(self.low, mean - reach), min(self.high, mean + reach)
        elif len(self.places) > _MOST_STEPS:
            self.high = self.low
        else:
            return
        places, inverse = np.unique(self.places, return_inverse=True)
        jumps, self.places, self.jumps = np.bincount(inverse, self.jumps), np.empty(0), np.empty(0)
        self._take(places, jumps)

    def holding(self, mean: float) -> float:
        """NaN if the mean has moved further than its error allowed, as it can where the variance is infinite."""
        return self.base + self.jumps[self.places <= mean].sum() if self.low <= mean <= self.high else np.nan

    def _take(self, places: np.ndarray, jumps: np.ndarray) -> None:
        self.base += jumps[places <= self.low].sum()
        is_near = (places > self.low) & (places <= self.high)
        self.places, self.jumps = np.append(self.places, places[is_near]), np.append(self.jumps, jumps[is_near])

    def as_array(self) -> np.ndarray:
        return np.concatenate([[self.low, self.high, self.base], self.places, self.jumps])

    @staticmethod
    def from_array(array: np.ndarray) -> "NearMean":
        return NearMean(*array[:3].tolist(), *array[3:].reshape(2, -1))
