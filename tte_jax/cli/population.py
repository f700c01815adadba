"""What the commands show of the population behind a pooled fit."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .answer import Answer
from .flags import UsageError

_ROWS = ("typical", "new")


def require_groups(labels: tuple[str, ...]) -> None:
    if len(labels) < 2:
        raise UsageError("--pool needs several groups, from --by.")


def add_population(answer: Answer, add_figures: Callable[[Answer], None]) -> list[dict[str, Any]]:
    """The table of the typical group and of a new one, with the figures that each group has. Returns its rows."""
    import jax
    import pandas as pd

    fit: Any = answer.fit
    population = fit.population
    both = jax.tree.map(lambda *x: np.stack(x), population.typical, population.new_fleet)._replace(labels=_ROWS)
    table = Answer(both, [])
    add_figures(table)
    spreads = {name: float(getattr(population, name)) for name in ("log_scale_sd", "log_shape_sd", "correlation")}
    rows = [
        {name: value for name, value in record.items() if name not in ("n", "events", "chance_worse")} | spreads
        for record in table.summary
    ]
    answer.tables["population"] = lambda: pd.DataFrame(rows)
    answer.notes += population.notes
    return rows
