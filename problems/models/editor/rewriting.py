"""Writing a model into the text of its file, which keeps its comments, order, spellings and layout.

Only the values that differ are touched. tomlkit edits one section of the text at a time: given the whole, it
would take the comment above a header for the end of the table before, and add to that table below it.
"""

import re
import tomllib
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from difflib import SequenceMatcher
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import Array, InlineTable, Item

from eacop.problems.expressions.parser import canonical
from eacop.problems.fields import Keys
from eacop.problems.models import spec
from eacop.problems.models.editor.notation import as_toml, number_or_text

# A header, with the blank lines and the comments that lead up to it.
_HEADER = re.compile(r"(?m)^(?:[ \t]*\n){0,9}(?:[ \t]*#.*\n){0,99}[ \t]*\[")
_FORBIDDEN_IN_COMMENTS = re.compile(r"[\x00-\x08\x0a-\x1f\x7f]")
_WITH_SECTIONS = (spec.Model, spec.Fit, spec.Planned)


class _Section:
    """One header with the lines below it.

    Attributes:
        header: Its keys as they are spelt.
    """

    def __init__(self, text: str) -> None:
        self.document = tomlkit.parse(text)
        self.table: Any = self.document
        self.header: list[str] = []
        found = _HEADER.match(text)
        names = tomllib.loads(text[found.end() - 1 :].partition("\n")[0]) if found else {}
        while names:
            [(name, names)] = names.items()
            self.header.append(name)
            self.table = self.table[name]
            if isinstance(names, list):
                self.table, names = self.table[0], {}


class ModelFile:
    """The text of a valid model, or an empty text."""

    def __init__(self, text: str) -> None:
        self._model = spec.Model.read(tomllib.loads(text)) if text else None
        # A line that is added at the end must not join the last one.
        self._end = "" if text.endswith("\n") or not text else "\n"
        self._sections: dict[Keys, _Section] = {}
        events = 0
        for section in map(_Section, _split(text + self._end)):
            keys, node = [], self._model
            for name in section.header:
                keys.append(_meant(node, name))
                node = _items(node)[keys[-1]]
                if isinstance(node, list):
                    events += len(section.header) == 1
                    keys.append(str(events))
                    node = node[events - 1]
            self._sections[tuple(keys)] = section
        self._order = list(self._sections.values())
        self._kept: set[_Section] = set()
        self._latest = self._order[0]

    def comment(self, table: str, name: str) -> str:
        """The one beside an entry of a table such as `rates`."""
        item = self._line(table, name)
        return "" if item is None else item.trivia.comment.removeprefix("#").strip()

    def rewritten(self, model: spec.Model, comments: Mapping[Keys, str], events: Sequence[str]) -> str:
        """The text of a changed model. An instance serves for one call.

        Args:
            comments: Those that shall stand beside entries.
            events: For each event of the `model`, its number in the file, or a higher one if it is new.
        """
        if self._model is None:
            return self._edited(model, comments, events).lstrip("\n")
        with suppress(LookupError, ValueError, TOMLKitError):
            text = self._edited(model, comments, events).removesuffix(self._end)
            if _same(spec.Model.read(tomllib.loads(text)), model):
                return text
        # tomlkit fails on some edits of deeply dotted keys. The model matters more than its layout.
        return ModelFile("").rewritten(model, comments, events)

    def with_values(self, values: Mapping[str, Any]) -> str:
        """The same for plain values, with the events that the file has."""
        model = spec.Model.read(values)
        return self.rewritten(model, {}, list(_items(model.events)))

    def _edited(self, model: spec.Model, comments: Mapping[Keys, str], events: Sequence[str]) -> str:
        self._events = events
        self._write((), self._model, model)
        for (table, name), comment in comments.items():
            self._set_comment(table, name, _FORBIDDEN_IN_COMMENTS.sub(" ", comment))
        return "".join(each.document.as_string() for each in self._order if each in self._kept)

    def _write(self, keys: Keys, before: Any, after: Any) -> None:
        """Write a table that may be spread over several sections."""
        old, new = _items(before), _items(after, spelt_as=before)
        if isinstance(after, list):
            new = dict(zip(self._events, after, strict=True))
        section = self._sections.get(keys)
        here = {_meant(before, name) for name in section.table} if section else set()
        apart = [key for key in new if key not in here and self._has_header((*keys, key), after, new[key])]
        if section is None and len(apart) < len(new):
            section = self._add_section(keys)
        if section is not None:
            self._kept.add(section)
            self._latest = section
            _update(lambda: section.table, before, after, apart)
        for key in apart:
            self._write((*keys, key), old.get(key), new[key])
        # What has not changed keeps its sections. So does an empty table, which counts as a missing one.
        for key in old.keys() - apart:
            if _same(old[key], getattr(after, key) if isinstance(after, spec.Table) else new.get(key)):
                within = (path for path in self._sections if path[: len(keys) + 1] == (*keys, key))
                self._kept |= {self._sections[path] for path in within}

    def _has_header(self, keys: Keys, parent: Any, value: Any) -> bool:
        if any(each[: len(keys)] == keys for each in self._sections):
            return True
        is_table = isinstance(value, dict | spec.Table) or keys == ("events",)
        return is_table and isinstance(parent, (*_WITH_SECTIONS, list))

    def _add_section(self, keys: Keys) -> _Section:
        """After the one that was written last, which gives a new file the order of the spec."""
        is_event = keys[0] == "events" and len(keys) == 2
        header = "[[events]]" if is_event else f"[{'.'.join(tomlkit.key(key).as_string() for key in keys)}]"
        section = self._sections[keys] = _Section(f"\n{header}\n")
        self._order.insert(self._order.index(self._latest) + 1, section)
        return section

    def _line(self, table: str, name: str) -> Item | None:
        """An entry, if it has a line to itself."""
        section = self._sections.get((table,))
        entries = section.table if section else self._sections[()].table.get(table, {})
        if isinstance(entries, InlineTable):
            return None
        items = (entries[key] for key in entries if canonical(key) == name)
        return next((item for item in items if isinstance(item, Item)), None)

    def _set_comment(self, table: str, name: str, comment: str) -> None:
        if comment == self.comment(table, name):
            return
        if (item := self._line(table, name)) is None:
            self._sections[()].table.add(tomlkit.comment(f"{name}: {comment}"))
        else:
            item.trivia.comment_ws = (item.trivia.comment_ws or "  ") if comment else ""
            item.trivia.comment = f"# {comment}" if comment else ""


