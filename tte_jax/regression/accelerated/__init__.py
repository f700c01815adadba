"""Accelerated life tests: a regression on stresses, and what it says of the life in use."""
