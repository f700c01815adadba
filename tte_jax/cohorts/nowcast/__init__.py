"""Counts whose reports are still coming in."""
