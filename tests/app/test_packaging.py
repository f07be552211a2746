"""The layout that the architecture page promises."""

import ast
import tomllib

import pytest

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
CONFINED = {"streamlit": "app", "plotly": "app", "mlflow": "storage"}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)


def test_every_source_folder_is_packaged():
    found = {
        ".".join([package, *path.parent.relative_to(ROOT / folder).parts])
        for package, folder in SETUP["package-dir"].items()
        if folder in MAY_IMPORT
        for path in (ROOT / folder).rglob("*.py")
    }
    assert found <= set(SETUP["packages"])


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_point_one_way(folder):
    for path in (ROOT / folder).rglob("*.py"):
        for top, second, *_ in ([*name, ""] for name in imports(path)):
            assert CONFINED.get(top, folder) == folder, f"{path} imports {top}"
            if top == "eacop" and second in LAYERS:
                assert second in MAY_IMPORT[folder], f"{path} imports eacop.{second}"
