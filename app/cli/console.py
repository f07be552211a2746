"""Where the commands print. Markup is off, so that users' text stays text."""

import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from rich import box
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
    """Never narrower than its cells: a cut number would be a wrong one."""
    grid = Grid(box=_rule, show_edge=False, pad_edge=False, collapse_padding=True)
    for heading in table.frame.columns:
        grid.add_column(printable(heading), justify="left" if heading in table.names else "right")
    for row in table.rows():
        grid.add_row(*map(printable, row))
    grid.width = out.measure(grid, options=out.options.update_width(10_000)).maximum
    out.print(f"\n{printable(table.title)}", style="bold")
    out.print(grid, crop=False)
    say(table.caption, style="dim")
