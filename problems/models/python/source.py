"""A model's source code, and the files that it names."""

import ast
import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from eacop.errors import InputError
from eacop.scripts.running import read_source

FILE_NAME = re.compile(r"(?<![\w./-])(?=[\w./-]{1,200}(?![\w./-]))[\w./-]*[./][A-Za-z]\w*")
_PLACEHOLDER = re.compile(r"\{[^{}]*\}|%\d*[ds]")


def names(text: str) -> Iterator[str]:
    """Whatever may be a path: strings, file names within them, and imported modules. "*" marks a blank."""
    for node in _nodes(text):
        match node:
            case ast.Constant(str(string)) if "\0" not in string:
                yield from [_PLACEHOLDER.sub("*", string)] * (len(string) < 250) + FILE_NAME.findall(string)
            case ast.JoinedStr(parts):
                yield "".join(str(part.value) if isinstance(part, ast.Constant) else "*" for part in parts)
            case ast.Import(aliases):
                yield from (alias.name.replace(".", "/") for alias in aliases)
            case ast.ImportFrom(module, aliases, level):
                package = "../" * (level - 1) + (module.replace(".", "/") if module else ".")
                yield from (package, *(f"{package}/{alias.name}" for alias in aliases))


def declared(path: Path) -> list[str]:
    """The names and patterns in the model's own list `model_files`."""
    for node in _nodes(read_source(path)):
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


def _nodes(text: str) -> Iterator[ast.AST]:
    """The syntax tree, without docstrings, and without the part of a model that only runs as a script."""
    try:
        with warnings.catch_warnings(action="ignore"):
            waiting: list[ast.AST] = list(ast.parse(text).body)
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return  # loading it reports the line
    if re.search(r"^(problem|SOLVER|def search)\b", text, re.MULTILINE):
        main = "__name__ == '__main__'"
        waiting = [
            node for node in waiting if not (isinstance(node, ast.If) and ast.unparse(node.test) == main)
        ]
    while waiting:
        node = waiting.pop()
        if not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
            yield node
            waiting.extend(ast.iter_child_nodes(node))
