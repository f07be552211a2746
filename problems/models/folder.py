"""The workspace's folders of models and of methods: what is in them, and putting things into them."""

import hashlib
import re
import shutil
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from importlib import resources
from itertools import chain, count, islice
from pathlib import Path, PureWindowsPath
from stat import S_ISREG
from typing import ClassVar, NamedTuple
from uuid import uuid4

import tomlkit
from tomlkit.exceptions import TOMLKitError

from eacop.errors import InputError
from eacop.files import write_atomically
from eacop.problems.models import archive
from eacop.problems.models.archive import Member
from eacop.problems.models.petab.manifest import unzipped
from eacop.solvers import is_method_file
from eacop.text import MAX_TOML_BYTES, read_bytes, read_text, read_toml

Upload = tuple[str, bytes]

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xlsx")
EXAMPLES = {
    "fed_batch/fed_batch.toml": "A fed-batch, from the data to the best feed",
    "fermentation/fermentation.toml": "A fit to two batches of a fermentation",
    "alpha_pinene/alpha_pinene.toml": "A fit of five rate constants (α-pinene)",
    "dosing/dosing.toml": "A drug that is dosed every day",
    "warming/warming.toml": "A reaction under a logged temperature",
    "michaelis_menten/michaelis_menten.toml": "A Michaelis–Menten curve",
    "ethanol/ethanol.toml": "The best feed for an ethanol reactor",
    "enzyme/enzyme.yaml": "Enzyme kinetics in PEtab and SBML",
    "reactor/reactor.py": "A stirred tank in Python",
}

METHOD_EXAMPLES = {
    "particle_swarm/particle_swarm.py": "A particle swarm, from scratch",
    "nelder_mead/nelder_mead.py": "SciPy's Nelder-Mead, wrapped",
}

_PETAB_SUFFIXES = (*TABLE_SUFFIXES, ".yaml", ".yml", ".xml", ".sbml")
_SIGNS_OF_A_MODEL = {
    ".py": re.compile(r"^\s*problem\s*[:=]|^from .* import .*\bproblem\b", re.MULTILINE),
    ".toml": re.compile(r"^\s*\[?\s*(states|rates|algebraic|unknowns)\b", re.MULTILINE | re.IGNORECASE),
    ".yaml": re.compile("format_version"),
    ".yml": re.compile("format_version"),
}
_NAME_IN_PYTHON = re.compile(r"""\bProblem\(.*?\bname\s*=\s*(["'])([^\n\\]+?)\1""", re.DOTALL)
_SIGN_OF_A_METHOD = re.compile(
    r"^(def search\b|(search|SOLVER)\s*[:=]|from .* import .*\b(search|SOLVER)\b)", re.MULTILINE
)
# What remains of a sign when the one name that matters is mistyped.
_HINT_OF_A_MODEL = re.compile(r"^\w+\s*=\s*(\w+\.)?Problem\(|^\[(fit|control)\b|^problems:", re.MULTILINE)
_HINT_OF_A_METHOD = re.compile(r"^\s*def \w+\([^)]*\b(evaluator|rng)\b", re.MULTILINE)
_STAMPED_FILES = 2000


