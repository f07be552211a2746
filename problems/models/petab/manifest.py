"""A PEtab problem's YAML file: which files make up the problem."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import Any

import yaml

from eacop import rules
from eacop.errors import InputError
from eacop.problems.models import archive
from eacop.problems.models.kinds import beside
from eacop.problems.models.petab.spelling import Spelling
from eacop.problems.models.sbml.files import Sources, model_files, unsupported
from eacop.problems.models.sbml.settings import NAMES, PLACE, Settings, read_settings
from eacop.text import MAX_TOML_BYTES, Source, read_bytes, read_text

_PROBLEM_KEYS = ("sbml_files", "condition_files", "observable_files", "measurement_files", "mapping_files")
_TOP_KEYS = {
    1: ("parameter_file", "problems"),
    2: ("parameter_files", "model_files", "experiment_files", *_PROBLEM_KEYS[1:]),
}
_KEYS_THAT_COUNT = {*_PROBLEM_KEYS, *_TOP_KEYS[2], "problems", "extensions", "eacop", *NAMES}


@dataclass(frozen=True)
class Manifest:
    """Whatever reads the files adds to `notes` and `warnings`."""

    path: Path
    version: int
    settings: Settings
    notes: list[str]
    warnings: list[str]
    sbml: Path
    parameters: list[Path]
    conditions: list[Path]
    observables: list[Path]
    measurements: list[Path]
    experiments: list[Path] = field(default_factory=list)
    mappings: list[Path] = field(default_factory=list)

    @property
    def files(self) -> list[Path]:
        tables = self.parameters + self.conditions + self.observables + self.measurements
        return [self.path, *self.models, *tables, *self.experiments, *self.mappings]

    @cached_property
    def models(self) -> Sources:
        return model_files(self.sbml, Path(os.path.commonpath([self.path.parent, self.sbml.parent])))


def read_manifest(path: Path, within: Path | None = None) -> Manifest:
    """Read the YAML file at `path`. It may not name files outside the folder `within`."""

    def named(section: dict[str, Any], key: str, required: bool = True) -> list[Path]:
        names = section.get(key) or []
        names = [names] if isinstance(names, str) else names
        listed = isinstance(names, list) and all(isinstance(name, str) for name in names)
        if not listed or (required and not names):
            raise InputError(f"{path.name} needs `{key}`, with the name of at least one file.")
        files = [beside(path, name, within) for name in names]
        if key == "measurement_files" and len(set(files)) < len(files):
            doubt = f"{path.name} names one of its `{key}` twice, whose rows would count twice. Name it once."
            rules.refuse(doubt, spelling.warnings)
        return files

    spelling = Spelling()
    document = _document(path, spelling.warnings)
    version = "?" if isinstance(document["format_version"], list | dict) else str(document["format_version"])
    if version.split(".")[0] not in ("1", "2"):
        raise unsupported(path.name, f"PEtab format_version {version}", "Give the problem in format 1 or 2.")
    for stray in sorted(document.keys() & {"simulation", "eacop", *NAMES}):
        raise InputError(f"{path.name} has `{stray}` at its top level. Simulation settings go under {PLACE}.")
    known = ("format_version", *_TOP_KEYS[int(version[0])], "extensions", "id")
    document = spelling.keys(path.name, document, known, _KEYS_THAT_COUNT)
    settings, remarks = _settings(path.name, document, spelling), (spelling.notes, spelling.warnings)
    if version.startswith("1"):
        problem = _only_problem(path.name, document, spelling)
        sbml, *other_models = named(problem, "sbml_files")
        if other_models:
            raise unsupported(path.name, "several SBML models")
        tables = [named(problem, f"{table}_files") for table in ("condition", "observable", "measurement")]
        return Manifest(path, 1, settings, *remarks, sbml, named(document, "parameter_file"), *tables)
    sbml = named(_only_model(path.name, document, spelling), "location")[0]
    needed = {"parameter": True, "condition": False, "observable": True, "measurement": True}
    needed |= {"experiment": False, "mapping": False}
    tables = [named(document, f"{table}_files", required) for table, required in needed.items()]
    return Manifest(path, 2, settings, *remarks, sbml, *tables)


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
        found = f"{len(candidates)} PEtab YAML files"
        if candidates:
            found += f": {', '.join(candidates[:10])}"
        raise InputError(f"{name} holds {found}. Pack one problem: its YAML file, model and tables.")
    with tempfile.TemporaryDirectory(prefix="eacop-") as scratch:
        root = Path(scratch).resolve()
        try:
            archive.write(members, root)
        except OSError as error:
            raise InputError(f"{name} cannot be unpacked: {error.strerror}. Pack it again.") from None
        yield read_manifest(root / candidates[0], within=root)


def _document(path: Path, warnings: list[str]) -> dict[str, Any]:
    text = read_text(path, MAX_TOML_BYTES)
    try:
        document = yaml.safe_load(text)
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        line = f", line {mark.line + 1}" if mark else ""
        cause = getattr(error, "problem", None) or "it cannot be parsed"
        raise InputError(f"{path.name}{line} is not valid YAML: {cause}.") from None
    if not isinstance(document, dict) or "format_version" not in document:
        raise InputError(f"{path.name} is not a PEtab problem file: it has no `format_version`.")
    for key in _repeated_keys(yaml.compose(text, yaml.SafeLoader)):
        where = f"{path.name}, line {key.start_mark.line + 1}"
        rules.refuse(
            f"{where}: `{key.value}` is given twice. Give it once, with all that it holds.", warnings
        )
    return document


def _repeated_keys(root: yaml.Node) -> Iterator[yaml.Node]:
    """PyYAML keeps only the last of them."""
    seen, waiting = set(), [root]
    while waiting:
        if isinstance(node := waiting.pop(), yaml.CollectionNode) and node not in seen:
            seen.add(node)
            if isinstance(node, yaml.SequenceNode):
                waiting += node.value
                continue
            first: dict[str, yaml.Node] = {}
            for key, value in node.value:
                waiting.append(value)
                if first.setdefault(key.value, key) is not key:
                    yield key


def _only_problem(file: str, document: dict[str, Any], spelling: Spelling) -> dict[str, Any]:
    problems = document.get("problems")
    if not isinstance(problems, list) or not problems or not isinstance(problems[0], dict):
        raise InputError(f"{file} has no list `problems` that names the model and the tables.")
    if len(problems) > 1:
        raise unsupported(file, "several problems")
    problem = spelling.keys(file, problems[0], (*_PROBLEM_KEYS, "visualization_files"), _KEYS_THAT_COUNT)
    if problem.get("mapping_files"):
        raise unsupported(file, "mapping_files in format 1", "Give the problem in format 2.")
    return problem


def _only_model(file: str, document: dict[str, Any], spelling: Spelling) -> dict[str, Any]:
    models = document.get("model_files")
    model, *others = models.values() if isinstance(models, dict) and models else [None]
    if not isinstance(model, dict):
        raise InputError(f"{file} needs `model_files`, with a model's id, its `location` and its `language`.")
    if others:
        raise unsupported(file, "several models")
    model = spelling.keys(file, model, ("location", "language"), _KEYS_THAT_COUNT)
    language = model.get("language", "sbml")
    if not isinstance(language, str) or language.lower() != "sbml":
        shown = language if isinstance(language, str) else "?"
        raise unsupported(file, f"the model language {shown!r}", "Export the model as SBML.")
    return model


def _settings(file: str, document: dict[str, Any], spelling: Spelling) -> Settings:
    """Ours is an extension that is not `required`, which PEtab lets every other tool ignore."""
    extensions = document.get("extensions") or {}
    if not isinstance(extensions, dict) or not all(isinstance(each, dict) for each in extensions.values()):
        raise InputError(f"{file}: `extensions` must give each extension's name, with its fields below it.")
    extensions = spelling.keys(file, extensions, ["eacop"])
    for name, extension in extensions.items():
        if name != "eacop" and extension.get("required") is not False:
            raise unsupported(file, f"the extension {name!r}")
    return read_settings(file, extensions.get("eacop", {}))
