"""What an accelerator would be given to run: `python -m benchmarks.chunks`.

Each call is sized and compiled as for an accelerator, on the device at hand, and not run. The memory is XLA's analysis
for that device.
"""

import argparse
import contextlib
import math
import warnings
from typing import NamedTuple
from unittest import mock

import jax
import jax.extend.core
import numpy as np

import tte_jax as tte
from tte_jax.engine import jobs
from tte_jax.engine.padding import padded_length
from tte_jax.engine.platform.target import as_accelerator

from .estimators import Size, calls
from .measure import print_header, print_row


class Steps(NamedTuple):
    """What a program does one after another."""

    fixed: int = 0
    """The steps of loops whose length is known."""
    searches: int = 0
    """Runs of a loop that ends when its slowest member is done, such as a solver's or a rejection sampler's.
    The loops inside one are counted once."""


def steps_of(jaxpr):
    fixed = searches = 0
    for equation in jaxpr.eqns:
        parts = [steps_of(part) for part in jax.extend.core.jaxprs_in_params(equation.params)]
        inner = Steps(*map(max, zip(Steps(), *parts, strict=True)))
        if equation.primitive.name == "scan":
            length = equation.params["length"]
            inner = Steps(length * max(inner.fixed, 1), length * inner.searches)
        elif equation.primitive.name == "while":
            inner = Steps(inner.fixed, inner.searches + 1)
        fixed, searches = fixed + inner.fixed, searches + inner.searches
    return Steps(fixed, searches)


class Chunk(NamedTuple):
    size: int
    count: int
    memory: int
    member_padding: float
    """The members that are run, over those that were asked for."""
    length: int
    """Of the longest axis of a member's data."""
    steps: Steps


@contextlib.contextmanager
def not_run():
    """Describe each job in this block. Its outputs are zeros, so what is said of them is ignored."""
    found = []

    def describe(job, stretch, store):
        data, members = job._load(0), len(job.bucket.members)
        steps = steps_of(jax.make_jaxpr(job._program._replace(most=job.size).run)(data, job._arrays).jaxpr)
        count, length = -(-members // job.step), max(max(leaf.shape[1:], default=1) for leaf in jax.tree.leaves(data))
        found.append(Chunk(job.size, count, job.compiled.memory, count * job.step / members, length, steps))
        store(stretch.start, [np.zeros((len(stretch), *x.shape[1:]), x.dtype) for x in job.compiled.leaves])

    with mock.patch.object(jobs.Job, "run_in_turn", describe), warnings.catch_warnings(action="ignore"):
        yield found


def work(size):
    """Each row's name, the length of its data sets if they can be padded, and its call."""
    few = calls(size._replace(members=2))
    for name, call in calls(size).items():
        if call.function is tte.influence:  # it reads its outputs to choose its next program, so it must be run
            continue
        data = jax.tree.leaves({key: x for key, x in call.data.items() if key != "generation"})[0]
        has_rows = data.ndim > 1 and not name.startswith(("simulate", "markov"))
        yield name, max(data.shape[1:]) if has_rows else None, call
        if call.heavy:
            fit = few[name]().at(np.arange(size.members) % 2)
            for method in call.heavy:
                yield f"{name}: {method}", data.shape[-1], lambda f=call.methods[method], fit=fit: f(fit)
    yield (
        "10,000,000 paths",
        None,
        lambda: few["simulate_paths"].function(key=0, rate=1.0, sigma=0.3, times=np.linspace(0, 1, 101), paths=10**7),
    )
    inflow, pmf = (few["simulate_cohorts"].data["inflow"][0], few["simulate_cohorts"].options["pmf"]["mode 0"])
    studies = {
        "deconvolve": (
            lambda key: tte.simulate_cohorts(key, inflow, pmf),
            lambda inflow, outflow: tte.deconvolve(inflow, outflow, max_lag=size.lags - 1).share,
        ),
        "three phases": (
            lambda key: tte.simulate_growth_counts(key, size.periods, beta=1.0, scale=20.0),
            lambda counts, ends: tte.crow_amsaa_grouped(counts, phases=3).beta[-1],
        ),
    }
    for name, pair in studies.items():
        yield f"study of {name}", None, lambda pair=pair: tte.study(*pair, truth=0.0, replicates=size.members, key=0)


def print_table(size, memory, names=()):
    """Returns the rows that exceed the memory, or are padded by more than 30%. A row shows its heaviest program."""
    print_header("Call", "Chunk", "Chunks", "GB", "Padding", "Fixed steps", "Searches")
    over = []
    for name, rows, call in work(size):
        if names and name not in names:
            continue
        with as_accelerator(), tte.batching(memory=memory), not_run() as chunks:
            call()
        largest = max(chunks, key=lambda chunk: chunk.memory * chunk.count)
        padding = largest.member_padding * (largest.length / rows if rows else 1) - 1
        cells = f"{largest.size:,}", largest.count, f"{largest.memory / 1e9:.2f}", f"{math.ceil(100 * padding)}%"
        print_row(name, *cells, f"{largest.steps.fixed:,}", largest.steps.searches)
        is_short = rows is not None and largest.length <= padded_length(1)  # all such data sets share one length
        is_wasteful = (largest.member_padding - 1 if is_short else padding) > 0.3
        over += [name] * (max(chunk.memory for chunk in chunks) > memory or is_wasteful)
    return over


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="rows; by default all")
    parser.add_argument("--members", type=int, default=10_000)
    parser.add_argument("--memory", type=float, default=4e9, help="bytes")
    options = parser.parse_args()
    if over := print_table(Size(options.members), options.memory, options.names):
        raise SystemExit(f"Over the memory, or padded by more than 30%: {', '.join(over)}")
