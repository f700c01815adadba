"""Appiah's hybrid recursion for dS = -rate(t) g(t, S) S dt + sigma S dw."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...engine.batch import Batch
from ...engine.programs import fingerprint
from ...numerics.arrays import indices_of, nan_unless, safe_divide, shift_right
from ...numerics.checks import NON_NEGATIVE, POSITIVE, PROBABILITY, Rule, one_of
from ...numerics.precision import by_precision, tie_tolerance
from ...numerics.tracing import in_usual_modes
from ...numerics.types import Codes, Column, DType, Labels, ScalarFunction, Setting
from ...results.status import Status
from ...survival.records import SORTED, records
from ...survival.risk_table import RiskTable, Rows, risk_table
from ..models import MODELS, Function, Model, factor_of, scalar_function
from ..noise import normals
from .flows import Flow, FlowFunction, net_inflow, read_flows
from .intervals import Intervals, cut_intervals, merge_steps
from .recursion import Trace, recurse
from .result import Hybrid
from .window import window_sums

Transform = Literal["square", "log"] | ScalarFunction | None

_TRANSFORMS: dict[str, Function] = {"square": lambda t, z: z**2, "log": lambda t, z: jnp.log(z)}
_AT_MOST_ONE = Rule(lambda x: (x > 0) & (x <= 1), "must be above 0 and at most 1")
_BELOW_ONE = Rule(PROBABILITY.holds, "must be above 0 and below 1 for a model with the factor 1 - S")


@in_usual_modes
def hybrid(
    time: Column,
    event: Codes | None = None,
    *,
    model: Model = "linear",
    s0: Setting | Literal["auto"] | None = None,
    t0: Setting | None = None,
    transform: Transform = "square",
    discrete: bool = False,
    breaks: Setting | None = None,
    flow: Flow | None = None,
    entry: Column | None = None,
    weight: Column | None = None,
    by: Labels | None = None,
    dtype: DType | None = None,
) -> "Hybrid":
    """Estimate a rate for each interval between failures, and step S by Euler's method (Appiah 2018, ch. 3-5).

        G_i = sum of g(t, S_(i-1)) z dt        rate_i = d_i / G_i        S_i = S_(i-1) (1 - rate_i g D_i)

    The data arguments are those of `kaplan_meier`; admissions are given by ``entry``.

    Args:
        model: g(t, S): ``"linear"`` is 1, ``"logistic"`` 1 - S, and ``"loglogistic"`` (1 - S) / t. Or your own
            function of two scalars, which may be an Equinox module with parameters to train.
        s0: S at ``t0``. By default 1, or 0.99999 where g has the factor 1 - S. ``"auto"`` takes the first of
            0.99, 0.999, ... after which the curve moves by less than 1e-4.
        t0: The start. By default 0; for ``"loglogistic"`` 1, or half the first failure time if that is not after 1.
            If all units enter after that, it is the first entry.
        transform: V(t, z), whose Ito formula gives sigma: ``"square"``, ``"log"`` or your own function of two
            scalars. None is the deterministic model.
        discrete: The totally discrete variant, in which every dt and D is 1.
        breaks: The change-point variant: pieces that end at these times take the place of failure intervals.
        flow: The unobserved net inflow of units per unit of time: a number, a function of t, or a function of t and
            the number z under observation. A dict names several such flows, which add up.

    Examples:
        >>> hybrid([1, 2, 4], [1, 1, 1]).rate.round(3).tolist()
        [0.333, 0.5, 0.5]
    """
    batch = records(time, event, entry, weight, by, dtype)
    if breaks is not None:
        batch.breaks(breaks)
    options = recursion_options(batch, model, s0, t0, transform, flow)._replace(
        discrete=one_of("discrete", discrete, (False, True))
    )
    return batch.fit(fit_hybrid, SORTED, options=options)._finished(model)


class RecursionOptions(NamedTuple):
    """The options of a recursion that all data sets share."""

    model: Any
    transform: Any
    flows: tuple[FlowFunction, ...] = ()
    auto_s0: bool = False
    discrete: bool = False
    max_lag: int = 1
    select: str = "fit"
    fingerprint: str = ""
    """Of the user's own functions, so that a changed one is not run from its old program."""


def recursion_options(batch: Batch, model: Any, s0: Any, t0: Any, transform: Any, flow: Any) -> RecursionOptions:
    """Check the options that `hybrid` and `llgmm` share, and add their settings to ``batch``."""
    name = None if callable(model) else one_of("model", model, MODELS)
    if not callable(transform):
        one_of("transform", transform, (*_TRANSFORMS, None))
    saturating = name is not None and MODELS[name].saturates
    auto = isinstance(s0, str) and bool(one_of("s0", s0, ("auto",)))
    default = 0.99999 if saturating else 1.0
    batch.setting("s0", default if auto or s0 is None else s0, _BELOW_ONE if saturating else _AT_MOST_ONE)
    if t0 is not None:
        batch.setting("t0", t0, POSITIVE if name == "loglogistic" else NON_NEGATIVE)
    flows = read_flows(batch, flow)
    user_code = fingerprint(batch.dtype, (model, 2), (transform, 2), *((each.function, each.arity) for each in flows))
    return RecursionOptions(model, transform, flows, auto_s0=auto, fingerprint=user_code)


