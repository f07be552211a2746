"""The one reader for every table the product takes in: CSV, TSV and xlsx, as people save them."""

from eacop import rules
from eacop.problems.data.layout import fold
from eacop.problems.data.reader import read_table
from eacop.problems.data.table import DataTable

__all__ = ["DataTable", "fold", "read_table", "rules"]
