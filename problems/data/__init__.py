"""The one reader for every table that the product takes in: CSV, TSV and xlsx, as people save them.

`read_table` turns a file into a `DataTable` of text cells. `Columns` maps roles to its columns, reads their
values, and says what it understood. Models, their inputs, the form and the importer all go through these two.
"""

from eacop.problems.data.columns import Columns
from eacop.problems.data.headers import fold, without_unit
from eacop.problems.data.reader import read_table
from eacop.problems.data.table import DataTable

__all__ = ["Columns", "DataTable", "fold", "read_table", "without_unit"]
