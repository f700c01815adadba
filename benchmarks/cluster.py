"""A table of fleets on two Dask workers: `python -m benchmarks.cluster [MILLIONS_OF_ROWS]`.

Every file holds rows of every fleet. The table is fitted twice, and in the second run a worker is killed once fits
have begun. Both answers must be that of one call on the whole table. It reads the workers' peak memory as Linux and
macOS report it.
"""

import logging
import os
import signal
import sys
import tempfile
import threading
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from distributed import Client, LocalCluster

import tte_jax as tte

from . import data
from .measure import peak_megabytes, print_header, print_row, processor

ROWS_IN_A_FILE, ROWS_IN_A_FLEET = 1_000_000, 200


def write_table(folder, files):
    names = pd.array([f"fleet {k:06}" for k in range(files * ROWS_IN_A_FILE // ROWS_IN_A_FLEET)], "string[pyarrow]")
    for k in range(files):
        (hours,), (failed,) = data.lifetimes(1, ROWS_IN_A_FILE, seed=k, ties=False)
        fleet = names.take(np.random.default_rng(k).integers(0, len(names), ROWS_IN_A_FILE))
        pd.DataFrame({"fleet": fleet, "hours": hours, "failed": failed}).to_parquet(folder / f"{k:04}.parquet")


def weibull(rows):
    return tte.parametric(rows.hours, rows.failed, by=rows.fleet)


def peak_of_worker():
    """A process on Linux inherits the peak that `getrusage` reports."""
    if not (status := Path("/proc/self/status")).exists():
        return peak_megabytes()
    return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 1024


def kill_once_fitting(client, fits, peaks):
    def fitted(dask_scheduler):
        return sum(
            str(key).startswith("_fit_part") and task.state == "memory" for key, task in dask_scheduler.tasks.items()
        )

    while client.run_on_scheduler(fitted) < fits:
        time.sleep(0.2)
    peaks += client.run(peak_of_worker).values()
    os.kill(min(client.run(os.getpid).values()), signal.SIGKILL)


def on_cluster(folder, kill_after=None):
    """The table, the seconds, and each worker's peak in megabytes."""
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": str(folder.parent)}
    limits = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": "2GB", "silence_logs": logging.CRITICAL}
    with LocalCluster(**local, **limits) as cluster, Client(cluster) as client:
        peaks, before = [], set(client.run(os.getpid).values())
        if kill_after is not None:
            threading.Thread(target=kill_once_fitting, args=(client, kill_after, peaks), daemon=True).start()
        start = time.perf_counter()
        table = tte.map_fleets(weibull, folder, by="fleet")
        elapsed = time.perf_counter() - start
        if (lost := len(before - set(client.run(os.getpid).values()))) != (kill_after is not None):
            sys.exit(f"{lost} workers were lost.")
        return table, elapsed, peaks + list(client.run(peak_of_worker).values())


def main(files=50):
    warnings.simplefilter("ignore", tte.FitWarning)
    with tempfile.TemporaryDirectory() as temporary:
        (folder := Path(temporary) / "fleets").mkdir()
        write_table(folder, files)
        runs = {"Two workers": on_cluster(folder), "Two workers, one killed": on_cluster(folder, files // 5 + 1)}
        start = time.perf_counter()
        expected = weibull(pd.read_parquet(folder)).summary()
        alone = time.perf_counter() - start
    print(f"{files * ROWS_IN_A_FILE:,} rows of {len(expected):,} fleets\n")
    print_header("Run", "Time", "Beside one call", "Peak of any one process")
    print_row("One call", f"{alone:.0f} s", "", f"{peak_megabytes():,.0f} MB")
    for name, (table, elapsed, peaks) in runs.items():
        pd.testing.assert_frame_equal(table, expected, rtol=1e-9)
        print_row(name, f"{elapsed:.0f} s", f"{elapsed / alone:.1f}x as long", f"{max(peaks):,.0f} MB")
    print(f"\nThe tables agree to 1e-9. {processor()}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
