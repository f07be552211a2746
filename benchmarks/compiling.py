"""How long the first model of each kind takes to load and evaluate, with numba's cache empty and then filled.

Run with: python benchmarks/compiling.py
"""

import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

EXAMPLES = Path(__file__).parents[1] / "examples"
FIRST_ANSWER = "import sys; from eacop.problems import get; p = get(sys.argv[1]); p.evaluate(p.upper)"

TANK = """
states = { h = 1 }
rates = { h = "u - q" }
events = [{ when = "h > 2", set = { h = "1" } }]
control = { end_time = 5, steps = 5, minimize = "h", inputs = { u = { lower = 0, upper = 3 } } }
"""
WRITTEN = {
    "events on the states": TANK + 'definitions = { q = "h / 2" }',
    "those and algebraic equations": TANK + 'algebraic = { q = "q^3 + q = h" }',
}


def seconds(model: Path, cache: str) -> float:
    began = time.perf_counter()
    command = [sys.executable, "-c", FIRST_ANSWER, str(model)]
    subprocess.run(command, env=os.environ | {"NUMBA_CACHE_DIR": cache}, check=True)
    return time.perf_counter() - began


if __name__ == "__main__":
    print(f"{'seconds, from the start of Python':36}{'first':>7}{'later':>7}")
    with TemporaryDirectory() as folder:
        models = {
            "smooth equations": EXAMPLES / "fermentation/fermentation.toml",
            "events at given times": EXAMPLES / "dosing/dosing.toml",
        }
        for name, text in WRITTEN.items():
            models[name] = Path(folder, f"{name}.toml")
            models[name].write_text(text)
        for name, model in (models | {"PEtab": EXAMPLES / "enzyme/enzyme.yaml"}).items():
            with TemporaryDirectory() as cache:
                print(f"{name:36}{seconds(model, cache):7.1f}{seconds(model, cache):7.1f}")
