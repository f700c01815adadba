"""Outflow of cohorts that a revision took off the inflow.

The rule ``falls`` empties the latest periods before a fall. What had left from those cohorts then has no inflow
before it. That is the rule's doing, and no fault of the data.
"""

import numpy as np


def outflow_of_withdrawn(inflow: np.ndarray, outflow: np.ndarray, fall: int, amount: float, max_lag: int) -> np.ndarray:
    """The periods of one series whose outflow only the ``amount`` withdrawn in period ``fall`` can explain."""
    fed = np.flatnonzero(inflow > 0)
    before, after = fed[fed <= fall], fed[fed > fall]
    periods = np.arange(before[-1] + max_lag + 1 if len(before) else 0, after[0] if len(after) else len(inflow))
    periods = periods[(outflow[periods] > 0) & (periods <= fall + max_lag)]
    return periods if outflow[periods].sum() <= amount else periods[:0]
