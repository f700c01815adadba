"""Ensembles of paths of a stochastic differential equation."""
