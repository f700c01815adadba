"""Simulation studies over any estimator."""
