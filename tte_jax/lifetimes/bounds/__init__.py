"""Intervals that hold their level with few failures, or after a search for change points."""
