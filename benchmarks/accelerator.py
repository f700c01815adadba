"""Check every estimator on an accelerator against the CPU, and time both: `python -m benchmarks.accelerator`."""

import argparse
import contextlib
import os
import sys

import jax
import numpy as np

import tte_jax as tte
from tte_jax.engine.platform.target import as_accelerator

from .calls import Call, Size, calls, difference
from .measure import print_header, print_row, processor, seconds

TOLERANCE = 1e-6
"""Solvers stop at slightly different points on devices that round differently."""
CHECKED_MEMBERS = 8


def study_of(replicates):
    def table():
        def draw(key):
            return tte.simulate_lifetimes(key, 100, shape=1.5, censoring_rate=0.3)

        found = tte.study(draw, tte.parametric, truth={"shape": 1.5}, replicates=replicates, key=0)
        return found.to_frame()[["mean", "rmse", "coverage"]].to_numpy()

    return Call(table, {})


def with_a_study(size):
    return calls(size) | {"study": study_of(size.members)}


def compare(on_accelerator, size, names=()):
    """Print a row for each call, and return the names of those that disagree with the CPU.

    The check has a few data sets, and all the result's methods. The timing has the whole batch, and the fit alone.
    """
    places = {"cpu": lambda: tte.batching(devices=jax.local_devices(backend="cpu")), "accelerator": on_accelerator}
    checked, timed = with_a_study(size._replace(members=CHECKED_MEMBERS)), with_a_study(size)
    if unknown := set(names) - set(timed):
        raise SystemExit(f"There is no call {sorted(unknown)[0]!r}. There are: {'; '.join(timed)}.")
    print_header("Call", "Largest difference", "CPU, s", "Accelerator, s", "Speed-up")
    wrong = []
    for name in names or timed:
        answers, times = {}, {}
        try:
            for place, context in places.items():
                with context():
                    answers[place] = checked[name].everything()
                    timed[name]()  # compiles
                    times[place] = seconds(timed[name])
        except Exception as error:  # one failure must not hide how the others fare
            wrong.append(name)
            print_row(name, f"**{type(error).__name__} on the {place}**", "", "", "")
            print(f"{name}: {error}", file=sys.stderr)
            continue
        gaps = {part: difference(answers["accelerator"][part], wanted) for part, wanted in answers["cpu"].items()}
        differing = [f"{name}.{part}" if part else name for part, gap in gaps.items() if gap > TOLERANCE]
        wrong += differing
        largest = f"**{max(gaps.values()):.0e}**" if differing else f"{max(gaps.values()):.0e}"
        print_row(name, largest, *(f"{x:.3g}" for x in times.values()), f"{np.divide(*times.values()):.2g}x")
    return wrong


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="calls; by default all")
    parser.add_argument("--members", type=int, default=2000, help="data sets in each timed batch")
    parser.add_argument("--on-cpu", action="store_true", help="with no accelerator, run its code on the CPU")
    options = parser.parse_args(arguments)
    if options.on_cpu:  # batched LAPACK calls, which only this code makes, can deadlock a pool of few threads
        os.environ.setdefault("PJRT_NPROC", str(max(os.cpu_count() or 1, 8)))
    device = jax.local_devices()[0]
    if device.platform == "cpu" and not options.on_cpu:
        raise SystemExit(
            'JAX finds no accelerator. Check nvidia-smi, and install with pip install ".[cuda13]" or ".[cuda12]". '
            "To run the accelerator's code on the CPU, pass --on-cpu."
        )
    name = "the CPU, standing in for one" if device.platform == "cpu" else device.device_kind
    print(f"JAX {jax.__version__}. Accelerator: {name}. CPU: {processor()}. {options.members:,} data sets.\n")
    context = as_accelerator if device.platform == "cpu" else contextlib.nullcontext
    if wrong := compare(context, Size(options.members), options.names):
        raise SystemExit(f"\nThese failed, or differ from the CPU by more than {TOLERANCE:g}: {'; '.join(wrong)}")
    print(f"\nAll agree with the CPU to {TOLERANCE:g}.")


if __name__ == "__main__":
    main()
