"""Whether two devices agree: to rounding, or in distribution where rounding can change what is drawn."""

import jax
import numpy as np

TOLERANCE = 1e-6
"""Solvers stop at slightly different points on devices that round differently."""
KEYS = 16
_MOST_ERRORS = 6


def _arrays(output):
    """What only tells how a solver got there is left out."""
    return [
        np.asarray(leaf, float)
        for path, leaf in jax.tree.leaves_with_path(output)
        if getattr(path[-1] if path else None, "name", None) not in ("steps", "gap", "decrement")
    ]


def _have_the_same_gaps(mine, theirs):
    finite = np.isfinite(theirs)
    return mine.shape == theirs.shape and np.array_equal(
        np.where(finite, np.isfinite(mine), mine), np.where(finite, True, theirs), equal_nan=True
    )


def difference(found, expected):
    """The largest difference between two outputs, relative to each array's largest value. Infinite if NaNs differ."""
    worst = 0.0
    for mine, theirs in zip(_arrays(found), _arrays(expected), strict=True):
        if not _have_the_same_gaps(mine, theirs):
            return np.inf
        if (finite := np.isfinite(theirs)).any():
            worst = max(worst, np.abs(mine[finite] - theirs[finite]).max() / (np.abs(theirs[finite]).max() or 1))
    return worst


def agree_in_distribution(found, expected):
    """Whether two lists of outputs, one for each of the `KEYS`, could come from the same law.

    No number may lie wholly to one side, which chance does once in 300 million. And over a whole array, the numbers
    must have the same level and the same spread.
    """
    stacks = (map(np.stack, zip(*map(_arrays, outputs), strict=True)) for outputs in (found, expected))
    for mine, theirs in zip(*stacks, strict=True):
        if not _have_the_same_gaps(mine, theirs):
            return False
        both = np.nan_to_num([mine, theirs], posinf=0, neginf=0).reshape(2, len(mine), -1)
        rounding = TOLERANCE * np.abs(both).max(initial=0)
        if np.any(both.min(axis=1) > both.max(axis=1)[::-1] + rounding):
            return False
        both = both[..., np.ptp(both, axis=(0, 1)) > rounding]
        if both.size:
            standard = (both - both.mean(axis=(0, 1))) / both.std(axis=(0, 1))
            for of_each_run in (standard.mean(axis=-1), (standard**2).mean(axis=-1)):
                error = np.sqrt(of_each_run.var(axis=1, ddof=1).sum() / len(mine))
                if np.ptp(of_each_run.mean(axis=1)) > _MOST_ERRORS * error + TOLERANCE:
                    return False
    return True
