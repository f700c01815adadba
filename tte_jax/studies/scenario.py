"""One scenario of a study: its true values, and its replicates in rounds."""

import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import jax
import numpy as np

from ..engine.devices.hosts import on_first_host
from ..engine.jobs import Bucket, Job
from ..engine.platform.tuning import MOST_MEMBERS
from ..engine.programs import Plan
from ..engine.reading.columns import checked
from ..engine.runner import map_stretch, running_in
from ..numerics.checks import FINITE, accepted_by
from ..numerics.random import as_key
from ..numerics.types import Numeric
from .replicate import Design, replicate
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
        named = truth if isinstance(truth, Mapping) else {"estimate": truth}
        self._truth = {name: np.ravel(checked(f"truth for {name}", value, FINITE)) for name, value in named.items()}
        self._design = design._replace(estimands=tuple(truth) if isinstance(truth, Mapping) else None)
        with running_in(self.dtype):
            self._seed = np.asarray(jax.random.key_data(jax.random.fold_in(as_key(jax.numpy.asarray(seed)), number)))
            data = jax.eval_shape(lambda: design.generator(jax.random.key(0), **scenario))
        self._cost = max((leaf.size for leaf in jax.tree.leaves(data)), default=1)

    def rounds(self, start: int, advance: Callable[[int], None], *, seconds: float | None) -> Iterator[np.ndarray]:
        """The estimates from replicate ``start`` on, as (replicates, rows, figures), in whole blocks but for the last.

        A round is whole chunks. If progress is saved every so many ``seconds``, it takes a small part of those.
        """
        if start == self._replicates:
            return
        job, held = self._job(), []
        most = max(min(_CHUNKS_IN_A_ROUND, MOST_MEMBERS // job.step), job.threads)
        chunks = most if seconds is None else job.threads
        while start < self._replicates:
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
        values = {name: np.asarray(x) if isinstance(x, float) else x for name, x in self.scenario.items()}
        options = {"seed": self._seed, "scenario": values, "design": self._design}
        bucket = Bucket(range(self._replicates), lambda numbers: {"number": numbers.astype(np.uint32)}, self._cost)
        with running_in(self.dtype):
            return Job(replicate, options, bucket, self.dtype, Plan(work="unknown"))

    def _estimates(self, job: Job, stretch: range, advance: Callable[[int], None]) -> np.ndarray:
        with running_in(self.dtype):
            found = map_stretch(job, stretch, advance)
        self.rows = self._named(list(found))
        return np.stack(list(found.values()), axis=1, dtype=float)

    def _named(self, keys: list[tuple[int, int, int]]) -> tuple[list[tuple[str, str]], np.ndarray]:
        if missed := [name for i, name in enumerate(self._truth) if all(key[1] != i for key in keys)]:
            raise ValueError(
                f"truth names {missed[0]!r}, which no estimator gives. A result's fields count, not its methods."
            )
        rows, true_values = [], []
        for estimator, estimand, element in keys:
            method = self._design.estimators[estimator][0]
            name, values = list(self._truth.items())[estimand]
            size = sum(key[:2] == (estimator, estimand) for key in keys)
            if size != len(values):
                raise ValueError(f"{method} gives {size} values for {name}, but truth has {len(values)}.")
            rows.append((method, f"{name}[{element}]" if size > 1 else str(name)))
            true_values.append(values[element])
        return rows, np.array(true_values, float)