def _transform_of(transform: Any) -> Function | None:
    return scalar_function("transform", transform) if callable(transform) else _TRANSFORMS.get(transform)


class Run(NamedTuple):
    fields: dict[str, Any]
    """Those of `Hybrid`."""
    intervals: Intervals
    trace: Trace
    noise: Array | None
    known: Array


def run_recursion(
    rows: Rows,
    options: RecursionOptions,
    s0: Array,
    t0: Any = None,
    breaks: Any = None,
    flow: Any = None,
    seed: Any = None,
) -> Run:
    table = risk_table(rows)
    g, transform = factor_of(options.model), _transform_of(options.transform)
    first_failure = jnp.where(table.events > 0, table.time, jnp.inf).min()
    if t0 is None:
        t0 = table.start
        if isinstance(options.model, str) and options.model == "loglogistic":
            early = (first_failure <= 1) & (first_failure > 0)
            t0 = jnp.maximum(t0, jnp.where(early, jnp.minimum(first_failure, 1) / 2, 1))
    steps, intervals = cut_intervals(
        table, t0, breaks=breaks, discrete=options.discrete, transform=transform, flow=net_inflow(flow, options.flows)
    )
    if isinstance(options.model, str):
        steps = merge_steps(steps, intervals, g)
    positions, noise = indices_of(intervals.end), None
    if seed is not None:
        spread = jnp.sqrt(jnp.where(intervals.duration > 0, intervals.duration, 1)) * (intervals.duration > 0)
        noise = spread * normals(seed, positions, 0, s0.dtype)

    def from_start(s0: Array) -> Trace:
        return recurse(steps, intervals, g, s0, max_lag=options.max_lag, select=options.select, noise=noise)

    if options.auto_s0:
        s0 = _settled_start(from_start, s0)
    trace = from_start(s0)
    window = window_sums(trace.own, trace.lag) if options.max_lag > 1 else trace.own
    instant = intervals.instant_drop > 0
    unusable = intervals.valid & ~instant & (intervals.events > 0) & ~(trace.own.exposure > 0)
    no_exposure = (first_failure < t0 * (1 - tie_tolerance(t0))) | jnp.any(unusable & (trace.survival > 0))
    status = table.status(
        (table.events.sum() == 0, Status.NO_EVENTS),
        (no_exposure, Status.NO_EXPOSURE),
        (trace.overshot, Status.OVERSHOOT),
    )
    known = intervals.valid & ~no_exposure & (intervals.end <= jnp.where(table.known, table.time, 0).max())
    estimates = {
        "estimate": trace.survival,
        "rate": jnp.where(instant, jnp.inf, trace.rate),
        "interval_hazard": jnp.where(instant, jnp.inf, trace.rate * trace.g),
        "sigma": jnp.zeros_like(trace.g) if transform is None else window.sigma(),
        "exposure": trace.own.exposure,
    }
    if breaks is not None:
        estimates["_seen_to_survive"] = s0 * intervals.seen_to_survive
    if isinstance(options.model, str) and MODELS[options.model].in_log_time:
        estimates["_mean_hazard"] = trace.rate * safe_divide(trace.own.exposure, intervals.time_at_risk)
    counts = {"time": intervals.end, "events": intervals.events, "survivors": intervals.at_end}
    totals = {"status": status, "n": table.units, "n_events": table.events.sum(), "length": intervals.length}
    totals |= _after_the_last_failure(table, intervals.end[-1], trace.survival[intervals.length - 1], g)
    totals["_first_units"] = intervals.at_start[0]
    fields = {**totals, "s0": s0, "t0": t0, **nan_unless(intervals.valid, counts), **nan_unless(known, estimates)}
    return Run(
        fields | {"discrete": options.discrete, "_behaviour": options.fingerprint}, intervals, trace, noise, known
    )


def _after_the_last_failure(table: RiskTable, failure: Array, survival: Array, g: Function) -> dict[str, Array]:
    """The failure-free stretch with which observation ends. No interval holds it, but a forecast must know it."""
    left = jnp.maximum(shift_right(table.time, 0), failure)
    exposure = jax.vmap(g, (0, None))(left, survival) * table.at_risk * jnp.maximum(table.time - left, 0)
    end, remaining = table.time[-1], table.survivors[table.length - 1]
    known_to = jax.lax.stop_gradient(jnp.where(remaining > 0, end, jnp.inf))
    return {"_end": end, "_open_exposure": exposure.sum(), "_remaining": remaining, "_known_to": known_to}


def _settled_start(from_start: Callable[[Array], Trace], like: Array) -> Array:
    ladder = jnp.asarray(1 - 10.0 ** -np.arange(2, by_precision(like, double=9, single=7)), like.dtype)
    curves = jax.lax.stop_gradient(jax.vmap(lambda s0: from_start(s0).survival)(ladder))
    settled = jnp.abs(jnp.diff(curves, axis=0)).max(axis=1) < 1e-4
    return ladder[jnp.argmax(jnp.append(settled, True))]


def fit_hybrid(rows: Rows, options: RecursionOptions, **settings: Any) -> "Hybrid":
    return Hybrid(**run_recursion(rows, options, **settings).fields)
