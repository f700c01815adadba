"""The accelerated failure time model."""
