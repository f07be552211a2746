"""The reader's messages speak of a model file. Here they are given the form's words, and find their cell."""

import re
from collections.abc import Mapping

from eacop.problems.models.editor.draft import Place
from eacop.problems.models.editor.form import DATA, Form
from eacop.problems.models.editor.sheet import FILE

NOWHERE = Place("")

_NAME_COLUMNS = ("time", "experiment", "weight", "variable", "column", "sigma", "limit", "ignore", "unused")
_SETTINGS = "under “What differs between experiments”"
_WORDING = {
    r"is empty\. List what to fit.*": "leave nothing to fit. Make a parameter unknown.",
    r"is empty\. Give each control.*": "leave nothing to choose. Make a parameter a control.",
    r"must give the initial values of (1 to \d+) states.*": r"must have \1 rates, as in dX/dt = -k * X.",
    r": Variable '\w+' has bounds": " gives the bounds",
    r": start puts variable '\w+' at": " is",
    r"needs either a time, as in.*": "goes only with a time or with a condition. Give one of the two.",
    r"goes only with '\w+'.*": "needs the field before it. Fill that in, or empty this one.",
    r"as in set = \{.*": "as in A = A + dose.",
    r"give it under fit\.inputs instead of fit\.conditions": "give it the role Measured input",
    r"List (\w+) under fit\.inputs": r"Give \1 the role Measured input",
    r"under fit\.experiments(, if only as name = \{\})?": _SETTINGS,
    r"under fit\.observables": "under “Measured columns”",
    r"Name its column in fit\.experiment": "Choose the experiment column",
    r"Add it to the constants or the unknowns": "Give it a role under “Parameters”",
    r'Add time_unit = "(\w+)"': r'Set the unit of time to "\1"',
    r"give a model's `decimal`": "choose the decimal mark under “If the file is misread”",
    r"name a column in at_event": "choose a column under “Events”",
    r'give ignore = "none"': "choose “No column”",
    r', as in unit = "(.*?)",': r" (type \1 under “Convert to”),",
    r'noise = "pooled"': "one noise for all columns",
    r"Keep sigma if the noise is known, or else noise": "Keep one of them",
    r"(?<=[ae] )sigma\b": "standard deviation",
    r"\btime_unit\b": "the unit of time",
    r"\bstart_time\b": "the start time",
    r"\bmax_steps\b": "the maximum steps",
    r"\bmax_step\b": "the longest step",
    r"\brtol\b": "the relative tolerance",
    r" in quotes\b": "",
}


def for_the_form(
    message: str, form: Form, places: Mapping[str, Place], place: Place | None = None
) -> tuple[Place, str]:
    """The cell that a message is about, and the message with labels in place of the file's lines and fields.

    Args:
        places: The cell that each field of the file comes from.
        place: The cell, if that is known.
    """
    if FILE in message:
        fields = "|".join(map(re.escape, sorted(places, key=len, reverse=True)))
        # What follows a field, such as the number of an item in its list, has no cell of its own.
        citation = re.compile(rf"{re.escape(FILE)}(?:, line \d+)?(?:, (?:({fields})(?!\w)|\w+)(?:\.\w+)*)?")
        cited = [_exactly(places.get(field, NOWHERE), message, form) for field in citation.findall(message)]
        labels = map(form.label, cited)
        message = citation.sub(lambda found: _in_sentence(next(labels), found.start()), message)
        place = cited[0] if place in (None, DATA) else place
    for pattern, words in _WORDING.items():
        message = re.sub(pattern, words, message)
    return place or _of_the_data(message, form), re.sub("^the ", "The ", message)


def _in_sentence(label: str, position: int) -> str:
    return label[:1].lower() + label[1:] if position else label


def _exactly(place: Place, message: str, form: Form) -> Place:
    """The file has one field where the form has several cells."""
    if place.table == "names" and ": start puts" in message:
        return place._replace(field="start")
    if place.table == "constraints":
        rows = (key for key, row in form.rows("constraints").items() if repr(row.get("text")) in message)
        return place._replace(row=next(rows, place.row))
    return place


def _of_the_data(message: str, form: Form) -> Place:
    """A message that cites no field is about the data: about a column that a cell names, or else the file."""
    if missing := re.search(r"has no column '(.*?)'\. Its", message):
        if missing[1] in form.observables:
            return Place("formula", "observables", missing[1])
        for table, rows in form.cells.items():
            for key, row in rows.items():
                for field in _NAME_COLUMNS:
                    if missing[1] in ([cell] if isinstance(cell := row.get(field, ""), str) else cell):
                        return Place(field, table, key)
    if found := re.search(r"Give (\w+) the unit that|the unit of (\w+) in the model", message):
        name = found[1] or found[2]
        return Place("unit", "states" if name in form.states else "names", name)
    if "the unit of time" in message:
        return Place("time_unit")
    return DATA if form.sheet is not None and form.sheet.table.name in message else NOWHERE
