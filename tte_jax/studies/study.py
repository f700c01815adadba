"""Run a simulation study: every scenario, in rounds of replicates, with checkpoints."""

import contextlib
import itertools
import json
import os
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..engine.devices.hosts import is_first_host, require_same_on_all_hosts
from ..engine.reading.columns import checked
from ..engine.reading.keys import seed_words
from ..numerics.checks import NON_NEGATIVE, PROBABILITY, one_of, whole_number
from ..numerics.intervals import tail_probability
from ..numerics.precision import working_dtype
from ..numerics.tracing import in_usual_modes, is_transformed, keeping_on_device
from ..numerics.types import DType, Key, Numbers
from .replicate import Design
from .resume import resumed
from .scenario import Scenario
from .stopping import read_targets, warn_if_imprecise
from .summary import RESERVED, Origin, Study
from .work import Work

Truth = Numbers | Mapping[str, Numbers | None] | None


@in_usual_modes
def study(
    generator: Callable[..., Any],
    estimators: Callable[..., Any] | Mapping[str, Callable[..., Any]],
    *,
    truth: Truth | Callable[..., Truth] = None,
    replicates: int,
    key: Key,
    scenarios: Mapping[str, Sequence[Any]] | Sequence[Mapping[str, Any]] | None = None,
    level: float = 0.95,
    alpha: float | None = None,
    common_draws: bool = False,
    until_mcse: Mapping[str, float] | None = None,
    keep: int = 0,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_seconds: float = 30.0,
    allow_other_draws: bool = False,
    progress: bool | None = None,
    dtype: DType | None = None,
) -> Study:
    """Measure estimators on simulated data. Generation and fitting are one compiled program, run in chunks.

    Memory does not grow with ``replicates``. Use `batching` to choose the chunk size or the devices.

    Args:
        generator: ``generator(key, **scenario)`` draws one data set, in JAX. A dict that it returns becomes the
            estimators' keyword arguments, and a tuple their positional ones.
        estimators: A function, or a dict of them by name. Each returns a number or array, an `Estimate`, a dict of
            those by estimand, or one of our results, whose fields are read by the names in ``truth``. An estimate
            that is not finite counts as a failed fit. A parameter with no default gets the scenario's value of that
            name.
        truth: The true value, a dict of them by estimand, or a function of the scenario's values that gives either.
            It can be None where there is none, as for a test. Bias, RMSE and coverage are then NaN.
        replicates: For each scenario. With ``until_mcse``, the most.
        key: A JAX key or an integer.
        scenarios: A dict of lists, for every combination of them, or a list of dicts. Floats are traced, so
            scenarios that differ only in floats share a program; other values are static.
        level: Of the intervals made from a standard error, for ``coverage``, and of a result's own, such as
            ``shape_interval()``, for ``fit_coverage``.
        alpha: A p-value up to this counts in ``power``. By default it is 1 - ``level``.
        common_draws: Give each scenario the same keys, so that differences between scenarios have less noise.
        until_mcse: Such as ``{"power": 0.005}``. A scenario stops at the first multiple of 1,024 replicates at which
            these measures have no larger a Monte Carlo error in any row. A checkpoint can go on to a smaller one.
        keep: Keep this many replicates of each scenario, for `Study.kept_frame` and the plots of single replicates.
        checkpoint: A file that keeps the progress, written every ``checkpoint_seconds``, between scenarios and at the
            end. The same call resumes from it.
        allow_other_draws: Go on from a checkpoint whose counts were drawn by another release of JAX, or on another kind
            of device, with a warning. It is still refused if its measures plainly differ from this call's.
        progress: Show a progress bar. By default, on a terminal.
        dtype: With ``"float32"`` the study runs with x64 off, so pass it to our generators and estimators too.

    Examples:
        >>> import jax
        >>> def draw(key, n):
        ...     return jax.random.normal(key, (n,))
        >>> table = study(draw, jax.numpy.mean, truth=0.0, scenarios={"n": [4]}, replicates=20_000, key=0).to_frame()
        >>> round(float(table.rmse[0]), 2)
        0.5
    """
    if is_transformed():
        raise ValueError("study runs its own programs, so call it outside jit, vmap and grad.")
    named = (
        dict(estimators)
        if isinstance(estimators, Mapping)
        else {getattr(estimators, "__name__", "estimator"): estimators}
    )
    if not named or not all(map(callable, [generator, *named.values()])):
        raise ValueError("generator must be a function, and estimators a function or a dict of them by name.")
    if whole_number("replicates", replicates) > 2**32:
        raise ValueError(f"replicates must be at most 2**32 in a scenario, got {replicates}. Repeat the scenario.")
    keep, targets = whole_number("keep", keep, least=0), read_targets(until_mcse)
    one_of("allow_other_draws", allow_other_draws, (False, True))
    one_of("common_draws", common_draws, (False, True))
    seconds = checked("checkpoint_seconds", checkpoint_seconds, NON_NEGATIVE, ndim=0)
    with keeping_on_device(False):  # a study's data never leave its program, and its sums are on the host
        grid, seed, dtype = _grid(scenarios), seed_words(key), working_dtype(dtype)
    functions = tuple((str(name), estimator) for name, estimator in named.items())
    usual_alpha = round(2 * tail_probability(level), 14)  # 1 - 0.95 is not quite 0.05
    alpha = usual_alpha if alpha is None else float(checked("alpha", alpha, PROBABILITY, ndim=0))
    design = Design(generator, functions, float(level), dtype.name, object())
    runs = [
        Scenario(design, scenario, truth, seed, 0 if common_draws else number, int(replicates))
        for number, scenario in enumerate(grid)
    ]
    settings = {
        "key": seed.tolist(),
        "replicates": int(replicates),
        "estimators": [name for name, _ in functions],
        "scenarios": [{name: _describe(value) for name, value in scenario.items()} for scenario in grid],
        "level": float(level),
        "dtype": dtype.name,
        "alpha": alpha,
        "common_draws": common_draws,
    }
    require_same_on_all_hosts([np.frombuffer(json.dumps([settings, targets, keep]).encode(), np.uint8)])

    path = None if checkpoint is None else Path(checkpoint)
    begun = [] if path is None else resumed(path, settings, runs, allow_other_draws=allow_other_draws)
    work = Work(begun, settings, targets, keep, path, float(seconds))
    with _progress_bar(progress, replicates * len(runs), sum(each.tally.done for each in begun)) as advance:
        for number, run in enumerate(runs):
            work.finish(number, run, advance)
    tallies = tuple(each.tally for each in begun)
    warn_if_imprecise(targets, grid, tallies)
    kept = tuple(np.concatenate(each.kept)[:keep] for each in begun) if keep else ()
    return Study(tuple(grid), tallies, kept, Origin(generator, [run.seed for run in runs], dtype, float(level), alpha))


