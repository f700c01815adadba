"""A fleet's likelihood in the two parameters that vary between fleets: its log shape and its level.

Both pooled models have the likelihood of `lifetimes`, in z = a y - b for the shape a and the log time y. For lifetimes
the level is the log scale, and b = a level. Crow and AMSAA's power law is a Weibull whose failures leave nobody's
watch. Its level is the log of the mean count at the reference time, and b = -level.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ...engine.platform import map_independent
from ...numerics.precision import by_precision
from ...survival.families import Family, StandardLaw, standard_law
from ...survival.likelihood import Sample, expand


class Terms(NamedTuple):
    """The log-likelihood and its derivatives, at any number of points."""

    value: Array
    by_shape: Array
    by_level: Array
    shape_curvature: Array
    mixed_curvature: Array
    level_curvature: Array


class LinearTerms(NamedTuple):
    """The same in (a, b), as separate numbers, which XLA vectorises over the nodes."""

    value: Array
    by_a: Array
    by_b: Array
    aa: Array
    ab: Array
    bb: Array


class Model(NamedTuple):
    sample_of: Callable[..., Sample]
    """From one fleet's columns."""
    family: str | Family
    is_growth: bool
    is_shape_fixed: bool

    @property
    def law(self) -> StandardLaw:
        return standard_law(self.family)

    def b_per_level(self, log_shape: Array) -> Array:
        return -jnp.ones_like(log_shape) if self.is_growth else jnp.exp(log_shape)

    @property
    def power(self) -> int:
        """Log quantiles, or log mean counts, are linear in the level and in this power of the shape: the slope."""
        return 1 if self.is_growth else -1

    def has_scaling_hazards(self, upper: Any) -> bool:
        """Whether the level only multiplies a sum of hazards, as a Weibull's does without inspections."""
        return self.law.has_proportional_hazards and upper is None

    def terms(self, sample: Sample, log_shape: Array, level: Array, *, is_exact: bool = True) -> Terms:
        """At one point. Unless it ``is_exact``, the curvature is Gauss and Newton's, which is safer far out."""
        return self._chained(self._linear_terms(sample, log_shape, level), log_shape, level, is_exact)

    def along_levels(self, sample: Sample, log_shapes: Array, near: Array) -> Callable[[Array], Terms]:
        """`terms` for (shapes, levels) nodes, as a function of levels that lie ``near`` one for each shape.

        Where the hazards scale, one pass over the rows serves every level of a shape.
        """
        if not self.has_scaling_hazards(sample.upper):
            at_shape = jax.vmap(functools.partial(self.terms, sample), (None, 0))
            return functools.partial(map_independent, at_shape, log_shapes)
        # The pass is made where the greatest hazard is moderate, as a far node's would overflow.
        latest = sample.last_exit
        highest, per_level = jnp.exp(log_shapes) * jnp.where(latest > -jnp.inf, latest, 0), self.b_per_level(log_shapes)
        near = jax.lax.stop_gradient(jnp.clip(per_level * near, highest - 3, highest + 20) / per_level)
        linear = jax.vmap(lambda *node: self._linear_terms(sample, *node))(log_shapes, near)
        there, log_shapes, near = jax.tree.map(lambda x: x[:, None], (linear, log_shapes, near))
        d = sample.failures.sum()

        def terms(levels: Array) -> Terms:
            fall = self.b_per_level(log_shapes) * (levels - near)
            factor = jnp.exp(jnp.minimum(-fall, by_precision(fall, double=100, single=25)))
            of_failures, gain = d * jnp.exp(-2 * log_shapes), factor - 1
            here = LinearTerms(
                value=there.value - d * fall - gain * there.bb,  # bb is the sum of the hazards
                by_a=there.by_a + gain * there.ab,
                by_b=there.by_b + gain * there.bb,
                aa=of_failures + factor * (there.aa - of_failures),
                ab=factor * there.ab,
                bb=factor * there.bb,
            )
            return self._chained(here, log_shapes, levels, True)

        return terms

    def _linear_terms(self, sample: Sample, log_shape: Array, level: Array) -> LinearTerms:
        point = jnp.stack([jnp.exp(log_shape), self.b_per_level(log_shape) * level])
        value, (by_a, by_b), ((aa, ab), (_, bb)) = expand(self.law, point, sample)
        return LinearTerms(value, by_a, by_b, aa, ab, bb)

    def _chained(self, here: LinearTerms, log_shape: Array, level: Array, is_exact: bool) -> Terms:
        a, per_level = jnp.exp(log_shape), self.b_per_level(log_shape)
        mixed = 0 if self.is_growth else per_level  # the derivative of b in both
        per_shape = mixed * level
        by_shape = here.by_a * a + here.by_b * per_shape
        return Terms(
            value=here.value,
            by_shape=by_shape,
            by_level=here.by_b * per_level,
            shape_curvature=here.aa * a**2 + (2 * here.ab * a + here.bb * per_shape) * per_shape - is_exact * by_shape,
            mixed_curvature=(here.ab * a + here.bb * per_shape) * per_level - is_exact * here.by_b * mixed,
            level_curvature=here.bb * per_level**2,
        )
