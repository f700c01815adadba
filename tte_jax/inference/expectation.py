"""The mean of a statistic over simulations, with its gradient and the Monte Carlo errors of both."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from ..engine.batch import Batch
from ..engine.limits import ARRAY_SIZE, require_within
from ..engine.reading.columns import checked
from ..engine.reading.keys import seed_words
from ..numerics.arrays import count_true, nan_unless, safe_divide, safe_sqrt
from ..numerics.checks import POSITIVE, whole_number
from ..numerics.layout import Layout, layout_of
from ..numerics.tracing import array_namespace, in_usual_modes, is_traced, is_transformed, namespace
from ..numerics.types import DType, Key, Numbers, Numeric
from ..results.result import first_status
from ..results.status import Status
from .figures import MOST_FAILED, Figures, centred, known_only, with_last_axis
from .simulation import (
    Inputs,
    Moments,
    Point,
    Simulation,
    count_failed,
    differentiable_moments,
    moments_of,
    steps_between,
    traced_simulation,
    within_range,
)

_RELATIVE_STEP = 0.05
_MOST_BEND = 0.01
"""The share by which halving a step may change its slope, beyond Monte Carlo error."""
_FEWEST_MOVED = 10
"""With fewer replicates that a step has changed, their spread says little."""


@in_usual_modes
def expectation(
    statistic: Callable[..., Any],
    generator: Callable[..., Any],
    settings: Mapping[str, Any] | None = None,
    *,
    key: Key,
    replicates: int = 10_000,
    gradient: bool | str | Sequence[str] = False,
    step: Mapping[str, Numbers] | None = None,
    batch: int | tuple[int, ...] = (),
    dtype: DType | None = None,
) -> "Expectation":
    """The mean of ``statistic(**generator(key, **settings))``. Its ``jax.grad`` in the settings is that of the mean.

    The derivative is a central difference on common draws, so it counts the jumps that JAX's own would miss.

    Args:
        statistic, generator: In JAX, as an estimator and a generator are for a `study`. The statistic gives an array
            or a pytree of them.
        settings: Floats and arrays of floats can be differentiated. Integers and all else are passed as they are.
        gradient: Give ``gradient`` and its Monte Carlo error too, in all the float settings or in those named.
        step: For any setting, how far to each side its difference reaches. By default 5% of it, or 0.05 if it is 0.
        batch: Leading axes of plans, which share their draws. Each array of floats among the settings has them.

    Examples:
        >>> def draw(key, chance):
        ...     return jax.random.uniform(key) < chance
        >>> found = expectation(lambda hit: hit, draw, {"chance": 0.3}, key=0, replicates=100_000, gradient=True)
        >>> round(float(found.estimate), 2), round(float(found.gradient["chance"]), 1)
        (0.3, 1.0)
    """
    if not callable(statistic) or not callable(generator):
        raise ValueError("statistic and generator must be functions: of the data, and of a key and the settings.")
    if not isinstance(settings := {} if settings is None else settings, Mapping):
        raise ValueError(f"settings must be a dict of the generator's arguments, got {type(settings).__name__}.")
    plans, replicates = Batch.of_shape(batch, dtype), whole_number("replicates", replicates, least=2)
    point = _floats_of(settings, plans)
    names = _differentiated(gradient, point)
    simulation, closed_over = traced_simulation(statistic, generator, settings, point, plans, replicates)
    layout = layout_of(simulation.operations.output, "estimate")
    what = f"{replicates:,} replicates of {len(layout.names):,} figures"
    require_within(ARRAY_SIZE, replicates * len(layout.names), what, "Ask for fewer, or use study.")
    inputs = Inputs(point, _steps(point, step or {}), seed_words(key), closed_over)
    moments, slopes = _with_gradient(simulation, _held_fixed(inputs), names) if names else (None, {})
    if is_transformed():
        here = differentiable_moments(simulation, inputs)
        moments = here if moments is None else here._replace(failed=moments.failed)
    elif moments is None:
        moments = moments_of(simulation.values(inputs))
    return plans.finish(_result(moments, replicates, slopes), _layout=layout)


def _held_fixed(tree: Any) -> Any:
    return jax.tree.map(lambda x: jax.lax.stop_gradient(x) if is_traced(x) else x, tree)


def _floats_of(settings: Mapping[str, Any], plans: Batch) -> Point:
    point = {}
    for name, value in settings.items():
        leaves = jax.tree.leaves(value, is_leaf=lambda node: type(node) not in (list, tuple))
        if not leaves or not all(isinstance(leaf, int | float | np.ndarray | np.number | jax.Array) for leaf in leaves):
            continue
        xp = namespace(*leaves)
        is_float = jnp.issubdtype((array := xp.asarray(value)).dtype, jnp.floating)
        if not is_float and plans.shape and array.shape == plans.shape:
            plans.reader.caution(f"{name} has no floats, so each plan gets all of it. Only floats can differ by plan.")
        if not is_float or (xp is np and np.isinf(array).all()):
            continue
        if array.ndim and array.shape[: len(plans.shape)] != plans.shape:
            raise ValueError(f"{name} must be one number, or have the batch's axes {plans.shape}, got {array.shape}.")
        point[name] = xp.broadcast_to(array, plans.shape + array.shape[len(plans.shape) :]).astype(plans.dtype)
    return point


def _steps(point: Point, given: Mapping[str, Any]) -> Point:
    if not isinstance(given, Mapping) or set(given) - set(point):
        raise ValueError(f"step must be a dict by setting, and those that are floats are {list(point)}, got {given!r}.")
    steps = {}
    for name, value in _held_fixed(point).items():
        xp = array_namespace(value)
        usual = _RELATIVE_STEP * xp.where((value != 0) & xp.isfinite(value), abs(value), 1)
        step = checked(f"step for {name}", given[name], POSITIVE) if name in given else usual
        steps[name] = (xp.zeros_like(value) + _held_fixed(step)).astype(value.dtype)
    return steps


def _differentiated(gradient: Any, point: Point) -> list[str]:
    names = [gradient] if isinstance(gradient, str) else list(point if gradient is True else gradient or ())
    if set(names) - set(point) or (gradient is True and not names):
        raise ValueError(
            f"gradient needs settings that are finite floats, such as 2.0 and not 2. Those here are {list(point)}, "
            f"but gradient is {gradient!r}."
        )
    return sorted(set(names))


class _Difference(NamedTuple):
    """Each has the settings' numbers first, and then the batch's axes."""

    slope: Any
    se: Any
    steepest: Any
    """The larger of the slopes on the two sides."""
    is_one_sided: Any
    failed: Any

    @classmethod
    def of(cls, here: Any, sides: Any, step: Any) -> "_Difference":
        """From the replicates at the point, and those a ``step`` down and up in each number."""
        xp = array_namespace(here)
        is_in_range = xp.isfinite(sides).any(axis=(-2, -1))
        sides, width = within_range(is_in_range, sides, here), steps_between(is_in_range, step)[..., None]
        mean, deviations, count = centred(sides)
        # Each replicate's part in the difference of the two means, which may rest on different replicates.
        down, up = safe_divide(deviations, safe_sqrt(count * (count - 1))[..., None])
        moved = count_true(xp.isfinite(sides).all(axis=0) & (sides[0] != sides[1]))
        return cls(
            slope=(mean[1] - mean[0]) / width,
            se=nan_unless(moved >= _FEWEST_MOVED, safe_sqrt(xp.sum((up - down) ** 2, axis=-1)) / width),
            steepest=abs(mean - centred(here)[0][None, None]).max(axis=0) / step[..., None],
            is_one_sided=~is_in_range.all(axis=0),
            failed=count_failed(sides).max(axis=0),
        )


def _with_gradient(simulation: Simulation, inputs: Inputs, names: list[str]) -> tuple[Moments, dict[str, Any]]:
    """The moments at the point, with the most that failed at any step, and the fields of the gradient."""
    wider, shifted = simulation.shifted(inputs, names, -1, 1, -0.5, 0.5)
    values, step = wider.values(shifted), simulation.flat(inputs.steps, names)
    xp, here, sides = array_namespace(values), values[0], values[1:].reshape(2, 2, -1, *values.shape[1:])
    whole, half = _Difference.of(here, sides[0], step), _Difference.of(here, sides[1], step / 2)
    is_bent = abs(whole.slope - half.slope) > 3 * xp.hypot(whole.se, half.se) + _MOST_BEND * whole.steepest
    shapes = {name: jax.ShapeDtypeStruct(dict(simulation.shapes)[name], simulation.dtype) for name in names}
    fields = {
        "_gradient": xp.moveaxis(whole.slope, 0, -1),
        "_gradient_se": xp.moveaxis(whole.se, 0, -1),
        "_is_bent": xp.moveaxis(is_bent.any(axis=-1), 0, -1),
        "_is_one_sided": xp.moveaxis(whole.is_one_sided, 0, -1),
        "_settings": layout_of(shapes, ""),
    }
    moments = moments_of(here)
    return moments._replace(failed=xp.maximum(moments.failed, whole.failed.max(axis=0))), fields


def _result(moments: Moments, replicates: int, slopes: dict[str, Any]) -> "Expectation":
    xp = array_namespace(moments.mean)
    cases = [
        (~xp.isfinite(moments.mean).all(axis=-1), Status.NOT_FINITE),
        (moments.failed > MOST_FAILED * replicates, Status.FAILED_REPLICATES),
    ]
    if slopes:
        cases.append((xp.isnan(slopes["_gradient_se"]).all(axis=-2).any(axis=-1), Status.NO_SPREAD))
        cases.append((slopes["_is_bent"].any(axis=-1), Status.NOT_SMOOTH))
    return Expectation(
        status=first_status(*cases),
        _estimate=moments.mean,
        covariance=known_only(moments.covariance, xp.isfinite(moments.mean)),
        failed=moments.failed,
        replicates=replicates,
        **slopes,
    )


class Expectation(Figures):
    """A statistic's mean over simulations. ``estimate`` and its Monte Carlo error ``se`` are shaped like its output.

    The batch's axes come in front of each array. A figure's mean is over the replicates in which it is finite.

    Attributes:
        covariance: Of the means as one vector, in the order of ``names``.
        failed: How many replicates gave a figure that is not finite. With ``gradient``, the most at any of its steps.
    """

    failed: Int[Numeric, "*batch"]
    replicates: int = eqx.field(static=True)
    _gradient: Float[Numeric, "*batch figures numbers"] | None = None
    _gradient_se: Float[Numeric, "*batch figures numbers"] | None = None
    _is_bent: Bool[Numeric, "*batch numbers"] | None = None
    _is_one_sided: Bool[Numeric, "*batch numbers"] | None = None
    _settings: Layout | None = eqx.field(static=True, default=None)

    @property
    def gradient(self) -> dict[str, Any]:
        """For each setting, the derivative of ``estimate``. The setting's own axes come last."""
        return self._by_setting(self._gradient)

    @property
    def gradient_se(self) -> dict[str, Any]:
        """The Monte Carlo error of ``gradient``. It is NaN where a step changed under ten replicates."""
        return self._by_setting(self._gradient_se)

    def _by_setting(self, values: Any) -> dict[str, Any]:
        if self._settings is None:
            raise AttributeError("The gradient takes more simulations, so ask for it: gradient=True.")
        settings, figures = self._settings, with_last_axis(self._layout, values)
        return {
            leaf.name: jax.tree.map(lambda x, k=k: settings.parts(x)[k], figures)
            for k, leaf in enumerate(settings.leaves)
        }

    def _columns(self) -> dict[str, Any]:
        columns = super()._columns()
        if self._settings is not None and self._gradient is not None and self._gradient_se is not None:
            for k, name in enumerate(self._settings.names):
                columns |= {
                    f"gradient_{name}": self._gradient[..., k],
                    f"gradient_se_{name}": self._gradient_se[..., k],
                }
        return columns

    def _headline(self) -> dict[str, Any]:
        return super()._headline() | {"failed": self.failed}

    def _messages(self) -> dict[Status, str]:
        usual = super()._messages()
        at_a_bound = " If a step of the gradient leaves a setting's range, pass a smaller step=."
        return usual | {
            Status.NOT_FINITE: (
                "No replicate gave a finite figure. Call the generator and the statistic once, alone, to see why."
            ),
            Status.FAILED_REPLICATES: usual[Status.FAILED_REPLICATES] + at_a_bound * (self._settings is not None),
            Status.NOT_SMOOTH: (
                "A gradient changes when its step is halved, so it is off by more than its error. Pass a smaller step=."
            ),
            Status.NO_SPREAD: (
                "A setting's step changed almost no replicate, so the error of its gradient is NaN. Either it has no "
                "effect, or it needs a larger step= or more replicates."
            ),
        }

    def _notes(self) -> list[str]:
        failed = f"{self.failed:,} of {self.replicates:,} replicates failed. The means are of the others."
        remarks = [
            (self._is_bent, "The step in {} is too wide."),
            (self._is_one_sided, "A step in {} left its range, so the difference is one-sided, and more biased."),
        ]
        names = np.array(() if self._settings is None else self._settings.names)
        of_steps = [text.format(", ".join(names[np.asarray(marks)])) for marks, text in remarks if np.any(marks)]
        return [failed] * bool(self.failed) + of_steps
