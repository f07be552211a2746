"""Where the commands print. Markup is off, so that users' text stays text."""

import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Column
from rich.table import Table as Grid

from eacop.experiments.formatting import printable

if TYPE_CHECKING:
    from eacop.experiments.analysis.table import Table

out = Console(markup=False, emoji=False, highlight=False)
err = Console(markup=False, emoji=False, highlight=False, stderr=True, soft_wrap=True)
if not out.is_terminal:
    out.width = 200  # a pipe has no edge, and a wrapped name cannot be searched for
_rule = box.SIMPLE_HEAD
if not out.is_terminal and sys.platform == "win32":
    _rule = box.Box(str(_rule).replace("─", "-"), ascii=True)  # `more` and PowerShell do not expect UTF-8


def say(text: str, style: str = "") -> None:
    """Print a sentence, leaving it to the terminal to wrap."""
    out.print(text, style=style, soft_wrap=True)


def print_rows(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    columns = [Column(heading, overflow="fold") for heading in headings]
    table = Grid(*columns, box=_rule, show_edge=False, pad_edge=False)
    for row in rows:
        table.add_row(*row)
    out.print(table)


def print_table(table: "Table") -> None:
    """Never narrower than its cells: a cut number would be a wrong one. Rich takes a millisecond a row."""
    columns = []
    for column in zip(table.frame.columns, *table.rows(), strict=True):
        cells = [(printable(cell), cell_len(printable(cell))) for cell in column]
        width, pad = max(size for _, size in cells), str.ljust if column[0] in table.names else str.rjust
        columns.append([pad(cell, len(cell) + width - size) for cell, size in cells])
    head, *rows = map("  ".join, zip(*columns, strict=True))
    say(f"\n{printable(table.title)}\n{head}", style="bold")
    print(_rule.head_row_horizontal * cell_len(head), *rows, sep="\n", file=out.file)
    say(table.caption, style="dim")
