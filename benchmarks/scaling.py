"""How time and memory grow: `python -m benchmarks.scaling [NAME ...]`. It needs no peers."""

import json
import statistics
import sys

import numpy as np

import tte_jax as tte

from . import data, regression, workloads
from .measure import in_fresh_process, peak_megabytes, print_header, print_row, processor, seconds


def deconvolve(fits, periods):
    cases = 1.0 + data.growth_counts(fits, periods, phases=5)
    deaths = 1.0 * np.random.default_rng(0).poisson(0.02 * np.roll(cases, 10, axis=1))
    return lambda: tte.deconvolve(cases, deaths)


def study(replicates, units):
    def draw(key):
        return tte.simulate_lifetimes(key, units, shape=1.5, censoring_rate=0.3)

    return lambda: tte.study(draw, tte.parametric, truth={"shape": 1.5}, replicates=replicates, key=0)


def of(work):
    return lambda count, length: work(count, length).ours


# The call, its batch and length, and the power of the length that the method needs.
CASES = {
    "kaplan_meier": (of(workloads.kaplan_meier), 5000, 200, 1),
    "weibull": (of(workloads.weibull), 5000, 200, 1),
    "fine_gray": (of(regression.fine_gray), 100, 500, 1),
    "long_fine_gray": (of(regression.fine_gray), 1, 100_000, 1),
    "growth": (of(workloads.growth), 5000, 200, 1),
    "phases": (of(workloads.phases), 64, 115, 2),
    "deconvolve": (deconvolve, 200, 345, 1),
    "llgmm": (of(workloads.llgmm), 256, 450, 2),
    "paths": (of(workloads.paths), 200_000, 100, 1),
    "study": (study, 1_000_000, 100, 1),
}


def measure(name, count, length):
    call = CASES[name][0](count, length)
    first = seconds(call)
    return {
        "time": first if name == "study" else statistics.median(seconds(call) for _ in range(3)),
        "memory": peak_megabytes(),
    }


def ragged():
    """One call on sizes from 10 to 100,000, against dense calls with the same sizes."""
    counts = {10: 10_000, 100: 3000, 1000: 300, 10_000: 30, 100_000: 3}
    parts = [data.lifetimes(count, size, ties=False) for size, count in counts.items()]
    time, event = (np.concatenate([part[i].ravel() for part in parts]) for i in range(2))
    by = np.repeat(np.arange(sum(counts.values())), np.repeat(list(counts), list(counts.values())))
    calls = [lambda: tte.kaplan_meier(time, event, by=by), lambda: [tte.kaplan_meier(*part) for part in parts]]
    together, apart = np.median([[seconds(call) for call in calls] for _ in range(8)][1:], axis=0)
    return {
        "together": together,
        "apart": apart,
        "memory": peak_megabytes(),
        "waste": (by[-1] + 1) * 100_000 / len(time),
    }


def main(names):
    print_header(
        "Work",
        "Batch x length",
        "Time",
        "Peak memory",
        "Batch x 10: time",
        "Memory",
        "Length x 10: time",
        "Needs",
        "Memory",
    )
    for name in names or CASES:
        _, count, length, power = CASES[name]
        sizes = (count, length), (10 * count, length), (count, 10 * length)
        base, wide, long = (in_fresh_process(__spec__.name, name, *size) for size in sizes)
        grown = [(f"{x['time'] / base['time']:.1f}x", f"{x['memory'] / base['memory']:.2f}x") for x in (wide, long)]
        print_row(
            name,
            f"{count:,} x {length}",
            f"{base['time']:.3g} s",
            f"{base['memory']:.0f} MB",
            *grown[0],
            grown[1][0],
            f"{10**power}x",
            grown[1][1],
        )
    found = in_fresh_process(__spec__.name, "ragged")
    print(
        f"\nRagged Kaplan-Meier: {found['together'] / found['apart']:.1f} times the sum of its parts, "
        f"in {found['memory']:.0f} MB. "
        f"Padded to the longest it would have {found['waste']:.0f} times the rows.\n{processor()}"
    )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--worker"]:
        print(json.dumps(ragged() if sys.argv[2] == "ragged" else measure(sys.argv[2], *map(int, sys.argv[3:]))))
    else:
        main(sys.argv[1:])
