"""A forked process has none of JAX's threads, so a program that it ran would wait for ever."""

import functools
import os


@functools.cache
def _first_to_run() -> int:
    """A fork inherits this, and a process that was spawned does not."""
    return os.getpid()


def require_unforked() -> None:
    if _first_to_run() != os.getpid():
        raise RuntimeError(
            "This process was forked after tte_jax had run in its parent, and JAX would hang in it. Start the workers "
            "with multiprocessing.get_context('spawn'), which a ProcessPoolExecutor takes as mp_context. Or fit all "
            "the data sets in one call, as a batch or with by=, which uses every core."
        )
