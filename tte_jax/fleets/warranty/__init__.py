"""Returns under warranty, from a Nevada chart."""
