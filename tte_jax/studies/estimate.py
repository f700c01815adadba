"""What an estimator tells a study."""

from typing import Any, NamedTuple, Self

import jax
from jaxtyping import ArrayLike


class _Tuple(NamedTuple):
    value: ArrayLike | None
    se: ArrayLike | None
    interval: tuple[ArrayLike, ArrayLike] | None
    ok: ArrayLike


@jax.tree_util.register_pytree_node_class
class Estimate(_Tuple):
    """What an estimator or a test tells a study. It unpacks as its first four fields.

    Args:
        value, se: The estimate and its standard error. A test need give neither.
        interval: The lower and the upper bound. Without it, coverage is that of value +- z se.
        ok: Whether the fit succeeded. One whose ``value`` is not finite, or whose ``p_value`` is NaN, did not.
        p_value: For the study's ``power``.
        status: A fit's ``status``, in place of ``ok``, so that `Study.failures` can say why it failed.
    """

    p_value: ArrayLike | None = None
    status: ArrayLike | None = None

    def __new__(
        cls,
        value: ArrayLike | None = None,
        se: ArrayLike | None = None,
        interval: tuple[ArrayLike, ArrayLike] | None = None,
        ok: ArrayLike = True,
        *,
        p_value: ArrayLike | None = None,
        status: ArrayLike | None = None,
    ) -> Self:
        estimate = super().__new__(cls, value, se, interval, ok)
        estimate.p_value, estimate.status = p_value, status
        return estimate

    def _asdict(self) -> dict[str, Any]:  # pyright: ignore[reportIncompatibleMethodOverride]
        return super()._asdict() | {name: x for name, x in vars(self).items() if x is not None}

    def _replace(self, **changes: Any) -> Self:  # pyright: ignore[reportIncompatibleMethodOverride]
        return type(self)(**self._asdict() | changes)

    __replace__ = _replace

    def __repr__(self) -> str:
        return f"Estimate({', '.join(f'{name}={x!r}' for name, x in self._asdict().items())})"

    def tree_flatten(self) -> tuple[tuple[Any, ...], tuple[str, ...]]:
        fields = self._asdict()
        return tuple(fields.values()), tuple(fields)

    @classmethod
    def tree_unflatten(cls, names: tuple[str, ...], values: Any) -> Self:
        return cls(**dict(zip(names, values, strict=True)))
