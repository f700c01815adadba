"""Replace a file in one step, so that no reader ever sees half of it."""

import os
import secrets
import shutil
import time
from pathlib import Path

_PAUSES = (0.01, 0.05, 0.25, 0.7)
"""Seconds between tries to rename."""


def write_atomically(path: str | os.PathLike[str], data: bytes) -> None:
    """Write `data` to `path`. On any failure, what was there before is left as it was."""
    target = Path(path)
    if target.exists() and not target.is_file():
        # A pipe or device must be written to, not replaced.
        target.write_bytes(data)
        return
    target = Path(os.path.realpath(target))
    draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        _rename(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def _rename(draft: Path, target: Path) -> None:
    """A virus scanner or a syncing client may hold the target for a moment, and a network folder may stall."""
    for pause in _PAUSES:
        try:
            draft.replace(target)
        except OSError:
            time.sleep(pause)
        else:
            return
    draft.replace(target)
