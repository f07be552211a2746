"""Merging the submodels of an SBML model, which the comp package defines, into one model."""

import tempfile
from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Any

import libsbml

from eacop.errors import InputError, suggest
from eacop.files import write_atomically
from eacop.problems.models.petab import rate_of

MAX_SUBMODELS = 1000

Sources = Mapping[Path, Mapping[str, Path]]
"""For each SBML file, the file that each `source` of its external model definitions stands for."""


def of(model: Any) -> list[Any]:
    plugin = model.getPlugin("comp")
    return [*plugin.getListOfSubmodels()] if plugin else []


def merge(path: Path, documents: Mapping[Path, Any], sources: Sources) -> None:
    """Flatten the document of `path`. What a submodel `s` calls `x` gets the id `s__x`."""
    main = documents[path]
    for model in _used_models(path, documents, sources):
        rate_of.follow_time(model)
        for species in model.getListOfSpecies():  # libsbml would drop the submodel's own factor
            species.setConversionFactor(species.getConversionFactor() or model.getConversionFactor())
    # libsbml opens external models itself, so it is given only the names of our checked copies.
    with tempfile.TemporaryDirectory(prefix="eacop-") as scratch:
        copies = {file: Path(scratch, f"{i}.xml") for i, file in enumerate(documents)}
        for file, document in documents.items():
            for external in _definitions(document)[1]:
                external.setSource(copies[sources[file][external.getSource()]].name)
            if not document.setLevelAndVersion(main.getLevel(), main.getVersion(), False):
                raise InputError(f"{file.name} cannot be converted. Export it at the level of {path.name}.")
            write_atomically(copies[file], libsbml.writeSBMLToString(document).encode())
        main.setLocationURI(f"file:{copies[path].as_posix()}")
        main.getErrorLog().clearLog()
        options = libsbml.ConversionProperties()
        options.addOption("flatten comp", True)
        options.addOption("performValidation", False)  # most breaches of SBML's rules do no harm
        options.addOption("basePath", scratch)
        failed = main.convert(options) != libsbml.LIBSBML_OPERATION_SUCCESS
    errors = [each for each in map(main.getError, range(main.getNumErrors())) if each.isError()]
    if failed or errors:
        causes = " ".join(each.getMessage().strip().splitlines()[-1].strip() for each in errors[:3])
        raise InputError(f"{path.name}: its submodels cannot be merged. Correct the model. {causes}".strip())


def _definitions(document: Any) -> tuple[list[Any], list[Any]]:
    """The models in a file, of which the main one comes first, and its external model definitions."""
    if not (plugin := document.getPlugin("comp")):
        return [document.getModel()], []
    models = [document.getModel(), *plugin.getListOfModelDefinitions()]
    return models, [*plugin.getListOfExternalModelDefinitions()]


def _used_models(path: Path, documents: Mapping[Path, Any], sources: Sources) -> list[Any]:
    """The models that serve as submodels. libsbml crashes on a circle, and is slow on very many copies."""
    models: dict[tuple[Path, str], Any] = {}
    parts: dict[tuple[Path, str], list[tuple[Path, str]]] = {}
    for file, document in documents.items():
        own, externals = _definitions(document)
        for model in own:
            models[file, model.getId()] = model
            parts[file, model.getId()] = [(file, each.getModelRef()) for each in of(model)]
        for each in externals:
            other = sources[file][each.getSource()]
            parts[file, each.getId()] = [(other, each.getModelRef() or documents[other].getModel().getId())]
    used = [(path, documents[path].getModel().getId())]
    for file, name in used:  # it grows meanwhile
        if (file, name) not in parts:
            known = [each for other, each in parts if other == file]
            raise InputError(f"{file.name} has no model {name!r} to use as a submodel.{suggest(name, known)}")
        used += [each for each in dict.fromkeys(parts[file, name]) if each not in used]
    copies: dict[tuple[Path, str], int] = {}
    try:
        for key in TopologicalSorter({key: parts[key] for key in used}).static_order():
            copies[key] = sum(copies[part] + (key in models) for part in parts[key])
    except CycleError as error:
        circle = " -> ".join(name or file.name for file, name in error.args[1])
        raise InputError(f"{path.name}: models contain each other in a circle: {circle}.") from None
    if copies[used[0]] > MAX_SUBMODELS:
        raise InputError(f"{path.name} has more than the limit of {MAX_SUBMODELS:,} submodels in all.")
    return [models[key] for key in used[1:] if key in models]
