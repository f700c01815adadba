"""Run one setting as a study, and measure its intervals against their targets."""

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

import tte_jax as tte


class Bounds(NamedTuple):
    """One replicate's interval, at one point or at several. A forecast's truth differs by replicate.

    A NaN bound counts as no interval, so an open end must be infinite.
    """

    lower: Any
    upper: Any
    truth: Any


class Coverage(NamedTuple):
    """Shares of the intervals that were given, over all their points."""

    covered: float
    error: float
    """The Monte Carlo error of ``covered``."""
    too_high: float
    """The whole interval lies above the truth."""
    too_low: float
    worst: float
    """The coverage at the point where it is lowest."""
    width: float
    """The median."""
    missing: float
    """The share of replicates that gave no interval."""
    bias: float = np.nan
    """Of the interval's middle, for a setting whose estimates lie there."""


class Target(NamedTuple):
    least: float
    most: float = 1.0
    each_side: float = 1.0
    """The most that may miss on one side."""
    each_point: float = 0.0
    widest: float = np.inf
    missing: float = 0.02
    """An interval cannot gain by giving up on the hard replicates."""
    bias: float = np.inf

    def __str__(self):
        span = f"{100 * self.least:.0f}-{self.most:.0%}" if self.most < 1 else f"{self.least:.0%}"
        span += f", bias {self.bias:.3g}" if self.bias < np.inf else ""
        return span + (f", width {self.widest:.3g}" if self.widest < np.inf else "")

    def shortfalls(self, found, replicates=np.inf):
        """What is missed. A share of so many ``replicates`` may pass its bound by two Monte Carlo errors there."""
        given = replicates * (1 - found.missing) if found.missing < 1 else 1

        def slack(bound, count=given):
            return 2 * np.sqrt(bound * (1 - bound) / count)

        one_side = max(found.too_high, found.too_low)
        checks = {
            f"covers under {self.least:.0%}": found.covered >= self.least - slack(self.least),
            f"covers over {self.most:.0%}": found.covered <= self.most + slack(self.most),
            f"misses over {self.each_side:.0%} on a side": one_side <= self.each_side + slack(self.each_side),
            f"a point is under {self.each_point:.0%}": found.worst >= self.each_point - slack(self.each_point),
            f"wider than {self.widest:.4g}": found.width <= self.widest,
            f"biased by over {self.bias:.3g}": self.bias == np.inf or abs(found.bias) <= self.bias,
            f"over {self.missing:.0%} have none": found.missing <= self.missing + slack(self.missing, replicates),
        }
        return [name for name, holds in checks.items() if not holds]


def easy(reference_width=np.inf):
    """Width is no way out.

    The reference is the median width of the uncorrected interval in the same case: Wald's or Greenwood's, or
    else what commit c74e7d8 gave.
    """
    return Target(0.9, most=0.98, widest=1.25 * reference_width)


class Case(NamedTuple):
    parameters: dict[str, float]
    targets: Mapping[str, Target] = MappingProxyType({})
    """By interval. The others are only reported."""


class Setting(NamedTuple):
    """Its cases differ only in floats, so they share one compiled study."""

    draw_and_fit: Callable
    """From a key and a case's parameters to a `Bounds` for each interval, in JAX."""
    intervals: dict[str, int]
    """How many points each has."""
    cases: dict[str, Case]
    replicates: int = 10_000
    with_bias: bool = False
    chunk_size: int | None = None
    """Replicates side by side all wait for the slowest of their fits."""

    def measure(self, replicates=None, key=0):
        """A `Coverage` for each case and interval."""

        def estimates(**bounds):
            return {name: tte.Estimate(x.truth, interval=(x.lower, x.upper)) for name, x in bounds.items()}

        count, scenarios = replicates or self.replicates, [case.parameters for case in self.cases.values()]
        # The truth may differ by replicate, so it travels as the estimate's value, and the study's own is not used.
        unused = {name: np.zeros(points) for name, points in self.intervals.items()}
        with tte.batching(chunk_size=self.chunk_size):
            study = tte.study(
                self.draw_and_fit, estimates, truth=unused, scenarios=scenarios, replicates=count, keep=count, key=key
            )
        kept = study.kept_frame()
        rows = kept.groupby(["scenario", kept.estimand.str.replace(r"\[\d+\]$", "", regex=True)])
        return {
            (case, name): coverage(
                *rows.get_group((number, name))[["lower", "upper", "value"]].to_numpy().T.reshape(3, count, -1),
                with_bias=self.with_bias,
            )
            for number, case in enumerate(self.cases)
            for name in self.intervals
        }


def one_point_each(*names):
    return dict.fromkeys(names, 1)


def coverage(lower, upper, truth, *, with_bias=False):
    """From arrays of (replicates, points). A NaN truth marks a point that does not count."""
    counts = ~np.isnan(truth)
    given = counts & ~np.isnan(lower) & ~np.isnan(upper)
    too_high, too_low = given & (lower > truth), given & (upper < truth)
    covered, total = given & ~too_high & ~too_low, given.sum()
    if not total:
        return Coverage(*[np.nan] * 6, missing=1.0)
    share = covered.sum() / total
    # A replicate's points miss together, so the error is that of a ratio of sums over replicates.
    error = np.linalg.norm(covered.sum(axis=1) - share * given.sum(axis=1)) / total
    seen = given.any(axis=0)
    return Coverage(
        covered=share,
        error=error,
        too_high=too_high.sum() / total,
        too_low=too_low.sum() / total,
        worst=np.min(covered.sum(axis=0)[seen] / given.sum(axis=0)[seen]),
        width=np.median(np.subtract(upper, lower, where=lower < upper, out=np.zeros_like(lower))[given]),
        missing=1 - total / counts.sum(),
        bias=np.mean(((lower + upper) / 2 - truth)[given]) if with_bias else np.nan,
    )
