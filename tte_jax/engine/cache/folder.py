"""The user's own folder of programs: bounded in size, and safe to share between processes or to delete."""

import contextlib
import contextvars
import hashlib
import os
import stat
import sys
from pathlib import Path
from typing import NamedTuple

from ...numerics.threads import set_within
from ..atomic import write_atomically

MOST_BYTES = 256 * 2**20
_HEADER = b"tte_jax program 1\n"
"""With the format's version. An entry in another format is compiled again."""


class _Choice(NamedTuple):
    directory: Path | None
    disabled: bool


_choice: contextvars.ContextVar[_Choice | None] = contextvars.ContextVar("tte_jax.cache", default=None)


def keeping_programs(directory: Path | None, *, disabled: bool) -> contextlib.AbstractContextManager[None]:
    """Choose for the calls in this block, whatever ``TTE_CACHE_DIR`` and ``TTE_NO_CACHE`` say."""
    return set_within(_choice, _Choice(directory, disabled))


def open_folder() -> Path | None:
    """The folder, made if need be, or None if the cache is off. Raises OSError if it cannot be used."""
    directory, disabled = _choice.get() or _choice_of_environment()
    if disabled:
        return None
    try:
        # The user may name a folder that holds other things, or that others can write to. This one is ours.
        folder = (directory or _default_directory()).expanduser() / "tte-programs"
    except RuntimeError as error:  # there is no home
        raise OSError(str(error)) from None
    folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    is_open = sys.platform != "win32" and status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    if is_open or not _is_own(status):
        raise PermissionError(f"{folder} would hold code that is run, but other users can write to it")
    return folder


def read(folder: Path, key: str) -> bytes | None:
    """What was written under ``key``, or None if that is missing, damaged or somebody else's."""
    try:
        with (folder / key).open("rb") as file:
            entry = file.read() if _is_own(os.fstat(file.fileno())) else b""
    except OSError:
        return None
    content = entry[len(_seal(key, b"")) :]
    if not entry.startswith(_seal(key, content)):
        return None
    with contextlib.suppress(OSError):  # a read-only folder can still be read
        os.utime(folder / key)
    return content


def write(folder: Path, key: str, content: bytes) -> None:
    """Keep ``content`` if that can be done, and make room by dropping what has gone unused the longest."""
    if len(content) > MOST_BYTES // 3:  # it would push out too much else
        return
    with contextlib.suppress(OSError):
        write_atomically(folder / key, _seal(key, content) + content)
        entries = []
        for path in folder.iterdir():
            with contextlib.suppress(FileNotFoundError):  # another process has dropped it
                entries.append((path.stat(), path))
        total = 0
        for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime_ns):
            total += status.st_size
            if total > MOST_BYTES:
                path.unlink(missing_ok=True)


def _seal(key: str, content: bytes) -> bytes:
    return _HEADER + hashlib.sha256(key.encode() + content).digest()


def _is_own(status: os.stat_result) -> bool:
    """On Windows the profile's own permissions keep other users out."""
    return sys.platform == "win32" or status.st_uid == os.geteuid()


def _choice_of_environment() -> _Choice:
    directory = os.environ.get("TTE_CACHE_DIR")
    disabled = os.environ.get("TTE_NO_CACHE", "").strip().lower() not in ("", "0", "false", "f", "no", "n", "off")
    return _Choice(Path(directory) if directory else None, disabled)


def _default_directory() -> Path:
    chosen = os.environ.get("JAX_COMPILATION_CACHE_DIR")
    if chosen and "://" not in chosen:  # JAX also takes the address of a bucket
        return Path(chosen)
    base = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    return Path(base or Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache"), "tte-jax")
