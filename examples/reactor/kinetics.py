"""A neighbour of the model, which reads a file beside it."""

import json
import math
from pathlib import Path

GAS_CONSTANT = 8.314  # J/(mol K)
REACTIONS = json.loads(Path(__file__).with_name("arrhenius.json").read_text())


def rate_constants(temperature: float) -> list[float]:
    """In 1/min, at a temperature in K."""
    return [each["factor"] * math.exp(-each["energy"] / (GAS_CONSTANT * temperature)) for each in REACTIONS]
