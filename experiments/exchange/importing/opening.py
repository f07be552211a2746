"""From a file, some sheets of a workbook, or a folder of CEC's result files, to one table."""

import re
from collections.abc import Mapping

from eacop.errors import InputError, listing
from eacop.experiments.exchange.importing import layouts, logs
from eacop.experiments.exchange.importing.columns import EXPORT_HEADERS, KNOWN_HEADERS, ResultColumns
from eacop.experiments.exchange.importing.logs.files import LogFiles
from eacop.experiments.exchange.importing.options import ImportDoubtError, ImportOptions, with_remedies
from eacop.experiments.formatting import count
from eacop.problems.data import DataTable, fold, read_table, workbook
from eacop.problems.data.headers import MAX_ROWS, matches, too_many_rows
from eacop.problems.data.numerals import looks_numeric
from eacop.text import Source, read_bytes

_SCIPY_STEP = re.compile(rb"differential_evolution step (\d+): f\(x\)= ?(\S+)")  # as disp=True prints


class _Stacked(DataTable):
    """Several tables as one. A column names the part that each row is from."""

    def where(self, row: int) -> str:
        part = next(at for at, header in enumerate(self.columns) if header in ("sheet", "file"))
        return f"{self.name}, {self.cells[part][row]}, {self.name_rows([row])}"


def opened(source: Source) -> Source | LogFiles:
    """The files in a folder or an archive, or else the one file."""
    return LogFiles(source) if logs.holds_logs(source) else source


def holds_table(source: Source | LogFiles) -> bool:
    """Whether this is for `open_table`, and not for `read_logs`."""
    return not isinstance(source, LogFiles) or bool(layouts.cec_files(source.paths))


def open_table(source: Source | LogFiles, options: ImportOptions) -> DataTable:
    """The table to import, with a matrix turned into a row for each of its numbers."""
    if isinstance(source, LogFiles):
        paths = layouts.cec_files(source.paths)
        parts = {path: _read((path, source.content(path)), None, options, source.name) for path in paths}
        return _stacked(source.name, "file", parts)
    file = read_bytes(source)
    sheets = list({fold(sheet): sheet for sheet in options.sheets}.values()) or _only_sheet(file)
    if len(sheets) > 1 and file[1].startswith(workbook.SIGNATURE):
        return _stacked(file[0], "sheet", {sheet: _read(file, sheet, options) for sheet in sheets})
    return _read(file, sheets[0] if sheets else None, options)


def sheets_of(file: tuple[str, bytes]) -> tuple[list[str], list[str]]:
    """A workbook's visible sheets, and those among them that may hold the runs."""
    if not file[1].startswith(workbook.SIGNATURE):
        return [], []
    sheets = workbook.first_rows(*file)
    named = {}
    for title, rows in sheets.items():
        if any(EXPORT_HEADERS.issubset(row.cells) for row in rows):
            return list(sheets), [title]
        if any(looks_numeric(cell) for row in rows for cell in row.cells):
            named[title] = max(matches(row, KNOWN_HEADERS) for row in rows)
    # A summary has the usual headers too, and the runs behind it may have none of them.
    best = max(named, key=named.__getitem__, default="")
    likely = [title for title in named if named[title] > 1 or len(sheets[title]) >= len(sheets[best])]
    return list(sheets), likely


def _only_sheet(file: tuple[str, bytes]) -> list[str]:
    _, likely = sheets_of(file)
    if len(likely) > 1:
        answers = {f"the runs are on {title!r}": ImportOptions(sheets=(title,)) for title in likely[:10]}
        answers["they are on all of these"] = ImportOptions(sheets=tuple(likely))
        raise ImportDoubtError(
            f"{file[0]} has results on several sheets: {listing(map(repr, likely), 10)}.", answers
        )
    return likely


@with_remedies()
def _read(file: tuple[str, bytes], sheet: str | None, options: ImportOptions, folder: str = "") -> DataTable:
    if steps := _SCIPY_STEP.findall(file[1]):
        file = file[0], b"\n".join([b"step,objective", *map(b",".join, steps)])
    table = read_table(
        file,
        expect=KNOWN_HEADERS,
        sheet=sheet,
        encoding=options.encoding or None,
        decimal=options.decimal or None,
        fill_merged=True,
        allow_unnamed=True,
    )
    if options.runs and not table.unnamed:
        raise InputError(
            f"--runs is for a matrix without column names, and {table.name} has them. Leave it out."
        )
    return layouts.labelled_by_name(layouts.from_matrix(table, options) if table.unnamed else table, folder)


def _stacked(name: str, noun: str, parts: Mapping[str, DataTable]) -> DataTable:
    if sum(map(len, parts.values())) > MAX_ROWS:
        raise too_many_rows(name)
    headers: dict[str, tuple[str, str]] = {}
    keyed = []
    for part, table in parts.items():
        # One part's Function is another's Problem.
        fields = {header: field for field, header in ResultColumns(table).headers.items()}
        keys = [fields.get(header, fold(header)) for header in table.columns]
        for key, header, unit in zip(keys, table.columns, table.units, strict=True):
            headers.setdefault(key, (header, unit))
        keyed.append(dict(zip(keys, table.cells, strict=True)) | {noun: (part,) * len(table)})
    headers[noun] = noun, ""
    cells = [tuple(cell for own in keyed for cell in own.get(key, ("",) * len(own[noun]))) for key in headers]
    first = next(iter(parts.values()))
    notes = [f"Read {count(len(parts), noun)} as one table: {listing(parts)}.", *first.notes[1:]]
    return _Stacked(
        name,
        columns=tuple(header for header, _ in headers.values()),
        cells=tuple(cells),
        lines=tuple(line for table in parts.values() for line in table.lines),
        units=tuple(unit for _, unit in headers.values()),
        notes=tuple(notes),
        separator=first.separator,
        decimal=first.decimal,
    )
