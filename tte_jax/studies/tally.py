"""Running sums over replicates, and the measures of performance that they give.

The measures and their Monte Carlo errors are those of Morris, White and Crowther (2019), except that the error
of the empirical SE uses the fourth moment, as estimates are often far from normal.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

BLOCK = 1024
"""Replicates are summed a block at a time, in order, so the sums do not depend on how the work was cut up."""

SUMS = ("ok", "d1", "d2", "d3", "d4", "e2", "e4", "with_se", "se2", "se4", "with_interval", "covered")
"""d is an estimate less the centre, and e is an estimate less the truth. A digit is a power."""
FIGURES = ("value", "se", "lower", "upper", "fit_lower", "fit_upper")
"""Of one estimate. The last two are a result's own bounds."""
PROBE = 8


def probe_of(estimates: np.ndarray) -> np.ndarray:
    """Without a result's own bounds, so that a study is known as it was before those were measured."""
    return estimates[:PROBE, :, :4].copy()


@dataclass
class Tally:
    """One scenario's progress. Arrays have a row for each estimator and estimand."""

    done: int
    rows: list[tuple[str, str]]
    truth: np.ndarray
    centre: np.ndarray
    """Near the estimates, so that their powers lose no digits."""
    sums: np.ndarray
    probe: np.ndarray
    """The first few replicates, by which a checkpoint recognises the functions that made it."""
    fit_sums: np.ndarray | None = None
    """How many results gave bounds of their own, and how many of those covered. Earlier releases stored none."""

    @staticmethod
    def start(rows: list[tuple[str, str]], truth: np.ndarray, first: np.ndarray) -> "Tally":
        """``first`` is (replicates, rows, figures), from the start."""
        values = np.ma.masked_invalid(first[:BLOCK, :, 0])
        centre = np.where(values.count(axis=0) > 0, np.ma.median(values, axis=0).filled(0), truth)
        return Tally(0, rows, truth, centre, np.zeros((len(rows), len(SUMS))), probe_of(first))

    def add(self, estimates: np.ndarray) -> None:
        for start in range(0, len(estimates), BLOCK):
            value, se, lower, upper, fit_lower, fit_upper = np.ascontiguousarray(estimates[start : start + BLOCK].T)
            ok, truth = np.isfinite(value), self.truth[:, None]
            with_se, (with_interval, covered) = ok & np.isfinite(se), _covering(lower, upper, truth, ok)
            d, e2 = np.where(ok, value - self.centre[:, None], 0), np.where(ok, value - truth, 0) ** 2
            d2, se2 = d * d, np.where(with_se, se, 0) ** 2
            self.sums += np.sum(
                [ok, d, d2, d2 * d, d2 * d2, e2, e2 * e2, with_se, se2, se2 * se2, with_interval, covered], axis=-1
            ).T
            self.fit_sums = self.own_counts() + np.sum(_covering(fit_lower, fit_upper, truth, ok), axis=-1).T
        self.done += len(estimates)

    def own_counts(self) -> np.ndarray:
        return np.zeros((len(self.rows), 2)) if self.fit_sums is None else self.fit_sums

    def measures(self) -> dict[str, Any]:
        n, d1, d2, d3, d4, e2, e4, with_se, se2, se4, with_interval, covered = self.sums.T

        def root_mean(total: np.ndarray, of_squares: np.ndarray, count: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            mean = total / count
            spread = np.sqrt(np.maximum(of_squares / count - mean**2, 0) / (count - 1))
            return np.sqrt(mean), np.where(mean == 0, 0, spread / (2 * np.sqrt(mean)))

        def share(hits: np.ndarray, count: Any) -> tuple[np.ndarray, np.ndarray]:
            return hits / count, np.sqrt(hits * (count - hits) / np.power(count, 3.0))

        with np.errstate(all="ignore"):  # a measure with nothing behind it is NaN
            shift = d1 / n
            second = np.maximum(d2 - n * shift**2, 0)
            fourth = d4 - 4 * shift * d3 + 6 * shift**2 * d2 - 3 * n * shift**4
            spread, spread_error = (x * np.sqrt(n / (n - 1)) for x in root_mean(second, fourth, n))
            pairs = {
                "bias": (self.centre - self.truth + shift, spread / np.sqrt(n)),
                "empirical_se": (spread, spread_error),
                "model_se": root_mean(se2, se4, with_se),
                "rmse": root_mean(e2, e4, n),
                "coverage": share(covered, with_interval),
                "failed": share(self.done - n, self.done),
            }
            fit_coverage, fit_error = share(*self.own_counts().T[::-1])
            no_interval = np.where(with_interval > 0, 1 - with_interval / n, np.nan)
        columns = {
            name + suffix: x for name, pair in pairs.items() for suffix, x in zip(("", "_mcse"), pair, strict=True)
        }
        return {
            "truth": self.truth,
            "mean": self.centre + shift,
            **columns,
            "no_interval": no_interval,
            "replicates": self.done,
            "fit_coverage": fit_coverage,
            "fit_coverage_mcse": fit_error,
        }


def _covering(lower: np.ndarray, upper: np.ndarray, truth: np.ndarray, ok: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which estimates have an interval, and which of those hold the truth."""
    with_interval = ok & ~np.isnan(lower) & ~np.isnan(upper)
    return with_interval, with_interval & (lower <= truth) & (truth <= upper)
