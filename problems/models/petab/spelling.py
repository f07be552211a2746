"""PEtab allows extra columns and keys, so a misspelt one would be ignored, and another problem be fitted."""

import re
from collections.abc import Collection, Mapping, Sequence, Set
from dataclasses import dataclass, field, replace
from difflib import SequenceMatcher
from typing import Any

from eacop import rules
from eacop.errors import suggest
from eacop.problems.data import DataTable, fold

_ALIKE = 0.88  # parameterValue and parameterScale are at 0.86
_NO_EFFECT = re.compile(r"\w+Name|initialization\w+|(dataset|replicate|model)Id|name")
_DEFAULTS = {"", "nan", "none", "lin", "linear"}
_AMOUNT = re.compile(r"\W*(\d.*|inf|true|false|yes|no|on|off)", re.IGNORECASE | re.DOTALL)
_LOG = r"ln|lg|log\w*"
_LAWS = r"(parameterscale|log(10)?)?(normal|laplace|uniform)|cauchy|chisquare|exponential|gamma|rayleigh"
_PRIOR = r"(?!init).*prior(s|type|dist.*|par.*|arg.*|mean|mu|sd|std.*|sigma)?$"
# What betrays a column of another name: one that it may stand for, its header, and each of its cells.
_SIGNS = (
    ("observableTransformation", "", _LOG),
    ("observableTransformation", ".*(transf|trafo)", ".+"),
    ("noiseDistribution", "", r"(log(10)?)?(normal|laplace)"),
    ("noiseDistribution", ".*distr|(noise|error)(dist|model|type)", ".+"),
    (
        "preequilibrationConditionId",
        r"(?!sim).*(pre(eq|sim|cond|inc)|equil|steady.*(cond|id)|.conditionid$)",
        r"\D.*",
    ),
    *(
        (name, *sign)
        for name in ("objectivePriorType", "priorDistribution")
        for sign in (("(?!init)", _LAWS), (_PRIOR, r"[^;]+"))
    ),
    *(
        (name, "(?!init).*prior", r"[\d.,e+]+;[\d.,e+]+")
        for name in ("objectivePriorParameters", "priorParameters")
    ),
)


def slip_for(typed: str, known: Collection[str]) -> str:
    """The one name that `typed` misspells, if any. With a number or a word added, it is another name."""
    given = fold(typed)
    close = [
        name
        for name in known
        if len(given) <= len(folded := fold(name)) + 1
        and (sorted(given) == sorted(folded) or SequenceMatcher(None, given, folded).ratio() >= _ALIKE)
    ]
    return close[0] if len(close) == 1 and not re.search(r"\d", given) else ""


@dataclass(frozen=True)
class Spelling:
    """Reads a name as what it must mean and says so, or refuses it if it has two readings."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def columns(self, table: DataTable, required: Sequence[str], optional: Sequence[str]) -> DataTable:
        """The table with its columns under their right names."""
        known = [*required, *optional]
        headers = {name: header for name in known if (header := table.find(name))}
        extra = [header for header in table.columns if header not in headers.values()]
        for header in [] if rules.earlier() else [*extra]:
            if (name := slip_for(header, known)) and name not in headers:
                headers[name] = header
                extra.remove(header)
        for name, header in headers.items():
            if header != name:
                self.notes.append(f"{table.name}: the column {header!r} is read as {name}.")
        cells = dict(zip(table.columns, table.cells, strict=True))
        extra = [header for header in extra if any(cells[header])]
        for header in extra:
            for name in optional:
                own = cells[headers[name]] if name in headers else [""] * len(table)
                if _may_stand_for(name, own, header, cells[header]):
                    rules.refuse(
                        f"{table.name}: the column {header!r} could be meant as {name}, or be a remark that "
                        f"PEtab ignores. Put its values under {name}, or else delete it.",
                        self.warnings,
                    )
        self._ignored(table.name, "column", extra)
        right = {header: name for name, header in headers.items() if not table.find(name)}
        return replace(table, columns=tuple(right.get(header, header) for header in table.columns))

    def targets(self, table: DataTable, ids: Set[str]) -> dict[str, str]:
        """The id that each column of format 1's conditions sets. One that names nothing is refused later."""
        labels = table.column("conditionId"), table.find("conditionName")
        named = ids | {cell for cells in table.cells for cell in cells}
        found, extra = {}, []
        for header, cells in zip(table.columns, table.cells, strict=True):
            if header in labels or not any(cells):
                continue
            if header in named:
                found[header] = header
            elif len(meant := _but_for_case(header, ids)) == len(_but_for_case(header, table.columns)) == 1:
                found[header] = meant[0]
                self.notes.append(f"{table.name}: the column {header!r} is read as {meant[0]}.")
            elif suggest(header, ids) or any(cell in ids or _AMOUNT.fullmatch(cell) for cell in cells):
                found[header] = header
            else:
                extra.append(header)
        self._ignored(table.name, "column", extra)
        return found

    def keys(
        self, file: str, section: Mapping[Any, Any], known: Sequence[str], elsewhere: Collection[str] = ()
    ) -> dict[Any, Any]:
        """A part of the YAML file with its keys spelt right. Those that count `elsewhere` do not belong."""
        found, extra = dict(section), []
        for key, value in section.items():
            if key in known or value in (None, []):
                continue
            name, inner = slip_for(str(key), known), value if isinstance(value, dict) else ()
            if name and name not in found and not rules.earlier():
                found[name] = found.pop(key)
                self.notes.append(f"{file}: `{key}` is read as `{name}`.")
            elif name and found.get(name) != value:
                doubt = f"{file}: `{key}` could be meant as `{name}`, or be ignored. Give `{name}` alone."
                rules.refuse(doubt, self.warnings)
            elif not name and any(slip_for(str(each), elsewhere) for each in (key, *inner)):
                rules.refuse(
                    f"{file}: `{key}` has no effect where it stands. Move it, or delete it. The keys that "
                    f"count there are {', '.join(known)}.",
                    self.warnings,
                )
            else:
                extra.append(key)
        self._ignored(file, "key", extra)
        return found

    def _ignored(self, file: str, noun: str, names: list[Any]) -> None:
        if names:
            listed = ", ".join(map(repr, names[:10])) + (", ..." if len(names) > 10 else "")
            self.notes.append(f"{file}: eacop ignores the {noun}{'s' if len(names) > 1 else ''} {listed}.")


def _but_for_case(name: str, names: Collection[str]) -> list[str]:
    return [each for each in names if each.casefold() == name.casefold()]


def _may_stand_for(name: str, own: Sequence[str], header: str, cells: Sequence[str]) -> bool:
    """Whether an extra column says something that the column `name`, with its `own` cells, does not."""
    if _NO_EFFECT.fullmatch(name):
        return False
    pairs = [(each.lower(), cell.lower()) for each, cell in zip(own, cells, strict=True)]
    if slip_for(header, [name]):
        return any(cell not in ("", "nan", each) for each, cell in pairs)
    nothing = _DEFAULTS | ({"normal"} if name == "noiseDistribution" else set())
    pairs = [(each, fold(cell)) for each, cell in pairs if fold(cell) not in nothing]
    return any(each in ("", "nan") for each, _ in pairs) and any(
        re.match(start, fold(header)) and all(re.fullmatch(content, cell) for _, cell in pairs)
        for meant, start, content in _SIGNS
        if meant == name
    )
