"""What a report holds. The pages, the terminal and every kind of file each lay it out in their own way."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from eacop.charts.chart import Chart
from eacop.experiments.analysis.table import Table
from eacop.experiments.formatting import count

# Drawing is slow, so the chapters of a file share this many charts for each of their sections.
_MOST_CHARTS, _FEWEST_CHARTS = 48, 3


@dataclass(frozen=True, eq=False)
class Section:
    """A whole report, a chapter on one problem, or one section. Its parts are shown in this order.

    Attributes:
        origin: Which runs it comes from.
        caveats: What qualifies the verdict.
        draw: Makes the charts. It is called only for the outputs that show them.
        chart_caption: Left out wherever the charts are.
        details: Long tables, which may be folded away.
        unavailable: Why there is nothing to show. A page says so, and a report leaves the section out.
    """

    title: str
    origin: str = ""
    verdict: str = ""
    caveats: Sequence[str] = ()
    warnings: Sequence[str] = ()
    tables: Sequence[Table] = ()
    sentences: Sequence[str] = ()
    draw: Callable[[], Iterable[Chart]] = tuple
    chart_caption: str = ""
    details: Sequence[Table] = ()
    subsections: Sequence["Section"] = ()
    unavailable: str = ""

    @cached_property
    def charts(self) -> list[Chart]:
        return [chart for chart in self.draw() if chart.marks]

    @property
    def all_tables(self) -> list[Table]:
        return [*self.tables, *self.details]

    @property
    def all_sentences(self) -> list[str]:
        """For the outputs that set all of its text alike."""
        warnings = [f"Warning: {warning}" for warning in self.warnings]
        return list(filter(None, [self.verdict, *self.caveats, *warnings, *self.sentences]))

    def walk(self) -> Iterator["Section"]:
        """This section and all those within it, in reading order."""
        yield self
        for section in self.subsections:
            yield from section.walk()


def abridged(chapters: Sequence[Section]) -> list[Section]:
    """With no more charts than a file should hold."""
    most = max(_MOST_CHARTS // max(len(chapters), 1), _FEWEST_CHARTS)

    def cut(section: Section) -> Section:
        if len(section.charts) <= most:
            return section
        rest = f"This leaves out {count(len(section.charts) - most, 'chart')}. The dashboard has them all."
        return replace(section, draw=lambda: section.charts[:most], sentences=[*section.sentences, rest])

    return [replace(chapter, subsections=list(map(cut, chapter.subsections))) for chapter in chapters]
