"""The interface as a set of facts. A later release keeps a promise if its own set holds all of the released one."""

import contextlib
import dataclasses
import enum
import inspect
import io
import json
import shlex
import typing

import numpy as np
import pandas as pd
import typer

import tte_jax as tte
from tte_jax.cli import main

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
    return facts | {f"{name} requires {', '.join(required) or 'nothing'}"}


def command_options():
    """Each command's parameters, as Typer has them."""
    from tte_jax.cli.app import app

    group = typer.main.get_command(app)
    return {"tte": group.params} | {f"tte {name}": command.params for name, command in group.commands.items()}


def _choices(annotation):
    return typing.get_args(annotation) if typing.get_origin(annotation) is typing.Literal else ()


def flag_facts():
    """Each flag, whether it takes a value, may be repeated or left out, its choices and its variable."""
    facts = set()
    for command, parameters in command_options().items():
        for parameter in parameters:
            for flag in parameter.opts:
                traits = ["is a switch" if getattr(parameter, "is_flag", False) else "takes a value"]
                traits += ["may be repeated"] * bool(parameter.multiple) + ["may be left out"] * (
                    not parameter.required
                )
                traits += [f"reads {parameter.envvar}"] * bool(parameter.envvar)
                traits += [f"may be {choice}" for choice in _choices(parameter.type_descriptor.annotation)]
                facts |= {f"{command} {flag} {trait}" for trait in traits}
    return facts


TIME = np.array([2.0, 3, 5, 7, 8, 11, 12, 15, 17, 20, 24, 30])
EVENT = np.array([1, 1, 0, 1, 1, 1, 0, 1, 1, 1, 1, 0])
SIDE = np.arange(12) % 2
DATES = np.datetime64("2024-01-01") + np.arange(12)
COUNTS = np.array([1, 3, 5, 7, 9, 11, 6, 6, 6, 6, 6, 6])
INFLOW = np.array([100, 300, 200, 400, 100, 50, 500, 200, 300, 100, 400, 200])
OUTFLOW = np.round(np.convolve(INFLOW, [0.02, 0.04, 0.04])[:12])


def example_results():
    """One labelled result of every kind, and of every variant that has other columns."""
    one = {"by": ["a"] * 12}
    hybrid = tte.hybrid(TIME, EVENT, **one)
    growth = tte.crow_amsaa_grouped(COUNTS, dates=DATES, phases=2, **one)
    cohorts = tte.deconvolve(INFLOW, {"death": OUTFLOW}, max_lag=2, **one)
    return {
        "kaplan_meier": tte.kaplan_meier(TIME, EVENT, **one),
        "two axes": tte.kaplan_meier(np.broadcast_to(TIME, (2, 1, 12)), EVENT),
        "nelson_aalen": tte.nelson_aalen(TIME, EVENT, **one),
        "aalen_johansen": tte.aalen_johansen(TIME, EVENT * (1 + SIDE), **one),
        "logrank": tte.logrank(TIME, EVENT, SIDE, **one),
        "thaler": tte.thaler(TIME, EVENT, SIDE, **one),
        "piecewise_exponential": tte.piecewise_exponential(TIME, EVENT, breaks=[10], **one),
        "parametric": tte.parametric(TIME, EVENT, **one),
        "hybrid": hybrid,
        "hybrid forecast": hybrid.forecast(),
        "llgmm": tte.llgmm(TIME, EVENT, **one),
        "compare_lifetimes": tte.compare_lifetimes(TIME, EVENT, **one),
        "simulate_paths": tte.simulate_paths(hybrid, key=0, paths=8, threshold=0.5),
        "crow_amsaa": tte.crow_amsaa(TIME, **one),
        "crow_amsaa_grouped": growth,
        "growth forecast": growth.forecast([5.0]),
        "deconvolve": cohorts,
        "bootstrap": cohorts.bootstrap(0, replicates=5),
        "rolling": cohorts.rolling(6),
        "outflow forecast": cohorts.forecast(2, key=0),
        "reproduction": cohorts.reproduction(),
        "chain": cohorts.chain(),
        "sir": cohorts.chain().sir(3, contact_rate=0.5, population=100),
    }


