"""How the runs of a report were made, so that a reader can judge and repeat them."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from eacop.experiments.analysis.identity import in_study
from eacop.experiments.analysis.selection import Selection
from eacop.experiments.analysis.table import Table
from eacop.experiments.formatting import count, listing, spelt
from eacop.storage import Workspace, results
from eacop.storage.database import studies
from eacop.storage.database.values import MethodRecord, RunDetail, StudyInfo

_UNSTATED = "not stated"
_MOST_LISTED = 6
# By the start of their ids, the problems that each method was tuned on.
_TUNED_ON = {
    "eacop-plus": {
        "lm/": "LM",
        "cec2005/": "CEC'2005",
        "bbob/": "some instances of BBOB",
        "bio/": "some of the built-in process models",
    }
}


def protocol_tables(selection: Selection) -> list[Table]:
    """One table of the studies' budgets, repeats, seeds and software, and one of the methods' options."""
    workspace, runs = selection.studies.workspace, selection.comparison.runs
    facts, methods = [], {}
    for name in runs.study.unique():
        with workspace.reading() as db:
            study = studies.find(db, name)
            records = studies.methods_of(db, study.id)
        # As they were run, before any was rewound.
        own = selection.studies.runs[selection.studies.runs.run_id.isin(runs.run_id[runs.study == name])]
        facts += [(name, *fact) for fact in _facts(workspace, study, own).items()]
        for record in records:
            its = own[own.method.isin([record.method, in_study(record.method, name)])]
            if len(its):
                methods[its.method.iloc[0]] = _version(record, its.revision), _options(record, study.imported)
    frame = pd.DataFrame(facts, columns=["Study", "Item", "Details"])
    options = pd.DataFrame([(k, *v) for k, v in methods.items()], columns=["Method", "Version", "Options"])
    return [
        Table(
            "Protocol", frame if frame.Study.nunique() > 1 else frame.drop(columns="Study"), _cut(selection)
        ),
        Table("Methods", options, "Every option in effect is listed, defaults included."),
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


def tuning_notes(runs: pd.DataFrame) -> list[str]:
    """A method has an advantage on the problems that it was tuned on."""
    notes = []
    for solver, suites in _TUNED_ON.items():
        ids = runs.problem[(runs.solver == solver) & runs.built_in].unique()
        if met := [title for start, title in suites.items() if any(ref.startswith(start) for ref in ids)]:
            notes.append(f"{solver} was tuned on {listing(met, most=len(met))}, which may favour it here.")
    return notes


def _facts(workspace: Workspace, study: StudyInfo, runs: pd.DataFrame) -> dict[str, str]:
    cases = runs.drop_duplicates("case")
    models = cases[~cases.built_in & (cases.version != "")]
    spec, families = study.spec or {}, cases.family.nunique()
    facts = {
        "Source": "imported results" * study.imported,
        "Problems": f"{len(cases):,}: {listing(cases.case, _MOST_LISTED)}",
        "Functions": f"{families:,}, each of which counts once in the mean ranks and the tests"
        * (families < len(cases)),
        "Model versions": "; ".join(models.problem_name + ": " + models.version),
        "Repeats": f"{_span(runs.groupby(['case', 'method']).size())} for each problem and method",
        "Budget": _budget(runs),
        "Early stop": "as soon as a run is solved"
        * bool((runs.reason == "target").any() or spec.get("stop_when_solved")),
        "Noise": "switched off" * (spec.get("noise") is False),
        "Seed": _UNSTATED
        if study.imported
        else f"{spec.get('seed', 0)}, from which each run's seed is derived",
        "Software": _software(results.versions(workspace, runs.run_id)),
    }
    return {item: details for item, details in facts.items() if details}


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
    return f"{' or '.join(limits)} per run" + ", where it is stated" * bool(partly)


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
    made = sorted(revisions.dropna().unique()) or [record.revision] * (record.revision is not None)
    return f"revision {listing(map(str, made))}" if made else _UNSTATED


def _options(record: MethodRecord, imported: bool) -> str:
    settings: dict[str, Any] = record.settings or record.options
    listed = ", ".join(f"{name}={spelt(value)}" for name, value in settings.items())
    return listed or (_UNSTATED if imported else "none")


def _cut(selection: Selection) -> str:
    if when := selection.comparison.when:
        return f"Here the runs are judged as they stood{when}."
    return "The runs are judged by their final results."
