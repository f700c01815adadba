"""The interface as a set of facts. A later release keeps a promise if its own set holds all of the released one."""

import dataclasses
import enum
import inspect
import typing

import typer

import tte_jax as tte

_OPERATORS = ("__getitem__", "__len__", "__iter__", "__contains__")


def python_facts():
    """Each public name and member, and each parameter with its position and default."""
    public = {name: getattr(tte, name) for name in tte.__all__}
    public |= {f"datasets.{name}": getattr(tte.datasets, name) for name in tte.datasets.__all__}
    facts = {"__version__"} if hasattr(tte, "__version__") else set()
    for name, item in public.items():
        facts.add(name)
        if inspect.isclass(item):
            facts |= _class_facts(name, item)
        elif callable(item):
            facts |= _signature_facts(name, item)
    return facts


def broken(promised, facts):
    """The promises that the facts do not keep. A call that once sufficed does so still if less is required."""

    def is_kept(promise):
        name, _, given = promise.partition(" requires ")
        needs = [fact.partition(" requires ")[2] for fact in facts if given and fact.startswith(f"{name} requires ")]
        return any(set(need.split(", ")) - {"nothing"} <= set(given.split(", ")) for need in needs)

    return {promise for promise in set(promised) - facts if not is_kept(promise)}


def _class_facts(name, cls):
    facts = {f"{name} is a {base.__name__}" for base in cls.__mro__[1:] if _is_promised_base(base)}
    if issubclass(cls, enum.Enum):
        return facts | {repr(code) for code in cls} | {f"{name}.{x}" for x in vars(cls) if not x.startswith("_")}
    if issubclass(cls, BaseException):
        return facts
    if issubclass(cls, tuple):
        return facts | _signature_facts(name, cls) | {f"{name} has {len(cls._fields)} fields"}
    fields = [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    for member in (*fields, *dir(cls)):
        if not member.startswith("_") or member in _OPERATORS:
            facts.add(f"{name}.{member}")
            if member not in fields + list(_OPERATORS) and inspect.isfunction(
                method := inspect.unwrap(getattr(cls, member))
            ):
                facts |= _signature_facts(f"{name}.{member}", method)
    return facts


def _is_promised_base(base):
    return base is not object and (base.__module__ == "builtins" or base.__name__ in tte.__all__)


def _signature_facts(name, function):
    parameters = list(inspect.signature(function).parameters.values())
    facts = set()
    for position, parameter in enumerate(parameters):
        facts.add(f"{name}({parameter.name}) exists")
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            facts.add(f"{name}({parameter.name}) is at position {position}")
        if parameter.default is not parameter.empty:
            facts.add(f"{name}({parameter.name}) defaults to {parameter.default!r}")
    required = [p.name for p in parameters if p.default is p.empty and p.kind is not p.VAR_KEYWORD]
    # An argument that gains a default breaks no call.
    optional = [p.name for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD and p.name not in required]
    enough = (required + optional[:count] for count in range(len(optional) + 1))
    return facts | {f"{name} requires {', '.join(names) or 'nothing'}" for names in enough}


def command_options():
    """Each command's parameters, as Typer has them."""
    from tte_jax.cli.app import app

    group = typer.main.get_command(app)
    return {"tte": group.params} | {f"tte {name}": command.params for name, command in group.commands.items()}


def _choices(annotation):
    return typing.get_args(annotation) if typing.get_origin(annotation) is typing.Literal else ()


def flag_facts():
    """Each flag, whether it takes a value, may be repeated or left out, its choices, its variable and its default."""
    facts = set()
    for command, parameters in command_options().items():
        for parameter in parameters:
            for flag in parameter.opts:
                traits = ["is a switch" if getattr(parameter, "is_flag", False) else "takes a value"]
                traits += ["may be repeated"] * bool(parameter.multiple) + ["may be left out"] * (
                    not parameter.required
                )
                traits += [f"reads {parameter.envvar}"] * bool(parameter.envvar)
                traits += [f"defaults to {parameter.default!r}"] * (parameter.default is not None)
                traits += [f"may be {choice}" for choice in _choices(parameter.type_descriptor.annotation)]
                facts |= {f"{command} {flag} {trait}" for trait in traits}
    return facts
