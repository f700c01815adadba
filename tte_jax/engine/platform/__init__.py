"""All that is done for the sake of a CPU or an accelerator, behind plain names.

Each function gives what its name says, and its docstring says why it is not written in the obvious way.
"""

from .draws import point_on_circle, threefry
from .mapping import map_independent, map_nodes, map_rows, scan_modes
from .matrices import convolve, entries_or_zero, lower_gram, tall_gram, weighted_gram
from .reductions import (
    count_at_or_below,
    label_of_least,
    largest_in_batch,
    rough_extremes,
    running_count,
    running_log_sum_within,
    running_sum,
    running_sum_within,
)
from .sorting import in_order, sort_rows, sorted_order, stable_order

__all__ = [
    "convolve",
    "count_at_or_below",
    "entries_or_zero",
    "in_order",
    "label_of_least",
    "largest_in_batch",
    "lower_gram",
    "map_independent",
    "map_nodes",
    "map_rows",
    "point_on_circle",
    "rough_extremes",
    "running_count",
    "running_log_sum_within",
    "running_sum",
    "running_sum_within",
    "scan_modes",
    "sort_rows",
    "sorted_order",
    "stable_order",
    "tall_gram",
    "threefry",
    "weighted_gram",
]
