"""Formulas in LaTeX. Brackets are set anew, so the result shows how a formula was understood."""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from eacop.problems.expressions.parser import Expression
from eacop.problems.models.editor.notation import INITIAL, RATE, Equation

_GREEK = re.compile(
    "alpha|beta|gamma|delta|epsilon|zeta|eta|theta|kappa|lambda|mu|nu|xi|pi|rho|sigma|tau|phi|chi|psi|omega"
    "|Gamma|Delta|Theta|Lambda|Sigma|Phi|Psi|Omega"
)
_OR, _AND, _COMPARISON, _SUM, _PRODUCT, _FRACTION, _POWER, _ATOM = range(8)
_SIGNS = {
    "or": (r"\text{ or }", _OR),
    "and": (r"\text{ and }", _AND),
    **{sign: (sign, _COMPARISON) for sign in "<>"},
    **{
        sign: (tex, _COMPARISON)
        for sign, tex in {"<=": r"\le", ">=": r"\ge", "==": "=", "!=": r"\ne"}.items()
    },
    **{sign: (sign, _SUM) for sign in "+-"},
}
_AROUND = {
    "sqrt": r"\sqrt{%s}",
    "abs": r"\left|%s\right|",
    "floor": r"\left\lfloor %s\right\rfloor",
    "ceil": r"\left\lceil %s\right\rceil",
}
_FUNCTIONS = {"log": r"\ln", "log10": r"\log_{10}", "log2": r"\log_{2}"}


class _Piece(NamedTuple):
    """A leading minus sign is held apart, so that it can stand before a fraction."""

    tex: str
    binding: int = _ATOM
    negative: bool = False

    def within(self, binding: int = _OR) -> str:
        """In brackets, unless it binds at least as tightly."""
        tex, own = ("-" + self.tex, _SUM) if self.negative else (self.tex, self.binding)
        return tex if own >= binding else rf"\left({tex}\right)"


def equations(lines: Iterable[Equation], colours: Mapping[str, str]) -> str:
    """The lines that could be read, aligned at their = signs. `colours` are those of names."""
    rows = []
    for line in lines:
        if line.formula is not None:
            left = {RATE: r"\frac{\mathrm{d}%s}{\mathrm{d}t}", INITIAL: "%s(0)"}.get(line.kind, "%s")
            rows.append(f"{left % symbol(line.name)} &= {formula(line.formula, colours)}")
    return r"\begin{aligned}" + r" \\[0.5em] ".join(rows) + r"\end{aligned}" if rows else ""


def formula(expression: Expression, colours: Mapping[str, str]) -> str:
    def leaf(step: float | str) -> _Piece:
        if not isinstance(step, str):
            return _number(step)
        return _Piece(
            rf"\textcolor{{{colours[step]}}}{{{symbol(step)}}}" if step in colours else symbol(step)
        )

    return expression.fold(leaf, _apply).within()


def symbol(name: str) -> str:
    """As in k₁ for k1, and μ with a subscript for mu_max."""
    parts = re.fullmatch(r"([^_]+)_(.+)", name) or re.fullmatch(r"([^\d_]+)(\d+)", name)
    stem, index = parts.groups() if parts else (name, "")
    if index and (numbered := re.fullmatch(r"(\D+)(\d+)", stem)):
        stem, index = numbered[1], f"{numbered[2]},{index}"
    if _GREEK.fullmatch(stem):
        tex = "{\\" + stem + "}"
    else:
        tex = stem if len(stem) == 1 and stem.isalpha() else _word("mathit", stem)
    return f"{tex}_{{{_word('mathrm', index)}}}" if index else tex


def _word(font: str, letters: str) -> str:
    return "\\" + font + "{" + letters.replace("_", r"\_") + "}"


def _number(value: float) -> _Piece:
    digits, _, exponent = f"{value:.15g}".partition("e")
    if not exponent:
        return _Piece(digits)
    power = f"10^{{{int(exponent)}}}"
    return _Piece(power if digits == "1" else rf"{digits} \cdot {power}", _PRODUCT)


def _apply(operation: str, arguments: list[_Piece]) -> _Piece:
    first, last = arguments[0], arguments[-1]
    unsigned = first._replace(negative=False)
    if operation in _SIGNS:
        sign, binding = _SIGNS[operation]
        left = first.within(binding + (binding == _COMPARISON))
        return _Piece(f"{left} {sign} {last.within(binding + 1)}", binding)
    if operation in _AROUND:
        return _Piece(_AROUND[operation] % first.within())
    match operation:
        case "negate":
            return _Piece(first.within(_PRODUCT), max(first.binding, _PRODUCT), True)
        case "*":
            gap = r" \cdot " if re.match(r"\d", last.tex) else r"\, "
            return _Piece(unsigned.within(_PRODUCT) + gap + last.within(_PRODUCT), _PRODUCT, first.negative)
        case "/":
            return _Piece(rf"\frac{{{unsigned.within()}}}{{{last.within()}}}", _FRACTION, first.negative)
        case "pow":
            return _Piece(f"{{{first.within(_ATOM)}}}^{{{last.within()}}}", _POWER)
        case "if":
            cases = (
                rf"{arguments[1].within()} & \text{{if }} {first.within()} \\ {last.within()} & \text{{else}}"
            )
            return _Piece(rf"\begin{{cases}}{cases}\end{{cases}}", _OR)
    name = _FUNCTIONS.get(operation, rf"\operatorname{{{operation}}}")
    return _Piece(rf"{name}\left({', '.join(each.within() for each in arguments)}\right)", _POWER)
