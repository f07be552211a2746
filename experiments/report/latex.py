"""Tables as LaTeX that pdfLaTeX compiles, whatever the names in them, and that fits the page."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence

from eacop.experiments.analysis.table import Table
from eacop.experiments.formatting import printable

_GREEK = (
    "α alpha β beta γ gamma δ delta ε varepsilon ϵ epsilon ζ zeta η eta θ theta ϑ vartheta ι iota κ kappa "
    "λ lambda μ mu µ mu ν nu ξ xi π pi ρ rho σ sigma ς varsigma τ tau υ upsilon φ varphi ϕ phi χ chi ψ psi "
    "ω omega Γ Gamma Δ Delta Θ Theta Λ Lambda Ξ Xi Π Pi Σ Sigma Υ Upsilon Φ Phi Ψ Psi Ω Omega"
)
_SIGNS = (
    "∞ infty ≤ leq ≥ geq ≠ neq ≈ approx ∼ sim ± pm × times ÷ div · cdot ∗ ast ★ star ↑ uparrow ↓ downarrow "
    "→ rightarrow ← leftarrow ↔ leftrightarrow ∂ partial ∇ nabla ∆ Delta ∑ Sigma √ surd ∈ in ℓ ell ∘ circ"
)
_MACROS = f"{_GREEK} {_SIGNS}".split()
_SPELLINGS = {
    **{sign: rf"$\{macro}$" for sign, macro in zip(_MACROS[::2], _MACROS[1::2], strict=True)},
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο’‘‐‑⁄", "ABEZHIKMNOPTXo'`--/", strict=True)),
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", '"': r"\textquotedbl{}", "`": r"\textasciigrave{}"},
    **{
        "–": "--",
        "—": "---",
        "−": "$-$",
        "“": "``",
        "”": "''",
        "′": "$'$",
        "°": r"$^\circ$",
        "…": r"\dots{}",
    },
}
# The letters of Western and Central Europe that the T1 encoding has.
_IN_T1 = re.compile("[ -~¡£§«»¿À-ÖØ-öø-ĥĨ-ķĹ-ľŁ-ňŊ-ťŨ-žȘ-ț€„]")
_SCRIPTS = {"<super>": "^", "<sub>": "_"}

# Widths in points at \footnotesize, for a page just inside the 10-point article's.
_PAGE, _GAP, _LEAST_NAME = 342.0, 6.0, 62.0
_WIDTHS = {
    **dict.fromkeys("bdghknpquvxy", 4.8),
    **dict.fromkeys("0123456789aceosz", 4.3),
    **dict.fromkeys(" .,:;!'()[]-fijlrt", 3.4),
    **dict.fromkeys("MWm%∞@", 8.8),
}
_OTHER_WIDTH, _CODE_POINT_WIDTH = 6.9, 46.0


def latex(tables: Iterable[Table], sentences: Iterable[str] = ()) -> str:
    """A fragment to `\\input`. Long tables break across pages, and wide ones are set in parts."""
    lines = [r"% Needs \usepackage[T1]{fontenc} and \usepackage{booktabs,longtable}."]
    lines += [rf"{{\raggedright {_text(sentence)}\par}}\medskip" "\n" for sentence in sentences]
    for table in tables:
        for number, columns in enumerate(_parts(table)):
            caption = f"{table.title}, continued." if number else f"{table.title}. {table.caption}"
            lines += _longtable(table, columns, caption)
    return "\n".join(lines)


def _least_widths(table: Table) -> list[float]:
    """Numbers need their whole length, while names and headings can wrap."""
    widths = []
    for heading, *cells in zip(table.frame.columns, *table.rows(), strict=True):
        widest = max(map(_width, cells), default=0.0)
        word = max(map(_width, heading.split()), default=0.0)
        widths.append(max(min(widest, _LEAST_NAME) if heading in table.names else widest, word))
    return widths


def _width(text: str) -> float:
    """An estimate, on the generous side."""
    return sum(_CODE_POINT_WIDTH if "U+" in _character(c) else _WIDTHS.get(c, _OTHER_WIDTH) for c in text)


def _parts(table: Table) -> Iterator[list[int]]:
    """Columns that fit side by side. Each part repeats those that say what a row is about."""
    widths = _least_widths(table)
    keys = [i for i, heading in enumerate(table.frame.columns[:3]) if heading in table.names]
    part: list[int] = []
    for column in (i for i in range(len(widths)) if i not in keys):
        if part and sum(widths[i] + _GAP for i in (*keys, *part, column)) > _PAGE:
            yield sorted([*keys, *part])
            part = []
        part.append(column)
    yield sorted([*keys, *part])


def _longtable(table: Table, columns: Sequence[int], caption: str) -> list[str]:
    headings, rows, widths = list(table.frame.columns), table.rows(), _least_widths(table)
    names = [i for i in columns if headings[i] in table.names]
    wanted = {i: max((_width(row[i]) for row in rows), default=0.0) - widths[i] for i in names}
    spare = max(_PAGE - sum(widths[i] + _GAP for i in columns), 0.0)
    wrapped = [i for i in names if wanted[i] > 0]
    for left, i in enumerate(sorted(wrapped, key=wanted.__getitem__)):
        share = min(wanted[i], spare / (len(wrapped) - left))
        widths[i], spare = widths[i] + share, spare - share

    def box(i: int, text: str, anchor: str) -> str:
        side = "right" if i in names else "left"
        return rf"\parbox[{anchor}]{{{widths[i]:.1f}pt}}{{\ragged{side}\strut {_text(text)}\strut}}"

    def cell(i: int, text: str) -> str:
        return box(i, text, "t") if i in names else _text(text, breakable=False)

    heading = " & ".join(box(i, headings[i], "b") for i in columns) + r" \\"
    return [
        rf"\begingroup\footnotesize\setlength{{\tabcolsep}}{{{_GAP / 2:g}pt}}",
        rf"\begin{{longtable}}{{{''.join('l' if i in names else 'r' for i in columns)}}}",
        rf"\caption{{{_text(caption)}}} \\",
        *(r"\toprule", heading, r"\midrule", r"\endfirsthead"),
        *(r"\toprule", heading, r"\midrule", r"\endhead"),
        *(" & ".join(cell(i, row[i]) for i in columns) + r" \\" for row in rows),
        *(r"\bottomrule", r"\end{longtable}", r"\endgroup", ""),
    ]


def _text(text: str, breakable: bool = True) -> str:
    words = unicodedata.normalize("NFC", printable(text)).split(" ")
    return " ".join(_word(word, breakable and _width(word) > _LEAST_NAME) for word in words)


def _word(word: str, breakable: bool) -> str:
    """A word that is too wide for a column may break after its punctuation, or else where it must."""
    pieces = [""]
    for character in word:
        after_punctuation = pieces[-1].endswith(tuple("-_:,=/"))
        if breakable and (after_punctuation or _width(pieces[-1] + character) > _LEAST_NAME):
            pieces.append("")
        pieces[-1] += character
    spelt = ("".join(map(_character, re.sub(r"([-,'])(?=\1)", "\\1\0", piece))) for piece in pieces)
    return r"\allowbreak{}".join(spelt)


def _character(character: str) -> str:
    """What pdfLaTeX has no glyph for is shown by its code point, so that different names stay different."""
    if character == "\0":
        return "{}"  # parts a ligature, such as -- or ,,
    if character in _SPELLINGS:
        return _SPELLINGS[character]
    if _IN_T1.match(character):
        return character
    plain = unicodedata.normalize("NFKC", character)
    if plain == character:
        return f"{{[}}U+{ord(character):04X}{{]}}"
    script = _SCRIPTS.get(unicodedata.decomposition(character).partition(" ")[0])
    spelt = "".join(map(_character, plain))
    return rf"${script}{{\mbox{{\tiny {spelt}}}}}$" if script else spelt
