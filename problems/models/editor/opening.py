"""From a model file to a draft. Every cell is set, if only to nothing, so that no proposal changes it."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from eacop.problems.expressions.parser import canonical
from eacop.problems.models import spec
from eacop.problems.models.editor import typed
from eacop.problems.models.editor.draft import CONTROL, FIT, Draft, Place, Row
from eacop.problems.models.editor.form import (
    AT_START,
    CHOSEN,
    COLUMN,
    CONSTANT,
    EQUATIONS,
    INPUT,
    SOFT,
    UNKNOWN,
)
from eacop.problems.models.editor.proposing import mentions, propose
from eacop.problems.models.editor.writing import CONSTRAINTS, FIELDS, LISTS_OF_COLUMNS, SINGLE_FIELDS
from eacop.problems.models.folder import ModelFolder, digest
from eacop.text import read_text


def open_draft(folder: ModelFolder, path: Path) -> Draft:
    """A draft that saves as the same model.

    Raises:
        InputError: The file has not the tables of a model, and so can be mended only as text.
    """
    base, model = digest(path), spec.open_model(path)
    draft = Draft(folder, FIT if model.fit else CONTROL, folder.label(path), base)
    goal = model.task.given()
    for title, table in (("", model.given()), (draft.kind, goal), ("simulation", model.simulation.given())):
        for field in SINGLE_FIELDS[title]:
            listed = field in LISTS_OF_COLUMNS
            draft[Place(field)] = table.get(field, []) if listed else _text(table.get(field, ""))
    if goal.get("ignore") == []:  # which is not the same as leaving it out
        draft[Place("ignore")] = ["none"]
    for sense in filter(goal.__contains__, ("minimize", "maximize")):
        draft[Place("sense")], draft[Place("objective")] = sense, str(goal[sense])
    draft[EQUATIONS] = "\n".join(_equations(model, read_text(path).split("\n")))
    states, names = _entries(model.states, "state"), _names(model, goal)
    for state in states.keys() & names.keys():
        if names[state]["role"] == COLUMN:
            condition = names.pop(state)
            states[state] |= {"column": condition["column"], "column_unit": condition["unit"]}
    observables = goal.get("observables", {})
    draft.cells |= {
        "states": states,
        "names": names,
        "observables": {key: _cells(each, "observable") for key, each in observables.items()},
    }
    for title, rows in _lists(model, goal).items():
        draft.cells[title] = {str(number): row for number, row in enumerate(rows, start=1)}

    form = propose(draft)
    used = set(mentions(form))
    for name, row in names.items():
        row |= {"saved": True, "idle": name not in used}
    for key in form.observables:
        if key not in observables and (observables or key not in form.measured):
            draft[Place("formula", "observables", key)] = ""
    return draft


def _equations(model: spec.Model, lines: list[str]) -> Iterator[str]:
    for title, left in (("rates", "d{}/dt"), ("definitions", "{}")):
        for key, value in getattr(model, title).items():
            code, _, comment = lines[model.at(title, key).line - 1].partition("#")
            own = comment.strip() and code.strip("\"' \t").startswith(key)
            text = " ".join(typed.as_text(value).split())
            yield f"{left.format(canonical(key))} = {text}" + f"  # {comment.strip()}" * bool(own)


def _names(model: spec.Model, goal: Row) -> dict[str, Row]:
    inputs = goal.get("inputs", {})
    chosen = {key: each for key, each in inputs.items() if isinstance(each, spec.Unknown)}
    constants = model.constants.items()
    by_role = [
        (CHOSEN, _entries(chosen, "unknown")),
        (UNKNOWN, _entries(model.unknowns, "unknown")),
        (CONSTANT, {canonical(key): {"value": typed.as_text(value)} for key, value in constants}),
        (INPUT, _entries({key: each for key, each in inputs.items() if key not in chosen}, "input")),
        *((COLUMN, _entries(goal.get(title, {}), "condition")) for title in ("conditions", "columns")),
    ]
    names = {name: row | {"role": role} for role, rows in by_role for name, row in rows.items()}
    for name, row in names.items():
        if "scale" in row:
            row["log"] = "log" in row.pop("scale").lower()
        if soft := row.pop("soft", "").strip().lower():
            row |= {tick: soft in (side, "both") for side, tick in SOFT.items()}
        if row["role"] == INPUT:
            row["column"] = row["column"] or name
    return names


def _lists(model: spec.Model, goal: Row) -> dict[str, list[Row]]:
    experiments, algebraic = goal.get("experiments", {}), _entries(model.algebraic, "algebraic")
    return {
        "algebraic": [row | {"name": name} for name, row in algebraic.items()],
        "events": list(map(_event, model.events)),
        "experiments": [
            {"experiment": experiment, "name": name, "value": _text(value)}
            for experiment in experiments
            for name, value in experiments[experiment].items() or [("", "")]
        ],
        "constraints": [
            {"text": text, "when": when} for key, when in CONSTRAINTS.items() for text in goal.get(key, [])
        ],
    }


def _entries(table: Row, kind: str) -> dict[str, Row]:
    return {canonical(key): _cells(each, kind) for key, each in table.items()}


def _cells(entry: spec.Table | float, kind: str) -> Row:
    given = entry.given() if isinstance(entry, spec.Table) else {"column": entry}
    return {
        field: given.get(field, False) if field in ("integer", "hold") else _text(given.get(field, ""))
        for field in FIELDS[kind]
    }


def _text(value: Any) -> str:
    if isinstance(value, list):
        return "; ".join(map(_text, value))
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return typed.as_text(value.given() if isinstance(value, spec.Table) else value)


def _event(event: spec.Event) -> Row:
    changes = "; ".join(f"{name} = {value}" for name, value in event.set.items())
    cells = {key: typed.as_text(value) for key, value in event.given().items()} | {"set": changes}
    if event.at_start is not None:
        cells["at_start"] = next(word for word, fires in AT_START.items() if fires == event.at_start)
    return cells
