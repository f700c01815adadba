"""Helpers that several test files share."""

import re
from pathlib import Path

import jax
import numpy as np
import pandas as pd

ROOT = Path(__file__).parents[1]
DATA = Path(__file__).parent / "data"


def reference(name):
    return pd.read_csv(DATA / name, dtype={"group": str, "rhs": str})


def printed_data(name):
    rows = reference("dissertation/datasets.csv").query("dataset == @name")
    return {"time": rows.time, "event": rows.event, "weight": rows["count"]}


def close(actual, expected, *, rtol=1e-9, atol=0, equal_nan=False):
    """Relative unless ``atol`` is given. NaN matches nothing unless ``equal_nan`` is, and nor does an empty array."""
    actual, expected = np.asarray(actual, float), np.asarray(expected, float)
    assert actual.size
    np.testing.assert_allclose(actual, expected, rtol=rtol, atol=atol, equal_nan=equal_nan)


def central_difference(function, point, direction, step=1e-6):
    return (function(point + step * direction) - function(point - step * direction)) / (2 * step)


def exported_for_cuda(function, *arguments):
    return jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()


def loop_lengths(program_text):
    """The steps of each loop whose length is fixed. A solver's loop, which ends when it has converged, is not one."""
    condition = r"cond \{\s+(?:.* stablehlo.constant .*\s+)?\S+ = \S+compare +LT, \S+, (\S+),.*\s+stablehlo.return"
    lengths = set()
    for loop in re.finditer(condition, program_text):
        defined = program_text.rindex(f"{loop[1]} = ", 0, loop.end())
        if constant := re.match(r"\S+ = stablehlo.constant dense<(\d+)>", program_text[defined : defined + 80]):
            lengths.add(int(constant[1]))
    return lengths


def holds_one_sided_bounds(interval, highest=np.inf):
    """At 0.95 each is an end of the two-sided 0.90 interval."""
    lower, upper = interval(level=0.9)
    close(interval(side="lower"), [lower, np.full_like(upper, highest)])
    close(interval(side="upper"), [np.zeros_like(lower), upper])
