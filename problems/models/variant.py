"""Which problem to make of an equation model: the task, other values of constants, and the fit to rest on."""

import json
from dataclasses import asdict, dataclass, field

from eacop.errors import InputError
from eacop.fitting.estimates import Estimates

FORMAT = 1


@dataclass(frozen=True)
class Variant:
    """The default is the model as its file has it.

    Attributes:
        task: "fit", "control" or "design". By default the first of these that the file has.
        values: They set constants and initial values, or fix unknowns.
    """

    task: str = ""
    values: dict[str, float] = field(default_factory=dict)
    estimates: Estimates | None = None

    def __bool__(self) -> bool:
        return self != AS_WRITTEN

    @property
    def holds_fit(self) -> bool:
        """Of a model that has [fit]: whether it is that task, or keeps its result."""
        return self.task in ("", "fit") or self.estimates is not None

    def to_json(self) -> bytes:
        return json.dumps({"format": FORMAT, **asdict(self)}).encode()

    @classmethod
    def from_json(cls, text: bytes) -> "Variant":
        stored = json.loads(text)
        if stored["format"] > FORMAT:
            raise InputError("This study was made by a newer release. Upgrade eacop.")
        return cls(stored["task"], stored["values"], stored["estimates"] and Estimates(**stored["estimates"]))


AS_WRITTEN = Variant()
