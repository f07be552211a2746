"""The parts of an account of a solution, which pages, HTML files and workbooks each lay out in their way."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from eacop.experiments.analysis.table import Table
from eacop.experiments.formatting import count
from eacop.experiments.report.figures.chart import Chart

# Drawing is slow, so the chapters of a file share this many charts for each topic.
_MOST_CHARTS, _FEWEST_CHARTS = 48, 3


@dataclass(frozen=True)
class Topic:
    """Its parts, in the order in which they are shown. `details` are long tables, which may be folded."""

    title: str
    verdict: str = ""
    warnings: Sequence[str] = ()
    tables: Sequence[Table] = ()
    sentences: Sequence[str] = ()
    charts: Sequence[Chart] = ()
    details: Sequence[Table] = ()


@dataclass(frozen=True)
class Chapter:
    """All about one problem. `origin` says which run it comes from."""

    title: str
    origin: str
    topics: Sequence[Topic]


def abridged(chapters: Sequence[Chapter]) -> list[Chapter]:
    """With no more charts than a file should hold."""
    most = max(_MOST_CHARTS // max(len(chapters), 1), _FEWEST_CHARTS)

    def cut(topic: Topic) -> Topic:
        if len(topic.charts) <= most:
            return topic
        rest = f"This leaves out {count(len(topic.charts) - most, 'chart')}. The dashboard has them all."
        return replace(topic, charts=topic.charts[:most], sentences=[*topic.sentences, rest])

    return [replace(chapter, topics=list(map(cut, chapter.topics))) for chapter in chapters]
