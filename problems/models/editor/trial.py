"""Trying a form in a scratch folder, and saving it only if it works there."""

import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from eacop.errors import InputError
from eacop.problems.fields import DoubtError
from eacop.problems.models import checking, folder
from eacop.problems.models.checking import Check
from eacop.problems.models.editor.draft import FIT, Place
from eacop.problems.models.editor.form import DATA, DOUBT, EQUATIONS, Form
from eacop.problems.models.editor.messages import for_the_form
from eacop.problems.models.editor.sheet import FILE
from eacop.problems.models.editor.writing import ModelText
from eacop.problems.models.folder import Upload
from eacop.text import read_text

Files = tuple[Upload, ...]

_CHECKS_KEPT = 8
_checks: dict[Files, Check] = {}


class ModelTrial:
    """A form as the model's reader takes it. Nothing is compiled or simulated until `check`.

    Attributes:
        missing: What has not been begun yet.
        faults: What is wrong, by the cell that it is in.
        answers: For each of those that is a question.
    """

    def __init__(self, form: Form) -> None:
        self.form, self._tables = form, dict[str, bytes]()
        self._text = ModelText(form, self._stage)
        self._files: Files = ((FILE, str(self._text).encode()), *self._tables.items())
        self.missing: dict[Place, str] = {}
        if form.draft.kind == FIT and not form[DATA]:
            self.missing[DATA] = "Upload the measurements."
        if not (form.equations or form.algebraic or form.fitted):
            self.missing[EQUATIONS] = "Type the equations."
        found = {place: fault for place, fault in self._text.faults.items() if place not in self.missing}
        self.faults = dict(self._reworded(fault, place) for place, fault in (form.faults | found).items())
        if self.is_ready and (error := _refusal(self._files)):
            if isinstance(error, DoubtError):
                form.ask_about_data(DOUBT, error)
                self.faults = dict([self._reworded(form.faults[DOUBT], DOUBT)])
            else:
                self.faults = dict([self._reworded(str(error))])
        self.answers = {
            place: {self._reworded(words)[1]: cells for words, cells in answers.items()}
            for place, answers in form.answers.items()
        }

    @property
    def is_ready(self) -> bool:
        return not (self.missing or self.faults)

    def check(self, listen: Callable[[], object] = int) -> Check:
        """Simulate the model in a process of its own, and add any failure to the `faults`.

        Args:
            listen: Called a few times a second. If it raises an exception, the process ends.
        """
        if (found := _checks.get(self._files)) is None:
            with _written(self._files) as path:
                found = checking.check(path, panels=True, listen=lambda _: listen())
            if found.point is not None:  # a failure may have been a lack of time
                _checks[self._files] = found
            for files in list(_checks)[:-_CHECKS_KEPT]:
                _checks.pop(files, None)
        place, error = self._reworded(found.error)
        if "at_start = true" in found.error:  # which shows only once the initial values are worked out
            cell = place._replace(field="at_start")
            place, error = (
                DOUBT,
                f"{self.form.label(cell._replace(field='when'))} already holds at the start.",
            )
            self.answers[place] = {
                "The event fires there": {cell: "fires"},
                "It waits until the condition has been false": {cell: "waits"},
            }
        if found.point is None:
            self.faults[place] = error
        notes, warnings = (
            tuple(self._reworded(text)[1] for text in texts) for texts in (found.notes, found.warnings)
        )
        notes, warnings = (*self.form.remarks, *notes), (*self.form.warnings, *warnings)
        return replace(found, error=error, notes=notes, warnings=warnings)

    def save(self) -> Path:
        """Write the model and its data, and discard the draft.

        If the model's file was changed by other means meanwhile, that stays and this becomes a new model.

        Raises:
            InputError: It does not work. Nothing is written.
        """
        draft = self.form.draft
        if self.is_ready:
            self.check()
        if not self.is_ready:
            raise InputError(f"Not saved. {next(iter((self.missing | self.faults).values()))}")
        own = None if draft.is_stale else draft.path
        name = self.form[Place("name")]
        if name and not (own and name == draft.folder.title(own)):
            if (free := draft.folder.free_title(name, own)) != name and not draft.is_stale:
                raise InputError(f"Not saved. Another model is called {name!r}. Give this one another name.")
            self.form.cells[""][""]["name"] = free
        path = own or draft.folder.add_equations(name)

        def store(name: str) -> str:
            is_there = own is not None and name not in draft.uploads
            return name if is_there else draft.folder.add_data(path, draft.file(name))

        text = str(ModelText(self.form, store))
        if any(comment.strip() not in text for comment in re.findall(r"(?:^|\s)#(.*)", read_text(path))):
            folder.back_up(path)
        folder.write(path, text.encode())
        draft.discard()
        return path

    def _stage(self, name: str) -> str:
        """Files from several folders may have one name."""
        own, content = self.form.draft.file(name)
        while own == FILE or self._tables.setdefault(own, content) != content:
            own = f"_{own}"
        return own

    def _reworded(self, message: str, place: Place | None = None) -> tuple[Place, str]:
        return for_the_form(message, self.form, self._text.places, place)


@lru_cache(maxsize=4)  # a page asks again after every click
def _refusal(files: Files) -> InputError | None:
    from eacop.problems.models.equations.problem import read_through  # which loads the integrators

    with _written(files) as path:
        try:
            read_through(path)
        except InputError as error:
            return error.with_traceback(None)
    return None


@contextmanager
def _written(files: Files) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="eacop-", ignore_cleanup_errors=True) as scratch:
        for name, content in files:
            folder.write(Path(scratch, name), content)
        yield Path(scratch, FILE)
