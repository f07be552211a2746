"""Writing model folders for tests."""

from pathlib import Path
from textwrap import dedent

from eacop.problems import get

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


def write(folder, files):
    """Write {name: text or bytes} under `folder`, and return the path of the first."""
    for name, content in files.items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else dedent(content).lstrip("\n").encode())
    return folder / next(iter(files))


def python_model(body, arguments="[(0, 4)]"):
    """A model file whose `body` defines `f`. The body starts on line 2."""
    return f"from eacop import Problem\n{dedent(body).strip()}\nproblem = Problem(f, {arguments})\n"


def value(problem, *x):
    return problem.evaluate([x]).objective[0]


def fitted_to(folder, text, times, **columns):
    """The equation model `text`, fitted to these columns. It may go on with fields of `[fit]`."""
    rows = [["time", *columns], *zip(times, *columns.values(), strict=True)]
    data = "\n".join(",".join(map(str, row)) for row in rows)
    head, _, tail = dedent(text).partition("[fit]")
    side = 'at_event = "after"\n' * ("at_event" not in tail)
    model = f'{head}\n[fit]\n{side}data = "data.csv"{tail}'
    return get(write(folder, {"model.toml": model, "data.csv": data}))
