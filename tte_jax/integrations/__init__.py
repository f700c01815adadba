"""Thin layers for other libraries, each of which is optional."""
