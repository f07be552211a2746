"""Ready-made studies: a quick start, and the protocols of the paper's section 3."""

from typing import Any, NamedTuple

from eacop.errors import InputError, suggest
from eacop.experiments.study.definition import Study
from eacop.problems.suites import lm

PAPER_METHODS = ("eacop", "de", "cma-es", "ssm")
# Five methods need nine problems to show a lead, and most of the smaller LM problems end in a tie.
_QUICK_PROBLEMS = tuple(e.id for e in lm.ENTRIES if e.dimension >= 10)
_LM = {"problems": "lm", "runs": 25, "max_evals": 50_000}
# Uncut, a search on the plant's flat optimum takes half the budget, leaving no histogram.
_MULTISTART = "multistart:starts=100,local_evals=1500,label=multistart"


class Preset(NamedTuple):
    """A study that only lacks a name. `fields` are the other arguments of `Study`."""

    key: str
    title: str
    summary: str
    fields: dict[str, Any]

    def study(self, name: str) -> Study:
        return Study(name, preset=self.key, **self.fields)


QUICK_START = Preset(
    "quick-start",
    "Quick start",
    "The paper's eacop and our eacop-plus against de, cma-es and ssm, on the 16 classic test functions of "
    "the LM suite that have ten or more variables: 3 runs of 5,000 evaluations each. We tuned eacop-plus "
    "on this suite, so expect it to do well.",
    {"problems": _QUICK_PROBLEMS, "methods": [*PAPER_METHODS, "eacop-plus"], "runs": 3, "max_evals": 5_000},
)
_PROTOCOLS = (
    Preset(
        "lm",
        "LM problems (section 3.1)",
        "How many of the 40 LM problems eacop solves in 25 runs of 50,000 evaluations.",
        _LM | {"methods": "eacop"},
    ),
    Preset(
        "nchange",
        "Influence of nchange (Figure 5)",
        "The LM protocol for nchange from 1 to 50, and without replacement. "
        "Only successes are counted, so a run ends once it is solved.",
        _LM | {"methods": [f"eacop:nchange={n}" for n in (*range(1, 51), "none")], "stop_when_solved": True},
    ),
    Preset(
        "cec2005",
        "CEC'2005 never solved (Table 4)",
        "The best of 25 runs on 12 functions, at 100,000 evaluations in 10-D and 300,000 in 30-D.",
        {"problems": "never-solved", "methods": "eacop", "runs": 25},
    ),
    Preset(
        "bioprocess",
        "Case studies (Tables 5 and 6, Figures 6 and 7)",
        "Four methods and multistart, 10 runs each, on our reconstructions of the wastewater and "
        "drying models. They are not the paper's instances.",
        {"problems": "case-studies", "methods": [*PAPER_METHODS, _MULTISTART], "runs": 10},
    ),
)
PROTOCOLS = {preset.key: preset for preset in _PROTOCOLS}


def protocol(key: str) -> Preset:
    if key.casefold() not in PROTOCOLS:
        raise InputError(
            f"There is no protocol {key!r}.{suggest(key, PROTOCOLS)} Choose from {', '.join(PROTOCOLS)}."
        )
    return PROTOCOLS[key.casefold()]
