"""Counts that scatter more than Poisson counts, and in streaks."""
