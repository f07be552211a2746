"""The sentences and tables of a report as Markdown or as LaTeX. Users' names stay text in both."""

import re
import textwrap
import unicodedata
from collections.abc import Iterator, Sequence

from pylatexenc.latexencode import RULE_DICT, UnicodeToLatexConversionRule, UnicodeToLatexEncoder

from eacop.experiments.analysis.table import Table
from eacop.experiments.formatting import printable
from eacop.experiments.report.section import Section

_MARKDOWN_SPECIAL = re.compile(r"[\\`*_\[\]<>|&~$]|(?<=www)\.|:(?=//)|@")
_STARTS_A_BLOCK = re.compile(r"^(\d*)([-+#.)])")

# pylatexenc knows many more characters than these, but spells them with the macros of further packages.
_NEEDS_A_PACKAGE = re.compile("[^ -~¡-ňŊ-žȘ-țΆΈ-ΊΌΎΏΑ-ΡΣ-ώϑϕϵ‐‒-‖‘-‚“-„†-•…‰′″⁰⁴-₎€℃ℓ™←-↙⇌∂∆∇∈∑−∗∘√∞∼≈≠≤≥]")
# It also leaves what would be an argument of \\ or part of a ligature, and curls straight quotes.
_LITERAL = {
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    '"': r"\textquotedbl",
    "`": r"\textasciigrave",
    "|": r"\textbar",
}
_ENCODER = UnicodeToLatexEncoder(
    conversion_rules=[
        UnicodeToLatexConversionRule(RULE_DICT, {ord(sign): spelt for sign, spelt in _LITERAL.items()}),
        "defaults",
    ],
    unknown_char_warning=False,
)
# In characters: a line of the 10-point article at \footnotesize, and the least room for a name or a heading.
_LINE, _NAME, _HEADING = 82, 15, 10


def markdown(report: Section) -> str:
    blocks = []
    for part in _flow(report):
        if isinstance(part, str):
            blocks.append(_STARTS_A_BLOCK.sub(r"\1\\\2", _markdown_text(part)))
            continue
        heading, *rows = (
            [_markdown_text(cell) for cell in row] for row in [part.frame.columns, *part.rows()]
        )
        rule = [":--" if name in part.names else "--:" for name in part.frame]
        grid = "\n".join(f"| {' | '.join(row)} |" for row in [heading, rule, *rows])
        blocks += [f"## {_markdown_text(part.title)}", grid, _markdown_text(part.caption)]
    return "\n\n".join(filter(None, blocks)) + "\n"


def latex(report: Section) -> str:
    """A fragment to `\\input`. Long tables break across pages, and wide ones are set in parts."""
    lines = [r"% Needs \usepackage[T1]{fontenc} and \usepackage{booktabs,longtable}."]
    for part in _flow(report):
        if isinstance(part, str):
            lines += [rf"{{\raggedright {_breakable(part)}\par}}\medskip", ""]
            continue
        for number, columns in enumerate(_split(part)):
            caption = f"{part.title}, continued." if number else f"{part.title}. {part.caption}"
            lines += _longtable(columns, caption)
    return "\n".join(lines)


def _flow(report: Section) -> Iterator[str | Table]:
    for section in report.walk():
        yield from section.all_tables
        yield from section.all_sentences


def _markdown_text(text: str) -> str:
    return _MARKDOWN_SPECIAL.sub(r"\\\g<0>", printable(text))


class _Column:
    """A column of a LaTeX table. Long names wrap, and numbers never do."""

    def __init__(self, heading: str, cells: Sequence[str], is_name: bool) -> None:
        self.is_name, self.cells = is_name, [_settable(cell) for cell in cells]
        self.longest = max(self.cells, key=len, default="")
        self.wraps = is_name and len(self.longest) > _NAME
        room = _NAME if self.wraps else len(self.longest)
        self.heading = _wrapped(_settable(heading), max(room, _HEADING))
        self.characters = max([room, *map(len, self.heading)]) + 2


