"""Getting back what a stored study was run on."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from io import BytesIO
from pathlib import Path
from zipfile import ZipFile

from eacop.errors import InputError, listing
from eacop.experiments.study.definition import Method, Study
from eacop.experiments.study.pickling import UNPICKLABLE
from eacop.problems.models import Snapshot, check
from eacop.problems.models.checking import reads_alike
from eacop.problems.models.scope import scopes
from eacop.problems.models.variant import AS_WRITTEN
from eacop.problems.references import ModelRef, single
from eacop.storage import results
from eacop.storage.database import studies
from eacop.storage.database.values import MethodRecord, ProblemRecord, StudyInfo
from eacop.storage.workspace import Workspace

_COPIES = "snapshots"


def definition(study: StudyInfo) -> Study:
    if study.spec is None:
        raise InputError(f"{study.name!r} holds imported results, so eacop cannot run it. Start a new study.")
    return Study.from_dict(study.spec)


def stored_study(workspace: Workspace, name: str) -> Study:
    with workspace.reading() as db:
        return definition(studies.find(db, name))


def check_runnable(workspace: Workspace, name: str) -> None:
    """Refuse a study that tracked a function which could not be stored."""
    with workspace.reading() as db:
        methods = studies.methods_of(db, studies.find(db, name).id)
    files = [_snapshot(workspace, each.method_version) for each in methods if each.method_version]
    for snapshot in (each for each in (*snapshots_of(workspace, name), *files) if UNPICKLABLE in each.files):
        raise InputError(
            f"The function {snapshot.name!r} could not be stored, so only the notebook or script that made "
            f"{name!r} can add runs to it. Repeat the call there."
        )


def study_toml(workspace: Workspace, name: str) -> str:
    """A study file that reruns to the same numbers, as long as the methods' revisions are the same.

    If a model file or a method file has changed or gone since, the file names a copy of its snapshot in the
    workspace.
    """
    with workspace.reading() as db:
        stored = studies.find(db, name)
        study = definition(stored)
        records = {record.method: record for record in studies.methods_of(db, stored.id)}
    methods = tuple(_as_it_ran(workspace, method, records.get(method.label)) for method in study.methods)
    return replace(study, problems=tuple(problem_refs(workspace, name).values()), methods=methods).to_toml()


def problem_refs(workspace: Workspace, name: str) -> dict[str, str]:
    """By its id in a study, what a new study must name to get the same problem."""
    return _refs(workspace, name, lambda each: _as_it_was(workspace, each.path, each.version))


def launched_refs(workspace: Workspace, name: str) -> dict[str, str]:
    """Like `problem_refs`, but with the paths that the study was given."""
    return _refs(workspace, name, lambda each: each.path)


def current_refs(workspace: Workspace, name: str) -> dict[str, str]:
    """Like `problem_refs`, but each model as it is now, and with no fit named.

    Only one that is gone is taken from its snapshot.
    """

    def current(problem: ProblemRecord) -> str:
        path = origin_of(workspace, problem)
        return str(path) if path.is_file() else _as_it_was(workspace, problem.path, problem.version)

    return _refs(workspace, name, current, with_fit=False)


def model_paths(workspace: Workspace, name: str) -> dict[str, Path]:
    """By its id in a study, the file that each model came from. It may have changed or gone since."""
    return {each.problem: origin_of(workspace, each) for each in problems_of(workspace, name) if each.path}


def changes(workspace: Workspace, name: str) -> str:
    """A sentence that names the models which are no longer what the study holds; empty if there are none.

    Only what the study's own task depends on counts.
    """
    tasks = {}
    for each in problems_of(workspace, name):
        if each.path and (path := origin_of(workspace, each)).is_file():
            snapshot = _snapshot(workspace, each.version)
            tasks[single(each.problem).path, snapshot.variant.task] = snapshot, path
    changed = {file: None for (file, _), versions in tasks.items() if _outdated(*versions)}
    if not changed:
        return ""
    its = "its" if len(changed) == 1 else "their"
    return f"{listing(changed)} or {its} data have changed since this study was made."


def for_new_study(workspace: Workspace, snapshot: Snapshot) -> Snapshot:
    """Under another version if an older study made other data of these files, so that runs are not pooled."""
    anew = snapshot.read_anew()
    with workspace.reading() as db:
        if studies.problems_with_version(db, anew.digest):
            return anew
        earlier = any(each.earlier for each in studies.problems_with_version(db, snapshot.digest))
    return anew if earlier and not reads_alike(snapshot) else snapshot


def read_again(workspace: Workspace, problem: ProblemRecord) -> Snapshot:
    """The snapshot of an older study's model, for a new study.

    Raises:
        InputError: Today's rules refuse the model.
    """
    snapshot = _snapshot(workspace, problem.version)
    if not reads_alike(snapshot) and not (found := check(snapshot)).launchable:
        raise InputError(f"{problem.problem} cannot be launched again as it was. {found.error}")
    return for_new_study(workspace, snapshot)


def source_of(workspace: Workspace, run_id: int) -> str | Snapshot:
    """A run's built-in problem by its id, or the snapshot of its model."""
    run = results.run_detail(workspace, run_id)
    if run.imported:
        raise InputError(f"{run.study!r} holds imported results, which come without their problems.")
    [problem] = (each for each in problems_of(workspace, run.study) if each.problem == run.problem)
    return snapshot_of(workspace, problem) if problem.path else run.problem


