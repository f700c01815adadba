"""The summaries of an ensemble, from its totals."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ...engine.methods import as_points, lookup
from ...numerics.arrays import indices_of, nan_unless, safe_divide, safe_sqrt
from ...numerics.checks import PROBABILITY
from ...numerics.curves import entry_at, first_time_when
from ...numerics.types import Numeric, Setting
from ...results.chart import Chart, Series
from ...results.fields import curve
from ...results.result import Result, first_status
from ...results.status import Status
from ...results.table import Table
from .dynamics import SURVIVAL, State
from .stepping import Coefficients, Totals

ByState = Any
"""An array, or with ``state`` a dict of them. As a union it would make each user check which."""

_COLUMNS = ("mean", "std", "lower", "median", "upper", "passed")


def finish(
    coefficients: Coefficients,
    totals: Totals,
    knots: State,
    status: Array,
    length: Array,
    kept: dict[str, State],
    threshold: State,
    levels: Any,
    states: tuple[str, ...] | None,
) -> "Paths":
    is_finite = jnp.isfinite(jnp.stack(list(totals.squares.values()))).all()
    status, x0 = first_status((status != 0, status), (~is_finite, Status.DIVERGED)), coefficients.x0
    quantiles = {name: _quantiles(own, totals.below.get(name), totals.count, levels) for name, own in knots.items()}
    curves = {
        "mean": {name: jnp.append(x0[name], mean) for name, mean in totals.mean.items()},
        "std": jax.tree.map(lambda x: safe_sqrt(jnp.append(0, safe_divide(x, totals.count - 1))), totals.squares),
        "passed": {
            name: jnp.append(x0[name] == x, totals.passed[name] / totals.count) for name, x in threshold.items()
        },
    }
    for k, field in enumerate(("lower", "median", "upper")):
        curves[field] = {name: jnp.append(x0[name], values[:, k]) for name, values in quantiles.items()}
    shown = (indices_of(coefficients.time) < length) & ((status == 0) | (status == Status.DIVERGED.value))
    fields = nan_unless(shown, curves) | nan_unless(shown[None], kept)
    fields["above_one"] = nan_unless(status == 0, jax.tree.map(lambda x: x / totals.count, totals.above_one))
    given: dict[str, Any] = {
        name: by_state.get(SURVIVAL) if states is None else by_state or None for name, by_state in fields.items()
    }
    return Paths(status=status, length=length, time=nan_unless(shown, coefficients.time), states=states, **given)


def _quantiles(knots: Array, below: Array | None, count: Array, levels: Array) -> Array:
    """(steps, levels) Where the pilot held all paths, the middle knot is the quantile."""
    knots = knots.reshape(len(knots), len(levels), -1)
    if below is None:
        return knots[..., knots.shape[-1] // 2]
    return jax.vmap(jax.vmap(jnp.interp), (None, 0, 0))(levels, below.reshape(knots.shape) / count, knots)


class Paths(Result):
    """Summaries of an ensemble at each of ``time``. With ``state``, each is a dict by the names in ``states``.

    Attributes:
        above_one: The share of paths that ever rose above 1.
        mean, std: Over all paths.
        lower, median, upper: Quantiles over all paths, or None with ``level=None``.
        passed: The share of paths that have reached the threshold so far, or None without one.
        paths, brownian: The first paths, and the Brownian motions that drove them. With ``state``, those are the
            motion of each state that has noise, and any that the diffusion names.
    """

    above_one: ByState
    length: Int[Numeric, "*batch"]
    time: Float[Numeric, "*batch times"] = curve()
    mean: ByState = curve()
    std: ByState = curve()
    lower: ByState = curve()
    median: ByState = curve()
    upper: ByState = curve()
    passed: ByState = curve()
    paths: ByState = curve()
    brownian: ByState = curve()
    states: tuple[str, ...] | None = eqx.field(static=True, default=None, kw_only=True)

    @property
    def _chart_kinds(self) -> tuple[str, ...]:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self.states or ("paths",)

    @lookup(p=PROBABILITY, scans=True)
    def passage_time(self, p: Setting = 0.5) -> ByState:
        """The first time by which a share ``p`` of the paths has reached the threshold, or NaN if there is none."""
        if self.passed is None:
            raise ValueError("passage_time needs an ensemble that was simulated with threshold=.")
        return jax.tree.map(lambda passed: first_time_when(self.time, passed >= as_points(p)[..., None]), self.passed)

    def _columns(self) -> dict[str, ByState]:
        return {name: getattr(self, name) for name in _COLUMNS if getattr(self, name) is not None}

    @lookup()
    def _last(self) -> dict[str, ByState]:
        return jax.tree.map(lambda values: entry_at(values, self.length - 1), {"time": self.time, **self._columns()})

    def _headline(self) -> dict[str, Any]:
        last = self._last()
        figures = {name: last[name] for name in self._columns()} | {"above_one": self.above_one}
        if self.states is not None:
            # Only for a survival does a rise above 1 mean anything.
            figures["above_one"] = {name: x for name, x in self.above_one.items() if name == SURVIVAL}
            figures = {key: {name: x[name] for name in self.states if name in x} for key, x in figures.items() if x}
        return {"time": last["time"], **figures}

    def _rows(self, level: float) -> Table:
        if (states := self.states) is None:
            return Table({"time": self.time, **self._columns()}, self.length)
        missing = np.full_like(self.time, np.nan)
        columns = {key: np.stack([x.get(name, missing) for name in states], 1) for key, x in self._columns().items()}
        return Table({"state": np.array(states)[:, None], "time": self.time[:, None], **columns}, self.length, True)

    def _messages(self) -> dict[Status, str]:
        advice = "If a state must stay in a range, as under a square root, pass clip."
        return super()._messages() | {Status.DIVERGED: f"{Status.DIVERGED.message} {advice}"}

    def _chart(self, kind: str, level: float) -> Chart:
        def own(field: ByState) -> Numeric:
            return field if self.states is None else field[kind]

        band = None if self.lower is None else (own(self.lower), own(self.upper))
        samples = [Series(self.time, path, style="faint", colour=7) for path in own(self.paths)[:20]]
        mean = Series(self.time, own(self.mean), "mean" if band is None else "mean, and band of paths", band=band)
        return Chart("time", "value of the path" if self.states is None else kind, [*samples, mean])