class Verdict(NamedTuple):
    """Why a file does not work, if it does not, and what else is wrong with it."""

    error: str = ""
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class ModelFolder:
    """Models lie in `root` or one folder down. What is added gets a new folder, so nothing is overwritten."""

    root: Path
    noun: ClassVar[str] = "model"
    definition: ClassVar[str] = "problem = Problem(...)"
    signs: ClassVar[Mapping[str, re.Pattern[str]]] = _SIGNS_OF_A_MODEL
    hint: ClassVar[re.Pattern[str]] = _HINT_OF_A_MODEL

    def is_entry(self, source: Path | Upload) -> bool:
        sign = self.signs.get(Path(source if isinstance(source, Path) else source[0]).suffix.lower())
        return sign is not None and _holds(source, sign)

    def entries(self) -> list[Path]:
        """The model files, as opposed to their neighbours. None is run to find that out."""
        found = (path for path in self._files() if self.is_entry(path) or self._is_misnamed(path))
        return sorted(found, key=lambda path: self.label(path).casefold())

    def label(self, path: Path) -> str:
        return path.relative_to(self.root).as_posix()

    def title(self, path: Path) -> str:
        """The name that a model gives itself, as far as its text shows it, or else its file's."""
        return _title(path, digest(path))

    def titles(self) -> dict[Path, str]:
        """The entries in the order of their titles. Where those are equal, their labels are added."""
        titles = {path: self.title(path) for path in self.entries()}
        counts = Counter(map(_as_read, titles.values()))
        ordered = sorted(titles.items(), key=lambda item: item[1].casefold())
        return {
            path: f"{title} ({self.label(path)})" if counts[_as_read(title)] > 1 else title
            for path, title in ordered
        }

    def free_title(self, wanted: str, own: Path | None = None) -> str:
        """Numbered, if another entry than `own` has it."""
        taken = {_as_read(self.title(path)) for path in self.entries() if path != own}
        titles = chain(
            [wanted],
            (f"{wanted[:-1]} {n})" if wanted.endswith("(copy)") else f"{wanted} ({n})" for n in count(2)),
        )
        return next(title for title in titles if _as_read(title) not in taken)

    def find(self, label: str) -> Path:
        for path in self.entries():
            if self.label(path) == label:
                return path
        for path in self._files():
            if self.label(path) == label:
                read_text(path, MAX_TOML_BYTES)  # which says why, if it cannot be read
                raise InputError(
                    f"{path} is there, but is no {self.noun}. {self._requirement(path)} Mend it in an editor."
                )
        raise InputError(f"The {self.noun} folder has no {self.noun} {label!r}. It may have been deleted.")

    def add_example(self, example: str) -> Path:
        source = Path(str(resources.files("eacop.examples")), example)
        files = {path.name: path.read_bytes() for path in source.parent.iterdir() if path.is_file()}
        if source.suffix == ".toml" and (title := self.free_title(self.title(source))) != self.title(source):
            files[source.name] = _renamed(read_text(source), title).encode()
        return self._add(source.name, files)

    def add_petab(self, upload: Upload) -> Path:
        """Keep the problem in a zip, and nothing else that the zip holds."""
        with unzipped(upload) as manifest:
            home = manifest.path.parent
            for path in manifest.files:
                if path.suffix.lower() not in _PETAB_SUFFIXES or not path.is_relative_to(home):
                    raise InputError(
                        f"{manifest.path.name} names {path.name!r}. An upload may name only files beside or "
                        f"below its YAML file, that end in {', '.join(_PETAB_SUFFIXES)}."
                    )
            files = {path.relative_to(home).as_posix(): path.read_bytes() for path in manifest.files}
        return self._add(manifest.path.name, files)

    def add_python(self, uploads: list[Upload]) -> Path:
        """A Python model with its neighbours. The caller decides who may add code."""
        files = {_file_name(name): content for name, content in uploads}
        if any(files[_file_name(name)] != content for name, content in uploads):
            raise InputError("Two of the uploaded files have the same name. Remove one from the list.")
        archive.check_size("The upload", len(files), sum(map(len, files.values())))
        entries = [name for name in files if name.endswith(".py") and self.is_entry((name, files[name]))]
        if not entries:
            raise InputError(f"None of the uploaded files is a .py that defines `{self.definition}`.")
        return self._add(entries[0], files)

    def add_equations(self, name: str) -> Path:
        """An empty model file in a new folder."""
        return self._add(f"{_stem(name)}.toml", {f"{_stem(name)}.toml": b""})

    def add_data(self, model: Path, upload: Upload) -> str:
        """Put a table beside a model, under a name that no other content has. Returns that name."""
        path = _place_for(upload[1], model.with_name(table_name(upload[0])))
        write(path, upload[1])
        return path.name

    def duplicate(self, entry: Path) -> Path:
        """A copy beside the original, so that it finds the same data and the same other files."""
        paths = (entry.with_stem(_numbered(f"{entry.stem}-copy", n)) for n in count(1))
        path = next(path for path in paths if not path.exists())
        content = read_bytes(entry)[1]
        if entry.suffix.lower() == ".toml":
            content = _renamed(read_text(entry), self.free_title(f"{self.title(entry)} (copy)")).encode()
        write(path, content)
        return path

    def try_text(self, entry: Path, source: str, check: Callable[[Path], Verdict]) -> Verdict:
        """What `check` would say of a file if it had this text. The caller decides who may run code."""
        if not self.is_entry((entry.name, source.encode())):
            return Verdict(f"This text is no {self.noun}. {self._requirement(entry)}")
        candidate = entry.with_stem(f".{uuid4().hex}")  # beside it, to find the same neighbours
        write(candidate, source.encode())
        try:
            error, warnings = check(candidate)
        finally:
            candidate.unlink(missing_ok=True)
        error, *others = (text.replace(candidate.stem, entry.stem) for text in (error, *warnings))
        return Verdict(error, tuple(others))

    def save_text(
        self, entry: Path, source: str, check: Callable[[Path], Verdict], shown: str, base: str
    ) -> None:
        """Replace a file's text, unless that would break it or undo a change that the writer has not seen.

        A copy is kept if the new text is no edit of the old, or if the check cannot tell which is better.

        Args:
            shown: The `digest` of the file that the writer agreed to replace.
            base: That of the file from which the new text was made.
        """
        error = self.try_text(entry, source, check).error
        if not self.is_entry((entry.name, source.encode())):
            raise InputError(f"{entry.name} was left as it is. {error}")
        if error and not check(entry).error:
            raise InputError(f"Not saved, because the {self.noun} would stop working. {error}")
        if digest(entry) != shown:
            raise InputError(f"Not saved, because {entry.name} was changed elsewhere meanwhile.")
        if error or base != shown:
            back_up(entry)
        write(entry, source.encode())

    def remove(self, model: Path) -> None:
        """Delete a model, with its folder if that holds no other. Studies keep their own copies."""
        try:
            if self.owns_folder(model):
                shutil.rmtree(model.parent)
            else:
                model.unlink()
        except OSError as error:
            raise InputError(f"Cannot delete {error.filename}: {error.strerror}.") from None

    def owns_folder(self, model: Path) -> bool:
        alone = [path for path in self.entries() if path.parent == model.parent] == [model]
        return alone and model.parent != self.root and not model.parent.is_symlink()

    def _files(self) -> list[Path]:
        paths = (*self.root.glob("[!.]*"), *self.root.glob("[!.]*/[!.]*"))
        return [path for path in paths if path.suffix.lower() in self.signs]

    def _is_misnamed(self, path: Path) -> bool:
        """Whether a file looks like an entry that lacks the right name, and is no neighbour's helper."""
        if not _holds(path, self.hint):
            return False
        imports = re.compile(rf"^\s*(from|import)\s.*\b{re.escape(path.stem)}\b", re.MULTILINE)
        return not any(_holds(other, imports) for other in path.parent.glob("[!.]*.py") if other != path)

    def _requirement(self, path: Path) -> str:
        needed = {".py": f"define `{self.definition}`", ".toml": "have [states], [rates] or [unknowns]"}
        return f"It must {needed.get(path.suffix.lower(), 'have a format_version')}."

    def _add(self, entry: str, files: dict[str, bytes]) -> Path:
        folders = (self.root / _numbered(_stem(Path(entry).stem), n) for n in count(1))
        folder = next(folder for folder in folders if not folder.exists())
        try:
            folder.mkdir(parents=True)
            archive.write({name: Member(content) for name, content in files.items()}, folder)
        except OSError as error:
            raise InputError(f"Cannot write to {folder}: {error.strerror}.") from None
        return folder / entry