def snapshots_of(workspace: Workspace, name: str) -> list[Snapshot]:
    return [snapshot_of(workspace, each) for each in problems_of(workspace, name) if each.path]


def snapshot_of(workspace: Workspace, problem: ProblemRecord) -> Snapshot:
    return replace(_snapshot(workspace, problem.version), earlier=problem.earlier)


def versions_by_study(workspace: Workspace, path: Path) -> dict[str, list[str]]:
    """The digests of a method file in each study that has run it, newest study first."""
    found, located = {}, str(path.resolve())
    with workspace.reading() as db:
        for study in studies.every(db):
            if any(method["solver"] == located for method in (study.spec or {}).get("methods", ())):
                labels = {method.label for method in definition(study).methods if method.solver == located}
                records = (record for record in studies.methods_of(db, study.id) if record.method in labels)
                found[study.name] = list(dict.fromkeys(record.method_version for record in records))
    return found


def problems_of(workspace: Workspace, name: str) -> list[ProblemRecord]:
    with workspace.reading() as db:
        return studies.problems_of(db, studies.find(db, name).id)


def _snapshot(workspace: Workspace, digest: str) -> Snapshot:
    with workspace.reading() as db:
        return Snapshot(**studies.snapshot(db, digest))


def origin_of(workspace: Workspace, problem: ProblemRecord) -> Path:
    """A study that was made from the copy of a snapshot leads back to the file that was copied."""
    copies, path = (workspace.home / _COPIES).resolve(), Path(problem.path)
    if not path.is_relative_to(copies):
        return path
    with workspace.reading() as db:
        paths = [Path(each.path) for each in studies.problems_with_version(db, problem.version) if each.path]
    return next((other for other in paths if not other.is_relative_to(copies)), path)


def _as_it_ran(workspace: Workspace, method: Method, record: MethodRecord | None) -> Method:
    if record is None or not method.is_file:
        return method
    return replace(method, solver=_as_it_was(workspace, method.solver, record.method_version))


def _as_it_was(workspace: Workspace, path: str, digest: str) -> str:
    snapshot = _snapshot(workspace, digest)
    if _matches(snapshot, Path(path)):
        return path
    with workspace.database.explained():
        folder = workspace.home / _COPIES / snapshot.varied(AS_WRITTEN).version
        while folder.exists() and not _matches(snapshot, snapshot.path_in(folder)):
            folder = folder.with_name(f"{folder.name}+")  # the user may have edited that copy
        return str(snapshot.unpack(folder))


def _refs(
    workspace: Workspace, name: str, path: Callable[[ProblemRecord], str], with_fit: bool = True
) -> dict[str, str]:
    def ref(problem: ProblemRecord) -> str:
        variant, fit = _snapshot(workspace, problem.version).variant, ""
        if variant.estimates and with_fit:
            with workspace.reading() as db:  # once the fit is gone, the study itself stands for it
                found = results.surviving(db, variant.estimates.origin)
                fit = found.study if found else studies.find(db, name).name
        return str(ModelRef(path(problem), variant.task, fit, variant.values))

    return {each.problem: ref(each) if each.path else each.problem for each in problems_of(workspace, name)}


def _outdated(snapshot: Snapshot, path: Path) -> bool:
    if _matches(snapshot, path):
        return False
    with suppress(InputError):
        if then := scopes(snapshot):
            task = snapshot.variant.task or next(iter(then))
            return scopes(path).get(task) != then[task]
    return True


def _matches(snapshot: Snapshot, path: Path) -> bool:
    """Compared file by file: taking a new snapshot would run the model."""
    root = Path(*path.parts[: -len(Path(snapshot.entry).parts)])
    try:
        with ZipFile(BytesIO(snapshot.archive)) as packed:
            return all((root / name).read_bytes() == packed.read(name) for name in snapshot.files)
    except OSError:
        return False
