"""A table of many fleets, fitted in parts on Dask."""