class MethodFolder(ModelFolder):
    """Method files are kept just as Python models are."""

    noun = "method"
    definition = "search(evaluator, rng)"
    signs: ClassVar = {".py": _SIGN_OF_A_METHOD}
    hint = _HINT_OF_A_METHOD


def seems_a_method(path: str | Path) -> bool:
    """Told without running the file. One that uses an evaluator but misnames its function counts too."""
    with suppress(InputError):
        text = read_text(Path(path).expanduser(), MAX_TOML_BYTES) if is_method_file(str(path)) else ""
        model = _SIGNS_OF_A_MODEL[".py"]
        if _SIGN_OF_A_METHOD.search(text):  # its author may try it on a problem, further down
            return not any(model.match(line) for line in text.splitlines() if not line[:1].isspace())
        return "evaluator" in text and not model.search(text)
    return False


def write(path: Path, content: bytes) -> None:
    try:
        write_atomically(path, content)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None


def make(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}.") from None


def back_up(path: Path) -> None:
    """Copy a file to NAME.bak, or to NAME-2.bak and so on, which replaces no earlier copy."""
    content = read_bytes(path)[1]
    write(_place_for(content, path.with_name(f"{path.name}.bak")), content)


def digest(path: Path) -> str:
    """Empty if the file is gone."""
    with suppress(OSError):
        return hashlib.sha256(path.read_bytes()).hexdigest()
    return ""


