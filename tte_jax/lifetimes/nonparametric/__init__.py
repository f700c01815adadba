"""Curves and tests that assume no distribution."""