def _split(text: str) -> Iterator[str]:
    """What stands above the first header, and then each section."""
    start = 0
    for found in _HEADER.finditer(text):
        with suppress(tomllib.TOMLDecodeError):  # the bracket stands within a string or a list
            tomllib.loads(text[start : found.start()])
            yield text[start : found.start()]
            start = found.start()
    yield text[start:]


def _items(node: Any, spelt_as: Any = None) -> dict[str, Any]:
    """What a table or a list of the spec was given. A file may spell a name otherwise, as µ for μ."""
    if isinstance(node, spec.Table):
        return node.given()
    if isinstance(node, list):
        return {str(number): item for number, item in enumerate(node, start=1)}
    if not isinstance(node, dict):
        return {}
    spellings = {canonical(name): name for name in spelt_as or ()}
    return {spellings.get(name) or name: value for name, value in node.items()}


def _meant(node: Any, name: str) -> str:
    """The field that a key of the file stands for, since it may be in any letter case."""
    return node.field_for(name) if isinstance(node, spec.Table) else name


def _same(old: Any, new: Any) -> bool:
    """Whether two values differ at most in their notation, as 2 and "2" do."""
    if isinstance(old, spec.Table):
        return type(old) is type(new) and all(_same(value, getattr(new, field)) for field, value in old)
    if isinstance(old, dict) and isinstance(new, dict):
        old, new = ({canonical(key): value for key, value in each.items()} for each in (old, new))
        return old.keys() == new.keys() and all(_same(old[key], new[key]) for key in old)
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(map(_same, old, new))
    if isinstance(old, str) and isinstance(new, str):
        return old.strip() == new.strip()
    old, new = (number_or_text(each) if isinstance(each, str) else each for each in (old, new))
    return bool(old == new)


def _update(table: Callable[[], Any], before: Any, after: Any, apart: Collection[str] = ()) -> None:
    """Turn one of tomlkit's tables from `before` into `after`, but for the keys that stand `apart`.

    The table is fetched for each step, since tomlkit's view of dotted keys is out of date after a change.
    """
    old, new = _items(before), _items(after, spelt_as=before)
    for name in list(table()):
        key = _meant(before, name)
        if key in new:
            _change(table, name, old[key], new.pop(key))
        elif not (isinstance(after, spec.Table) and _same(old[key], getattr(after, key))):  # the default
            del table()[name]
    for key in new:
        if key not in apart:
            table()[key] = tomlkit.value(as_toml(new[key]))


def _change(table: Callable[[], Any], name: str, old: Any, new: Any) -> None:
    if _same(old, new):
        return
    item, is_alike = table()[name], type(old) is type(new)
    if isinstance(item, Mapping) and is_alike:
        names = list(item)
        _update(lambda: table()[name], old, new)
        if isinstance(item, InlineTable) and list(item) != names:  # whose spaces tomlkit leaves uneven
            table()[name] = tomlkit.value(as_toml(item))
    elif isinstance(item, Array) and isinstance(new, list):
        _change_list(item, old, new)
    elif isinstance(item, Array) and is_alike and tuple(_items(new)) == ("lower", "upper"):
        _change_list(item, [old.lower, old.upper], [new.lower, new.upper])
    else:
        table()[name] = tomlkit.value(as_toml(new))


def _change_list(array: Array, old: list[Any], new: list[Any]) -> None:
    texts = [as_toml(each) for each in new]
    steps = SequenceMatcher(None, [as_toml(each) for each in old], texts, autojunk=False).get_opcodes()
    for _, start, end, first, last in reversed([step for step in steps if step[0] != "equal"]):
        for position, text in enumerate(texts[first:last], start):
            if position < end:
                array[position] = tomlkit.value(text)
            else:
                array.insert(position, tomlkit.value(text))
        del array[start + last - first : end]
