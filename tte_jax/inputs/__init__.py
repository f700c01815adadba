"""From a table to an estimator's arguments: lifetimes, event times, counts, periods and revisions."""
