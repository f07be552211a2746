"""What a study's experiment says of it in MLflow: its ranking and its definition."""

import tomli_w

from eacop.experiments.formatting import count, printable
from eacop.storage.database import studies
from eacop.storage.database.values import ACTIVE_STUDIES, StudyInfo
from eacop.storage.workspace import Workspace

# Two blocks must fit into the 5,000 characters that every MLflow server allows a tag.
_LONGEST_BLOCK = 2000


def description(workspace: Workspace, study: StudyInfo) -> str:
    """Markdown, in which users' text stands only within code blocks."""
    origin = "Results imported into eacop" if study.spec is None else "A study made by eacop"
    parts = [f"{origin}, with {count(study.runs, 'run')}."]
    with workspace.reading() as db:
        ranked = len(studies.methods_of(db, study.id)) > 1
    if ranked and study.state not in ACTIVE_STUDIES:
        parts += ["### Ranking", *_ranking(workspace, study)]
    if study.spec is not None:
        parts += ["### Definition", _block(tomli_w.dumps(study.spec))]
    return "\n\n".join(parts)


def _ranking(workspace: Workspace, study: StudyInfo) -> list[str]:
    # Imported late, since they need pandas, and the coordinator imports this module.
    from eacop.experiments.analysis.selection import Selection, StoredStudies
    from eacop.experiments.report.tables import ranking_table

    try:
        table = ranking_table(Selection(StoredStudies.of(workspace, [study.name])).comparison)
    except Exception as error:  # whatever it is, it must not keep runs from being logged
        return ["The methods could not be ranked.", _block(str(error))]
    if table.frame.empty:
        return ["No run has a result."]
    rows = [[printable(cell) for cell in row] for row in (table.frame.columns, *table.rows())]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return [_block("\n".join(lines)), "eacop's Compare page explains the ranks, and tests their differences."]


def _block(text: str) -> str:
    """Indented, so that no text can end the block as it could end a fenced one."""
    block = "\n".join(f"    {line}" for line in text.splitlines())
    if len(block) <= _LONGEST_BLOCK:
        return block
    return block[:_LONGEST_BLOCK].rstrip() + "\n\nThis is cut short. eacop's dashboard has the whole."
