"""Linux limits a process's memory mappings, usually to 65,530, and a CPU program holds hundreds of them.

At the limit, compiling fails or aborts the process.
"""

from pathlib import Path


def in_use() -> int:
    return Path("/proc/self/maps").read_bytes().count(b"\n")


def allowed() -> int:
    return int(Path("/proc/sys/vm/max_map_count").read_text())


def are_running_out() -> bool:
    try:
        return in_use() > 0.75 * allowed()
    except (OSError, ValueError):  # another system
        return False
