"""One scenario of a study: its true values, and its replicates in rounds."""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import equinox as eqx
import jax
import numpy as np

from ..backend.jaxprs import jaxpr_of, reads_first_argument
from ..engine.alerts import warn
from ..engine.devices.hosts import on_first_host
from ..engine.jobs import Bucket, Job
from ..engine.platform.tuning import MOST_MEMBERS
from ..engine.programs import Plan
from ..engine.reading.columns import checked
from ..engine.runner import map_stretch, running_in
from ..inference.function import naming_the_fault
from ..numerics.checks import FINITE, accepted_by
from ..numerics.precision import cast_floats
from ..numerics.random import as_key
from ..numerics.types import Numeric
from ..results.status import Status
from .replicate import FIGURES, NOT_OK, SLOW_ROUTE, UNNAMED, Design, Row, draw, replicate
from .tally import BLOCK

_CHUNKS_IN_A_ROUND = 32
_ROUNDS_BETWEEN_SAVES = 4


class Scenario:
    """Runs any stretch of the replicates. Replicate r has the same key however the work is cut up.

    Attributes:
        rows: Once any have run, the estimator and estimand of each row of estimates, and the rows' true values.
    """

    rows: tuple[list[tuple[str, str]], np.ndarray]

    def __init__(
        self, design: Design, scenario: dict[str, Any], truth: Any, seed: Numeric, number: int, replicates: int
    ) -> None:
        self.scenario, self.dtype, self._replicates = scenario, np.dtype(design.dtype), replicates
        with jax.enable_x64():
            truth = truth(**accepted_by(truth, scenario)) if callable(truth) else truth
        named = truth if isinstance(truth, Mapping) else {} if truth is None else {UNNAMED: truth}
        self._truth = {
            str(name): None if value is None else np.ravel(checked(f"truth for {name}", value, FINITE))
            for name, value in named.items()
        }
        estimands = tuple(truth) if isinstance(truth, Mapping) else None
        self._design = design._replace(estimands=estimands, has_truth=truth is not None)
        with running_in(self.dtype):
            self.seed = np.asarray(jax.random.key_data(jax.random.fold_in(as_key(jax.numpy.asarray(seed)), number)))
            arrays, rest = eqx.partition(_traced(scenario), eqx.is_array)
            with naming_the_fault("generator", SLOW_ROUTE):
                trace = jaxpr_of(
                    lambda key, x: design.generator(key, **eqx.combine(x, rest)), jax.random.key(0), arrays
                )
        if not reads_first_argument(trace):
            warn(
                "The generator does not use its key, so all replicates have the same data. Use jax.random.", UserWarning
            )
        self._cost, self._has_warned = max((x.aval.size for x in trace.outvars), default=1), False

    def rounds(
        self, start: int, advance: Callable[[int], None], *, seconds: float | None = None, may_stop: bool = False
    ) -> Iterator[np.ndarray]:
        """The estimates from replicate ``start`` on, as (replicates, rows, figures), in whole blocks but for the last.

        A round is whole chunks. If progress is saved every so many ``seconds``, it takes a small part of those.
        If the caller ``may_stop`` early, it adds only a small part to what is done.
        """
        if start == self._replicates:
            return
        job, held = self._job(), []
        most = max(min(_CHUNKS_IN_A_ROUND, MOST_MEMBERS // job.step), job.threads)
        chunks = most if seconds is None else job.threads
        while start < self._replicates:
            if may_stop:
                a_quarter_more = (start // job.step // 4 // job.threads + 1) * job.threads
                chunks = min(most if seconds is None else chunks, a_quarter_more)
            began, stop = time.monotonic(), min(start + chunks * job.step, self._replicates)
            held.append(self._estimates(job, range(start, stop), advance))
            if seconds is not None:
                wanted = chunks * seconds / _ROUNDS_BETWEEN_SAVES / max(time.monotonic() - began, 1e-6)
                wanted = max(int(min(wanted, most)) // job.threads, 1) * job.threads
                chunks = on_first_host(lambda wanted=wanted: wanted)  # each host has its own clock
            start, left_over = stop, 0 if stop == self._replicates else stop % BLOCK
            if ready := sum(map(len, held)) - left_over:
                estimates = np.concatenate(held)
                held = [estimates[ready:]]
                yield estimates[:ready]

    def first(self, count: int) -> np.ndarray:
        """The estimates of the first ``count`` replicates."""
        return self._estimates(self._job(), range(count), lambda _: None)

    def _job(self) -> Job:
        """It is not kept, since a process can hold only so many programs."""
        options = {"seed": self.seed, "scenario": _traced(self.scenario), "design": self._design}
        bucket = Bucket(range(self._replicates), lambda numbers: {"number": numbers.astype(np.uint32)}, self._cost)
        with running_in(self.dtype):
            return Job(replicate, options, bucket, self.dtype, Plan(work="unknown"))

    def _estimates(self, job: Job, stretch: range, advance: Callable[[int], None]) -> np.ndarray:
        with running_in(self.dtype):
            found = map_stretch(job, stretch, advance)
        self.rows = self._named(list(found))
        estimates = np.stack(list(found.values()), axis=1, dtype=float)
        self._check(dict(zip(FIGURES, estimates.transpose(2, 0, 1), strict=True)), stretch)
        return estimates

    def _check(self, figures: dict[str, np.ndarray], stretch: range) -> None:
        def first(is_wrong: np.ndarray, *names: str) -> str:
            number, row = np.argwhere(is_wrong)[0]
            values = " to ".join(f"{figures[name][number, row]:g}" for name in names)
            return (
                f"{self.rows[0][row][0]} gives {values} in replicate {stretch[number]} of the scenario {self.scenario}"
            )

        p_value, status = figures["p_value"], figures["status"]
        if (wrong := (status < NOT_OK) | (status > max(Status))).any():
            raise ValueError(f"A status must be a tte.Status, but {first(wrong, 'status')}.")
        if (wrong := ((p_value < 0) | (p_value > 1 + 1e-6)) & (status == 0)).any():
            raise ValueError(f"A p_value must be from 0 to 1, but {first(wrong, 'p_value')}.")
        if not self._has_warned and (wrong := (figures["lower"] > figures["upper"]) & (status == 0)).any():
            self._has_warned = True
            text = f"An interval is reversed, or its se is negative: {first(wrong, 'lower', 'upper')}."
            warn(f"{text} Each such interval counts as missing the truth.", UserWarning)

    def _named(self, keys: list[Row]) -> tuple[list[tuple[str, str]], np.ndarray]:
        if missed := [name for name in self._truth if all(key.estimand != name for key in keys)]:
            raise ValueError(
                f"truth names {missed[0]!r}, which no estimator gives. A result's fields count, not its methods."
            )
        rows, true_values, sizes = [], [], Counter((key.estimator, key.estimand) for key in keys)
        for estimator, _, name, element in keys:
            method, values, size = self._design.estimators[estimator][0], self._truth.get(name), sizes[estimator, name]
            if values is not None and size != len(values):
                raise ValueError(f"{method} gives {size} values for {name}, but truth has {len(values)}.")
            rows.append((method, f"{name}[{element}]" if size > 1 else name))
            true_values.append(np.nan if values is None else values[element])
        return rows, np.array(true_values, float)


def _traced(scenario: dict[str, Any]) -> dict[str, Any]:
    """With its floats as arrays, which a program takes as arguments."""
    return {name: np.asarray(x) if isinstance(x, float) else x for name, x in scenario.items()}


def drawn_again(number: int, seed: np.ndarray, scenario: dict[str, Any], generator: Any, dtype: np.dtype) -> Any:
    """One replicate's data, in NumPy."""
    with running_in(dtype):
        arrays, rest = eqx.partition(_traced(scenario), eqx.is_array)
        program = eqx.filter_jit(lambda arrays: draw(np.uint32(number), seed, eqx.combine(arrays, rest), generator))
        return jax.device_get(program(cast_floats(arrays, dtype)))
