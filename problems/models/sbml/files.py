"""The files of an SBML model."""

import re
from pathlib import Path
from urllib.parse import unquote
from xml.etree import ElementTree

from eacop.errors import InputError
from eacop.problems.models.kinds import beside
from eacop.text import read_text

Sources = dict[Path, dict[str, Path]]
"""For each SBML file, the file that each `source` of its external model definitions stands for."""


def unsupported(where: str, feature: str, remedy: str = "") -> InputError:
    return InputError(f"{where} uses {feature}, which eacop does not support. {remedy}".strip())


def model_files(main: Path, folder: Path) -> Sources:
    """The main file and those that it takes submodels from, which must lie within `folder`."""
    found: Sources = {}
    waiting = [main]
    while waiting:
        if (path := waiting.pop()) not in found:
            sources = _external_sources(path, is_main=path == main)
            found[path] = {source: _external_file(path, source, folder) for source in sources}
            waiting += found[path].values()
    return found


def read_xml(path: Path) -> str:
    """An SBML file's text, without its XML declaration."""
    text = re.sub(r"\A\s*<\?xml[^>]*\?>", "", read_text(path))
    if "<!DOCTYPE" in text:
        raise InputError(f"{path.name} has a DOCTYPE, which SBML does not allow. Remove it.")
    return text


def _external_sources(path: Path, is_main: bool) -> list[str]:
    """Found without libsbml, which a snapshot must not need."""
    if "externalModelDefinition" not in (text := read_xml(path)):
        return []
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise InputError(f"{path.name} is not valid XML: {error}.") from None
    if is_main and root.find("{*}model/{*}listOfSubmodels/{*}submodel") is None:
        return []
    definitions = root.findall("{*}listOfExternalModelDefinitions/{*}externalModelDefinition")
    attributes = ({key.rpartition("}")[2]: text for key, text in each.items()} for each in definitions)
    return [each.get("source", "") for each in attributes]


def _external_file(path: Path, source: str, folder: Path) -> Path:
    relative = unquote(source).removeprefix("file:")
    if re.match(r"\s*[A-Za-z][\w+.-]+:", relative):
        raise InputError(
            f"{path.name} takes a submodel from {source!r}, but eacop fetches nothing. Save that model "
            f"beside {path.name}, and give its file name as the source."
        )
    return beside(path, relative, folder)
