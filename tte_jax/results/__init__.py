"""The result base, statuses, frames and figures.

This file imports nothing, so that the command line can name a chart without loading JAX.
"""
