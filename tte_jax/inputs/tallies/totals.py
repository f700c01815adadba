"""A total among the rows that it sums. It is known by its counts, whatever its name."""

from typing import NamedTuple

import numpy as np

# Counts near n agree by chance about once in sqrt(4 pi n) times. Over all periods, the odds must pass 1,000 to 1.
_CONVINCING = np.log(1000)
_NEAR, _FEWEST_NEAR, _LEAST_NEAR_COUNT = 0.02, 5, 20


class Totals(NamedTuple):
    """For each group, whether one of its entries is the sum of the others."""

    exact: np.ndarray
    """In every period, and too often for chance."""
    near: np.ndarray
    """In most periods, to within a little, as with a total that also holds unassigned cases."""


def total_group(series: list[np.ndarray]) -> int | None:
    """The row of the (groups, periods) series that is the sum of the others, if there is one."""
    if len(series[0]) < 3:
        return None
    *_, second, largest = np.argsort(np.nansum(series[0], axis=1), kind="stable").tolist()
    triples = []  # The two largest and all the rest are enough to tell.
    for values in series:
        two = np.nan_to_num(values[[largest, second]])
        triples.append(np.vstack([two, np.nansum(values, axis=0) - two.sum(axis=0)]))
    periods = series[0].shape[1]
    found = find_totals(np.tile(np.arange(periods), 3), [triple.ravel() for triple in triples], (1, periods))
    return largest if found.exact[0] else None


def find_totals(slot: np.ndarray, series: list[np.ndarray], shape: tuple[int, int]) -> Totals:
    """`slot` places each entry of the series in (groups, periods)."""

    def summed(weights: np.ndarray) -> np.ndarray:
        return np.bincount(slot, weights, shape[0] * shape[1]).reshape(shape)

    always, evidence, near = np.ones(shape[0], bool), np.zeros(shape[0]), np.zeros(shape[0], bool)
    for values in map(np.nan_to_num, series):
        half = summed(values) / 2
        miss = np.abs(values - half.ravel()[slot])
        matches = (summed(miss <= 1e-9 * np.abs(values)) > 0) | (half == 0)
        # Two equal entries show nothing, and nor does a period that repeats the last, as running totals do.
        telling = (summed(values != 0) > 2) & (np.diff(half, prepend=0) != 0)
        always &= matches.all(axis=1)
        evidence += np.sum(np.log1p(4 * np.pi * np.abs(half)) / 2, axis=1, where=telling)
        # Two large entries that are nearly equal are both near the half.
        close = matches | (summed(miss <= _NEAR * np.abs(values)) == 1)
        telling &= half >= _LEAST_NEAR_COUNT
        near |= np.sum(close & telling, axis=1) >= np.maximum(0.8 * telling.sum(axis=1), _FEWEST_NEAR)
    exact = always & (evidence >= _CONVINCING)
    return Totals(exact, near & ~exact)
