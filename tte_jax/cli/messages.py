"""What goes to standard error: notes, errors and progress."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from ..results.text import printable


def tell(kind: str, text: str) -> None:
    with suppress(OSError):
        print(f"{kind}: {printable(text)}", file=sys.stderr)


@contextmanager
def progress(text: str) -> Iterator[Callable[[str], None]]:
    """A line that a terminal shows while work goes on, and a function to change it. A log gets none."""
    if not sys.stderr.isatty():
        yield lambda text: None
        return
    from rich.console import Console
    from rich.text import Text

    with Console(stderr=True).status(Text(text)) as status:
        yield lambda text: status.update(Text(text))
