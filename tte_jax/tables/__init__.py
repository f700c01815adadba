"""Files and frames, in and out."""

from tte_jax.tables.messages import TableError
from tte_jax.tables.reader import read_table
from tte_jax.tables.table import Table

__all__ = ["Table", "TableError", "read_table"]
