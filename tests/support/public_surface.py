"""Lists what programs may rely on, one line for each name, signature, flag, page and exported column."""

import inspect
import re
from importlib import import_module

from typer.testing import CliRunner

# The modules that the manual calls stable, and the names that its examples use. None means all public names.
STABLE = {
    "eacop": None,
    "eacop.views": ["Panel", "Series"],
    "eacop.problems": None,
    "eacop.problems.simulation": ["Simulation", "Simulator"],
    "eacop.experiments": None,
    "eacop.experiments.control": None,
    "eacop.solvers.base": ["Solver", "setting"],
    "eacop.storage": None,
    "eacop.storage.results": [
        "find_run",
        "local_solutions",
        "revision",
        "run_detail",
        "runs_table",
        "traces",
    ],
}


def python_surface():
    for module_name, names in STABLE.items():
        module = import_module(module_name)
        for name in names or module.__all__:
            value = getattr(module, name)
            yield from described(f"{module_name}.{name}", value)
            for member in list(vars(value)) if inspect.isclass(value) else ():
                if not member.startswith("_") and member not in getattr(value, "__annotations__", ()):
                    yield from described(f"{module_name}.{name}.{member}", getattr(value, member))


def described(name, value):
    """A parameter is listed with its position, if it has one, and its default."""
    yield name
    if callable(value) and not (inspect.isclass(value) and issubclass(value, Exception)):
        for position, parameter in enumerate(inspect.signature(value).parameters.values()):
            place = position if parameter.kind == parameter.POSITIONAL_OR_KEYWORD else "*"
            default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
            default = default.replace("WindowsPath", "PosixPath")  # as the lists spell it
            yield f"{name}({place}: {parameter.name}{default})"


def command_surface(app):
    """Each command, and the flags and choices that begin the lines of its help."""
    for command in app.registered_commands:
        name = command.name or command.callback.__name__
        usage = CliRunner().invoke(app, [name, "--help"]).stdout
        for heading in re.findall(r"^  (-.*?)(?:  |$)", usage, re.MULTILINE):
            words = re.findall(r"(?<!\w)--?[a-z][\w-]*|\w+(?=\|)|(?<=\|)\w+", heading)
            yield from (f"eacop {name} {word}" for word in words)


def surface(app, pages, views, columns):
    return [
        *python_surface(),
        *command_surface(app),
        *(f"page /{path}" for _, _, path in pages.values()),
        *(f"page /compare?view={view}" for view in views),
        *(f"column {position}: {column}" for position, column in enumerate(columns)),
    ]
