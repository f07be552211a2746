"""Print constraints.txt with each of our own dependencies lowered to the least version that we declare."""

import re
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
# These are tied to the version of a dependency of ours, and must be free to follow it.
FOLLOWERS = {"fastapi", "distributed", "mlflow-skinny", "mlflow-tracing", "psycopg-binary", "pydantic-core"}

project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
optional = project["optional-dependencies"]
extras = [line for name, lines in optional.items() if name not in ("dev", "bench") for line in lines]
lowest = {}
for requirement in [*project["dependencies"], *extras]:
    declared = re.match(r"([\w-]+)(?:\[\w+\])?[>=]=([\d.]+)", requirement)
    if declared is None:
        raise SystemExit(f"{requirement!r} in pyproject.toml has no lower bound.")
    lowest[declared[1]] = declared[2]

print(*(f"{name}=={version}" for name, version in lowest.items()), sep="\n")
for line in (ROOT / "constraints.txt").read_text(encoding="utf-8").splitlines():
    if line.partition("==")[0] not in lowest.keys() | FOLLOWERS:
        print(line)
