"""A result's report, as plain text and as HTML that takes its colours from the notebook's theme."""

from collections.abc import Sequence
from html import escape
from typing import NamedTuple

_CELL = "text-align:left;padding:0.2em 0.8em;white-space:nowrap"
_WARNING = "border-left:4px solid #e69f00;padding-left:0.6em"


class Report(NamedTuple):
    """Sentences above and below a table. Its columns are the keys of the `rows`; empty ones are left out."""

    above: Sequence[str]
    rows: Sequence[dict[str, str]]
    below: Sequence[str]
    warnings: Sequence[str]

    def text(self) -> str:
        lines = self._lines()
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        table = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]
        parts = self.above, table, [*self.below, *(f"Warning: {each}" for each in self.warnings)]
        return "\n\n".join("\n".join(filter(None, part)) for part in parts if any(part))

    def html(self) -> str:
        table = "".join(
            "<tr>" + "".join(_tag("td" if i else "th", text, _CELL) for text in line) + "</tr>"
            for i, line in enumerate(self._lines())
        )
        above, below = (
            "".join(_tag("p", text) for text in part if text) for part in (self.above, self.below)
        )
        warned = "".join(_tag("p", f"Warning: {text}", _WARNING) for text in self.warnings)
        # The classes keep MathJax from reading the text between two dollar signs as a formula.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore">{above}<div style="max-height:32em;overflow:auto">'
            f'<table style="margin-left:0;color:inherit">{table}</table></div>{below}{warned}</div>'
        )

    def _lines(self) -> list[list[str]]:
        columns = [key for key in self.rows[0] if any(row[key] for row in self.rows)]
        return [columns, *([row[key] for key in columns] for row in self.rows)]


class Reported:
    """A result that shows itself."""

    def _report(self) -> Report:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().html()


def _tag(name: str, text: str, style: str = "margin:0.5em 0") -> str:
    return f'<{name} style="{style}">{escape(text)}</{name}>'
