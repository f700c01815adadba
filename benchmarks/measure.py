"""Measurements that each need a fresh process, and the table that shows them."""

import json
import os
import platform
import resource
import subprocess
import sys
import time
from pathlib import Path


def seconds(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def in_fresh_process(module, *arguments, cache=None):
    """Run ``python -m module --worker ...``, and return the JSON that it prints last.

    Its programs are kept in the folder ``cache``, or not at all. The user's own would hide the time to compile.
    """
    # A BLAS kernel forced from outside would slow the peers that use NumPy.
    dropped = ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE", "JAX_COMPILATION_CACHE_DIR")
    environment = {name: value for name, value in os.environ.items() if name not in dropped}
    environment |= {"OPENBLAS_NUM_THREADS": "1", "TTE_CACHE_DIR": cache or "", "TTE_NO_CACHE": "0" if cache else "1"}
    command = [sys.executable, "-m", module, "--worker", *map(str, arguments)]
    done = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, env=environment)
    return json.loads(done.stdout.splitlines()[-1])


def print_row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(*cells):
    print_row(*cells)
    print("|" + "---|" * len(cells), flush=True)


def processor():
    info = Path("/proc/cpuinfo")
    names = (
        [line.split(":")[1].strip() for line in info.read_text().splitlines() if "model name" in line]
        if info.exists()
        else []
    )
    return f"{names[0] if names else platform.processor()}, {os.cpu_count()} cores"
