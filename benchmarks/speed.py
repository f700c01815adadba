"""Our public calls against their peers: `python -m benchmarks.speed [NAME ...]`.

Both sides must first give the same answer. Times are warm, from NumPy arrays in to results ready, and are medians
of interleaved runs. Peers loop over the data sets on one core.
"""

import json
import math
import os
import statistics
import sys
from collections import deque
from itertools import starmap

from .measure import in_fresh_process, peak_megabytes, print_header, print_row, processor, seconds

RUNS = 7


def measure(name):
    import jax
    import numpy as np

    from .workloads import WORK

    work = WORK[name]()
    first = seconds(work.ours)
    fit, memory = work.ours(), peak_megabytes()
    figures, loops = work.figures(fit), []
    del fit
    for peer in work.peers:
        members = work.members[: peer.fits]
        theirs = np.array([peer.figures(peer.fit(*member)) for member in members[:200]])
        ours = figures[: len(theirs), : theirs.shape[1]]
        differ = ~np.isclose(ours, theirs, rtol=peer.tolerance, atol=0).all(axis=1)
        if differ.mean() > peer.misses:
            sys.exit(f"{peer.name} and we disagree on {work.title}:\n{theirs[differ]}\n{ours[differ]}")
        loops.append(lambda peer=peer, members=members: deque(starmap(peer.fit, members), maxlen=0))
    runs = [[(seconds(work.ours), seconds(loop)) for loop in loops] for _ in range(RUNS)]
    theirs = [
        statistics.median(run[i][1] for run in runs) / len(work.members[: peer.fits])
        for i, peer in enumerate(work.peers)
    ]
    return {
        "title": work.title,
        "fits": len(work.members),
        "ours": statistics.median(ours for run in runs for ours, _ in run) / len(work.members),
        "first": first,
        "memory": memory,
        "peers": [(peer.name, peer.target, each) for peer, each in zip(work.peers, theirs, strict=True)],
        "device": f"JAX {jax.__version__} on {jax.devices()[0].device_kind}",
    }


def duration(time):
    unit, size = ("us", 1e6) if time < 1e-3 else ("ms", 1e3) if time < 1 else ("s", 1)
    return f"{time * size:.3g} {unit}"


def times(ratio):
    return f"{ratio:.1f}x" if ratio < 20 else f"{ratio:,.0f}x"


def main(names):
    from .workloads import WORK

    print_header(
        "Work",
        "Ours, a fit",
        "Peer",
        "Peer, a fit",
        "All cores",
        "One core",
        "Target",
        "Compiling",
        "Pays off from",
        "Peak memory",
    )
    for name in names or WORK:
        row = in_fresh_process(__spec__.name, name)
        pinned = in_fresh_process(__spec__.name, name, one_core=True) if hasattr(os, "sched_setaffinity") else None
        compiling = row["first"] - row["ours"] * row["fits"]
        for i, (peer, target, each) in enumerate(row["peers"]):
            ratio, saved = each / row["ours"], each - row["ours"]
            print_row(
                *(("", "") if i else (row["title"], duration(row["ours"]))),
                peer,
                duration(each),
                times(ratio),
                times(pinned["peers"][i][2] / pinned["ours"]) if pinned else "",
                "" if target is None else f"{target}x" + (", missed" if ratio < target else ""),
                "" if i else f"{compiling:.1f} s",
                f"{float(f'{max(math.ceil(compiling / saved), 1):.2g}'):,.0f}" if saved > 0 else "never",
                "" if i else f"{row['memory']:,.0f} MB",
            )
    print(f"\n{row['device']}; {processor()}")


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[2]))) if sys.argv[1:2] == ["--worker"] else main(sys.argv[1:])
