"""Helpers that several test files share."""

from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).parents[1]
DATA = Path(__file__).parent / "data"


def reference(name):
    return pd.read_csv(DATA / name, dtype={"group": str, "rhs": str})


def printed_data(name):
    rows = reference("dissertation/datasets.csv").query("dataset == @name")
    return {"time": rows.time, "event": rows.event, "weight": rows["count"]}


def close(actual, expected, tolerance=1e-9):
    np.testing.assert_allclose(np.asarray(actual, float), np.asarray(expected, float), rtol=tolerance, atol=tolerance)


def central_difference(function, point, direction, step=1e-6):
    return (function(point + step * direction) - function(point - step * direction)) / (2 * step)
