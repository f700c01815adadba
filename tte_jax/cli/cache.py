"""The flags that say where compiled programs are kept."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..engine.cache.folder import keeping_programs, open_folder
from .messages import tell


@contextmanager
def compilation_cache(directory: Path | None, *, disabled: bool) -> Iterator[None]:
    """The library does without a folder that it cannot use, in silence. The command says why it will be slow."""
    with keeping_programs(directory, disabled=disabled):
        try:
            if folder := open_folder():
                tempfile.TemporaryFile(dir=folder).close()
        except OSError as error:
            tell("note", f"Compiled programs are not kept ({error}). Use --cache-dir or --no-cache.")
        yield
