"""Goes once the description of a study uses `Comparison.find`."""

from eacop.experiments.analysis.comparison import Comparison
from eacop.experiments.analysis.stored import StoredStudies


class Selection:
    def __init__(self, studies: StoredStudies) -> None:
        self.comparison = Comparison.of(studies)
