"""Curves that are averaged over a population, as if all of it had each value of a covariate."""
