"""Check the estimators on an accelerator against the CPU, and time both: `python -m benchmarks.accelerator main`."""

import argparse
import contextlib
import math
import os
import shlex
import time
import traceback

import jax

import tte_jax as tte
from tte_jax.engine.platform.target import as_accelerator

from .agreement import KEYS, TOLERANCE, agree_in_distribution, difference
from .estimators import Call, Size, calls
from .measure import print_header, print_row, processor, seconds

CHECKED_MEMBERS = 8
TIMED_PATHS = 1000
"""For each data set. The CPU, which is timed too, would take minutes over the usual 20,000."""
MAIN_JOBS = (
    "kaplan_meier",
    "parametric",
    "study",
    "cox",
    "aft",
    "crow_amsaa_grouped",
    "deconvolve",
    "llgmm",
    "simulate_paths",
    "simulate_growth_counts",
)
"""The first part, which takes each of these without the methods of its result."""


def study_of(replicates):
    def draw(key):
        return tte.simulate_lifetimes(key, 100, shape=1.5, censoring_rate=0.3)

    def table():
        found = tte.study(draw, tte.parametric, truth={"shape": 1.5}, replicates=replicates, key=0)
        return found.to_frame()[["mean", "rmse", "coverage"]].to_numpy()

    return Call(table, {})


def with_a_study(size):
    return calls(size) | {"study": study_of(size.members)}


def chosen_rows(names, size):
    """For each row, the call that is timed, and the one that is checked.

    Every program must be compiled twice. So the first part checks just what it times, and a call by name checks the
    methods of its result on a few data sets.
    """
    timed, few = with_a_study(size._replace(paths=TIMED_PATHS)), with_a_study(size._replace(members=CHECKED_MEMBERS))
    parts = {
        "main": [(name, timed[name], timed[name]._replace(methods={})) for name in MAIN_JOBS],
        "all": [(name, timed[name], few[name]) for name in timed],
    }
    parts |= {row[0]: [row] for row in parts["all"]}
    if unknown := [name for name in names if name not in parts]:
        raise SystemExit(f"There is no call {unknown[0]!r}. There are: {shlex.join(parts)}")
    return [row for name in names for row in parts[name]]


def compare(timed, checked, places):
    """The cells of one row, and the parts of the result that disagree with the CPU."""
    answers, first, warm = {}, {}, {}
    for place, context in places.items():
        with context():
            first[place], warm[place] = seconds(timed), seconds(timed)
            answers[place] = checked.everything()
    gaps = {part: difference(answers["accelerator"][part], wanted) for part, wanted in answers["cpu"].items()}
    redrawn = [
        part
        for part, gap in gaps.items()
        if gap > TOLERANCE and checked.by_key(part, None) and _is_only_redrawn(checked, part, answers, places)
    ]
    largest = max((gap for part, gap in gaps.items() if part not in redrawn), default=0)
    text = f"**{largest:.0e}**" if largest > TOLERANCE else f"{largest:.0e}"
    cells = [text + (", and other counts from the same law" if redrawn else "")]
    cells += [f"{x:.3g}" for x in (*warm.values(), first["accelerator"])]
    differing = [part for part, gap in gaps.items() if gap > TOLERANCE and part not in redrawn]
    return [*cells, f"{warm['cpu'] / warm['accelerator']:.2g}x"], differing


def _is_only_redrawn(call, part, answers, places):
    """A sampler that rounds otherwise may accept another count, which moves all that is computed from it."""
    runs = {}
    for place, context in places.items():
        with context():
            runs[place] = list(map(call.by_key(part, answers[place][""]), range(KEYS)))
    return agree_in_distribution(runs["accelerator"], runs["cpu"])


def print_table(rows, on_accelerator, minutes):
    """Returns the names of what disagrees or fails, and of the calls for which no time was left."""
    places = {"cpu": lambda: tte.batching(devices=jax.local_devices(backend="cpu")), "accelerator": on_accelerator}
    print_header(
        "Call", "Largest difference", "CPU, s", "Accelerator, s", "With compiling, s", "Speed-up", "Minutes so far"
    )
    began, wrong = time.monotonic(), []
    for number, (name, timed, checked) in enumerate(rows):
        if time.monotonic() - began >= 60 * minutes:
            return wrong, [row[0] for row in rows[number:]]
        print(f"| {name} ", end="", flush=True)  # so that a run which is cut off shows where
        try:
            cells, differing = compare(timed, checked, places)
        except Exception as error:  # one failure must not hide how the others fare
            cells, differing = [f"**{type(error).__name__}**", "", "", "", ""], [""]
            traceback.print_exc()
        print_row(*cells, f"{(time.monotonic() - began) / 60:.1f}")
        wrong += [f"{name}.{part}" if part else name for part in differing]
    return wrong, []


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"main ({', '.join(MAIN_JOBS)}), all, or calls; by default both")
    parser.add_argument("--members", type=int, default=2000, help="data sets in each timed batch")
    parser.add_argument("--minutes", type=float, default=math.inf, help="begin no further call after so many")
    parser.add_argument("--on-cpu", action="store_true", help="with no accelerator, run its code on the CPU")
    options = parser.parse_args(arguments)
    if options.members < 1:
        parser.error("--members must be at least 1")
    if options.on_cpu:  # batched LAPACK calls, which only this code makes, can deadlock a pool of few threads
        os.environ.setdefault("PJRT_NPROC", str(max(os.cpu_count() or 1, 8)))
    rows = chosen_rows(options.names or ["main", "all"], Size(options.members))
    device = jax.local_devices()[0]
    if device.platform == "cpu" and not options.on_cpu:
        raise SystemExit(
            'JAX finds no accelerator. Check nvidia-smi, and install with pip install ".[cuda13]" or ".[cuda12]". '
            "To run the accelerator's code on the CPU, pass --on-cpu."
        )
    name = "the CPU, standing in for one" if device.platform == "cpu" else device.device_kind
    print(f"JAX {jax.__version__}. Accelerator: {name}. CPU: {processor()}. {options.members:,} data sets.\n")
    context = as_accelerator if device.platform == "cpu" else contextlib.nullcontext
    wrong, left = print_table(rows, context, options.minutes)
    if left:
        print(f"\nNo time was left for: {shlex.join(left)}")
    if wrong:
        raise SystemExit(f"\nThese failed, or differ from the CPU by more than {TOLERANCE:g}: {'; '.join(wrong)}")
    print(f"\nAll that were run agree with the CPU to {TOLERANCE:g}, or draw their counts from the same law.")


if __name__ == "__main__":
    main()
