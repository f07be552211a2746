"""One comparison of methods: its figures, and what they mean in words."""

from functools import cached_property

from eacop.experiments.analysis.fairness import notes
from eacop.experiments.analysis.ranked_runs import RankedRuns
from eacop.experiments.analysis.verdict import verdict


class Comparison(RankedRuns):
    @cached_property
    def verdict(self) -> str:
        return verdict(self)

    @cached_property
    def notes(self) -> list[str]:
        return notes(self)
