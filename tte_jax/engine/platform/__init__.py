"""All that is done for the sake of a CPU or an accelerator, behind plain names.

Each function gives what its name says, and its docstring says why it is not written in the obvious way.
"""

from .draws import draws_ignore_shape, point_on_circle, threefry, uniform
from .mapping import map_independent, map_rows, scan_modes
from .matrices import (
    columns_at,
    combination,
    convolve,
    entries_or_zero,
    lower_gram,
    tall_gram,
    weighted_gram,
    weighted_sums,
)
from .reductions import (
    count_at_or_below,
    greatest,
    label_of_least,
    largest_in_batch,
    least,
    running_count,
    running_log_sum_within,
    running_product,
    running_sum,
    running_sum_within,
)
from .sorting import in_order, sort_rows, sorted_order, stable_order

__all__ = [
    "columns_at",
    "combination",
    "convolve",
    "count_at_or_below",
    "draws_ignore_shape",
    "entries_or_zero",
    "greatest",
    "in_order",
    "label_of_least",
    "largest_in_batch",
    "least",
    "lower_gram",
    "map_independent",
    "map_rows",
    "point_on_circle",
    "running_count",
    "running_log_sum_within",
    "running_product",
    "running_sum",
    "running_sum_within",
    "scan_modes",
    "sort_rows",
    "sorted_order",
    "stable_order",
    "tall_gram",
    "threefry",
    "uniform",
    "weighted_gram",
    "weighted_sums",
]
