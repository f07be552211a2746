"""Where the commands print. Markup is off, so that users' text stays text."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Column, Table

out = Console(markup=False, emoji=False, highlight=False)
err = Console(markup=False, emoji=False, highlight=False, stderr=True, soft_wrap=True)
if not out.is_terminal:
    out.width = 200  # a pipe has no edge, and a wrapped name cannot be searched for


def print_rows(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    columns = [Column(heading, overflow="fold") for heading in headings]
    table = Table(*columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for row in rows:
        table.add_row(*row)
    out.print(table)
