"""Randomised trials: their simulator, and the tests that are used beside the log-rank."""
