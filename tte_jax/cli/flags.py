"""Flags come in groups, each a dataclass whose fields are named like the Python arguments that they set."""

import dataclasses
import inspect
import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

import typer

from ..files.messages import listed, quoted


class UsageError(Exception):
    """The flags do not go together, or one has a value that it cannot take."""


def flag(metavar: str | None, text: str, *names: str, **settings: Any) -> Any:
    """An option that takes a value. With no ``metavar``, the help lists its choices."""
    return typer.Option(*names, metavar=metavar, help=text, **settings)


def switch(name: str, text: str, **settings: Any) -> Any:
    return typer.Option(name, help=text, **settings)


def flag_name(field: str) -> str:
    return "--" + field.rstrip("_").replace("_", "-")


def with_flag_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of each of the command's arguments as flags of their own."""
    groups = {name: each.annotation for name, each in inspect.signature(command).parameters.items()}

    def flat(**values: Any) -> None:
        def filled(group: Any) -> Any:
            return group(**{field.name: values[field.name] for field in dataclasses.fields(group)})

        command(**{name: filled(group) for name, group in groups.items()})

    parameters = [
        parameter.replace(kind=parameter.KEYWORD_ONLY)
        for group in groups.values()
        for parameter in inspect.signature(group).parameters.values()
    ]
    flat.__name__, flat.__doc__ = command.__name__, command.__doc__
    flat.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    vars(flat)["__signature__"] = inspect.Signature(parameters)
    return flat


def overridden(parameters: Iterable[Any], args: Iterable[str]) -> list[str]:
    """A warning for each flag that takes one value and was given several. Typer keeps the last in silence."""
    valued = {name: each for each in parameters if not getattr(each, "is_flag", True) for name in each.opts}
    values, remaining = defaultdict(list), iter(args)
    for arg in remaining:
        name, equals, value = arg.partition("=")
        if arg == "--":
            break
        if name in valued:
            values[name].append(value if equals else next(remaining, ""))
    return [
        f"{name} takes one value, so {quoted(own[-1])} is used, and not {listed(dropped)}."
        for name, own in values.items()
        if not valued[name].multiple and (dropped := [value for value in dict.fromkeys(own) if value != own[-1]])
    ]


def given(group: Any, *names: str) -> dict[str, Any]:
    """The flags that the user set, among ``names`` or else all. The rest keep the library's defaults."""
    values = {name: getattr(group, name) for name in names or vars(group)}
    return {name: value for name, value in values.items() if value is not None and value is not False}


def refuse(names: Iterable[str], reason: str) -> None:
    """A flag that would have no effect is an error."""
    for name in names:
        raise UsageError(f"{flag_name(name)} {reason}.")


def number(name: str, text: str, *, word: str | None = None, whole: bool = False) -> Any:
    """A flag's number, or the ``word`` that may stand for one."""
    if text == word:
        return word
    try:
        value = int(text) if whole else float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        expected = ("a whole number" if whole else "a number") + (f" or {word}" if word else "")
        raise UsageError(f"{flag_name(name)} takes {expected}, not {quoted(text)}.")
    return value


def items(texts: Iterable[str]) -> list[str]:
    """The values of a flag that may be repeated, or given once with commas."""
    return [item.strip() for text in texts for item in text.split(",")]


def assignments(name: str, texts: Iterable[str] | None) -> dict[str, str]:
    """The values of a flag that is repeated as COL=VALUE."""
    found = {}
    for text in texts or ():
        column, equals, value = (part.strip() for part in text.partition("="))
        if not (column and equals and value) or column in found:
            raise UsageError(f"{flag_name(name)} takes COL=VALUE, once for each column, not {text!r}.")
        found[column] = value
    return found


def numbers(name: str, texts: Iterable[str]) -> list[float]:
    return [number(name, item) for item in items(texts)]
