"""Batches, the runner, compiled programs, hosts, and all that differs by platform.

This file imports nothing, so that `atomic` loads without JAX.
"""
