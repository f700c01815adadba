"""Run a simulation study: every scenario, in rounds of replicates, with checkpoints."""

import contextlib
import inspect
import itertools
import json
import os
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from ..engine.hosts import is_first_host, require_same_on_all_hosts
from ..engine.progress import reporting_to
from ..engine.reading.columns import checked
from ..engine.reading.keys import seed_words
from ..engine.runner import Plan, active_devices, batching, chunk_size, map_members
from ..numerics.checks import FINITE, NON_NEGATIVE, whole_number
from ..numerics.intervals import normal_critical_value
from ..numerics.precision import by_precision, working_dtype
from ..numerics.random import as_key
from ..numerics.tracing import is_transformed
from ..numerics.types import DType, Key, Numbers, Numeric
from . import _checkpoint
from ._replicate import Design, replicate
from ._summary import COLUMNS, Study
from ._tally import BLOCK, Tally

Truth = Numbers | Mapping[str, Numbers]


def study(
    generator: Callable[..., Any],
    estimators: Callable[..., Any] | Mapping[str, Callable[..., Any]],
    *,
    truth: Truth | Callable[..., Truth],
    replicates: int,
    key: Key,
    scenarios: Mapping[str, Sequence[Any]] | Sequence[Mapping[str, Any]] | None = None,
    level: float = 0.95,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_seconds: float = 30.0,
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
        key: A JAX key or an integer.
        scenarios: A dict of lists, for every combination of them, or a list of dicts. Floats are traced, so
            scenarios that differ only in floats share a program; other values are static.
        level: Of the intervals made from a standard error.
        checkpoint: A file that keeps the progress, written every ``checkpoint_seconds`` and after each scenario.
            The same call resumes from it.
        progress: Show a progress bar. By default, on a terminal.
        dtype: With ``"float32"`` the study runs with x64 off, so pass it to our generators and estimators too.

    Example:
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
    seconds = checked("checkpoint_seconds", checkpoint_seconds, NON_NEGATIVE, ndim=0)
    grid, seed, dtype = _grid(scenarios), seed_words(key), working_dtype(dtype)
    functions = tuple((str(name), estimator) for name, estimator in named.items())
    design = Design(generator, functions, None, normal_critical_value(level), dtype.name, object())
    runs = [_Scenario(design, scenario, truth, seed, number, int(replicates)) for number, scenario in enumerate(grid)]
    settings = {
        "key": seed.tolist(),
        "replicates": int(replicates),
        "estimators": [name for name, _ in functions],
        "scenarios": [{name: _describe(value) for name, value in scenario.items()} for scenario in grid],
        "level": float(level),
        "dtype": dtype.name,
    }
    require_same_on_all_hosts([np.frombuffer(json.dumps(settings).encode(), np.uint8)])

    path, tallies = None if checkpoint is None else Path(checkpoint), []
    if path is not None:
        if is_first_host() and not path.parent.is_dir():
            raise ValueError(f"The folder of the checkpoint {path} does not exist.")
        tallies = _checkpoint.load(path, settings)
        for run, tally in zip(runs, tallies, strict=False):
            if difference := run.differs_from(tally):
                raise _checkpoint.from_other_settings(path, f"{difference} in the scenario {run.scenario}")
        if not tallies:
            _checkpoint.save(path, settings, tallies)  # so that a path that cannot be written fails now
    saved = time.monotonic()
    with _progress_bar(progress, replicates * len(runs), sum(tally.done for tally in tallies)) as advance:
        for number, run in enumerate(runs):
            while (done := tallies[number].done if number < len(tallies) else 0) < replicates:
                rows, true_values, estimates = run.estimates(done, min(run.round, replicates - done))
                if done == 0:
                    tallies.append(Tally.start(rows, true_values, estimates))
                tallies[number].add(estimates)
                advance(len(estimates))
                if path is not None and (tallies[number].done == replicates or time.monotonic() - saved >= seconds):
                    _checkpoint.save(path, settings, tallies)
                    saved = time.monotonic()
    return Study(tuple(grid), tuple(tallies))


class _Scenario:
    """Runs any stretch of one scenario's replicates. Replicate r has the same key however the work is cut up."""

    def __init__(
        self, design: Design, scenario: dict[str, Any], truth: Any, seed: Numeric, number: int, replicates: int
    ) -> None:
        self.scenario, self.dtype = scenario, np.dtype(design.dtype)
        with jax.enable_x64():
            truth = truth(**_named_by(truth, scenario)) if callable(truth) else truth
        named = truth if isinstance(truth, Mapping) else {"estimate": truth}
        self.truth = {name: np.ravel(checked(f"truth for {name}", value, FINITE)) for name, value in named.items()}
        self.design = design._replace(estimands=tuple(truth) if isinstance(truth, Mapping) else None)
        self.seed = np.asarray(jax.random.key_data(jax.random.fold_in(as_key(jax.numpy.asarray(seed)), number)))
        self.values = {name: np.asarray(x) if isinstance(x, float) else x for name, x in scenario.items()}
        with jax.enable_x64(self.dtype == np.float64):
            data = jax.eval_shape(lambda: design.generator(jax.random.key(0), **scenario))
        self.chunk = chunk_size(replicates, max((leaf.size for leaf in jax.tree.leaves(data)), default=1))
        self.round = BLOCK * -(-32 * self.chunk * len(active_devices()) // BLOCK)

    def estimates(self, start: int, count: int) -> tuple[list[tuple[str, str]], np.ndarray, np.ndarray]:
        """The rows' names and true values, and the estimates as (replicates, rows, 4)."""
        numbers = {"number": np.arange(start, start + count, dtype=np.uint32)}
        options = {"seed": self.seed, "scenario": self.values, "design": self.design}
        with batching(chunk_size=self.chunk), reporting_to(lambda done, total: None):  # the study has its own bar
            found = map_members(replicate, numbers, options, dtype=self.dtype, cost=1, plan=Plan(work="unknown"))
        if missed := [name for i, name in enumerate(self.truth) if all(key[1] != i for key in found)]:
            raise ValueError(
                f"truth names {missed[0]!r}, which no estimator gives. A result's fields count, not its methods."
            )
        rows, true_values = [], []
        for estimator, estimand, element in found:
            method = self.design.estimators[estimator][0]
            name, values = list(self.truth.items())[estimand]
            size = sum(key[:2] == (estimator, estimand) for key in found)
            if size != len(values):
                raise ValueError(f"{method} gives {size} values for {name}, but truth has {len(values)}.")
            rows.append((method, f"{name}[{element}]" if size > 1 else str(name)))
            true_values.append(values[element])
        return rows, np.array(true_values, float), np.stack(list(found.values()), axis=1, dtype=float)

    def differs_from(self, tally: Tally) -> str | None:
        """Functions cannot be compared, but what they give on the first few replicates can."""
        rows, true_values, probe = self.estimates(0, len(tally.probe))
        if rows != tally.rows or not np.allclose(true_values, tally.truth, rtol=1e-12, atol=0):
            return "the estimands or their true values differ"
        tolerance = by_precision(self, double=1e-7, single=1e-3)
        size = np.abs(np.nan_to_num(tally.probe, posinf=0, neginf=0)).max(axis=0)
        if not np.allclose(probe, tally.probe, rtol=0, atol=tolerance * size, equal_nan=True):
            return "the generator or an estimator gives other values"
        return None


def _named_by(function: Callable[..., Any], scenario: dict[str, Any]) -> dict[str, Any]:
    """The scenario's values that ``function`` can take."""
    parameters = inspect.signature(function).parameters
    takes_all = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
    return {name: value for name, value in scenario.items() if takes_all or name in parameters}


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
    if taken := [name for name in grid[0] if name in COLUMNS]:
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
