"""Our public calls against their peers: `python -m benchmarks.speed [NAME ...]`.

Both sides must first give the same answer. Times are then medians of interleaved runs. Each row has a process of its
own, which starts with an empty cache of programs. Peers loop over the data sets on one core. A name from
`benchmarks.estimators` that has no row is timed alone.
"""

import contextlib
import json
import os
import shlex
import statistics
import subprocess
import sys
import tempfile
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from itertools import starmap

import numpy as np

from .measure import in_fresh_process, peak_megabytes, print_header, print_row, processor, seconds
from .work import Work


def all_work(*, with_peers=False):
    from . import fleets, inference, near_floors, regression, whole_jobs, workloads
    from .estimators import Size, calls

    def alone(name):
        return lambda: Work("2,000 made-up data sets", [], calls(Size(2000, paths=1000))[name], lambda _: None, [])

    rows = whole_jobs.WORK | workloads.WORK | regression.WORK | fleets.WORK | inference.WORK | near_floors.WORK
    return rows if with_peers else rows | {name: alone(name) for name in calls(Size(1)) if name not in rows}


def check_answers(work, figures):
    for peer in work.peers:
        theirs = np.array([peer.figures(peer.fit(*member)) for member in work.members[: peer.fits][:200]])
        ours = figures[: len(theirs), : theirs.shape[1]]
        differ = ~np.isclose(ours, theirs, rtol=peer.tolerance, atol=0)
        if differ.mean() > peer.misses:
            sys.exit(f"{peer.name} and we disagree on {work.title}:\n{theirs[differ]}\n{ours[differ]}")


def peer_seconds(work, peer):
    members = work.members[: peer.fits]
    return seconds(lambda: deque(starmap(peer.fit, members), maxlen=0)) * peer.scale * len(work.members) / len(members)


@contextlib.contextmanager
def one_core_timer(name):
    """Times our side on request, in a process that has only ever seen one core."""
    command = [sys.executable, "-m", __spec__.name, "--serve", name]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as server:

        def timed():
            print(file=server.stdin, flush=True)
            return float(server.stdout.readline())

        timed()
        yield timed


def keep_to_one_core():
    """Before JAX starts its threads."""
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})


def serve(name):
    keep_to_one_core()
    work = all_work()[name]()
    for _ in sys.stdin:
        print(seconds(work.ours), flush=True)


def machine_gain():
    """What all cores give NumPy's sort just now. On a shared host that is often well below their number."""
    values, cores = np.random.default_rng(0).random((500, 200)), len(os.sched_getaffinity(0))

    def sort(_):
        for _ in range(200):
            np.sort(values)

    with ThreadPoolExecutor(cores) as pool:
        return cores * seconds(lambda: sort(0)) / seconds(lambda: list(pool.map(sort, range(cores))))


def measure(name):
    import jax

    from . import near_floors

    if name in near_floors.WORK and hasattr(os, "sched_setaffinity"):
        keep_to_one_core()
    if (work := all_work()[name]()) is None:
        return None
    answers = []
    first = seconds(lambda: answers.append(work.ours()))
    memory = None if work.in_new_process else peak_megabytes()
    check_answers(work, work.figures(answers.pop()))
    timers = {"ours": lambda: seconds(work.ours)}
    timers |= {peer.name: lambda peer=peer: peer_seconds(work, peer) for peer in work.peers}
    with contextlib.ExitStack() as stack:
        if work.batched and hasattr(os, "sched_setaffinity"):
            timers = {"one core": stack.enter_context(one_core_timer(name)), "machine": machine_gain, **timers}
        runs = [{key: timer() for key, timer in timers.items()} for _ in range(work.runs)]
    return {
        "title": work.title,
        "times": {key: statistics.median(run[key] for run in runs) for key in timers},
        "first": first,
        "memory": memory,
        "peers": [(peer.name, peer.is_yardstick) for peer in work.peers],
        "device": f"JAX {jax.__version__} on {jax.devices()[0].device_kind}",
    }


def duration(time):
    return f"{time * 1e3:.3g} ms" if time < 0.9995 else f"{time:.3g} s"


def multiple(ratio):
    return f"{ratio:.1f}x" if ratio < 20 else f"{ratio:,.0f}x"


def comparison(ours, theirs, is_yardstick):
    return f"{ours / theirs:.2f} of it" if is_yardstick else multiple(theirs / ours)


def print_rows(name, row):
    times, gain = row["times"], ""
    if "one core" in times:
        ratio = times["one core"] / times["ours"]
        gain = f"{ratio:.2f}x ({times['machine']:.2f}x)"
    start = f"`{name}`", row["title"], duration(times["ours"])
    end = gain, duration(row["first"]), "" if row["memory"] is None else f"{row['memory']:,.0f} MB"
    if not row["peers"]:
        print_row(*start, "", "", "", *end)
    for peer, is_yardstick in row["peers"]:
        print_row(*start, peer, duration(times[peer]), comparison(times["ours"], times[peer], is_yardstick), *end)
        start = end = ("",) * 3


def main(names):
    known, device = all_work(), ""
    if unknown := [name for name in names if name not in known]:
        sys.exit(f"There is no row {unknown[0]!r}. The rows are: {shlex.join(known)}")
    print_header("Row", "Work", "Ours", "Against", "Its time", "Ratio", "Cores", "First call", "Memory")
    for name in names or all_work(with_peers=True):
        with tempfile.TemporaryDirectory() as cache:
            row = in_fresh_process(__spec__.name, name, cache=cache)
        if row is None:
            print(f"{name} is left out, as it needs TTE_DATA_DIR (see docs/architecture.md).", file=sys.stderr)
        else:
            print_rows(name, row)
            device = row["device"]
    print(f"\n{device}; {processor()}")


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["--worker", name]:
            print(json.dumps(measure(name)))
        case ["--serve", name]:
            serve(name)
        case names:
            main(names)
