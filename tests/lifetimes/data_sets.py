"""Data sets that the tests of several lifetimes estimators share."""

import numpy as np

from tests.support import reference


def r(name):
    return reference(f"r-survival/{name}.csv")


def columns(name, group="all"):
    frame = r(f"{name}_data")
    frame = frame if group == "all" else frame[frame.group == group]
    return {key: frame[key] for key in ("time", "event", "entry", "weight") if key in frame}


TIMES = np.array([31.0, 58, 66, 97, 120, 143, 170, 215])


def inspected(name):
    frame = reference(f"r-regression/{name}_data.csv")
    return {"time": frame.left.fillna(0), "upper": frame.right.fillna(np.inf), "weight": frame.get("weight")}
