"""A message names what its reader can type: an argument in Python, and a flag on the command line."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from contextvars import ContextVar

from .threads import set_within

_flags: ContextVar[Mapping[str, str] | None] = ContextVar("flags", default=None)


def speaking_of_flags(flags: Mapping[str, str]) -> AbstractContextManager[None]:
    """Within this, messages are for a command that has these ``flags``, each by the argument that it sets."""
    return set_within(_flags, flags)


def argument(name: str) -> str:
    return (_flags.get() or {}).get(name, name)


def worded(in_python: str, on_command_line: str) -> str:
    return in_python if _flags.get() is None else on_command_line
