"""Replace a file in one step, so that no reader ever sees half of it."""

import os
import secrets
import shutil
from pathlib import Path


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
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