def example_study():
    return tte.study(lambda key, n: 1.0, lambda x: x, truth=1.0, scenarios={"n": [1]}, replicates=2, key=0)


def frame_facts(results):
    """The columns of every frame, and the keys of every dict that a function returns."""
    growth = results["crow_amsaa_grouped"]
    tables = {
        f"{name}: {method}": getattr(fit, method)()
        for name, fit in results.items()
        for method in ("summary", "to_frame")
    }
    tables |= {
        "fitted_frame": growth.fitted_frame(),
        "candidates": growth.candidates(),
        "study": example_study().to_frame(),
        **{f"datasets.{name}": getattr(tte.datasets, name)() for name in tte.datasets.__all__},
    }
    return {f"{name} has {column}" for name, table in tables.items() for column in table}


def comparison_facts():
    return {
        f"compare_deconvolutions has {x}" for x in tte.compare_deconvolutions(INFLOW, {"death": OUTFLOW}, max_lag=2)
    }


_SURVIVAL = "survival {} --time time --event event --method"
_GROWTH = "growth {} --count counts --phases 2 --date"
_DECONVOLVE = "deconvolve {} --date date --inflow inflow --outflow outflow --max-lag 2"
_METHODS = (
    "km --at 5 --quantile 0.5 --rmst 9",
    "nelson-aalen --at 5",
    "aalen-johansen --cause cause --at 5",
    "piecewise --breaks 10 --at 5 --quantile 0.5",
    "hybrid --at 5 --quantile 0.5 --forecast 1",
    "llgmm --at 5 --quantile 0.5",
    *(f"{family} --at 5 --quantile 0.5" for family in ("exponential", "weibull", "lognormal", "loglogistic")),
    "compare",
    "logrank --group side",
    "thaler --state side",
)
COMMANDS = (
    *(f"{_SURVIVAL} {method} --show {table}" for method in _METHODS for table in ("summary", "curves")),
    f"{_SURVIVAL} hybrid --forecast 1 --show forecast",
    f"{_SURVIVAL} km --level 0.9 --show curves",
    "growth {} --time time --intervals --tests --mtbf --target-mtbf 9 --bias-corrected --horizon 5",
    f"{_GROWTH} date --intervals --tests --mtbf --horizon 5",
    f"{_GROWTH} date --horizon 5 --show forecast",
    *(
        f"{_GROWTH} {x} --show {table}"
        for x in ("date", "period")
        for table in ("summary", "curves", "phases", "candidates")
    ),
    "growth {} --date date --count revised --show revisions",
    f"{_DECONVOLVE} --intervals --forecast 2 --service-level 0.9",
    f"{_DECONVOLVE} --forecast 2 --service-level 0.9 --show forecast",
    f"{_DECONVOLVE} --rolling 6",
    *(f"{_DECONVOLVE} --show {table}" for table in ("curves", "hindcast", "comparison")),
)


def json_keys(command, folder):
    """The keys that a command line prints, with those of a nested object after a point."""
    path = folder / "example.csv"
    columns = {"time": TIME, "event": EVENT, "side": SIDE, "cause": EVENT * (1 + SIDE), "date": DATES}
    columns |= {"period": np.arange(12) + 1, "counts": COUNTS, "inflow": INFLOW, "outflow": OUTFLOW}
    pd.DataFrame(columns | {"revised": np.where(np.arange(12) == 8, -1, COUNTS)}).to_csv(path, index=False)
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert main([*shlex.split(command.format(shlex.quote(str(path)))), "--format", "json"]) == 0
    return set(pd.json_normalize(json.loads(printed.getvalue())).columns)
