"""The fit of a user's own model."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ...backend.operations import Operations
from ...engine.methods import per_fit
from ...engine.programs import trace
from ...numerics.arrays import nan_unless, safe_sqrt
from ...numerics.intervals import Side, normal_bounds
from ...numerics.layout import Layout
from ...numerics.tracing import in_usual_modes
from ...numerics.types import Numeric
from ...results.chart import Forest
from ...results.fields import shared
from ...results.status import Status
from ...results.table import Table
from ...results.text import percent
from ..estimates import Estimates, by_name, errors_from

_STOPPED_SHORT = (
    "The solver stopped short of a maximum, most often because the start is far from it. Choose a start that suits the "
    "units of the data, or rescale the data to be near 1. last_params shows how far it got: if it was on its way, "
    "raise max_steps."
)
_NOT_CENTRED = (
    "{0} lies so far from 0, for its spread, that the solver loses digits. If it is a covariate, centre {1} "
    "by subtracting its mean, and fit again. Only if that fails too: {2}"
)
_FROM_LOST_DIGITS = Status.NOT_IDENTIFIED, Status.NO_FINITE_MAXIMUM, Status.NOT_CONVERGED, Status.BAD_START


class Derived(NamedTuple):
    """A function of the parameters, and its standard error. Both are shaped like the function's output."""

    value: Any
    se: Any


class MaximumLikelihood(Estimates):
    """The parameters that maximise the user's log-likelihood.

    ``params``, ``se`` and ``robust_se`` are shaped like the start, with the batch's axes in front of each leaf.

    Attributes:
        estimate: The parameters as one vector, in the order of ``names`` and ``covariance``.
    """

    estimate: Float[Numeric, "*batch p"]
    _last_point: Float[Numeric, "*batch p"]
    _far_column: Int[Numeric, "*batch"] | None = eqx.field(default=None, kw_only=True)
    _constants: Any = shared()
    _layout: Layout = eqx.field(static=True, default=None, kw_only=True)

    def _faults(self) -> dict[Status, str]:
        return {
            Status.NOT_IDENTIFIED: (
                "The likelihood is flat in {}: it is not used, or other parameters can undo any change in it. "
                "Fix its value, or leave it out."
            ),
            Status.NO_FINITE_MAXIMUM: (
                "The likelihood keeps rising as {} goes to infinity. Use a simpler model or more data, "
                "or start elsewhere."
            ),
        }

    @property
    def message(self) -> Any:
        """What each status means, and what to try next. It names the parameters or the column at fault."""
        status, messages = np.asarray(self.status), np.array(super().message, object)
        messages[status == Status.NOT_CONVERGED] = _STOPPED_SHORT + " Or use float64." * (self._dtype() != np.float64)
        far, names = np.asarray(-1 if self._far_column is None else self._far_column), self._provenance.columns
        for place in map(tuple, np.argwhere(np.isin(status, _FROM_LOST_DIGITS) & (far >= 0))):
            called = (f"The column {names[far[place]]}", names[far[place]]) if names else ("A column", "it")
            messages[place] = _NOT_CENTRED.format(*called, messages[place])
        return messages[()]

    @property
    def params(self) -> Any:
        """NaN where the fit failed."""
        return self._layout.tree(self.estimate, self._constants)

    @property
    def last_params(self) -> Any:
        """Where the solver stopped, whatever the status. It has no derivative."""
        return self._layout.tree(self._last_point, self._constants)

    @property
    def names(self) -> tuple[str, ...]:
        """Of the entries of ``estimate``, from their paths in the start."""
        return self._layout.names

    @property
    def se(self) -> Any:
        """Standard errors from the observed information."""
        return self._layout.tree(errors_from(self.covariance))

    @property
    def robust_se(self) -> Any:
        """Standard errors from the sandwich."""
        return self._layout.tree(errors_from(self.robust_covariance))

    @property
    def aic(self) -> Numeric:
        """For comparing models of the same rows, if each log-likelihood keeps its constants. Lower is better."""
        return 2 * self.estimate.shape[-1] - 2 * self.loglik

    @in_usual_modes
    def delta(self, function: Callable[[Any], Any]) -> Derived:
        """``function(params)`` with its standard error by the delta method. It may return any pytree of arrays."""
        point = jax.ShapeDtypeStruct(self.estimate.shape[-1:], self.estimate.dtype)

        def of_point(point: Array) -> Any:
            return jax.tree.map(
                lambda x: jnp.asarray(x, point.dtype), function(self._layout.tree(point, self._constants))
            )

        return self._delta(*trace(of_point, function, point.dtype, point))

    def interval(
        self, function: Callable[[Any], Any] | None = None, *, level: float = 0.95, side: Side = "both"
    ) -> tuple[Any, Any]:
        """Wald's lower and upper bounds on the parameters, or on a ``function`` of them."""
        if function is None:
            lower, upper = normal_bounds(self.estimate, self._se_in_use(), level, side)
            return self._layout.tree(lower), self._layout.tree(upper)
        value, se = self.delta(function)
        lower, upper = (
            jax.tree.map(lambda x, s, k=k: normal_bounds(x, s, level, side)[k], value, se) for k in range(2)
        )
        return lower, upper

    @per_fit()
    def _delta(self, function: Operations, closed_over: list[Any]) -> Derived:
        point = jnp.where(self.ok, self.estimate, self._last_point)
        covariance = self._finite_if_failed(self._covariance_in_use())
        slopes = jax.jacfwd(lambda point: function(closed_over, point))(point)
        se = jax.tree.map(lambda slope: safe_sqrt(jnp.sum(slope @ covariance * slope, axis=-1)), slopes)
        return nan_unless(self.ok, Derived(function(closed_over, point), se))

    def _se_in_use(self) -> Numeric:
        return errors_from(self._covariance_in_use())

    def _parameter_names(self) -> tuple[str, ...]:
        return self.names

    def _estimate_of(self, name: str) -> tuple[Any, Any]:
        pairs = zip(self._layout.parts(self.estimate), self._layout.parts(self._se_in_use()), strict=True)
        found = dict(zip((leaf.name for leaf in self._layout.leaves), pairs, strict=True))
        whole = self.estimate, self._se_in_use()
        return found.get(name, whole if name in ("params", "estimate") else super()._estimate_of(name))

    def _headline(self) -> dict[str, Any]:
        errors = {"robust_se" if self.robust else "se": by_name(self.names, self._se_in_use())}
        return {"n": self.n, "estimate": by_name(self.names, self.estimate), **errors, "loglik": self.loglik}

    def _rows(self, level: float) -> Table:
        lower, upper = normal_bounds(self.estimate, self._se_in_use(), level)
        errors = {"se": errors_from(self.covariance), "robust_se": errors_from(self.robust_covariance)}
        return Table(
            {"parameter": np.array(self.names), "estimate": self.estimate, **errors, "lower": lower, "upper": upper}
        )

    def _chart(self, kind: str, level: float) -> Forest:
        bounds = normal_bounds(self.estimate, self._se_in_use(), level)
        return Forest(f"estimate, with {percent(level)} interval", "parameter", self.names, self.estimate, *bounds)
