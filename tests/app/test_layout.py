"""The layout that the architecture page promises."""

import ast
import tomllib
from collections import defaultdict
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import eacop
from support.shared import ROOT

SETUP = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["setuptools"]
LAYERS = ("problems", "storage", "experiments", "app")
MAY_IMPORT = {
    "core": set(),
    "problems": {"problems"},
    "storage": {"storage"},
    "experiments": {"problems", "storage", "experiments"},
    "app": set(LAYERS),
}
# Where each library may be imported.
CONFINED = {
    "streamlit": ("eacop.app.web",),
    "typer": ("eacop.app.cli",),
    "plotly": ("eacop.charts", "eacop.result", "eacop.fitting.result", "eacop.experiments", "eacop.app.web"),
    "mlflow": ("eacop.storage.mlflow",),
    "distributed": ("eacop.experiments.execution.cluster", "eacop.experiments.execution.dask_"),
}
TREES = {
    ".".join([package, *path.relative_to(ROOT / folder).with_suffix("").parts]): ast.parse(path.read_bytes())
    for package, folder in SETUP["package-dir"].items()
    if folder in MAY_IMPORT
    for path in (ROOT / folder).rglob("*.py")
}


def imported(tree):
    """Every module that a file imports, also inside functions and for type checking."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (resolved(alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (resolved(f"{node.module}.{alias.name}", node.module) for alias in node.names)


def resolved(*names):
    ours = (module for name in names for module in (name, f"{name}.__init__") if module in TREES)
    return next(ours, names[-1])


IMPORTS = [(module, target) for module, tree in TREES.items() for target in set(imported(tree))]


def layer(module):
    return module.split(".")[1] if module.split(".")[1] in LAYERS else "core"


def circle(imports):
    """A circle among the members of any one package, be they modules or packages; or None."""
    needs = defaultdict(set)
    for module, target in imports:
        ours, theirs = module.split("."), target.split(".")
        depth = 1 + next(i for i, (a, b) in enumerate(zip(ours, theirs, strict=False)) if a != b)
        needs[".".join(ours[:depth])].add(".".join(theirs[:depth]))
    try:
        TopologicalSorter(needs).prepare()
    except CycleError as error:
        return error.args[1]
    return None


def test_every_source_file_is_installed():
    installed = Path(eacop.__file__).parent.parent
    assert [module for module in TREES if not (installed / f"{module.replace('.', '/')}.py").exists()] == []


def test_imports_point_one_way():
    ours = [(module, target) for module, target in IMPORTS if target in TREES and layer(target) != "core"]
    assert [pair for pair in ours if layer(pair[1]) not in MAY_IMPORT[layer(pair[0])]] == []


def test_no_modules_or_packages_import_each_other():
    assert circle(IMPORTS) is None


@pytest.mark.parametrize(
    "imports",
    [[("p.a", "p.b"), ("p.b", "p.c"), ("p.c", "p.a")], [("p.a.one", "p.b.one"), ("p.b.two", "p.a.two")]],
)
def test_a_circle_would_be_found(imports):
    assert {"p.a", "p.b"} <= set(circle(imports))


def test_libraries_stay_where_they_belong():
    for module, target in IMPORTS:
        assert module.startswith(CONFINED.get(target.partition(".")[0], "")), f"{module} imports {target}"


def test_the_command_line_only_starts_the_dashboard_and_pages_do_not_import_each_other():
    def crossing(depth, prefix):
        within = [pair for pair in IMPORTS if all(name.startswith(prefix) for name in pair)]
        return [(a, b) for a, b in within if a.split(".")[depth] != b.split(".")[depth]]

    assert crossing(2, "eacop.app.") == [("eacop.app.cli.serving", "eacop.app.web.server.serve")]
    assert crossing(4, "eacop.app.web.pages.") == []
