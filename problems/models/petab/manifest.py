"""A PEtab problem's YAML file: which files make up the problem."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import yaml

from eacop.errors import InputError
from eacop.problems.models import archive
from eacop.problems.models.kinds import beside
from eacop.problems.text import MAX_TOML_BYTES, Source, read_bytes, read_text


@dataclass(frozen=True)
class Manifest:
    path: Path
    sbml: Path
    parameters: list[Path]
    conditions: list[Path]
    observables: list[Path]
    measurements: list[Path]

    @property
    def files(self) -> list[Path]:
        return [
            self.path,
            self.sbml,
            *self.parameters,
            *self.conditions,
            *self.observables,
            *self.measurements,
        ]


def unsupported(where: str, feature: str, remedy: str = "") -> InputError:
    return InputError(f"{where} uses {feature}, which eacop does not support. {remedy}".strip())


def read_manifest(path: Path, within: Path | None = None) -> Manifest:
    """Read the YAML file at `path`. It may not name files outside the folder `within`."""
    document = _document(path)
    version = document.get("format_version")
    if isinstance(version, list | dict) or str(version).split(".")[0] != "1":
        shown = "?" if isinstance(version, list | dict) else version
        raise unsupported(path.name, f"PEtab format_version {shown}", "Give the problem in format 1.")
    problems = document.get("problems")
    if not isinstance(problems, list) or not problems or not isinstance(problems[0], dict):
        raise InputError(f"{path.name} has no list `problems` that names the model and the tables.")
    for feature, present in (
        ("extensions", document.get("extensions")),
        ("several problems", len(problems) > 1),
        ("mapping_files", problems[0].get("mapping_files")),
    ):
        if present:
            raise unsupported(path.name, feature)

    def named(section: dict[str, Any], key: str) -> list[Path]:
        names = section.get(key)
        names = [names] if isinstance(names, str) else names
        if not isinstance(names, list) or not names or not all(isinstance(name, str) for name in names):
            raise InputError(f"{path.name} needs `{key}`, with the name of at least one file.")
        return [beside(path, name, within) for name in names]

    sbml, *other_models = named(problems[0], "sbml_files")
    if other_models:
        raise unsupported(path.name, "several SBML models")
    tables = (named(problems[0], f"{table}_files") for table in ("condition", "observable", "measurement"))
    return Manifest(path, sbml, named(document, "parameter_file"), *tables)


@contextmanager
def opened(path: Path) -> Iterator[Manifest]:
    """The problem in a YAML file or in a zip."""
    if path.suffix.lower() == ".zip":
        with unzipped(path) as manifest:
            yield manifest
    else:
        yield read_manifest(path)


@contextmanager
def unzipped(source: Source) -> Iterator[Manifest]:
    """The one PEtab problem in a zip, unpacked for the time being."""
    name, content = read_bytes(source)
    members = archive.unpack(name, content)
    candidates = [
        inner
        for inner, member in members.items()
        if PurePosixPath(inner).suffix.lower() in (".yaml", ".yml")
        and not any(part.startswith(".") for part in inner.split("/"))
        and b"format_version" in member.content.replace(b"\0", b"")
    ]
    if len(candidates) != 1:
        found = f"{len(candidates)} PEtab YAML files{': ' * bool(candidates)}{', '.join(candidates[:10])}"
        raise InputError(f"{name} holds {found}. Pack one problem: its YAML file, model and tables.")
    with tempfile.TemporaryDirectory(prefix="eacop-") as scratch:
        root = Path(scratch).resolve()
        try:
            archive.write(members, root)
        except OSError as error:
            raise InputError(f"{name} cannot be unpacked: {error.strerror}. Pack it again.") from None
        yield read_manifest(root / candidates[0], within=root)


def _document(path: Path) -> dict[str, Any]:
    try:
        document = yaml.safe_load(read_text(path, MAX_TOML_BYTES))
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        line = f", line {mark.line + 1}" if mark else ""
        cause = getattr(error, "problem", None) or "it cannot be parsed"
        raise InputError(f"{path.name}{line} is not valid YAML: {cause}.") from None
    if not isinstance(document, dict) or "format_version" not in document:
        raise InputError(f"{path.name} is not a PEtab problem file: it has no `format_version`.")
    return document