def stamp(model: Path) -> tuple[tuple[str, int, int], ...]:
    """Changes when the model does, or a file beside it or one folder down."""
    found, paths = [], chain(model.parent.glob("[!.]*"), model.parent.glob("[!._]*/[!.]*"))
    for path in (model, *islice(paths, _STAMPED_FILES)):
        with suppress(OSError):
            if S_ISREG((status := path.stat()).st_mode):
                found.append((str(path), status.st_mtime_ns, status.st_size))
    return tuple(sorted(found))


def table_name(uploaded: str) -> str:
    if not (name := _file_name(uploaded)).lower().endswith(TABLE_SUFFIXES):
        raise InputError(f"{name} is not a table. Give a file that ends in {', '.join(TABLE_SUFFIXES)}.")
    return name


@lru_cache(maxsize=1000)  # the form looks for a free title after every edit
def _title(path: Path, version: str) -> str:
    with suppress(InputError):
        if path.suffix.lower() == ".toml":
            names = (value for key, value in read_toml(path).items() if key.lower() == "name")
            return str(next(names, "")).strip() or path.stem
        text = read_text(path, MAX_TOML_BYTES)
        if found := _NAME_IN_PYTHON.search(text, max(text.rfind("Problem("), 0)):
            return found[2]
    return path.stem


def _holds(source: Path | Upload, pattern: re.Pattern[str]) -> bool:
    with suppress(InputError):
        return bool(pattern.search(read_text(source, MAX_TOML_BYTES)))
    return False


def _place_for(content: bytes, wanted: Path) -> Path:
    """The wanted path, numbered if other content has it."""
    paths = (wanted.with_stem(_numbered(wanted.stem, n)) for n in count(1))
    return next(path for path in paths if not path.exists() or path.read_bytes() == content)


def _renamed(text: str, name: str) -> str:
    """An equation model under another name, unless it is not valid TOML."""
    with suppress(TOMLKitError, RecursionError):
        document = tomlkit.parse(text)
        document[next((key for key in document if key.lower() == "name"), "name")] = name
        return document.as_string()
    return text


def _file_name(uploaded: str) -> str:
    """The last part of a name that a browser sent, without what some file system would refuse."""
    name = re.sub(r'[\x00-\x1f<>:"|?*]', "_", PureWindowsPath(uploaded).name).strip(". ")
    return name[-80:] or "upload"


def _as_read(title: str) -> str:
    return " ".join(title.casefold().split())


def _stem(name: str) -> str:
    return re.sub(r"[^\w-]+", "-", name.lower()).strip("-")[:50] or "model"


def _numbered(stem: str, number: int) -> str:
    return stem if number == 1 else f"{stem}-{number}"
