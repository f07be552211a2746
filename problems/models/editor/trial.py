"""Trying a form in a scratch folder, and saving it only if it works there."""

import re
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import tomli_w

from eacop.errors import InputError
from eacop.problems.fields import Keys
from eacop.problems.models import checking, folder, spec
from eacop.problems.models.checking import Check
from eacop.problems.models.editor.document import Document
from eacop.problems.models.editor.draft import DATA, EQUATIONS, FIT, values_of
from eacop.problems.models.editor.form import Form
from eacop.problems.models.editor.rewriting import ModelFile
from eacop.problems.models.editor.sheet import FILE
from eacop.problems.models.folder import ModelFolder, Upload
from eacop.problems.models.kinds import beside
from eacop.problems.models.snapshot import take
from eacop.problems.models.variant import AS_WRITTEN, Variant
from eacop.text import read_bytes, read_text

Files = tuple[Upload, ...]
_Tried = tuple[Files, bytes]  # with the variant

_COMMENT = re.compile(r"(?:^|\s)#(.*)")
_CHECKS_KEPT = 8
_checks: dict[_Tried, Check] = {}


class ModelTrial:
    """A form as the model's reader takes it, which adds to its faults. Nothing is simulated until `check`.

    Attributes:
        missing: What has not been begun yet.
    """

    document = Document

    def __init__(self, form: Form) -> None:
        self.form, self._tables = form, dict[str, bytes]()
        self._document = self.document(form, self._stage)
        files = ((FILE, tomli_w.dumps(self._document.tree).encode()), *self._tables.items())
        self._tried: _Tried = files, self._variant().to_json()
        self.missing = dict(self._missing())
        form.faults |= self._document.faults
        if self.is_ready and (error := _refusal(*self._tried)):
            form.refuse(error, self._document.cell_of)

    def _variant(self) -> Variant:
        return AS_WRITTEN

    def _missing(self) -> Iterator[tuple[Keys, str]]:
        form = self.form
        if form.kind == FIT and not form[DATA]:
            yield DATA, "Upload the measurements."
        if not (form.equations or form.algebraic or form.fitted):
            yield EQUATIONS, "Type the equations."

    @property
    def is_ready(self) -> bool:
        return not (self.missing or self.form.faults)

    def check(self, listen: Callable[[], object] = int) -> Check:
        """Simulate the model in a process of its own, and add any failure to the form's faults.

        Args:
            listen: Called a few times a second. If it raises an exception, the process ends.
        """
        if (found := _checks.get(self._tried)) is None:
            with _written(self._tried[0]) as path:
                found = checking.check(
                    take(path, variant=self._variant()), panels=True, listen=lambda _: listen()
                )
            if found.point is not None:  # a failure may have been a lack of time
                _checks[self._tried] = found
            for files in list(_checks)[:-_CHECKS_KEPT]:
                _checks.pop(files, None)
        form = self.form
        if isinstance(found.cause, InputError):
            form.refuse(found.cause, self._document.cell_of)
        elif found.point is None:
            form.faults[()] = found.error
        return replace(found, notes=(*form.remarks, *found.notes), warnings=(*form.warnings, *found.warnings))

    def save(self) -> Path:
        """Write the model and its data, and discard the draft.

        If the model's file was changed by other means meanwhile, that stays and this becomes a new model.

        Raises:
            InputError: It does not work. Nothing is written.
        """
        form, draft = self.form, self.form.draft
        self._require_that_it_works()
        own, name = None if draft.is_stale else draft.path, form["name"]
        if name and not (own and name == draft.folder.title(own)):
            if (free := draft.folder.free_title(name, own)) != name and not draft.is_stale:
                raise InputError(f"Not saved. Another model is called {name!r}. Give this one another name.")
            form["name"] = free
        path = own or draft.folder.add_equations(name)

        def store(name: str) -> str:
            is_there = own is not None and name not in draft.uploads
            return name if is_there else draft.folder.add_data(path, draft.file(name))

        replace_text(path, model_text(form, read_text(path), store))
        draft.discard()
        return path

    def _require_that_it_works(self) -> None:
        if self.is_ready:
            self.check()
        if not self.is_ready:
            raise InputError(f"Not saved. {next(iter((self.missing | self.form.faults).values()))}")

    def _stage(self, name: str) -> str:
        """Files from several folders may have one name."""
        own, content = self.form.draft.file(name)
        while own == FILE or self._tables.setdefault(own, content) != content:
            own = f"_{own}"
        return own


def model_text(form: Form, before: str = "", store: Callable[[str], str] = str) -> str:
    """The file of a form that has no faults, in the layout of its text `before`."""
    document = Document(form, store)
    return ModelFile(before).rewritten(spec.Model.read(document.tree), document.comments, form.rows("events"))


def change_fit(path: Path, fields: Mapping[str, Any], upload: Upload | None = None) -> None:
    """Set fields of a saved model's [fit], and add a further data file. An empty value removes its field.

    Raises:
        InputError: The model's reader would refuse the result. Nothing is written.
    """
    models, before, model = ModelFolder(path.parent), read_text(path), spec.open_model(path)

    def changed(target: Path, store: Callable[[str], str]) -> str:
        values = values_of(model, store)
        values[FIT] = {key: each for key, each in (values[FIT] | fields).items() if each or key not in fields}
        if upload and (name := models.add_data(target, upload)) not in values[FIT].get("more_data", ()):
            values[FIT].setdefault("more_data", []).append(name)
        return ModelFile(before).with_values(values)

    with _written(()) as scratch:
        scratch = scratch.with_name(path.name)
        folder.write(scratch, changed(scratch, partial(_copied, path, scratch)).encode())
        _read_through(scratch)
    replace_text(path, changed(path, str))


def copy_into(models: ModelFolder, source: Path, key: str) -> Path:
    """A model from elsewhere, with its data beside it. The same `key` finds the same copy again."""
    path = models.root / f"{source.stem.lstrip('.')}-{key}" / source.name
    if not path.is_file():
        model = spec.open_model(source)
        folder.make(path.parent)
        text = ModelFile(read_text(source)).with_values(values_of(model, partial(_copied, source, path)))
        folder.write(path, text.encode())
    return path


def _copied(source: Path, target: Path, name: str) -> str:
    return ModelFolder(target.parent).add_data(target, read_bytes(beside(source, name)))


def replace_text(path: Path, text: str) -> None:
    before = read_text(path)
    if any(comment.strip() not in text for comment in _COMMENT.findall(before)):
        folder.back_up(path)  # a comment has gone with its entry, or was reworded
    if text != before:
        folder.write(path, text.replace("\n", "\r\n" if b"\r\n" in path.read_bytes() else "\n").encode())


@lru_cache(maxsize=4)  # a page asks again after every click
def _refusal(files: Files, variant: bytes) -> InputError | None:
    with _written(files) as path:
        try:
            _read_through(path, Variant.from_json(variant))
        except InputError as error:
            return error.with_traceback(None)
    return None


def _read_through(path: Path, variant: Variant = AS_WRITTEN) -> None:
    from eacop.problems.models.equations.problem import read_through  # which loads the integrators

    read_through(path, variant)


@contextmanager
def _written(files: Files) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="eacop-", ignore_cleanup_errors=True) as scratch:
        for name, content in files:
            folder.write(Path(scratch, name), content)
        yield Path(scratch, FILE)
