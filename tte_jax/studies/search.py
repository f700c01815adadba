"""The least size at which a rising, noisy power reaches a target, from few evaluations.

For most tests, the probit of the power is nearly a straight line in the square root of the size. So the search draws
that line between two sizes that enclose the answer, and closes in until both are near enough to read it off.
"""

import math
from collections.abc import Callable
from statistics import NormalDist

_NEAR = 0.3
"""In probits. For a power of 80%, that is from 71% to 87%."""


class Search:
    """``powers`` has the power at each size that was tried."""

    def __init__(self, power_at: Callable[[int], float], low: int, high: int, replicates: int) -> None:
        self._power_at, self._edge = power_at, 0.5 / replicates
        self.powers = {size: power_at(size) for size in (high, low)}

    def least(self, target: float) -> float:
        """It is 0 if the smallest size reaches the ``target``, and infinite if the largest does not."""
        if self.powers[max(self.powers)] < target or self.powers[min(self.powers)] >= target:
            return math.inf if self.powers[max(self.powers)] < target else 0
        while True:
            below = max(size for size, power in self.powers.items() if power < target)
            above = min(size for size in self.powers if size > below)
            short, over = (abs(self._probit(self.powers[size]) - self._probit(target)) for size in (below, above))
            if above - below == 1 or max(short, over) <= _NEAR:
                return max(math.ceil(_between(below, above, short / ((short + over) or 1))), below + 1)
            # Aim a little towards the further end, to replace that one. The limits keep each step from being tiny.
            aim = (short + math.copysign(_NEAR / 2, over - short)) / (short + over)
            guess = _between(below, above, min(max(aim, 0.05), 0.95))
            if self.powers[above] > 1 - self._edge:  # a power of 1 does not say how far off it is
                guess = min(guess, math.sqrt(below * above))
            self.measure(min(max(round(guess), below + 1), above - 1))

    def measure(self, size: int) -> None:
        if size not in self.powers:
            self.powers[size] = self._power_at(size)

    def _probit(self, power: float) -> float:
        return NormalDist().inv_cdf(min(max(power, self._edge), 1 - self._edge))


def _between(below: int, above: int, share: float) -> float:
    return (math.sqrt(below) * (1 - share) + math.sqrt(above) * share) ** 2 - 1e-9
