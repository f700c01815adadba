"""How an ensemble's paths are run: the first few whole, and all in shards that keep only their totals."""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ...engine.devices.settings import active_target
from ...engine.platform import tuning
from ...engine.platform.target import by_kind
from ...engine.programs import Plan
from ...engine.runner import map_members
from ...numerics.tracing import namespace, stays_in_jax
from .dynamics import Dynamics, State
from .stepping import Coefficients, Totals, merge_totals, summarise, trace_paths

ONE_BY_ONE = Plan(one_by_one=True)
_HELD_BY_THE_HOST = 2**23
"""Values of pilots' paths."""


class Pilot(NamedTuple):
    """What is wanted of the first paths: ``keep`` of them whole, and the quantiles at ``ranks`` of ``paths``."""

    keep: int
    paths: int
    ranks: tuple[float, ...] | None

    @property
    def traced(self) -> int:
        return max(self.keep, self.paths, 1)

    def read(self, xp: Any, x: State, brownian: State) -> tuple[dict[str, State], State]:
        """The kept paths, and each state's quantiles after each step."""
        kept = {"paths": jax.tree.map(lambda x: x[..., : self.keep, :].copy(), x), "brownian": brownian}
        return kept, {} if self.ranks is None else {name: self._quantiles(xp, values) for name, values in x.items()}

    def _quantiles(self, xp: Any, x: Any) -> Any:
        ordered = xp.sort(xp.swapaxes(x[..., : self.paths, 1:], -2, -1), axis=-1)
        position = np.array(self.ranks, x.dtype) * (self.paths - 1)
        low, high = ordered[..., np.floor(position).astype(int)], ordered[..., np.ceil(position).astype(int)]
        with np.errstate(all="ignore"):
            return low + (high - low) * (position % 1)


def first_paths(coefficients: Coefficients, dynamics: Dynamics, pilot: Pilot) -> tuple[dict[str, State], State]:
    """`Pilot.read` for each data set. The pilots of a large batch would take gigabytes, so they are never all held."""
    shape, cost = coefficients.batch_shape, pilot.traced * (coefficients.time.shape[-1] - 1) * len(coefficients.x0)
    run = functools.partial(map_members, dtype=coefficients.time.dtype, cost=cost, plan=ONE_BY_ONE)
    if stays_in_jax() or not tuning.sorts_on_host(active_target().kind):
        return run(_read_pilot, {"coefficients": coefficients}, {"dynamics": dynamics, "pilot": pilot}, shape)
    members, at_once = math.prod(shape), max(1, _HELD_BY_THE_HOST // cost)
    flat = jax.tree.map(lambda x: x.reshape(members, *x.shape[len(shape) :]), coefficients)

    def read(first: int) -> Any:
        some = jax.tree.map(lambda x: x[first : first + at_once], flat)
        options = {"dynamics": dynamics, "count": pilot.traced, "keep": pilot.keep}
        return pilot.read(np, *run(trace_paths, {"coefficients": some}, options, some.batch_shape))

    parts = map(read, range(0, members, at_once))
    return jax.tree.map(lambda *x: np.concatenate(x).reshape(shape + x[0].shape[1:]), *parts)


def _read_pilot(coefficients: Coefficients, dynamics: Dynamics, pilot: Pilot) -> Any:
    return pilot.read(jnp, *trace_paths(coefficients, dynamics, pilot.traced, pilot.keep))


class _Layout(NamedTuple):
    """For each data set. Each shard takes its ``blocks`` in turn, and the ``width`` paths of a block move together."""

    shards: int
    blocks: int
    width: int

    @staticmethod
    def of(paths: int, members: int, *, widest: int, most_shards: int) -> "_Layout":
        """``most_shards`` is for the whole batch. It bounds the memory, as every shard's totals are held at once."""
        width = min(widest, -(-paths // 64) * 64)
        blocks = -(-paths // (width * max(1, most_shards // members)))
        return _Layout(-(-paths // (width * blocks)), blocks, width)

    def narrowed(self, paths: int) -> "_Layout":
        """With no more width than ``paths`` need."""
        return self._replace(width=-(-paths // (64 * self.shards * self.blocks)) * 64)


def stream_totals(coefficients: Coefficients, knots: State, threshold: State, dynamics: Dynamics, paths: int) -> Totals:
    """The totals over all paths of each data set. They depend on the layout only by rounding."""
    shape, moves = coefficients.batch_shape, (coefficients.time.shape[-1] - 1) * len(coefficients.x0)

    def stream(layout: _Layout) -> Totals:
        shards, blocks, width = layout
        data = {"coefficients": coefficients, "knots": knots, "threshold": threshold}
        data = jax.tree.map(lambda x: namespace(x).broadcast_to(x, (shards, *x.shape)), data)
        first = np.arange(shards, dtype=np.uint32) * np.uint32(width * blocks)
        data["first"] = np.broadcast_to(first.reshape(-1, *[1] * len(shape)), (shards, *shape))
        options = {"stop": np.uint32(paths), "dynamics": dynamics, "blocks": blocks, "width": width}
        dtype = coefficients.time.dtype
        parts = map_members(
            summarise, data, options, (shards, *shape), dtype=dtype, cost=width * moves, plan=ONE_BY_ONE
        )
        with np.errstate(all="ignore"):  # paths that diverge get a status
            return merge_totals(jnp if stays_in_jax() else np, parts)

    # A CPU's block stays in its cache. An accelerator's is wide enough to fill it alone.
    narrow = _Layout.of(paths, math.prod(shape), widest=2**12, most_shards=64)
    wide = _Layout.of(paths, math.prod(shape), widest=2**18, most_shards=1024).narrowed(paths)
    if narrow == wide:
        return stream(narrow)
    return by_kind(
        active_target().kind, cpu=functools.partial(stream, narrow), accelerator=functools.partial(stream, wide)
    )
