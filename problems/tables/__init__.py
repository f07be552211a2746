"""The one reader for every table the product takes in: CSV, TSV and xlsx, as people save them."""

from eacop.problems.tables.layout import fold
from eacop.problems.tables.reader import read_table
from eacop.problems.tables.table import DataTable

__all__ = ["DataTable", "fold", "read_table"]
