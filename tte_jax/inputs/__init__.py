"""From a table to an estimator's arguments: lifetimes, event times, counts, periods and revisions."""

from .revisions import CleanCounts, Revision, clean_counts

__all__ = ["CleanCounts", "Revision", "clean_counts"]
