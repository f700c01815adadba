"""The population as five numbers: its centre in (log shape, level), and the symmetric root of its covariance.

    (centre[0], centre[1], root[0, 0], root[0, 1], root[1, 1])

A spread of 0 is then an ordinary point, and no bound. A triangular root would be singular where only the levels differ.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...numerics.arrays import safe_divide, safe_sqrt

ROOT_BASIS = np.array([[[1, 0], [0, 0]], [[0, 1], [1, 0]], [[0, 0], [0, 1]]])
"""The derivative of the root in each of its three numbers."""


def root_of(population: Array) -> Float[Array, "2 2"]:
    return jnp.array([[population[2], population[3]], [population[3], population[4]]])


def with_covariance(population: Array, covariance: Array, root_determinant: Array) -> Array:
    """The same centre, with the positive root of ``covariance``."""
    sums = jnp.stack([covariance[0, 0] + root_determinant, covariance[0, 1], covariance[1, 1] + root_determinant])
    return jnp.append(population[:2], safe_divide(sums, safe_sqrt(sums[0] + sums[2])))


def with_positive_root(population: Array) -> Array:
    """The same population. Its other roots can be singular points of the search."""
    root = root_of(population)
    return with_covariance(population, root @ root, jnp.abs(determinant(root)))


def determinant(matrix: Array) -> Array:
    return matrix[0, 0] * matrix[1, 1] - matrix[0, 1] * matrix[1, 0]


def to_triangular(root: Array) -> Float[Array, "2 2"]:
    """The rotation that makes ``root @ rotation`` lower triangular."""
    size = safe_sqrt(root[0] @ root[0])
    cosine, sine = safe_divide(root[0, 0], size, 1), safe_divide(root[0, 1], size)
    return jnp.array([[cosine, -sine], [sine, cosine]])
