"""Tables as Markdown, in which names stay text."""

import re
from collections.abc import Iterable

from eacop.experiments.analysis.table import Table
from eacop.experiments.formatting import printable

_MARKDOWN_SPECIAL = re.compile(r"[\\`*_\[\]<>|&~$]|(?<=www)\.|:(?=//)|@")
_STARTS_A_BLOCK = re.compile(r"^(\d*)([-+#.)])")


def markdown(tables: Iterable[Table], sentences: Iterable[str] = ()) -> str:
    blocks = [_STARTS_A_BLOCK.sub(r"\1\\\2", _markdown_text(sentence)) for sentence in sentences]
    for table in tables:
        heading, *rows = (
            [_markdown_text(cell) for cell in row] for row in [table.frame.columns, *table.rows()]
        )
        rule = [":--" if name in table.names else "--:" for name in table.frame]
        grid = "\n".join(f"| {' | '.join(row)} |" for row in [heading, rule, *rows])
        blocks += [f"## {_markdown_text(table.title)}", grid, _markdown_text(table.caption)]
    return "\n\n".join(filter(None, blocks)) + "\n"


def _markdown_text(text: str) -> str:
    return _MARKDOWN_SPECIAL.sub(r"\\\g<0>", printable(text))
