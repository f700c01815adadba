"""From whatever a user passes to arrays. This file imports nothing, so that `codes` and `containers` load no JAX."""
