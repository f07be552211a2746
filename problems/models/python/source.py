"""A model's source code, and the files that it names."""

import ast
import re
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from eacop.errors import InputError
from eacop.plugins.scripts import read_source

_FILE_NAME = re.compile(r"(?<![\w./*-])(?=[\w./*-]{1,200}(?![\w./*-]))[\w./*-]*[./][A-Za-z]\w*")
_REDIRECTED = re.compile(r"(?<![-=])> *([\w./*-]+)")
_BLANK = re.compile(r"\$?\{[^{}]*\}|%[\d.]*[dsfg]|\$\w+")
# Functions that write to or remove their first argument, and methods of a path that do so to the path.
_WRITERS = re.compile(
    r"to_(csv|excel|json|pickle|parquet|hdf|netcdf)|save\w*|tofile|ExcelWriter|FileHandler|remove"
)
_PATH_WRITERS = ("write_text", "write_bytes", "unlink", "touch")
_UPWARDS = {"parent": 1, "dirname": 1, "parents": 2, "pardir": 2}
_WRITING_MODE = re.compile(r"[wax][bt+]*")
_PATH_MAKERS = re.compile(r"Path|str|join|joinpath|dirname|abspath|resolve|with_name|with_suffix|format")


class Names(NamedTuple):
    """Whatever may be a path: strings, file names within them, and imported modules. "*" marks a blank.

    Code that works out a folder above its own counts as naming "..".

    Attributes:
        everywhere: All of them.
        inputs: Those in the code that loading and evaluating can reach.
        outputs: Those that any of the code writes to.
    """

    everywhere: set[str]
    inputs: set[str]
    outputs: set[str]


def names(scripts: Mapping[Path, str], entry: Path) -> Names:
    """The names in the text of an `entry` script and of its helpers."""
    trees = {path: _parse(text) for path, text in scripts.items()}
    nodes = [node for tree in trees.values() for node in ast.walk(tree)]
    imported = {Path(name).name for node in nodes for name in _modules(node)}
    definitions: dict[str, list[ast.AST]] = defaultdict(list)
    roots: list[ast.AST] = [ast.Name("problem"), ast.Name("SOLVER"), ast.Name("search")]
    for path, tree in trees.items():
        for statement in tree.body:
            if isinstance(statement, ast.FunctionDef | ast.ClassDef) and not statement.decorator_list:
                definitions[statement.name].append(statement)
            elif not (_is_main(statement) and (path == entry or path.stem in imported)):
                roots.append(statement)
    constants = defaultdict(list)
    for node in nodes:
        if constant := _constant(node):
            constants[constant[0]].append(constant[1])
    everywhere = {name for node in nodes for name in _names_of(node)}
    steps = [node.attr for node in nodes if isinstance(node, ast.Attribute) and node.attr in _UPWARDS]
    if sum(map(_UPWARDS.__getitem__, steps)) > 1:  # one step leads from a file to its own folder
        everywhere.add("..")
    outputs = _reached(filter(None, map(_written, nodes)), constants)
    outputs.update(*map(_REDIRECTED.findall, everywhere))
    for name, values in constants.items():
        definitions[name] += values
    return Names(everywhere, _reached(roots, definitions), outputs)


def names_in_text(text: str) -> Names:
    """The same for a shell script, a simulator's input or a program."""
    found = set(_FILE_NAME.findall(text := _BLANK.sub("*", text)))
    return Names(found, found, set(_REDIRECTED.findall(text)) if text.startswith("#!") else set())


def declared(path: Path) -> list[str]:
    """The names and patterns in the model's own list `model_files`."""
    for node in ast.walk(_parse(read_source(path))):
        match node:
            case ast.Assign([ast.Name("model_files")], value):
                with suppress(ValueError, TypeError):
                    listed = ast.literal_eval(value)
                    if isinstance(listed, list | tuple) and all(
                        Path(p).parts and not Path(p).anchor for p in listed
                    ):
                        return list(listed)
                raise InputError(
                    f"{path.name}, line {node.lineno}: model_files must be a plain list of relative "
                    'paths, such as ["case", "tables/*.dat"].'
                )
    return []


def _parse(text: str) -> ast.Module:
    """Empty if it cannot be parsed. Loading it reports the line."""
    with (
        suppress(SyntaxError, ValueError, RecursionError, MemoryError),
        warnings.catch_warnings(action="ignore"),
    ):
        return ast.parse(text)
    return ast.Module([], [])


def _reached(start: Iterable[ast.AST], definitions: Mapping[str, list[ast.AST]]) -> set[str]:
    """The names in some code and in the definitions that it refers to, without those in docstrings."""
    found, waiting, unvisited = set[str](), list(start), dict(definitions)
    while waiting:
        match node := waiting.pop():
            case ast.Expr(ast.Constant()):
                continue
            case ast.Name(word) | ast.Attribute(_, word) | ast.alias(word, str()):
                waiting += unvisited.pop(word, ())
        if not _constant(node):
            found.update(_names_of(node))
            waiting += ast.iter_child_nodes(node)
    return found


def _names_of(node: ast.AST) -> Iterator[str]:
    match node:
        case ast.Constant(str(string)) if "\0" not in string:
            string = _BLANK.sub("*", string)
        case ast.JoinedStr(parts):
            string = "".join(str(part.value) if isinstance(part, ast.Constant) else "*" for part in parts)
        case _:
            yield from _modules(node)
            return
    if len(string) < 250 and "\0" not in string:
        yield string
    yield from _FILE_NAME.findall(string)


def _modules(node: ast.AST) -> Iterator[str]:
    match node:
        case ast.Import(aliases):
            yield from (alias.name.replace(".", "/") for alias in aliases)
        case ast.ImportFrom(module, aliases, level):
            package = "../" * (level - 1) + (module.replace(".", "/") if module else ".")
            yield from (package, *(f"{package}/{alias.name}" for alias in aliases))


def _is_main(statement: ast.stmt) -> bool:
    return isinstance(statement, ast.If) and ast.unparse(statement.test) == "__name__ == '__main__'"


def _constant(node: ast.AST) -> tuple[str, ast.AST] | None:
    """The name and the value of an assignment that does nothing else, and so counts only where it is used."""
    match node:
        case ast.Assign([ast.Name(name)], value) | ast.AnnAssign(ast.Name(name), _, ast.expr() as value):
            calls = (each for each in ast.walk(value) if isinstance(each, ast.Call))
            if all(_PATH_MAKERS.fullmatch(_called(call)) for call in calls):
                return name, value
    return None


def _written(node: ast.AST) -> ast.AST | None:
    """The path that a call writes to."""
    if not isinstance(node, ast.Call):
        return None
    name, owner, first = _called(node), getattr(node.func, "value", None), next(iter(node.args), None)
    if name in _PATH_WRITERS:
        return first if name == "unlink" and first else owner
    if name in ("open", "File"):
        for mode in (*node.args[:2], *(keyword.value for keyword in node.keywords if keyword.arg == "mode")):
            if isinstance(mode, ast.Constant) and _WRITING_MODE.fullmatch(str(mode.value)):
                return owner if mode is first else first
    return first if _WRITERS.fullmatch(name) else None


def _called(call: ast.Call) -> str:
    return getattr(call.func, "attr", None) or getattr(call.func, "id", "")
