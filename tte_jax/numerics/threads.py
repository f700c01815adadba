"""Work for several cores. NumPy and XLA let go of the interpreter lock, so threads are enough."""

import collections
import contextlib
import contextvars
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

T = TypeVar("T")


def cores() -> int:
    """Those that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextlib.contextmanager
def set_within(variable: contextvars.ContextVar[T], value: T) -> Iterator[None]:
    """Give a setting this value for the block, on this thread alone."""
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def run_all(tasks: Sequence[Callable[[], None]], threads: int) -> None:
    """Start the tasks in order, on up to ``threads`` threads. An error or an interrupt drops those not yet begun.

    The calling thread is one of them. An executor's would wake for every task, and take the lock from the others.
    """
    waiting, errors = collections.deque(tasks), []

    def work() -> None:
        while True:
            try:
                task = waiting.popleft()
            except IndexError:
                return
            task()

    def assist() -> None:
        try:
            work()
        except BaseException as error:
            errors.append(error)
            waiting.clear()

    assistants = [threading.Thread(target=assist) for _ in range(min(threads, len(tasks)) - 1)]
    try:
        for assistant in assistants:
            assistant.start()
        work()
    finally:
        waiting.clear()
        for assistant in assistants:
            if assistant.is_alive():
                assistant.join()
    if errors:
        raise errors[0]
