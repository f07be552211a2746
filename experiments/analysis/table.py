"""A table as people read it, ready for a page, a terminal or a document."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from eacop.experiments.formatting import MISSING

# A browser takes seconds over more.
MOST_ROWS = 2_000

_NAMES = {"Problem", "Method", "Against", "Source", "Function", "Gap from", "Significantly better"}
_NAMES |= {"Model", "Parameter", "Pair", "Quantity", "Experiment", "Curve", "Axis", "Unit", "Note"}
_NAMES |= {"Variable", "Constraint", "State", "Study", "Item", "Details", "Version", "Options"}


@dataclass(frozen=True, eq=False)
class Table:
    """Numbers stay numbers in `frame`, whose columns are the headings.

    Attributes:
        formats: A format specification, such as ".2f", for some of the numeric columns.
        digits: For each row, the significant digits of its other numbers. Six if not given.
        shown: The text of every cell, if no format can give it.
        ahead: For each row, whether it stands out, if neither a Rank nor a Source says so.
        colours: The colour of each method that it names, as in the charts.
        in_full: Makes the table that a workbook holds instead, if this one is rounded to text or thinned out.
        texts: The headings of other columns than the usual ones that hold names.
    """

    title: str
    frame: pd.DataFrame
    caption: str = ""
    formats: Mapping[str, str] = field(default_factory=dict)
    digits: Sequence[int] | None = None
    shown: list[list[str]] | None = None
    ahead: Sequence[bool] | None = None
    colours: Mapping[str, str] = field(default_factory=dict)
    in_full: Callable[[], "Table"] | None = None
    texts: Sequence[str] = ()

    @property
    def names(self) -> set[str]:
        """The headings of the columns that hold names, which are set flush left."""
        return _NAMES.union(self.texts).intersection(self.frame.columns)

    def highlighted(self) -> list[bool]:
        """Which rows stand out: first places, and our own among published ones."""
        if self.ahead is not None:
            return list(self.ahead)
        if "Rank" in self.frame:
            return self.frame.Rank.eq(1).tolist()
        if "Source" in self.frame:
            return self.frame.Source.eq("measured").tolist()
        return [False] * len(self.frame)

    def rows(self) -> list[list[str]]:
        """Every cell as text."""
        digits = [6] * len(self.frame) if self.digits is None else self.digits
        return self.shown or [
            [
                cell_text(value, self.formats.get(heading, f".{places}g"))
                for heading, value in zip(self.frame.columns, row, strict=True)
            ]
            for row, places in zip(self.frame.itertuples(index=False), digits, strict=True)
        ]


def cell_text(value: object, specification: str) -> str:
    if isinstance(value, str):
        return value
    if pd.isna(value):
        return MISSING
    if isinstance(value, int | np.integer):
        return f"{value:,}"
    return format(value, f"z{specification}").replace("inf", "∞")


def headed(frame: pd.DataFrame, headings: Mapping[str, str]) -> pd.DataFrame:
    """The named columns, in that order, under their headings."""
    return frame[list(headings)].rename(columns=headings).reset_index(drop=True)
