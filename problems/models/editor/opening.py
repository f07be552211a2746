"""From a model file to a draft. Every cell is set, if only to nothing, so that no proposal changes it."""

from collections.abc import Iterator
from pathlib import Path

from eacop.problems.expressions.parser import canonical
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
from eacop.problems.models.editor.writing import CONSTRAINTS, LISTS_OF_COLUMNS, SINGLE_FIELDS
from eacop.problems.models.equations.document import FIELDS, Section, open_model
from eacop.problems.models.equations.events import MAX_EVENTS
from eacop.problems.models.equations.system import is_measured
from eacop.problems.models.folder import ModelFolder, digest
from eacop.text import read_text


def open_draft(folder: ModelFolder, path: Path) -> Draft:
    """A draft that saves as the same model.

    Raises:
        InputError: The file has not the tables of a model, and so can be mended only as text.
    """
    base, model = digest(path), open_model(path)
    draft = Draft(folder, FIT if FIT in model else CONTROL, folder.label(path), base)
    goal = model.entry(draft.kind)
    for title, table in (("", model), (draft.kind, goal), ("simulation", model.entry("simulation"))):
        for field in SINGLE_FIELDS[title]:
            listed = field in LISTS_OF_COLUMNS
            draft[Place(field)] = table.texts(field) if listed else str(table.values.get(field, ""))
    if goal.values.get("ignore") == []:  # which is not the same as leaving it out
        draft[Place("ignore")] = ["none"]
    for sense in filter(goal.__contains__, ("minimize", "maximize")):
        draft[Place("sense")], draft[Place("objective")] = sense, str(goal.values[sense])
    draft[EQUATIONS] = "\n".join(_equations(model, read_text(path).split("\n")))
    states, names = _entries(model.section("states"), "state"), _names(model, goal)
    for state in states.keys() & names.keys():
        if names[state]["role"] == COLUMN:
            condition = names.pop(state)
            states[state] |= {"column": condition["column"], "column_unit": condition["unit"]}
    observables = goal.section("observables")
    draft.cells |= {
        "states": states,
        "names": names,
        "observables": {key: _cells(observables, key, "observable") for key in observables},
    }
    for title, rows in _lists(model, goal).items():
        draft.cells[title] = {str(number): row for number, row in enumerate(rows, start=1)}

    form = propose(draft)
    used = set(mentions(form))
    for name, row in names.items():
        row |= {"saved": True, "idle": name not in used}
    for key in form.observables:
        if key not in observables and (observables.values or key not in form.measured):
            draft[Place("formula", "observables", key)] = ""
    return draft


def _equations(model: Section, lines: list[str]) -> Iterator[str]:
    for title, left in (("rates", "d{}/dt"), ("definitions", "{}")):
        table = model.section(title)
        for key, value in table.values.items():
            code, _, comment = lines[table.line(key) - 1].partition("#")
            own = comment.strip() and code.strip("\"' \t").startswith(key)
            text = " ".join(typed.as_text(value).split())
            yield f"{left.format(canonical(key))} = {text}" + f"  # {comment.strip()}" * bool(own)


def _names(model: Section, goal: Section) -> dict[str, Row]:
    inputs = goal.section("inputs")
    measured = {key for key in inputs if FIT in model or is_measured(inputs, key)}
    constants = model.section("constants").values.items()
    by_role = [
        (CHOSEN, _entries(inputs.without(lambda key: key in measured), "unknown")),
        (UNKNOWN, _entries(model.section("unknowns"), "unknown")),
        (CONSTANT, {canonical(key): {"value": typed.as_text(value)} for key, value in constants}),
        (INPUT, _entries(inputs.without(lambda key: key not in measured), "input")),
        *((COLUMN, _entries(goal.section(title), "condition")) for title in ("conditions", "columns")),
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


def _lists(model: Section, goal: Section) -> dict[str, list[Row]]:
    experiments, algebraic = goal.section("experiments"), _entries(model.section("algebraic"), "algebraic")
    return {
        "algebraic": [row | {"name": name} for name, row in algebraic.items()],
        "events": list(map(_event, model.entries("events", "event", MAX_EVENTS))),
        "experiments": [
            {"experiment": experiment, "name": name, "value": typed.as_text(value)}
            for experiment in experiments
            for name, value in experiments.section(experiment).values.items() or [("", "")]
        ],
        "constraints": [
            {"text": text, "when": when} for key, when in CONSTRAINTS.items() for text in goal.texts(key)
        ],
    }


def _entries(table: Section, kind: str) -> dict[str, Row]:
    return {canonical(key): _cells(table, key, kind) for key in table}


def _cells(table: Section, key: str, kind: str) -> Row:
    entry = table.entry(key, kind)
    return {
        field: entry.flag(field)
        if field in ("integer", "hold")
        else typed.as_text(entry.values.get(field, ""))
        for field in FIELDS[kind]
    }


def _event(event: Section) -> Row:
    changes = "; ".join(f"{name} = {value}" for name, value in event.section("set").values.items())
    cells = {key: typed.as_text(value) for key, value in event.values.items()} | {"set": changes}
    if "at_start" in event:
        cells["at_start"] = next(word for word, fires in AT_START.items() if fires == event.flag("at_start"))
    return cells
