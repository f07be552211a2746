"""A program that follows the manual of a release keeps working, and today's manual still shows its names."""

import re
import tomllib
from inspect import signature
from pathlib import Path
from pkgutil import resolve_name

import pytest
from typer.testing import CliRunner

from eacop.app.cli import app
from eacop.app.web.navigation import PAGES
from eacop.app.web.pages.compare.views import VIEWS
from eacop.experiments.exchange.csv_files import RUN_COLUMNS
from support.shared import ROOT

RELEASED = tomllib.loads(Path(__file__).with_name("released.toml").read_text(encoding="utf-8"))


def words(text):
    return re.findall(r"[\w-]+", text)


def by_position(call):
    return [each.name for each in call.parameters.values() if each.kind == each.POSITIONAL_OR_KEYWORD]


@pytest.mark.parametrize("name", RELEASED["calls"])
def test_a_call_takes_its_released_arguments_and_needs_no_others(name):
    released = signature(eval(f"(lambda {RELEASED['calls'][name]}: None)"))
    today = signature(resolve_name(name))
    assert by_position(today)[: len(by_position(released))] == by_position(released)
    for each in released.parameters.values():
        assert today.parameters[each.name].default == each.default or each.default in (..., each.empty)
    today.bind(**{each.name: None for each in released.parameters.values() if each.default is each.empty})


@pytest.mark.parametrize("name", RELEASED["members"])
def test_a_class_or_module_has_its_released_members(name):
    owner = resolve_name(name)
    fields = {
        field for base in getattr(owner, "__mro__", ()) for field in vars(base).get("__annotations__", ())
    }
    assert set(words(RELEASED["members"][name])) - fields - set(dir(owner)) == set()


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_a_command_has_its_released_flags(command):
    usage = CliRunner().invoke(app, [command, "-h"])
    assert usage.exit_code == 0
    headings = " ".join(re.findall(r"^  (-.*?)(?:  |$)", usage.stdout, re.MULTILINE))
    assert set(words(RELEASED["commands"][command])) <= set(words(headings))


def test_pages_keep_their_addresses_and_exports_their_columns():
    assert set(RELEASED["pages"]) <= {path for _, _, path in PAGES.values()}
    assert set(RELEASED["compare_views"]) <= set(VIEWS)
    columns = words(RELEASED["columns"])
    assert list(RUN_COLUMNS)[: len(columns)] == columns


def test_the_reference_has_every_public_name_and_keyword():
    names = {name.rpartition(".")[2] for name in RELEASED["calls"] if "FitReport" not in name}
    for module in (
        "eacop",
        "eacop.problems",
        "eacop.experiments",
        "eacop.experiments.control",
        "eacop.storage",
    ):
        names |= set(resolve_name(module).__all__)
    for call in ("eacop.minimize", "eacop.Problem", "eacop.Result", "eacop.experiments.compare"):
        names |= {name for name in signature(resolve_name(call)).parameters if name[0] != "_"}
    names |= {name for name in vars(resolve_name("eacop.experiments.StudyComparison")) if name[0] != "_"}
    assert names - set(words((ROOT / "docs" / "reference.md").read_text(encoding="utf-8"))) == set()