def _grid(scenarios: Any) -> list[dict[str, Any]]:
    if isinstance(scenarios, Mapping):
        if wrong := [
            name for name, values in scenarios.items() if isinstance(values, str) or not hasattr(values, "__len__")
        ]:
            raise ValueError(f"scenarios[{wrong[0]!r}] must be a list of values, got {scenarios[wrong[0]]!r}.")
        scenarios = [dict(zip(scenarios, values, strict=True)) for values in itertools.product(*scenarios.values())]
    grid = [{}] if scenarios is None else list(scenarios)
    if not grid or any(not isinstance(scenario, Mapping) or set(scenario) != set(grid[0]) for scenario in grid):
        raise ValueError("scenarios must hold at least one scenario, and each must set the same names.")
    if taken := [name for name in grid[0] if name in RESERVED]:
        raise ValueError(f"A scenario cannot set {taken[0]!r}, which is a column of the results. Rename it.")
    return [
        {name: x.item() if getattr(x, "ndim", None) == 0 else x for name, x in scenario.items()} for scenario in grid
    ]


def _describe(value: Any) -> str:
    """A scenario's value as text that is the same in every process."""
    if callable(value):
        return getattr(value, "__name__", type(value).__name__)
    return repr(value.tolist() if hasattr(value, "tolist") else value)


@contextlib.contextmanager
def _progress_bar(wanted: bool | None, total: int, done: int) -> Iterator[Callable[[int], None]]:
    if not (sys.stderr.isatty() and is_first_host() if wanted is None else wanted):
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True)) as bar:
        task = bar.add_task("replicates", total=total, completed=done)
        yield lambda count: bar.advance(task, count)
