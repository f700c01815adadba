"""Running means with their Monte Carlo errors."""

from dataclasses import dataclass

import numpy as np


@dataclass
class Means:
    """Of values that come in blocks along their last axis, and are NaN where there is none."""

    parts: np.ndarray
    """The counts, the totals, and the sums of squares about the means."""

    @staticmethod
    def empty(*shape: int) -> "Means":
        return Means(np.zeros((3, *shape)))

    def add(self, values: np.ndarray, where: slice = slice(None)) -> None:
        """The blocks are merged by Chan's rule, so a large mean costs no digits."""
        is_given, (count, total, squares) = ~np.isnan(values), self.parts[:, where]
        with np.errstate(all="ignore"):
            more, added = is_given.sum(axis=-1), np.where(is_given, values, 0).sum(axis=-1)
            within = (np.where(is_given, values - (added / more)[..., None], 0) ** 2).sum(axis=-1)
            between = (added / more - total / count) ** 2 * (count * more / (count + more))
            self.parts[:, where] = (
                count + more,
                total + added,
                squares + within + np.where(count * more > 0, between, 0),
            )

    def moments(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The counts, means and variances."""
        count, total, squares = self.parts
        with np.errstate(all="ignore"):
            return count, total / count, np.where(count > 1, squares / (count - 1), np.nan)

    def with_errors(self) -> tuple[np.ndarray, np.ndarray]:
        count, mean, variance = self.moments()
        return mean, np.sqrt(variance / count)


def share(hits: np.ndarray, count: np.ndarray | int) -> tuple[np.ndarray, np.ndarray]:
    """With its binomial error. Both are NaN if the count is 0."""
    with np.errstate(all="ignore"):
        return hits / count, np.sqrt(hits * (count - hits) / np.power(count, 3.0))


def as_columns(measures: dict[str, tuple[np.ndarray, np.ndarray]]) -> dict[str, np.ndarray]:
    return {name + end: x for name, pair in measures.items() for end, x in zip(("", "_mcse"), pair, strict=True)}
