"""Between a file's bytes and a table, both ways."""

from .messages import TableError
from .reader import read_table
from .table import Table

__all__ = ["Table", "TableError", "read_table"]
