"""What a user says about a table, and the question that is put when it has two readings."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from eacop.errors import InputError
from eacop.problems.data.table import AmbiguousNumberError
from eacop.text import EncodingError


@dataclass(frozen=True)
class ImportOptions:
    """The flags of `eacop import`. Whatever is empty is worked out from the table.

    Attributes:
        columns: The header of a field, or None if it has no column.
        split: For a header, what its column tells apart: "problem", "method", or only "run".
        problem: The problem of every row.
        method: The method of every row.
        sense: The sense of every problem.
        sheets: The sheets of a workbook, which are read as one table.
        runs: Whether the runs of a matrix are its "rows" or its "columns".
        decimal: The decimal mark.
        encoding: That of a text file, unless it is UTF-8, UTF-16 or Windows-1252.
    """

    columns: Mapping[str, str | None] = field(default_factory=dict)
    split: Mapping[str, str] = field(default_factory=dict)
    problem: str = ""
    method: str = ""
    sense: str = ""
    sheets: tuple[str, ...] = ()
    runs: str = ""
    decimal: str = ""
    encoding: str = ""

    def __or__(self, other: "ImportOptions") -> "ImportOptions":
        given = {name: value for name, value in vars(other).items() if value}
        given["columns"], given["split"] = {**self.columns, **other.columns}, {**self.split, **other.split}
        return replace(self, **given)

    def flags(self) -> str:
        pairs = [
            *(("column", f"{name}={header or ''}") for name, header in self.columns.items()),
            *(("split", f"{name}={header}") for header, name in self.split.items()),
            *(("sheet", sheet) for sheet in self.sheets),
            *((name, value) for name, value in vars(self).items() if value and isinstance(value, str)),
        ]
        return " ".join(
            f"--{flag} {value}" if re.fullmatch(r"[\w.=-]+", value) else f'--{flag} "{value}"'
            for flag, value in pairs
        )


class ImportDoubtError(InputError):
    """A table with several readings. A command names the flags that settle it, and a page asks.

    Attributes:
        doubt: What is unclear.
        answers: The options for each reading, which is a clause such as "they are repeats".
    """

    def __init__(self, doubt: str, answers: Mapping[str, ImportOptions]) -> None:
        remedies = (f"If {reading}, give {options.flags()}" for reading, options in answers.items())
        super().__init__("\n".join([doubt, *remedies]))
        self.doubt, self.answers = doubt, answers


@contextmanager
def with_remedies() -> Iterator[None]:
    """Tell which option settles what the reader of tables refuses."""
    try:
        yield
    except AmbiguousNumberError as error:
        answers = {reading: ImportOptions(decimal=mark) for reading, mark in error.READINGS.items()}
        raise ImportDoubtError(error.doubt, answers) from None
    except EncodingError as error:
        raise InputError(f"{error.cause} Give its encoding, such as cp1250, or save it as UTF-8.") from None
