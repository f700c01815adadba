"""Ensembles of paths of a stochastic differential equation, summarised as they stream by."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
from jaxtyping import Array

from ...engine.alerts import warn_of_failures
from ...engine.programs import fingerprint
from ...engine.runner import map_members
from ...numerics.checks import one_of, require, whole_number
from ...numerics.intervals import tail_probability
from ...numerics.precision import cast_floats, working_dtype
from ...numerics.tracing import in_usual_modes, namespace, stays_in_jax
from ...numerics.types import DType, Key, Numbers, ScalarFunction, Setting
from ..cautions import warn_for
from ..models import MODELS, Model
from ..recursions.result import Hybrid
from .arguments import by_state, read_limits, read_model, read_states, require_within_limits
from .dynamics import SURVIVAL, Dynamics, State
from .equation import (
    Equation,
    coefficients_of,
    finite_setting,
    for_each_member,
    given_equation,
    read_times,
    stepped_model,
)
from .fitted import fitted_equation, warn_of
from .jumps import Jumps, read_jumps
from .result import Paths, finish
from .stepping import Coefficients
from .stream import ONE_BY_ONE, Pilot, first_paths, stream_totals

StateFunction = ScalarFunction | Callable[[Array, dict[str, Array]], Mapping[str, Any]]

_PILOT = 2048
# A quantile is read from counts at knots placed this many of the pilot's standard errors around it.
_KNOTS = np.array([-4.5, -2.5, -1.2, 0.0, 1.2, 2.5, 4.5])


@in_usual_modes
def simulate_paths(
    fit: Hybrid | None = None,
    *,
    key: Key,
    paths: int = 1000,
    times: Numbers | None = None,
    x0: Setting | None = None,
    state: Mapping[str, Setting] | None = None,
    rate: Numbers | None = None,
    sigma: Numbers | None = None,
    model: Model | Literal["fitted"] = "linear",
    hazard_ratio: ScalarFunction | Callable[[Array, dict[str, Array]], Array | float] | None = None,
    drift: StateFunction | None = None,
    diffusion: StateFunction | None = None,
    noise: Literal["shared", "separate"] = "shared",
    scheme: Literal["euler", "exact"] = "euler",
    jumps: Numbers | Sequence[tuple[Numbers, StateFunction] | Numbers] | None = None,
    antithetic: bool = False,
    clip: bool | Mapping[str, tuple[float | None, float | None]] = False,
    threshold: Setting | None = None,
    level: float | None = 0.95,
    keep: int = 20,
    dtype: DType | None = None,
) -> "Paths":
    """Simulate dx = drift dt + diffusion dw by Euler-Maruyama (Appiah 2018, 5.3.17), for one state or several.

    Give the equation in one of three ways: a ``fit``; ``rate`` and ``sigma``; or ``drift`` and ``diffusion``.
    Memory does not grow with ``paths``.

    Args:
        fit: A `hybrid` or `llgmm` result, for dS = -hazard S dt + sigma S dw. An interval with no sigma has no noise.
        key: A JAX key or an integer. Path i is the same however many paths are asked for.
        times: The rising grid, from the start. For a fit it defaults to t0 and the failure times.
        x0: The start: by default 1, or the fit's S at the first time.
        state: The start of each of several states, by name. x is then a dict, and so is what the functions return and
            each field of the result. A fit, or a rate and sigma, move ``"S"`` and any number under observation
            ``"z"`` by one hazard (5.3.11), and a drift and a diffusion add to that.
        rate, sigma: Constants of dx = -rate g(t, x) x dt + sigma x dw. Arrays of these or of the start make a batch.
        model: The g of that equation, as in `hybrid`. With a fit, ``"fitted"`` takes its own g and rates, where
            ``"linear"`` takes its hazards.
        hazard_ratio: A function of (t, x) at the start of each step, which multiplies the rate. With a fit it
            multiplies sigma^2 too, as that is the scatter of the failures.
        drift, diffusion: Functions of (t, x), for scalars. They may be Equinox modules. A state's drift may be a dict
            of named flows, which add up. Its diffusion may be a dict by the names of independent Brownian motions.
        noise: Whether one Brownian motion drives all states, or each has its own.
        scheme: ``"exact"`` takes a built-in model's solution over each step (5.2.2 and 5.2.11).
        jumps: Rows of (time, function): at that time of the grid, x becomes function(t, x), which need return only the
            states that change. For a lone x, a row (time, alpha, gamma) stands for (1 - alpha) x + gamma.
        antithetic: Each odd path mirrors the noise of the one before it.
        clip: Keep x, or the state ``"S"``, within [0, 1]. Otherwise ``above_one`` reports the share of paths that
            rise above 1. For any states, a dict of (lowest, highest).
        threshold: Record when paths first reach this value, at the times of the grid. With ``state``, a dict.
        level: The share of paths within the band. None skips the band and the median, which is faster.
        keep: How many whole paths to return.

    Examples:
        >>> grid = np.linspace(0, 1, 101)
        >>> ensemble = simulate_paths(key=0, rate=1.0, sigma=0.2, times=grid, scheme="exact")
        >>> round(float(ensemble.mean[-1]), 2)
        0.37
        >>> restock = [(1.0, lambda t, x: {"z": x["z"] + 50})]
        >>> system = simulate_paths(key=0, rate=1.0, sigma=0.2, times=grid, state={"S": 1, "z": 100}, jumps=restock)
        >>> round(float(system.mean["z"][-1]))
        87
    """
    paths, keep = whole_number("paths", paths), min(whole_number("keep", keep, least=0), paths)
    if paths >= 2**31:
        raise ValueError(f"paths must be below 2**31, got {paths}.")
    states, exact = read_states(state, x0), one_of("scheme", scheme, ("euler", "exact")) == "exact"
    has_constants = rate is not None or sigma is not None
    g = read_model(fit, model, states, has_constants=has_constants, drift=drift, diffusion=diffusion, exact=exact)
    if fit is None and x0 is None and state is None and _saturates(g):
        raise ValueError(f"model={g!r} needs x0, as its drift is 0 at the default start of 1.")
    if hazard_ratio is not None and (g is None or not callable(hazard_ratio)):
        raise ValueError("hazard_ratio must be a function of (t, x), and needs a fit or a rate to multiply.")
    if times is None and (fit is None or jumps is not None):
        raise ValueError("times is needed, unless a fit without jumps supplies its failure times.")
    grid: Any = None if times is None else read_times(times)
    steps = Jumps() if jumps is None else read_jumps(grid, jumps, has_states=states is not None)
    if fit is None:
        equation, doubts, labels = given_equation(grid, rate, sigma, g, exact=exact), None, None
    else:
        (equation, doubts), labels = fitted_equation(fit, grid, model == "fitted", exact), fit.labels
    dtype = working_dtype(fit.s0.dtype if dtype is None and fit is not None else dtype)

    def label(argument: str, name: str) -> str:
        return argument if states is None else f"{argument}[{name!r}]"

    limits = read_limits(clip, states)
    start = {SURVIVAL: equation.start if x0 is None else finite_setting("x0", x0, labels)}
    if state is not None:
        start = {name: finite_setting(label("state", name), value, labels) for name, value in state.items()}
        require_within_limits(start, limits)
    if fit is not None and _saturates(g):
        text = "must be below 1, as the fitted model's hazard is 0 there (the fit starts from its s0)"
        require("x0" if state is None else label("state", SURVIVAL), start[SURVIVAL], start[SURVIVAL] < 1, text)
    coefficients = cast_floats(coefficients_of(equation, start, steps, key, labels), dtype)
    thresholds = {
        name: cast_floats(for_each_member(label("threshold", name), value, labels, coefficients.batch_shape), dtype)
        for name, value in by_state("threshold", threshold, states).items()
    }
    arguments = (0, 0 if states is None else dict.fromkeys(states, 0))
    dynamics = Dynamics(
        states=states,
        model=stepped_model(g),
        hazard_ratio=hazard_ratio,
        is_fitted=fit is not None and hazard_ratio is not None,
        drift=drift,
        diffusion=diffusion,
        separate=one_of("noise", noise, ("shared", "separate")) == "separate" and states is not None,
        exact=exact,
        antithetic=bool(antithetic),
        limits=limits,
        interventions=steps.functions,
        schedule=steps.schedule,
        fingerprint=fingerprint(
            dtype, (g, 2), *((f, arguments) for f in (hazard_ratio, drift, diffusion, *steps.functions))
        ),
    )
    result = _simulate(equation, coefficients, dynamics, thresholds, paths=paths, keep=keep, level=level)
    warn_of_failures(result)
    if not stays_in_jax():
        if fit is not None and doubts is not None:
            warn_of(doubts, fit)
        if _saturates(g):
            _warn_if_driven_upwards(result, equation, dynamics)
    return result._made_from(fit, level)


def _saturates(model: Any) -> bool:
    return isinstance(model, str) and MODELS[model].saturates


def _simulate(
    equation: Equation,
    coefficients: Coefficients,
    dynamics: Dynamics,
    thresholds: State,
    *,
    paths: int,
    keep: int,
    level: float | None,
) -> Paths:
    # The first paths serve as a pilot, which tells the stream where to count for the quantiles.
    levels, ranks, pilot = None, None, 0
    if level is not None:
        levels = np.array([tail_probability(level), 0.5, 1 - tail_probability(level)])
        pilot = min(paths, max(_PILOT, math.ceil(40 / levels[0])))
        spread = np.sqrt(levels * (1 - levels) / pilot) * (pilot < paths)
        ranks = tuple(np.clip(levels[:, None] + spread[:, None] * _KNOTS, 0, 1).ravel().tolist())
    kept, knots = first_paths(coefficients, dynamics, Pilot(keep, pilot, ranks))
    totals = stream_totals(coefficients, knots if pilot < paths else {}, thresholds, dynamics, paths)

    shape, time = coefficients.batch_shape, coefficients.time
    data = {"coefficients": coefficients, "totals": totals, "knots": knots, "threshold": thresholds, "kept": kept}
    data |= {
        name: namespace(x).broadcast_to(x, shape)
        for name, x in (("status", equation.status), ("length", equation.length))
    }
    options, cost = {"levels": levels, "states": dynamics.states}, (time.shape[-1] - 1) * (keep + 1) * len(totals.mean)
    return map_members(finish, data, options, shape, dtype=time.dtype, cost=cost, plan=ONE_BY_ONE)._trimmed()


def _warn_if_driven_upwards(result: Paths, equation: Equation, dynamics: Dynamics) -> None:
    if any(name == SURVIVAL and highest <= 1 for name, _, highest in dynamics.limits):
        return
    above_one = result.above_one if dynamics.states is None else result.above_one[SURVIVAL]
    warn_for(
        result,
        (above_one != 0) & (equation.rate > 0).any(axis=-1) & (equation.status == 0),
        "Some paths rose above 1. The factor 1 - S makes the hazard negative there, which drives them on upwards, so "
        "the mean and std are not those of a survival curve. Pass clip=True.",
    )
