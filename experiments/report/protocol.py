"""How the runs of a report were made, so that a reader can judge and repeat them."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from eacop.errors import listing
from eacop.experiments.analysis.comparison import Comparison
from eacop.experiments.analysis.grading import in_study
from eacop.experiments.analysis.table import Table
from eacop.experiments.formatting import count, spelt
from eacop.experiments.report.tables import method_colours
from eacop.storage import Workspace, results
from eacop.storage.database import studies
from eacop.storage.database.values import MethodRecord, RunDetail, StudyInfo

_UNSTATED = "not stated"
_MOST_LISTED = 6


def protocol_tables(comparison: Comparison) -> list[Table]:
    """One table of the studies' budgets, repeats, seeds and software, and one of the methods' options."""
    workspace, runs = comparison.studies.workspace, comparison.runs
    facts, methods = [], {}
    for name in runs.study.unique():
        with workspace.reading() as db:
            study = studies.find(db, name)
            records = studies.methods_of(db, study.id)
        # As they were run, before any was rewound.
        own = comparison.studies.runs[comparison.studies.runs.run_id.isin(runs.run_id[runs.study == name])]
        facts += [(name, *fact) for fact in _facts(workspace, study, own).items()]
        for record in records:
            its = own[own.method.isin([record.method, in_study(record.method, name)])]
            if len(its):
                methods[its.method.iloc[0]] = _version(record, its.revision), _options(record, study.imported)
    frame = pd.DataFrame(facts, columns=["Study", "Item", "Details"])
    options = pd.DataFrame([(k, *v) for k, v in methods.items()], columns=["Method", "Version", "Options"])
    caption = "The runs are judged by their final results."
    if comparison.when:
        caption = f"Here the runs are judged as they stood{comparison.when}."
    return [
        Table("Protocol", frame if frame.Study.nunique() > 1 else frame.drop(columns="Study"), caption),
        Table(
            "Methods",
            options,
            "Every option in effect is listed, defaults included.",
            colours=method_colours(comparison),
        ),
    ]


def run_protocol(run: RunDetail) -> Table:
    """The same for a single run, such as a fit's."""
    record = MethodRecord(run.method, run.solver, run.options, run.settings, run.revision, run.method_version)
    limits = [count(run.budget, "evaluation")] if run.budget else []
    facts = {
        "Budget": " or ".join(limits + ([f"{run.max_time:g} s"] if run.max_time else [])) or _UNSTATED,
        "Seed": _UNSTATED if run.seed is None else str(run.seed),
        "Method": f"{run.method}, {_version(record, pd.Series([run.revision]))}",
        "Options": _options(record, run.imported),
        "Software": _software([run.versions]),
    }
    return Table("Protocol", pd.DataFrame(facts.items(), columns=["Item", "Details"]))


def _facts(workspace: Workspace, study: StudyInfo, runs: pd.DataFrame) -> dict[str, str]:
    cases, spec, facts = runs.drop_duplicates("case"), study.spec or {}, {}
    if study.imported:
        facts["Source"] = "imported results"
    facts["Problems"] = f"{len(cases):,}: {listing(cases.case, _MOST_LISTED)}"
    if (families := cases.family.nunique()) < len(cases):
        facts["Functions"] = f"{families:,}, each of which counts once in the mean ranks and the tests"
    if len(models := cases[~cases.built_in & (cases.version != "")]):
        facts["Model versions"] = "; ".join(models.problem_name + ": " + models.version)
    facts["Repeats"] = f"{_span(runs.groupby(['case', 'method']).size())} for each problem and method"
    facts["Budget"] = _budget(runs)
    if (runs.reason == "target").any() or spec.get("stop_when_solved"):
        facts["Early stop"] = "as soon as a run is solved"
    if spec.get("noise") is False:
        facts["Noise"] = "switched off"
    seed = f"{spec.get('seed', 0)}, from which each run's seed is derived"
    if (runs.seed == spec.get("seed")).any():  # a tracked study takes that of its first call
        seed = listing(map(str, runs.seed.unique()), _MOST_LISTED)
    facts["Seed"] = _UNSTATED if study.imported else seed
    facts["Software"] = _software(results.versions(workspace, runs.run_id))
    return facts


def _budget(runs: pd.DataFrame) -> str:
    limits = []
    if len(budgets := runs.budget.dropna()):
        each = budgets / runs.dimension[budgets.index].astype(float)
        scaled = budgets.nunique() > 1 and each.nunique(dropna=False) == 1 and each.notna().all()
        limits.append(f"{_span(each)} evaluations × variables" if scaled else f"{_span(budgets)} evaluations")
    if len(times := runs.max_time.dropna()):
        limits.append(f"{_span(times)} s")
    if not limits:
        return _UNSTATED
    partly = (runs.budget.isna() & runs.max_time.isna()).any()
    return f"{' or '.join(limits)} per run" + (", where it is stated" if partly else "")


def _span(values: pd.Series) -> str:
    return " to ".join(dict.fromkeys(f"{value:,.12g}" for value in (values.min(), values.max())))


def _software(recorded: Iterable[Mapping[str, str]]) -> str:
    found: dict[str, set[str]] = {}
    for versions in recorded:
        for name, version in versions.items():
            found.setdefault(name, set()).add(version)
    return ", ".join(f"{name} {' and '.join(sorted(each))}" for name, each in found.items()) or _UNSTATED


def _version(record: MethodRecord, revisions: pd.Series) -> str:
    if record.method_version:
        return f"version {record.method_version[:8]} of its file"
    if made := sorted(revisions.dropna().unique()):
        return f"revision {listing(map(str, made))}"
    return _UNSTATED if record.revision is None else f"revision {record.revision}"


def _options(record: MethodRecord, imported: bool) -> str:
    settings: dict[str, Any] = record.settings or record.options
    listed = ", ".join(f"{name}={spelt(value)}" for name, value in settings.items())
    return listed or (_UNSTATED if imported else "none")
