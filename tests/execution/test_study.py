import hashlib
from dataclasses import replace
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from eacop import InputError
from eacop.experiments import Method, Study
from eacop.experiments.execution.coordinator import PATIENCE_SECONDS, StudyQueue, in_turn
from eacop.experiments.execution.status import seconds_left
from eacop.experiments.study import planning
from eacop.experiments.study.planning import job_summary
from eacop.problems.models import Check
from eacop.storage.database.queue import Tally

FILE = """
problems = ["Branin", "lm/0[23]", "models/réacteur.py"]
runs = 3
Max-Evals = 5e3

[[methods]]
solver = "eacop"
options = { nchange = [5, "none"], go_beyond = false }

[[methods]]
solver = "de"
label = "Évolution"
"""


def seeds(study):
    cells = planning.new_runs(study, planning.plan(study).problems)
    return {(cell.problem.problem, cell.method.method, cell.run): cell.seed for cell in cells}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_study_file_is_read_as_people_save_it(tmp_path, encoding):
    (tmp_path / "sweep.toml").write_text(FILE, encoding=encoding, newline="\r\n")
    assert Study.from_toml(tmp_path / "sweep.toml") == Study(
        "sweep",
        ["lm/01", "lm/02", "lm/03", tmp_path / "models" / "réacteur.py"],
        [
            "eacop:nchange=5,go_beyond=false",
            "EACOP: go-beyond=no, nchange=none",
            Method("de", label="Évolution"),
        ],
        runs=3,
        max_evals=5000,
    )


names = st.text(st.characters(exclude_categories=["Cc", "Cs"]), min_size=1, max_size=30).filter(str.strip)


@given(
    names, names, st.none() | st.integers(1, 50), st.integers(0, 2**63 - 1), st.none() | st.floats(0.1, 1e6)
)
def test_a_study_survives_its_file(tmp_path_factory, name, label, nchange, seed, max_time):
    study = Study(
        name, "lm/1*", Method("eacop", {"nchange": nchange}, label), seed=seed, max_time=max_time, noise=False
    )
    path = tmp_path_factory.getbasetemp() / "study.toml"
    path.write_text(study.to_toml(), encoding="utf-8")
    assert Study.from_toml(path) == study == replace(study)


def test_a_label_may_hold_commas():
    assert Method.parse("eacop:label=Fast, loose,nchange=3") == Method("eacop", {"nchange": 3}, "Fast, loose")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"name": " "}, "name is ' '"),
        ({"name": "a\nb"}, "line breaks"),
        ({"problems": []}, "no problems"),
        ({"problems": ["Branni"]}, "Did you mean"),
        ({"problems": [3]}, "A problem is 3"),
        ({"methods": []}, "no methods"),
        ({"methods": "eacop:nchange"}, "'nchange' has no value"),
        ({"methods": "eacop:nchange=1,nchange=2"}, "given twice"),
        ({"methods": "eacop:nchang=1"}, "Did you mean 'nchange'"),
        ({"methods": ["de:label=A", "eacop:label=A"]}, "Two different methods"),
        ({"methods": [{"solver": "eacop", "nchange": 3}]}, "under 'options'"),
        ({"methods": [{"solver": "eacop", "options": {"nchange": list(range(1, 999))}}]}, "at most 200"),
        ({"runs": 0}, "at least 1"),
        ({"runs": 10**30}, "past the limit"),
        ({"runs": 6000, "problems": "lm/*"}, "240,000 runs, and the limit is 200,000"),
        ({"max_evals": 1e300}, "past the limit"),
        ({"max_time": float("nan")}, "positive number"),
        ({"seed": -1}, "at least 0"),
        ({"noise": "no"}, "true or false"),
        ({"repeats": 3}, "no field 'repeats'"),
        ({"format": 2}, "newer release"),
    ],
)
def test_a_bad_study_is_refused_with_its_cause(changes, message):
    with pytest.raises(InputError, match=message):
        Study.from_dict({"name": "a", "problems": "lm/01", "methods": "eacop"} | changes)


def test_a_seed_depends_on_the_study_seed_the_problem_and_the_repeat_alone():
    small = seeds(Study("a", "lm/02", "eacop", runs=2, seed=7))
    large = seeds(Study("b", ["lm/01", "lm/02"], ["de", "eacop"], runs=3, seed=7, max_evals=10))
    assert small.items() <= large.items()
    assert len(set(large.values())) == 6
    assert small["lm/02", "eacop", 2] == int(hashlib.sha256(b"7/lm/02/2").hexdigest()[:8], 16)


def test_the_size_counts_each_problem_at_its_own_budget():
    study = Study("a", ["lm/01", "cec2005/f01-d30"], ["eacop", "de"], runs=5)
    assert job_summary(study) == "2 problems × 2 methods × 5 repeats = 20 runs, up to 3,500,000 evaluations."
    assert job_summary(replace(study, max_evals=100)).endswith("up to 2,000 evaluations.")
    assert job_summary(replace(study, max_time=1)).endswith("= 20 runs.")
    timed = Check(info=SimpleNamespace(budget=70), seconds=0.5)
    assert job_summary(Study("a", ["a.py", "b.py"], "eacop", runs=4), [timed], workers=2).endswith(
        "up to 200,280 evaluations. Evaluating your models will take about 70 s on 2 workers."
    )


def test_switching_noise_off_makes_another_version():
    study = Study("a", ["cec2005/f01-d10", "cec2005/f04-d10"], "eacop", noise=False)
    assert [problem.version for problem in planning.plan(study).problems] == ["", "noise off"]


def test_models_of_one_name_are_told_apart_and_broken_ones_refused(tmp_path):
    paths = [tmp_path / folder / "model.py" for folder in "ab"]
    for power, path in enumerate(paths):
        path.parent.mkdir()
        path.write_text(f"from eacop import Problem\nproblem = Problem(lambda x: x[0] ** {power}, [(1, 2)])")
    first, second = planning.plan(Study("a", paths, "eacop")).problems
    assert (first.problem, second.problem) == ("a/model.py", "b/model.py")
    assert first.version != second.version
    paths[0].write_text("\n1 / 0")
    with pytest.raises(InputError, match="line 2"):
        planning.plan(Study("a", paths[0], "eacop"))


def test_time_left_expects_of_each_method_what_it_has_taken():
    groups = [
        Tally(1, 1, "finished", runs=2, evaluations=0, seconds=2, progress=0),
        Tally(2, 1, "queued", runs=4, evaluations=0, seconds=0, progress=0),
        Tally(1, 2, "running", runs=2, evaluations=0, seconds=5, progress=0.5),
    ]
    assert seconds_left(groups) == (4 * 1 + 1.5 * 10) / 2
    assert seconds_left(groups[1:2]) is None


def test_the_study_with_the_fewest_workers_goes_first():
    def queue(running, workers=None, waited=0):
        made = StudyQueue(None, SimpleNamespace(workers=workers))
        made.running, made.served = dict.fromkeys(range(running), 1), made.served - waited
        return made

    huge, capped, new, starved = (
        queue(2),
        queue(1, workers=1),
        queue(0),
        queue(0, waited=2 * PATIENCE_SECONDS),
    )
    new.served += 3600
    queues = [huge, capped, new, starved]
    assert in_turn(queues, capacity=4, busy=3) == [starved, new, huge]
    assert in_turn(queues, capacity=3, busy=3) == [starved]
    assert in_turn(queues, capacity=2, busy=3) == []
