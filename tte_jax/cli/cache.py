"""JAX's persistent compilation cache, for the length of one command."""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .messages import tell


def default_directory() -> Path:
    if chosen := os.environ.get("JAX_COMPILATION_CACHE_DIR"):
        return Path(chosen)
    base = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    return Path(base or Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache"), "tte-jax")


def _writable(directory: Path | None) -> str | None:
    try:
        directory = (directory or default_directory()).expanduser()
        # The cache holds code that will be run, so it is the user's alone.
        directory.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=directory).close()
    except (OSError, RuntimeError) as error:
        tell("note", f"Compiled programs are not kept ({error}). Use --cache-dir or --no-cache.")
        return None
    return str(directory)


@contextmanager
def compilation_cache(directory: Path | None, *, disabled: bool) -> Iterator[None]:
    """Keep every compiled program, however small, and then put JAX's settings back."""
    import jax
    from jax.experimental.compilation_cache.compilation_cache import reset_cache

    def apply(settings: dict[str, object]) -> None:
        for name, value in settings.items():
            jax.config.update(name, value)
        reset_cache()

    wanted = {
        "jax_compilation_cache_dir": None if disabled else _writable(directory),
        "jax_persistent_cache_min_compile_time_secs": 0,
        "jax_persistent_cache_min_entry_size_bytes": -1,
    }
    before = {name: getattr(jax.config, name) for name in wanted}
    apply(wanted)
    try:
        yield
    finally:
        apply(before)
