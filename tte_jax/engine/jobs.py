"""Data sets of one shape with their compiled program, in chunks as large as the memory allows."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from ..backend.hosts import gathered
from ..backend.transforms import is_key
from ..numerics.precision import cast_floats
from .alerts import warn_if_slow
from .cache.compiled import Compiled, compile_program
from .devices.settings import active_devices, active_target, current_settings, spans_hosts
from .platform import tuning
from .platform.compiling import choose_build
from .programs import Plan, Program, freeze

_OUT_OF_MEMORY = re.compile("resource.exhausted|out of memory", re.IGNORECASE)

Store = Callable[[int, list[np.ndarray]], None]
"""Takes the position at which a chunk begins, and the leaves of its output."""


class Bucket(NamedTuple):
    """Members whose data have one shape, so that they share a program."""

    members: np.ndarray | range
    """Their rising positions in the batch."""
    load: Callable[[np.ndarray], Any]
    """Gives the padded data of ``members[positions]``, so that only a chunk of it exists at a time."""
    cost: int
    longest_curve: int | None = None


class Job:
    """``kernel(**member, **common)`` for each member of a bucket. Use it in the precision of its ``dtype``.

    Attributes:
        size: The members that each device fits at once.
        threads: How many chunks may run at once.
    """

    size: int
    compiled: Compiled

    def __init__(
        self, kernel: Callable[..., Any], common: dict[str, Any], bucket: Bucket, dtype: np.dtype, plan: Plan
    ) -> None:
        arrays, static = freeze(common)
        # A key, which a user's module may hold, has no NumPy form.
        self._arrays = cast_floats([array if is_key(array) else np.asarray(array) for array in arrays], dtype)
        self.bucket, self.dtype, self._devices, self._target = bucket, dtype, active_devices(), active_target()
        warn_if_slow(self._devices[0], dtype)
        self._across_hosts = len(self._devices) > 1 and spans_hosts()
        self._for_each_device = -(-len(bucket.members) // len(self._devices))
        self._on_host = plan.prepare if tuning.sorts_on_host(self._target.kind) else None
        self._program = Program(
            kernel, static, None if self._on_host else plan.prepare, plan.one_by_one, 1, self._target
        )
        size, self._block = self._first_sizes(plan)
        self._build = choose_build(self._target.kind, size, bucket.cost, plan.work, dtype)
        self.threads = tuning.threads_for(self._target.kind, size * bucket.cost) if len(self._devices) == 1 else 1
        self._resize(size)
        self._fit_to_memory()
        if not self.compiled.thread_safe:
            self.threads = 1

    @property
    def step(self) -> int:
        """The members in a chunk, over all devices."""
        return self.size * len(self._devices)

    def run_chunk(self, start: int) -> list[np.ndarray]:
        """The leaves of the output for the chunk that begins at this position in the bucket."""
        return self._fetch(self._dispatch(self._take(start)))

    def run_in_turn(self, stretch: range, store: Store) -> None:
        """One chunk after another. The host loads the next while the device works, and halves one that does not fit."""
        start = stretch.start
        while start < stretch.stop:
            try:
                running, following = self._dispatch(self._take(start)), start + self.step
                if following < stretch.stop:
                    self._loaded = following, self._load(following)
                leaves = self._fetch(running)
            except Exception as error:
                running, smaller = None, self._halved(error)
            else:
                del running  # frees the device's copy before the next chunk needs the room
                store(start, leaves)
                start = following
                continue
            self._resize(smaller, start)

    def _first_sizes(self, plan: Plan) -> tuple[int, int | None]:
        """The members in a chunk, and in each of its blocks if it has several."""
        count, cost = len(self.bucket.members), self.bucket.cost
        if count == 1:
            return 1, None
        if chosen := current_settings().chunk_size:
            return chosen, None
        if self._target.kind == "cpu":
            members, points = count / len(self._devices), (self.bucket.longest_curve or 0) if self._on_host else 0
            return tuning.members_for_a_cpu(members, cost, points, is_light=plan.work != "heavy")
        return tuning.even_chunk(self._for_each_device, tuning.members_by_cost(cost, self._target.memory)), None

    def _fit_to_memory(self) -> None:
        """Put the first guess right by what XLA says that the compiled chunk takes."""
        settings, memory = current_settings(), self._target.memory
        if not self.compiled.memory or (settings.chunk_size and not settings.memory):
            return
        for_one_thread = memory // self.threads

        def affordable() -> int:
            return tuning.even_chunk(self._for_each_device, self.size * for_one_thread // self.compiled.memory)

        # Another size costs another compilation, so only a large gain is worth it.
        if self._target.kind == "accelerator" and not settings.chunk_size and affordable() >= 2 * self.size:
            self._resize(affordable())
        while self.compiled.memory > for_one_thread and self.size > 1:
            self._resize(affordable())
        if settings.memory and self.compiled.memory > memory:
            raise ValueError(
                f"One data set takes {self.compiled.memory:,} bytes, which is more than batching(memory={memory:_})."
            )
        self.threads = max(1, min(self.threads, memory // self.compiled.memory))

    def _resize(self, size: int, start: int = 0) -> None:
        """Compile for chunks of ``size``, or less if the compiler, which tries its kernels out, runs out of memory."""
        while True:
            self.size, self._loaded = size, None
            try:
                data = self._load(start)
                program = self._program._replace(most=min(size, self._block or size))
                self.compiled = compile_program(program, (data, self._arrays), self._devices, self._build)
            except Exception as error:
                size = self._halved(error)
            else:
                self._loaded = start, data
                return

    def _halved(self, error: Exception) -> int:
        """The size to try after ``error``, which is raised if no smaller chunk would help."""
        # XLA's message is the only sure sign: the class depends on where in JAX the failure surfaces.
        if not isinstance(error, MemoryError) and not _OUT_OF_MEMORY.search(str(error)):
            raise error
        if self.size == 1:
            raise MemoryError(
                f"One data set does not fit in the free memory of {self._devices[0]}. Free some, pass dtype='float32', "
                "or run it on the CPU, in `with tte.batching(devices=jax.devices('cpu')):`."
            ) from error
        if self._across_hosts:  # the others would go on with the old size
            raise MemoryError(
                f"A chunk of {self.size:,} data sets does not fit. Lower batching(memory=...) on every host."
            ) from error
        return tuning.even_chunk(self._for_each_device, self.size // 2)

    def _take(self, start: int) -> Any:
        if (loaded := self._loaded) is None or loaded[0] != start:
            return self._load(start)
        self._loaded = None
        return loaded[1]

    def _load(self, start: int) -> Any:
        # The last chunk repeats its last member, which adds no new shape and no slower fit.
        data = self.bucket.load(np.minimum(np.arange(start, start + self.step), len(self.bucket.members) - 1))
        return self._on_host(np, data) if self._on_host else data

    def _dispatch(self, data: Any) -> list[jax.Array]:
        leaves = [*jax.tree.leaves(data), *self._arrays]
        if self._across_hosts:  # each host hands its own devices their part of the chunk
            leaves = [
                jax.make_array_from_callback(leaf.shape, sharding, leaf.__getitem__)
                for leaf, sharding in zip(leaves, self.compiled.shardings, strict=True)
            ]
        return self.compiled.call(*leaves)

    def _fetch(self, running: list[jax.Array]) -> list[np.ndarray]:
        if self._across_hosts:
            return gathered(running, tiled=True)
        return [np.asarray(leaf) for leaf in running]
