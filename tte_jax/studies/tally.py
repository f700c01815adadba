"""Running sums over replicates, and the measures of performance that they give.

The measures and their Monte Carlo errors are those of Morris, White and Crowther (2019), except that the error
of the empirical SE uses the fourth moment, as estimates are often far from normal.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .details import DETAILS, Details
from .means import as_columns, share
from .near_mean import REACH

BLOCK = 1024
"""Replicates are summed a block at a time, in order, so the sums do not depend on how the work was cut up."""

SUMS = ("ok", "d1", "d2", "d3", "d4", "e2", "e4", "with_se", "se2", "se4", "with_interval", "covered")
"""d is an estimate less the centre, and e is an estimate less the truth. A digit is a power."""
MEASURES = (
    "bias",
    "empirical_se",
    "model_se",
    "rmse",
    "coverage",
    "fit_coverage",
    "failed",
    "model_se_error",
    *DETAILS,
)
SHARES = ("coverage", "fit_coverage", "failed", "power", "bias_eliminated_coverage")
PROBE = 8
HEAVY_TAILS = (
    "In some rows a few extreme estimates make up most of the variance. Their bias, standard errors and RMSE are then "
    "less certain than the Monte Carlo errors say."
)


def probe_of(estimates: np.ndarray) -> np.ndarray:
    """The value, its error, its bounds and the p-value. A checkpoint before version 3 has the first four."""
    return estimates[:PROBE, :, [0, 1, 2, 3, 6]]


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
    details: Details | None = None
    """None if an earlier release began the scenario."""

    @staticmethod
    def start(rows: list[tuple[str, str]], truth: np.ndarray, first: np.ndarray, alpha: float) -> "Tally":
        """``first`` is (replicates, rows, figures), from the start."""
        values = np.ma.masked_invalid(first[:BLOCK, :, 0])
        centre = np.where(values.count(axis=0) > 0, np.ma.median(values, axis=0).filled(0), truth)
        sums = np.zeros((len(rows), len(SUMS)))
        return Tally(0, rows, truth, centre, sums, probe_of(first), details=Details.start(rows, alpha))

    def add(self, estimates: np.ndarray) -> None:
        for start in range(0, len(estimates), BLOCK):
            block = np.ascontiguousarray(estimates[start : start + BLOCK].T)
            value, se, lower, upper, fit_lower, fit_upper, _, status = block
            ok, truth = status == 0, self.truth[:, None]
            with_se, (with_interval, covered) = ok & np.isfinite(se), _covering(lower, upper, truth, ok)
            d, e2 = np.where(ok, value - self.centre[:, None], 0), np.where(ok, value - truth, 0) ** 2
            d2, se2 = d * d, np.where(with_se, se, 0) ** 2
            self.sums += np.sum(
                [ok, d, d2, d2 * d, d2 * d2, e2, e2 * e2, with_se, se2, se2 * se2, with_interval, covered], axis=-1
            ).T
            self.fit_sums = self.own_counts() + np.sum(_covering(fit_lower, fit_upper, truth, ok), axis=-1).T
            if self.details is not None:
                self.details.add(block, truth, *self._mean())
        self.done += len(estimates)

    def settle(self, *, for_good: bool) -> None:
        """Let go of what only further replicates would need, or of most of it."""
        for near, mean, error in zip(self.details.near_mean if self.details else [], *self._mean(), strict=False):
            near.narrow(mean, 0 if for_good else REACH * error)

    def _mean(self) -> tuple[np.ndarray, np.ndarray]:
        """With its Monte Carlo error, roughly."""
        n, d1, d2 = self.sums.T[:3]
        with np.errstate(all="ignore"):
            return self.centre + d1 / n, np.sqrt(np.maximum(d2 - d1**2 / n, 0)) / n

    def has_heavy_tails(self) -> bool:
        """The relative error of the spread nears a half where one estimate makes all of it."""
        found = self.measures()
        return bool(np.any((found["empirical_se_mcse"] > 0.25 * found["empirical_se"]) & (self.sums[:, 0] >= 100)))

    def has_lost_its_mean(self) -> bool:
        found = self.measures()
        is_lost = np.isnan(found["bias_eliminated_coverage"]) & ~np.isnan(found["no_interval"] + found["mean"])
        return self.details is not None and bool(is_lost.any())

    def own_counts(self) -> np.ndarray:
        return np.zeros((len(self.rows), 2)) if self.fit_sums is None else self.fit_sums

    def measures(self) -> dict[str, Any]:
        n, d1, d2, d3, d4, e2, e4, with_se, se2, se4, with_interval, covered = self.sums.T

        def root_mean(total: np.ndarray, of_squares: np.ndarray, count: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            mean = total / count
            spread = np.sqrt(np.maximum(of_squares / count - mean**2, 0) / (count - 1))
            return np.sqrt(mean), np.where(mean == 0, 0, spread / (2 * np.sqrt(mean)))

        unknown, if_true = np.full_like(n, np.nan), np.where(np.isnan(self.truth), np.nan, 1)
        with np.errstate(all="ignore"):  # a measure with nothing behind it is NaN
            shift = d1 / n
            second = np.maximum(d2 - n * shift**2, 0)
            fourth = d4 - 4 * shift * d3 + 6 * shift**2 * d2 - 3 * n * shift**4
            spread, spread_error = (x * np.sqrt(n / (n - 1)) for x in root_mean(second, fourth, n))
            pairs = {
                "bias": (self.centre - self.truth + shift, if_true * spread / np.sqrt(n)),
                "empirical_se": (spread, spread_error),
                "model_se": root_mean(se2, se4, with_se),
                "rmse": root_mean(e2, e4, n),
                "coverage": share(covered * if_true, with_interval),
                "failed": share(self.done - n, self.done),
            }
            with_own, covered_by_own = self.own_counts().T
            model_se, model_error = pairs["model_se"]
            ratio_error = np.sqrt(model_error**2 + model_se**2 / (2 * (n - 1))) / spread
            later = {
                "fit_coverage": share(covered_by_own * if_true, with_own),
                "model_se_error": (model_se / spread - 1, ratio_error),
                **dict.fromkeys(DETAILS, (unknown, unknown)),
                **(self.details.measures(self.centre + shift, with_interval) if self.details else {}),
            }
            no_interval = np.where(with_interval > 0, 1 - with_interval / n, np.nan)
        return {
            "truth": self.truth,
            "mean": self.centre + shift,
            **as_columns(pairs),
            "no_interval": no_interval,
            "replicates": self.done,
            **as_columns(later),
        }


def _covering(lower: np.ndarray, upper: np.ndarray, truth: np.ndarray, ok: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which estimates have an interval, and which of those hold the truth."""
    with_interval = ok & ~np.isnan(lower) & ~np.isnan(upper)
    return with_interval, with_interval & (lower <= truth) & (truth <= upper)
