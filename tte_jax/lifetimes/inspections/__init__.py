"""Failures that are known only to lie between two inspections."""
