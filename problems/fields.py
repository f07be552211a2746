"""Where a field stands in a model, and errors that carry the fields that they are about.

A message is a sequence of parts. A file's reader names each field by its line and keys, and the form by its
label, so neither has to take the other's sentences apart.
"""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from eacop.errors import InputError

Keys = tuple[str, ...]
"""The path to a field, as in ("unknowns", "k", "lower"). The items of a list count from "1"."""


@dataclass(frozen=True)
class Location:
    """A field of a model. `lines` holds the line of every path that begins one in the `file`."""

    keys: Keys = ()
    file: str = ""
    lines: Mapping[Keys, int] = field(default_factory=dict, compare=False, repr=False)

    def __str__(self) -> str:
        line = f"line {self.line}" if self.line else ""
        return ", ".join(filter(None, [self.file, line, ".".join(self.keys)]))

    @property
    def line(self) -> int:
        """That of the field, or else of the nearest table that holds it; 0 if there is none."""
        paths = (self.keys[:length] for length in range(len(self.keys), 0, -1))
        return next((self.lines[path] for path in paths if path in self.lines), 0)

    def at(self, *keys: str | int) -> "Location":
        return replace(self, keys=(*self.keys, *map(str, keys)))

    def error(self, complaint: str, *rest: "Part") -> "FieldError":
        """The complaint goes on from the field's name, as in "is missing." or ": unknown symbol 'x'."."""
        return FieldError(self, complaint if complaint.startswith(":") else f" {complaint}", *rest)

    def answer(self, reading: str, value: Any) -> "Answer":
        return Answer(reading, self.keys, value)


NOWHERE = Location()


def mention(path: str) -> Location:
    """A field that a remedy names, such as "fit.inputs", whether or not the model has it."""
    return Location(tuple(path.split(".")))


class InFile(str):
    """A part of a message that makes sense only for a file, such as an example of its syntax."""


Part = str | Location
Message = str | Sequence[Part]


def worded(message: Message, label: Callable[[Location], str] | None = None) -> str:
    """The text for a file, or for a form that has a `label` for each field."""
    parts = [message] if isinstance(message, str) else message
    if label is None:
        return "".join(map(str, parts))
    shown = (part for part in parts if not isinstance(part, InFile))
    return "".join(label(part) if isinstance(part, Location) else part for part in shown)


class FieldError(InputError):
    """An error whose arguments are the parts of its message."""

    def __str__(self) -> str:
        return worded(self.parts)

    @property
    def parts(self) -> Sequence[Part]:
        return self.args

    @property
    def location(self) -> Location:
        """The field to correct, which is the first that the message names."""
        return next((part for part in self.parts if isinstance(part, Location)), NOWHERE)


class Answer(NamedTuple):
    """One reading of doubtful input, as a clause, and the value of the field `keys` that chooses it."""

    reading: str
    keys: Keys
    value: str | float | list[str] | dict[str, dict[str, Any]]

    def __str__(self) -> str:
        *table, key = self.keys
        place = f"under [{'.'.join(table)}]" if table else "at the top of the model"
        value = self.value
        if isinstance(value, dict):
            names = ", ".join(f"{json.dumps(name, ensure_ascii=False)} = {{}}" for name in list(value)[:10])
            return f"If {self.reading}, add {names} under [{'.'.join(self.keys)}]."
        if table[:1] == ["events"]:
            place = f"to event {table[1]}"
        written = f"{value:.15g}" if isinstance(value, float) else json.dumps(value, ensure_ascii=False)
        return f"If {self.reading}, add {key} = {written} {place}."


class DoubtError(FieldError):
    """Input that has several readings. The form offers the `answers`. No field can give the `remedy`."""

    def __init__(self, doubt: Message, answers: Sequence[Answer], remedy: Message = "") -> None:
        super().__init__(doubt, answers, remedy)
        self.doubt, self.answers, self.remedy = doubt, answers, remedy

    def __str__(self) -> str:
        return " ".join([worded(self.doubt), *map(str, self.answers), worded(self.remedy)]).strip()

    @property
    def parts(self) -> Sequence[Part]:
        return [self.doubt] if isinstance(self.doubt, str) else self.doubt
