"""Errors, resampling, expectations and batches for a function that the user wrote."""
