"""What reports say about how their runs were made, and how versions of a method stay apart."""

import pytest

from eacop.experiments.analysis.caveats import tuning_notes
from eacop.experiments.analysis.comparison import Comparison
from eacop.experiments.analysis.sweeps import sweep
from support.run_tables import runs_of, together

OLD, NEW = "a1" * 32, "b2" * 32


@pytest.mark.parametrize(
    ("problems", "solver", "suites"),
    [
        (["lm/01", "cec2005/f08-d10"], "eacop-plus", ["LM and CEC'2005"]),
        (["cec2005/f08-d10", "mine.py"], "eacop-plus", ["CEC'2005"]),
        (["lm/mine.py"], "eacop-plus", []),
        (["lm/01"], "eacop", []),
    ],
)
def test_tuning_is_disclosed_for_the_suites_in_the_study(problems, solver, suites):
    runs = Comparison(runs_of({ref: {"renamed": [1.0]} for ref in problems}, solver=solver)).runs
    assert tuning_notes(runs) == [
        f"eacop-plus was tuned on {met}, which may favour it here." for met in suites
    ]


@pytest.mark.parametrize(("version", "methods"), [(OLD, ["mine"]), (NEW, ["mine [a]", "mine [b]"])])
def test_two_versions_of_a_file_are_two_methods_even_on_different_problems(version, methods):
    first = runs_of({"p": {"mine": [1.0]}}, study="a", method_version=OLD)
    second = runs_of({"q": {"mine": [1.0]}}, study="b", method_version=version)
    comparison = Comparison(together(first, second))
    assert comparison.methods == methods
    told = "Versions of a method are kept apart: version a1a1a1a1 is mine [a]; version b2b2b2b2 is mine [b]."
    assert (told in comparison.notes) == (version == NEW)


def test_a_sweep_has_a_series_for_each_version_and_invents_no_default():
    methods = {f"mine:size={n}": [{"objective": n, "options": {"size": n}}] for n in (5, 9)} | {"mine": [7.0]}
    studies = [runs_of({"p": methods}, solver="mine", study=v[0], method_version=v) for v in (OLD, NEW)]
    table = sweep(Comparison(together(*studies)), "mine", "size")
    assert table.groupby("series").setting.agg(list).to_dict() == {
        "mine version a1a1a1a1": [5, 9, "default"],
        "mine version b2b2b2b2": [5, 9, "default"],
    }
    assert set(sweep(Comparison(studies[0]), "mine", "size").series) == {"mine"}


def test_a_sweep_does_not_give_an_earlier_revision_today_s_defaults():
    def run(revision, **options):
        return [{"objective": 1.0, "revision": revision, "options": options}]

    methods = {"old": run(1), "new": run(2), "children": run(2, clip="children")}
    table = sweep(Comparison(runs_of({"p": methods}, solver="eacop")), "eacop", "clip")
    assert table[["series", "setting"]].values.tolist() == [
        ["eacop revision 2", "children"],
        ["eacop revision 2", "corners"],
        ["eacop revision 1", "default"],
    ]