def _wrapped(heading: str, width: int) -> list[str]:
    """Only a word that is longer than a name, such as a method with its options, is broken."""
    longest_word = max(map(len, heading.split()), default=0)
    return textwrap.wrap(heading, max(width, min(longest_word, _NAME)))


def _split(table: Table) -> Iterator[list[_Column]]:
    """Columns that fit side by side. Each part repeats those that say what a row is about."""
    texts = zip(table.frame.columns, *table.rows(), strict=True)
    columns = [_Column(heading, cells, heading in table.names) for heading, *cells in texts]
    keys = [column for column in columns[:3] if column.is_name]
    part = keys.copy()
    for column in columns:
        if column in keys:
            continue
        if part != keys and sum(each.characters for each in [*part, column]) > _LINE:
            yield sorted(part, key=columns.index)
            part = keys.copy()
        part.append(column)
    yield sorted(part, key=columns.index)


def _longtable(columns: Sequence[_Column], caption: str) -> list[str]:
    """TeX measures the columns that do not wrap, and the others share what is left of the line."""

    def row(cells: Sequence[str]) -> str:
        return " & ".join(cells) + r" \tabularnewline"

    def heading(column: _Column) -> str:
        lines = r"\\".join(_encoded(line) + r"\strut" for line in column.heading)
        return rf"\shortstack[{'l' if column.is_name else 'r'}]{{{lines}}}"

    def cell(column: _Column, text: str) -> str:
        return rf"\raggedright {_breakable(text)}" if column.wraps else _encoded(text)

    lines = [r"\begingroup\footnotesize\setlength{\tabcolsep}{3pt}"]
    kinds = ["l" if column.is_name else "r" for column in columns]
    if weights := {i: len(column.longest) ** 0.5 for i, column in enumerate(columns) if column.wraps}:
        lines += [
            rf"\sbox0{{\begin{{tabular}}{{{''.join(kinds)}}}",
            row(["" if column.wraps else heading(column) for column in columns]),
            row(["" if column.wraps else _encoded(column.longest) for column in columns]),
            # The cell with the most characters need not be the widest, so some room is kept.
            r"\end{tabular}}\edef\eacoprest{\the\dimexpr\linewidth-\wd0-1.5em}",
        ]
        for i, weight in weights.items():
            kinds[i] = rf"p{{{weight / sum(weights.values()):.2f}\dimexpr\eacoprest\relax}}"
    head = [r"\toprule", row([heading(column) for column in columns]), r"\midrule"]
    body = zip(*([cell(column, text) for text in column.cells] for column in columns), strict=True)
    return [
        *lines,
        rf"\begin{{longtable}}{{{''.join(kinds)}}}",
        rf"\caption{{{_breakable(caption)}}} \\",
        *(*head, r"\endfirsthead", *head, r"\endhead"),
        *map(row, body),
        *(r"\bottomrule", r"\end{longtable}", r"\endgroup", ""),
    ]


def _settable(text: str) -> str:
    """What pdfLaTeX has no glyph for is shown by its code point, so that different names stay different."""
    text = unicodedata.normalize("NFC", printable(text))
    return _NEEDS_A_PACKAGE.sub(lambda found: f"[U+{ord(found[0]):04X}]", text)


def _encoded(text: str) -> str:
    return re.sub(r"([-,'])(?=\1)", r"\1{}", _ENCODER.unicode_to_latex(text))  # -- and ,, are ligatures


def _breakable(text: str) -> str:
    """A long word may break after its punctuation, or else where it must."""
    words = []
    for word in _settable(text).split(" "):
        pieces = re.findall(r".{1,9}?[-_:,=/\]]|.{1,10}", word) if len(word) > _NAME else [word]
        words.append(r"\allowbreak{}".join(map(_encoded, pieces)))
    return " ".join(words)
