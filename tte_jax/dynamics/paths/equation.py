"""The equation that paths follow, from a fit or from given constants, on its grid of times."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ...engine.reading.columns import checked
from ...engine.reading.containers import is_pandas
from ...engine.reading.keys import seed_words
from ...engine.reading.labels import values_by_label
from ...numerics.checks import FINITE, NON_NEGATIVE, POSITIVE, require
from ...numerics.tracing import is_traced, namespace
from ...numerics.types import Numeric
from ..models import MODELS
from .dynamics import State
from .jumps import Jumps
from .stepping import Coefficients


class Equation(NamedTuple):
    """dS = -rate g(t, S) S dt + sigma S dw on a grid. The batch's axes of its parts broadcast."""

    grid: Any
    start: Any
    rate: Any
    sigma: Any
    status: Any
    length: Any


def read_times(times: Any) -> Numeric:
    times = checked("times", times, FINITE, ndim=1)
    if len(times) < 2:
        raise ValueError(f"times must hold the start and at least one more time, got {len(times)}.")
    require("times", times, namespace(times).diff(times, prepend=-np.inf) > 0, "must rise strictly")
    return times


def stepped_model(model: Any) -> Any:
    """The model that is left once a factor 1 / t has gone into the rate."""
    return "logistic" if isinstance(model, str) and MODELS[model].saturates else model


def given_equation(times: Any, rate: Any, sigma: Any, model: Any, *, exact: bool) -> Equation:
    rate = checked("rate", 0.0 if rate is None else rate, FINITE)[..., None]
    sigma = checked("sigma", 0.0 if sigma is None else sigma, NON_NEGATIVE)[..., None]
    if isinstance(model, str) and MODELS[model].in_log_time:
        require("times", times, POSITIVE.holds(times), "must be positive for a model with the factor 1 / t")
        xp = namespace(times)
        rate = rate * (xp.diff(xp.log(times)) / xp.diff(times) if exact else 1 / times[:-1])
    return Equation(times, np.array(1.0), rate, sigma, np.int32(0), np.int32(len(times)))


def coefficients_of(equation: Equation, start: State, jumps: Jumps, key: Any, labels: Any) -> Coefficients:
    """Each data set's own."""
    shapes = [*(x.shape for x in start.values()), equation.rate.shape[:-1], equation.sigma.shape[:-1]]
    try:
        shape = np.broadcast_shapes(*shapes)
    except ValueError:
        raise ValueError(f"x0 or state, rate and sigma must share their batch axes, got {tuple(shapes)}.") from None

    def for_each(values: Any, *axes: int) -> Any:
        return None if values is None else namespace(values).broadcast_to(values, shape + axes)

    if is_traced(jumps.are_on_grid):  # a jump that missed the grid must not vanish, so it spoils the paths
        start = {name: jnp.where(jumps.are_on_grid, x, np.nan) for name, x in start.items()}
    steps = equation.grid.shape[-1] - 1
    by_step = (for_each(x, steps) for x in (equation.rate, equation.sigma, jumps.kept_share, jumps.added))
    seed = for_each(seed_words(key, shape, labels), 2)
    return Coefficients(for_each(equation.grid, steps + 1), jax.tree.map(for_each, start), *by_step, seed=seed)


def for_each_member(name: str, value: Any, labels: Any, shape: tuple[int, ...]) -> Numeric:
    """A number for all data sets or for each, with the batch's axes."""
    values = finite_setting(name, value, labels)
    try:
        return namespace(values).broadcast_to(values, shape)
    except ValueError:
        raise ValueError(
            f"{name} must be one number, or one for each data set {shape}, got shape {values.shape}."
        ) from None


def finite_setting(name: str, value: Any, labels: Any) -> Numeric:
    if labels is not None and (isinstance(value, Mapping) or is_pandas(value)):
        value = values_by_label(name, value, labels)
    return checked(name, value, FINITE)
