"""PEtab (formats 1 and 2) with SBML. Loading needs the `petab` extra; finding a problem's files does not."""

from importlib.util import find_spec
from pathlib import Path

from eacop.errors import missing_extra
from eacop.problem import Problem
from eacop.problems.models.petab.manifest import opened, read_manifest

__all__ = ["files", "read"]


def read(path: Path) -> Problem:
    if not all(map(find_spec, ("petab", "roadrunner", "libsbml"))):
        raise missing_extra(f"The PEtab problem {path.name}", "petab")
    from eacop.problems.models.petab.problem import build

    with opened(path) as manifest:
        return build(manifest)


def files(path: Path) -> list[Path]:
    return [] if path.suffix.lower() == ".zip" else read_manifest(path).files
