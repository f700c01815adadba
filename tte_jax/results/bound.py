"""A method of a result, in a form that JAX takes both as a function and as an argument."""

from types import MethodType
from typing import Any

import jax


@jax.tree_util.register_pytree_node_class
class BoundMethod:
    """A pytree, as Equinox's is. That one is slow to make, and ``jax.jit`` cannot hash its arrays."""

    __slots__ = ("__weakref__", "__wrapped__")

    def __init__(self, method: MethodType) -> None:
        self.__wrapped__ = method

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.__wrapped__(*args, **kwargs)

    def __getattribute__(self, name: str) -> Any:
        """To ``help`` and the like, it is the method itself."""
        if name in ("__doc__", "__module__", "__name__", "__qualname__", "__func__", "__self__"):
            return getattr(self.__wrapped__, name)
        return object.__getattribute__(self, name)

    def __hash__(self) -> int:
        return hash(self.__wrapped__)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, BoundMethod) and self.__wrapped__ == other.__wrapped__

    def __repr__(self) -> str:
        return f"<bound method {self.__wrapped__.__qualname__}>"

    def __reduce__(self) -> Any:
        return self.__wrapped__.__reduce__()

    def tree_flatten(self) -> tuple[tuple[Any], Any]:
        return (self.__wrapped__.__self__,), self.__wrapped__.__func__

    @classmethod
    def tree_unflatten(cls, function: Any, children: Any) -> "BoundMethod":
        return cls(MethodType(function, *children))
