"""How far a long call has got. By default a terminal shows that after a few seconds, and a log never does."""

import contextlib
import contextvars
import sys
import threading
from collections.abc import Callable, Iterator

from ..numerics.threads import set_within

Listener = Callable[[int, int], None]
"""Takes the number of data sets that are done, and their total."""

_QUIET_SECONDS = 3.0
_listener: contextvars.ContextVar[Listener | None] = contextvars.ContextVar("tte_jax.progress", default=None)


def reporting_to(listener: Listener) -> contextlib.AbstractContextManager[None]:
    """Hand the progress of the calls in this block to a caller that has a display of its own."""
    return set_within(_listener, listener)


@contextlib.contextmanager
def progress(total: int) -> Iterator[Callable[[int], None]]:
    """A function to call, from any thread, with the number of further data sets that are done."""
    listener, lock, done = _listener.get(), threading.Lock(), 0
    on_terminal = listener is None and sys.stderr is not None and sys.stderr.isatty()
    with _delayed_bar(total) if on_terminal else contextlib.nullcontext(listener) as listener:

        def advance(count: int) -> None:
            nonlocal done
            with lock:
                done += count
                if listener is not None:
                    listener(done, total)

        yield advance


@contextlib.contextmanager
def _delayed_bar(total: int) -> Iterator[Listener]:
    """The bar has a thread of its own, so that it also shows while a program compiles or one long fit runs."""
    finished, done = threading.Event(), [0]

    def show() -> None:
        if finished.wait(_QUIET_SECONDS):
            return
        from rich.console import Console
        from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

        columns = "data sets", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
        with Progress(
            *columns, console=Console(stderr=True), transient=True, redirect_stdout=False, redirect_stderr=False
        ) as bar:
            task = bar.add_task("", total=total)
            while not finished.wait(0.1):
                bar.update(task, completed=done[0])

    def listen(count: int, _total: int) -> None:
        done[0] = count

    thread = threading.Thread(target=show, daemon=True)
    thread.start()
    try:
        yield listen
    finally:
        finished.set()
        thread.join()
