"""What a list of studies says about each: its problems, its methods, and which of them ranks first."""

from typing import NamedTuple

from eacop.errors import listing
from eacop.experiments.analysis.comparison import Comparison
from eacop.experiments.study.fits import FIT
from eacop.problems.catalogue import GROUPS, SUITES
from eacop.storage import Workspace
from eacop.storage.database import studies
from eacop.storage.database.values import StudyInfo

# Ranking more would hold up a whole list for seconds.
MOST_RANKED = 20_000


class StudyContents(NamedTuple):
    """`problems` are names, and `text` is all that a search looks at, in lower case."""

    problems: list[str]
    methods: list[str]
    text: str


def contents(workspace: Workspace, study: StudyInfo) -> StudyContents:
    """Reads no runs."""
    with workspace.reading() as db:
        problems, methods = studies.problems_of(db, study.id), studies.methods_of(db, study.id)
    ids, names = [p.problem for p in problems], [p.problem_name or p.problem for p in problems]
    labels = list(dict.fromkeys(m.method for m in methods))
    suites = [title for suite, title in SUITES.items() if set(GROUPS[suite].ids).intersection(ids)]
    text = " ".join([study.name, study.state, *names, *ids, *suites, *labels]).casefold()
    return StudyContents(names, labels, text)


def leader(workspace: Workspace, study: StudyInfo) -> str:
    """Who has the best mean rank, as Compare has it. Empty if there is no contest, or no result yet."""
    if study.preset == FIT or not 0 < study.runs <= MOST_RANKED:
        return ""
    ranked = Comparison.find(workspace, [study.name])
    if not ranked.runs.outcome.isin(["feasible", "infeasible"]).any() or ranked.ranks.empty:
        return ""
    ranking = ranked.ranking.dropna(subset="rank")
    if len(ranking) == 1:
        return ""
    first = ranking.method[ranking["rank"] == 1].tolist()
    words = f"{listing(first, most=2)} {'leads' if len(first) == 1 else 'share the lead'}"
    words = "No method leads" if len(first) == len(ranking) else words
    words += "" if study.state == "finished" else " so far"
    if len(ranked.unequal_budgets):
        return f"{words}, with unequal budgets"
    if (ranked.runs.status[ranked.runs.counted] == "cancelled").any():
        return f"{words}, with runs cut short"
    return words
