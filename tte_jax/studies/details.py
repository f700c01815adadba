"""What a study counts beside its main sums: rejections, widths, failures by status, and pairs of estimators."""

import itertools
from dataclasses import dataclass

import numpy as np

from .means import Means, as_columns, share
from .near_mean import NearMean
from .replicate import status_name

DETAILS = ("power", "interval_width", "bias_eliminated_coverage")
"""The measures that come from here. A checkpoint before version 3 has none of it."""
DIFFERENCES = ("bias", "mse", "coverage", "power", "interval_width")
_PAIRS_AT_ONCE = 64


def pairs_of(rows: list[tuple[str, str]]) -> np.ndarray:
    """Each two rows with one estimand, the earlier first."""
    alike: dict[str, list[int]] = {}
    for row, (_, estimand) in enumerate(rows):
        alike.setdefault(estimand, []).append(row)
    return np.array([pair for same in alike.values() for pair in itertools.combinations(same, 2)], int).reshape(-1, 2)


@dataclass
class Details:
    alpha: float
    pairs: np.ndarray
    by_row: Means
    """(rows, 2) Of the rejections, and of the widths."""
    by_pair: Means
    """(pairs, 7) Of the `DIFFERENCES`, and then of each one's own value, where both succeeded."""
    failures: dict[str, np.ndarray]
    """By the name of the status, a count for each row."""
    near_mean: list[NearMean]

    @staticmethod
    def start(rows: list[tuple[str, str]], alpha: float) -> "Details":
        pairs = pairs_of(rows)
        by_pair = Means.empty(len(pairs), len(DIFFERENCES) + 2)
        return Details(alpha, pairs, Means.empty(len(rows), 2), by_pair, {}, [NearMean() for _ in rows])

    def add(self, block: np.ndarray, truth: np.ndarray, mean: np.ndarray, error: np.ndarray) -> None:
        """``block`` is (figures, rows, replicates). ``mean`` and its ``error`` take it in already."""
        status = block[-1]
        value, _, lower, upper, _, _, p_value = np.where(status == 0, block[:-1], np.nan)
        rejected = np.where(np.isnan(p_value), np.nan, p_value <= self.alpha)
        with np.errstate(invalid="ignore", over="ignore"):
            width = upper - lower
            self.by_row.add(np.stack([rejected, width], axis=1))
            if len(self.pairs):
                covered = np.where(np.isnan(width + truth), np.nan, (lower <= truth) & (truth <= upper))
                self._add_pairs(np.stack([value - truth, (value - truth) ** 2, covered, rejected, width], axis=1))
        for code in np.unique(status[status != 0]):
            name = status_name(code)
            self.failures[name] = self.failures.get(name, 0) + (status == code).sum(axis=-1)
        for row in np.flatnonzero((lower <= upper).any(axis=-1)):
            self.near_mean[row].add(lower[row], upper[row], mean[row], error[row])

    def _add_pairs(self, figures: np.ndarray) -> None:
        for start in range(0, len(self.pairs), _PAIRS_AT_ONCE):
            where = slice(start, start + _PAIRS_AT_ONCE)
            first, second = figures[self.pairs[where].T]
            own = first[:, :1] + 0 * second[:, :1], second[:, :1] + 0 * first[:, :1]
            self.by_pair.add(np.concatenate([first - second, *own], axis=1), where)

    def measures(self, mean: np.ndarray, with_interval: np.ndarray) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        (tested, _), (rejected, _), _ = self.by_row.parts.swapaxes(1, 2)
        width, error = self.by_row.with_errors()
        holding = np.array([near.holding(own) for near, own in zip(self.near_mean, mean, strict=True)])
        found = share(rejected, tested), (width[:, 1], error[:, 1]), share(holding, with_interval)
        return dict(zip(DETAILS, found, strict=True))

    def differences(self, chosen: np.ndarray, sign: int) -> dict[str, np.ndarray]:
        """For the ``chosen`` pairs, the first less the second. With a ``sign`` of -1 they are the other way round."""
        means = Means(self.by_pair.parts[:, chosen])
        (mean, error), (count, _, variance) = means.with_errors(), means.moments()
        measures = {name: (sign * mean[:, k], error[:, k]) for k, name in enumerate(DIFFERENCES)}
        first, second = variance[:, -2:].T[::sign]
        with np.errstate(all="ignore"):
            squared_correlation = np.minimum((first + second - variance[:, 0]) ** 2 / (4 * first * second), 1)
            ratio = second / first
            measures["precision_gain"] = ratio - 1, 2 * ratio * np.sqrt((1 - squared_correlation) / (count[:, 0] - 1))
        return as_columns(measures) | {"pairs": count.max(axis=1).astype(int)}
