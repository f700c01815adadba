"""Command lines that between them print every table."""

import contextlib
import io
import json
import shlex

import numpy as np
import pandas as pd

from tests.released.examples import COUNTS, DATES, DOSE, EVENT, FLEET, INFLOW, OUTFLOW, SIDE, TIME
from tte_jax.cli import main

_SURVIVAL = "survival {} --time time --event event --method"
_GROWTH = "growth {} --count counts --phases 2 --date"
_DECONVOLVE = "deconvolve {} --date date --inflow inflow --outflow outflow --max-lag 2"
_INSPECTED = "survival {} --time time --upper upper --at 5 --quantile 0.5 --method"
_POOLED_GROWTH = "growth {} --time time --by fleet --end 30 --pool --intervals --mtbf --horizon 5"
_DRIFT = f"{_DECONVOLVE} --drift"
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
    f"{_SURVIVAL} km --bounds exact --at 5 --quantile 0.5",
    f"{_SURVIVAL} piecewise --change-points 1 --min-events 2",
    f"{_SURVIVAL} weibull --bounds likelihood --side lower --at 5 --quantile 0.1",
    f"{_SURVIVAL} weibull --shape 2",
    *(f"{_SURVIVAL} weibull --by fleet --pool --at 5 --show {table}" for table in ("summary", "population")),
    *(
        f"{_SURVIVAL} {method} --covariate dose --for dose=1 --at 5 --show {table}"
        for method in ("cox", "weibull --quantile 0.1")
        for table in ("summary", "coefficients", "curves")
    ),
    *(f"{_INSPECTED} {method} --show {table}" for method in ("turnbull", "weibull") for table in ("summary", "curves")),
    *(f"{_POOLED_GROWTH} --show {table}" for table in ("summary", "population", "forecast")),
    *(f"growth {{}} --time time --system side --event repair --mcf --show {table}" for table in ("summary", "mcf")),
    f"{_DRIFT} --intervals --forecast 2 --service-level 0.9",
    f"{_DRIFT} --forecast 2 --show forecast",
    *(f"{_DRIFT} --show {table}" for table in ("curves", "delay", "hindcast")),
    *(f"warranty {{}} --at 3 --quantile 0.1 --show {table}" for table in ("summary", "forecast", "curves")),
)


_CHART = "Ship month,Shipped,Feb 2024,Mar 2024,Apr 2024\nJan 2024,100,3,3,5\nFeb 2024,140,,2,4\nMar 2024,150,,,4\n"


def _table():
    columns = {"time": TIME, "event": EVENT, "side": SIDE, "cause": EVENT * (1 + SIDE), "date": DATES}
    columns |= {"period": np.arange(12) + 1, "counts": COUNTS, "inflow": INFLOW, "outflow": OUTFLOW}
    columns |= {"revised": np.where(np.arange(12) == 8, -1, COUNTS), "dose": DOSE, "fleet": FLEET}
    return pd.DataFrame(columns | {"upper": TIME + 4, "repair": 1 * (TIME < 24)}).to_csv(index=False)


def printed(command, folder):
    """The JSON of a command line as a frame. A nested object's keys come after a point."""
    path = folder / "example.csv"
    path.write_text(_CHART if command.startswith("warranty") else _table())
    with contextlib.redirect_stdout(io.StringIO()) as output:
        assert main([*shlex.split(command.format(shlex.quote(str(path)))), "--format", "json"]) == 0
    return pd.json_normalize(json.loads(output.getvalue()))


def figures(command, frame):
    """The numbers in the middle row. They show a default that the flags do not, such as the level."""
    if command.startswith("deconvolve") and "--forecast" in command:  # it draws counts
        return {}
    return frame.select_dtypes("number").iloc[len(frame) // 2].dropna().to_dict()
