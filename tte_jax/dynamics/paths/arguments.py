"""Which equation a call of `simulate_paths` asks for, and its arguments that go by state."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...numerics.checks import one_of, require
from ..models import MODELS
from ..recursions.result import Hybrid
from .dynamics import SURVIVAL, UNITS


def read_states(state: Any, x0: Any) -> tuple[str, ...] | None:
    if state is None:
        return None
    if not isinstance(state, Mapping) or not state or not all(name and isinstance(name, str) for name in state):
        raise ValueError("state must be a dict from each state's name to its start, such as {'S': 1.0, 'z': 100}.")
    if x0 is not None:
        raise ValueError("Give x0 for a lone state, or state for several, but not both.")
    return tuple(state)


def read_model(
    fit: Any,
    model: Any,
    states: tuple[str, ...] | None,
    *,
    has_constants: bool,
    drift: Any,
    diffusion: Any,
    exact: bool,
) -> Any:
    """The name or the function g of the equation that S follows, or None if only the user's functions move it."""
    has_functions, has_model = drift is not None or diffusion is not None, fit is not None or has_constants
    if states is None:
        if (fit is not None) + has_constants + has_functions != 1 or (has_functions and None in (drift, diffusion)):
            raise ValueError(
                "Give exactly one of: a fit; rate and sigma; or the two functions drift and diffusion. "
                "To add a drift or a diffusion to one of the first two, pass state too."
            )
    elif (fit is not None and has_constants) or (not has_model and drift is None):
        raise ValueError(
            "With state, give one of: a fit; rate and sigma; or drift. The first two may have a drift too."
        )
    if has_functions and not all(function is None or callable(function) for function in (drift, diffusion)):
        raise ValueError("drift and diffusion must be functions of (t, x).")
    if fit is not None and (not isinstance(fit, Hybrid) or fit.discrete):
        found = (
            "one made with discrete=True, which has no time scale" if isinstance(fit, Hybrid) else type(fit).__name__
        )
        raise ValueError(f"fit must come from hybrid (not discrete) or llgmm, got {found}.")
    if has_model and states is not None and SURVIVAL not in states:
        raise ValueError(
            f"A fit, or rate and sigma, move the states {SURVIVAL!r} and {UNITS!r}. state needs the first."
        )
    if not has_model:
        one_of("model, without a fit or a rate,", model, ("linear",))
        model = None
    elif fit is not None:
        model = fit.model if one_of("model, with a fit,", model, ("linear", "fitted")) == "fitted" else model
    elif not callable(model):
        one_of("model", model, MODELS)
    if exact and (has_functions or callable(model)):
        raise ValueError(
            "scheme='exact' solves a built-in model alone: give a fit, or rate and sigma, and no function."
        )
    return model


def by_state(name: str, value: Any, states: tuple[str, ...] | None) -> dict[str, Any]:
    """An argument that with several states is a dict for some of them."""
    if value is None:
        return {}
    if states is None:
        return {SURVIVAL: value}
    if not isinstance(value, Mapping) or not set(value) <= set(states):
        raise ValueError(f"With state, {name} must be a dict for some of {list(states)}, got {value!r}.")
    return dict(value)


def read_limits(clip: Any, states: tuple[str, ...] | None) -> tuple[tuple[str, float, float], ...]:
    if not isinstance(clip, Mapping):
        if clip and states is not None and (SURVIVAL not in states or np.ndim(clip) or isinstance(clip, str)):
            raise ValueError(
                f"clip=True keeps the state {SURVIVAL!r} within [0, 1]. For others, pass {{name: (low, high)}}."
            )
        return ((SURVIVAL, 0.0, 1.0),) if clip else ()
    if states is None:
        raise ValueError("clip may be a dict only with state.")
    limits = []
    for name, pair in by_state("clip", clip, states).items():
        try:
            lowest, highest = (end if x is None else float(x) for x, end in zip(pair, (-np.inf, np.inf), strict=True))
        except (TypeError, ValueError):
            lowest = highest = np.nan
        if not lowest < highest:
            raise ValueError(f"clip[{name!r}] must be two rising numbers, either of which may be None, got {pair!r}.")
        limits.append((name, lowest, highest))
    return tuple(limits)


def require_within_limits(start: dict[str, Any], limits: tuple[tuple[str, float, float], ...]) -> None:
    for name, lowest, highest in limits:
        text = f"must start within the limits of clip, {lowest:g} and {highest:g}"
        require(f"state[{name!r}]", start[name], (start[name] >= lowest) & (start[name] <= highest), text)
