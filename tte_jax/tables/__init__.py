"""Files and frames, in and out."""

from tte_jax.tables.messages import TableError
from tte_jax.tables.reader import read_table
from tte_jax.tables.revisions import CleanCounts, Revision, clean_counts
from tte_jax.tables.table import Table

__all__ = ["CleanCounts", "Revision", "Table", "TableError", "clean_counts", "read_table"]
