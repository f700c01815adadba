"""Symmetric systems that are block tridiagonal but for a few dense rows, solved in time linear in their size.

The unknowns are a chain of equal blocks and a small *border* that touches them all. The matrix is a sum of *links*.
Link m is dense over block m, block m + 1 and the border, in that order.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float


class BorderedSolution(NamedTuple):
    chain: Float[Array, "blocks block"]
    border: Float[Array, " border"]
    inverse: Float[Array, "links link link"]
    """The entries of the inverse matrix that lie within each link."""

    def by_link(self) -> Float[Array, "links link"]:
        border = jnp.broadcast_to(self.border, (len(self.inverse), len(self.border)))
        return jnp.concatenate([self.chain[:-1], self.chain[1:], border], axis=1)


class _Eliminated(NamedTuple):
    """A block, given the next block and the border: it has mean ``offset - gain @ those`` and this covariance."""

    offset: Array
    gain: Array
    covariance: Array


def solve_bordered(
    links: Float[Array, "links link link"], chain: Float[Array, "blocks block"], border: Float[Array, " border"]
) -> BorderedSolution:
    """Solve the positive definite system whose right-hand side is ``chain`` and ``border``.

    Read as a normal distribution's precision, this is a filter that sums out one block after another, and a
    smoother that comes back for their means and covariances.
    """
    block = chain.shape[1]

    def with_gap(x: Array, axis: int) -> Array:
        """From a block and the border to a whole link, with zeros for its second block."""
        first, rest = jnp.split(x, [block], axis)
        return jnp.concatenate([first, jnp.zeros_like(first), rest], axis)

    def without_gap(x: Array, axis: int) -> Array:
        first, _, rest = jnp.split(x, [block, 2 * block], axis)
        return jnp.concatenate([first, rest], axis)

    def eliminate(carried: tuple[Array, Array], link: tuple[Array, Array]) -> tuple[tuple[Array, Array], _Eliminated]:
        matrix = link[0] + with_gap(with_gap(carried[0], 0), 1)
        side = jnp.concatenate([carried[1][:block], link[1], carried[1][block:]])
        covariance, coupling = _inverse(matrix[:block, :block]), matrix[:block, block:]
        gain = covariance @ coupling
        remaining = matrix[block:, block:] - coupling.T @ gain, side[block:] - side[:block] @ gain
        return remaining, _Eliminated(covariance @ side[:block], gain, covariance)

    def restore(later: tuple[Array, Array], own: _Eliminated) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        mean, covariance = later
        cross = -own.gain @ covariance
        whole = jnp.block([[own.covariance - cross @ own.gain.T, cross], [cross.T, covariance]])
        own_mean = own.offset - own.gain @ mean
        return (jnp.append(own_mean, mean[block:]), without_gap(without_gap(whole, 0), 1)), (own_mean, whole)

    side = jnp.append(chain[0], border)
    (matrix, side), eliminated = jax.lax.scan(eliminate, (jnp.diag(0 * side), side), (links, chain[1:]))
    covariance = _inverse(matrix)
    last = covariance @ side
    _, (means, inverse) = jax.lax.scan(restore, (last, covariance), eliminated, reverse=True)
    return BorderedSolution(jnp.concatenate([means, last[None, :block]]), last[block:], inverse)


def _inverse(matrix: Array) -> Array:
    lower = jax.lax.linalg.cholesky(matrix, symmetrize_input=False)
    root = jax.lax.linalg.triangular_solve(lower, jnp.eye(len(matrix), dtype=matrix.dtype), left_side=True, lower=True)
    return root.T @ root
