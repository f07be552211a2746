"""The command line."""

import csv
import io
import subprocess

import pytest

from eacop import minimize
from eacop.experiments import control
from eacop.problems import get
from eacop.storage.mlflow import history
from support.commands import EACOP, eacop
from support.workspaces import in_process

NAME = "[bold]it's mine[/]"


@pytest.fixture(autouse=True)
def _home(shared_workspace, monkeypatch):
    monkeypatch.setenv("EACOP_HOME", str(shared_workspace.home))


def as_a_process(*arguments):
    return subprocess.check_output([*EACOP, *map(str, arguments)], text=True, stdin=subprocess.DEVNULL)


def exported(name):
    return list(csv.DictReader(io.StringIO(eacop("export", name, "--format", "csv"))))


def test_run_waits_ranks_logs_and_extends(shared_workspace):
    flags = "--problem Branin --problem lm/0[23] --method eacop --method de --runs 2 --max-evals 400 --seed 0"
    assert "Mean rank" in as_a_process("run", "--name", NAME, *flags.split())
    query = history.Query((history.experiments(shared_workspace)[NAME],))
    assert len(history.search(shared_workspace, query).runs) == 12
    assert f"{NAME}: finished" in eacop("status", NAME)
    assert NAME in eacop("status")

    rows = exported(NAME)
    last = rows[-1]
    again = minimize(get(last["problem"]), method=last["method"], max_evals=400, seed=int(last["seed"]))
    assert float(last["objective"]) == again.fun

    with in_process():
        eacop("extend", NAME, "--runs", 3)
    extended = exported(NAME)
    assert len(extended) == 18
    assert {row["seconds"] for row in rows} < {row["seconds"] for row in extended}


def test_detach_cancel_and_delete(shared_workspace):
    assert "background" in eacop(
        "run", "-n", "long", "-p", "lm/40", "--max-evals", 10**8, "--runs", 1, "--detach"
    )
    eacop("cancel", "long")
    assert "long: cancelled" in eacop("status", "long")
    eacop("delete", "long", code=1)
    eacop("delete", "long", "--yes")
    assert "long" not in [study.name for study in control.list_studies(shared_workspace)]


def test_check_says_what_is_wrong_with_a_method(tmp_path):
    path = tmp_path / "mine.py"
    path.write_text("def search(evaluator, rng, size=40):\n    evaluator([[2] * evaluator.space.dim] * size)")
    said = eacop("check", path, code=1)
    for words in ("size", "ignores its seed", "leaves the bounds", "returned after 40 of 1,200"):
        assert words in said


@in_process()
def test_a_study_file_with_a_model_beside_it(tmp_path):
    (tmp_path / "peak.py").write_text(
        "from eacop import Problem\nproblem = Problem(lambda x: 3 - x[0] ** 2, [(-1, 2)], sense='max')\n"
    )
    (tmp_path / "study.toml").write_text(
        'name = "filed"\nproblems = ["peak.py"]\nmethods = ["eacop"]\nruns = 9\nmax_evals = 500\n'
    )
    eacop("run", tmp_path / "study.toml", "--runs", 1)
    (row,) = exported("filed")
    assert float(row["objective"]) == pytest.approx(3)


def test_a_broken_model_is_refused_with_its_line(tmp_path):
    (tmp_path / "broken.py").write_text(
        "from eacop import Problem\n\nproblem = Problem(lambda x: rate, [(0, 1)])\n"
    )
    for command in (["run", "--problem"], ["check"]):
        assert "broken.py, line 3" in eacop(*command, tmp_path / "broken.py", code=1)


@in_process()
def test_reproduce_carries_on_and_does_not_set_a_cut_protocol_against_the_paper():
    cut = ["reproduce", "lm", "--runs", 1, "--max-evals", 300]
    first = eacop(*cut)
    assert "Different problems solved" in first
    assert "761" not in first
    assert "\nde " in eacop(*cut, "--method", "de")
    assert len(exported("reproduce-lm")) == 80
    assert "another --name" in eacop(*cut, "--seed", 1, code=1)


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ("run --problem Brannin", "'Branin'"),
        ("run --problem Branin --method cmaes", "'cma-es'"),
        ("run --problem Branin --method eacop:nchang=3", "'nchange'"),
        ("run --problem Branin --runs 0", "runs"),
        ("run", "--problem"),
        ("run nowhere.toml", "nowhere.toml"),
        ("status nothing", "nothing"),
        ("reproduce cec", "cec2005"),
    ],
)
def test_mistakes_get_advice(arguments, advice):
    assert advice in eacop(*arguments.split(), code=1)


def test_listings():
    assert "never-solved" in eacop("problems")
    assert "reconstruction" in eacop("problems", "bio/drying").lower()
    assert "nchange" in eacop("methods")


@in_process()
def test_the_case_studies_are_laid_out_like_the_paper_s_without_its_values():
    # Searches of one evaluation end within the budget however the processor rounds.
    methods = ["-m", "eacop", "-m", "multistart:local_evals=1"]
    shown = eacop("reproduce", "bioprocess", "--runs", 1, "--max-evals", 300, *methods)
    for title in (
        "Table 5",
        "Table 6",
        "Figure 6",
        "Figure 7",
        "reconstruction",
        "EACOP, then G-CMA-ES, then SSm, then DE",
    ):
        assert title in shown
    assert "1537.8" not in shown
    assert "0.2001" not in shown


@in_process()
def test_the_other_protocols_print_their_measures():
    cut = ["--runs", 1, "--max-evals", 50]
    assert "Mean best gap" in eacop("reproduce", "cec2005", *cut)
    assert "eacop:nchange=none" in eacop("reproduce", "nchange", *cut, "-m", "eacop:nchange=none")
