"""What a model's source code says about the files it needs, found without running it."""

import ast
import os
import re
import warnings
from collections.abc import Iterator
from importlib.util import decode_source
from pathlib import Path

from eacop.errors import InputError
from eacop.problems.text import decode, read_bytes

_FILE_NAME = re.compile(r"(?<![\w./-])(?=[\w./-]{1,200}(?![\w./-]))[\w./-]*[./][A-Za-z]\w*")
_PLACEHOLDER = re.compile(r"\{[^{}]*\}|%\d*[ds]")


def read(path: Path) -> str:
    name, content = read_bytes(path)
    try:
        if b"\0" not in content:
            return decode_source(content)
    except (SyntaxError, UnicodeError):
        pass  # Python itself would refuse it, but an editor's code page is no reason to.
    return decode(name, content).text


def file_names(text: str) -> set[str]:
    """Whatever looks like the name of a file in a script, a command or a configuration."""
    return set(_FILE_NAME.findall(text))


def strings(text: str) -> set[str]:
    """The string constants, and the file names inside them."""
    constants = {
        node.value
        for node in _nodes(text)
        if isinstance(node, ast.Constant) and isinstance(node.value, str) and "\0" not in node.value
    }
    return {constant for constant in constants if 0 < len(constant) < 250}.union(*map(file_names, constants))


def templates(text: str) -> set[str]:
    """Computed file names as patterns: f"run{i}.csv" gives "run*.csv". A mere "*.csv" is left out."""
    formatted = (
        "".join(str(part.value) if isinstance(part, ast.Constant) else "{}" for part in node.values)
        for node in _nodes(text)
        if isinstance(node, ast.JoinedStr)
    )
    names = (_PLACEHOLDER.sub("*", string).rpartition("/")[2] for string in (*formatted, *strings(text)))
    return {name for name in names if "*" in name and name.rsplit(".", 1)[0].strip("*")}


def imports(text: str) -> Iterator[str]:
    """Every module that may be imported, as a path without a suffix: "pkg/sub", "../sibling"."""
    for node in _nodes(text):
        if isinstance(node, ast.Import):
            yield from (alias.name.replace(".", "/") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = "../" * (node.level - 1) + (node.module.replace(".", "/") if node.module else ".")
            yield module
            yield from (f"{module}/{alias.name}" for alias in node.names)


def absolute_files(text: str) -> list[str]:
    return sorted(
        string
        for string in strings(text)
        if Path(string).is_absolute() and os.path.isfile(string) and not os.access(string, os.X_OK)  # noqa: PTH113
    )


def declared(path: Path) -> list[str]:
    """The names and patterns in the model's own list `model_files`."""
    for node in _nodes(read(path)):
        match node:
            case ast.Assign([ast.Name("model_files")], value):
                try:
                    patterns = ast.literal_eval(value)
                except ValueError:
                    patterns = None
                if not isinstance(patterns, list | tuple) or not all(map(_is_relative, patterns)):
                    raise InputError(
                        f"{path.name}, line {node.lineno}: model_files must be a plain list of relative "
                        'paths, such as ["case", "tables/*.dat"].'
                    )
                return list(patterns)
    return []


def _is_relative(pattern: object) -> bool:
    return isinstance(pattern, str) and bool(Path(pattern).parts) and not Path(pattern).is_absolute()


def _is_main_block(node: ast.AST) -> bool:
    return isinstance(node, ast.If) and ast.unparse(node.test) == "__name__ == '__main__'"


def _nodes(text: str) -> Iterator[ast.AST]:
    """The syntax tree, without docstrings, and without the part of a model that only runs as a script."""
    try:
        with warnings.catch_warnings(action="ignore"):
            waiting: list[ast.AST] = list(ast.parse(text).body)
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return  # loading it reports the line
    if re.search(r"^problem\b", text, re.MULTILINE):
        waiting = [node for node in waiting if not _is_main_block(node)]
    while waiting:
        node = waiting.pop()
        if not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
            yield node
            waiting.extend(ast.iter_child_nodes(node))
