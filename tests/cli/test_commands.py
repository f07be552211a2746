"""The command line. Whatever starts, changes or refuses something does so in a real process."""

import csv
import io
import os
import subprocess

import pytest
from typer.testing import CliRunner

from eacop import minimize
from eacop.app.cli import app
from eacop.experiments import control
from eacop.problems import get
from eacop.storage.mlflow import history
from support.dashboard import EACOP

NAME = "[bold]it's mine[/]"


@pytest.fixture(scope="module")
def eacop(shared_workspace):
    def run(*arguments, code=0):
        done = subprocess.run(
            [*EACOP, *map(str, arguments)],
            env={**os.environ, "EACOP_HOME": str(shared_workspace.home)},
            capture_output=True,
            text=True,
            stdin=subprocess.DEVNULL,
        )
        assert done.returncode == code, done.stdout + done.stderr
        assert "Traceback" not in done.stderr
        return done.stdout if code == 0 else done.stdout + done.stderr

    return run


@pytest.fixture(scope="module")
def read(shared_workspace):
    """Commands that only look are spared the start of a process."""

    def run(*arguments):
        environment = {"EACOP_HOME": str(shared_workspace.home)}
        done = CliRunner().invoke(app, arguments, env=environment, catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return done.stdout

    return run


def exported(read, name):
    return list(csv.DictReader(io.StringIO(read("export", name, "--format", "csv"))))


def test_run_waits_ranks_logs_and_extends(eacop, read, shared_workspace):
    flags = "--problem Branin --problem lm/0[23] --method eacop --method de --runs 2 --max-evals 400 --seed 0"
    assert "Mean rank" in eacop("run", "--name", NAME, *flags.split())
    query = history.Query((history.experiments(shared_workspace)[NAME],))
    assert len(history.search(shared_workspace, query).runs) == 12
    assert f"{NAME}: finished" in read("status", NAME)
    assert NAME in read("status")

    rows = exported(read, NAME)
    last = rows[-1]
    again = minimize(get(last["problem"]), method=last["method"], max_evals=400, seed=int(last["seed"]))
    assert float(last["objective"]) == again.fun

    eacop("extend", NAME, "--runs", 3)
    extended = exported(read, NAME)
    assert len(extended) == 18
    assert {row["seconds"] for row in rows} < {row["seconds"] for row in extended}


def test_detach_cancel_and_delete(eacop, read, shared_workspace):
    assert "background" in eacop(
        "run", "-n", "long", "-p", "lm/40", "--max-evals", 10**8, "--runs", 1, "--detach"
    )
    eacop("cancel", "long")
    assert "long: cancelled" in read("status", "long")
    eacop("delete", "long", code=1)
    eacop("delete", "long", "--yes")
    assert "long" not in [study.name for study in control.list_studies(shared_workspace)]


def test_check_says_what_is_wrong_with_a_method(eacop, tmp_path):
    path = tmp_path / "mine.py"
    path.write_text("def search(evaluator, rng, size=40):\n    evaluator([[2] * evaluator.space.dim] * size)")
    said = eacop("check", path, code=1)
    for words in ("size", "ignores its seed", "leaves the bounds", "returned after 40 of 1,200"):
        assert words in said


def test_a_study_file_with_a_model_beside_it(eacop, read, tmp_path):
    (tmp_path / "peak.py").write_text(
        "from eacop import Problem\nproblem = Problem(lambda x: 3 - x[0] ** 2, [(-1, 2)], sense='max')\n"
    )
    (tmp_path / "study.toml").write_text(
        'name = "filed"\nproblems = ["peak.py"]\nmethods = ["eacop"]\nruns = 9\nmax_evals = 500\n'
    )
    eacop("run", tmp_path / "study.toml", "--runs", 1)
    (row,) = exported(read, "filed")
    assert float(row["objective"]) == pytest.approx(3)


def test_a_broken_model_is_refused_with_its_line(eacop, tmp_path):
    (tmp_path / "broken.py").write_text(
        "from eacop import Problem\n\nproblem = Problem(lambda x: rate, [(0, 1)])\n"
    )
    for command in (["run", "--problem"], ["check"]):
        assert "broken.py, line 3" in eacop(*command, tmp_path / "broken.py", code=1)


def test_reproduce_carries_on_and_does_not_set_a_cut_protocol_against_the_paper(eacop, read):
    cut = ["reproduce", "lm", "--runs", 1, "--max-evals", 300]
    first = eacop(*cut)
    assert "Different problems solved" in first
    assert "761" not in first
    assert "\nde " in eacop(*cut, "--method", "de")
    assert len(exported(read, "reproduce-lm")) == 80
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
def test_mistakes_get_advice(eacop, arguments, advice):
    assert advice in eacop(*arguments.split(), code=1)


def test_listings(read):
    assert "never-solved" in read("problems")
    assert "reconstruction" in read("problems", "bio/drying").lower()
    assert "nchange" in read("methods")


def test_the_case_studies_are_laid_out_like_the_paper_s_without_its_values(eacop):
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


def test_the_other_protocols_print_their_measures(eacop):
    cut = ["--runs", 1, "--max-evals", 50]
    assert "Mean best gap" in eacop("reproduce", "cec2005", *cut)
    assert "eacop:nchange=none" in eacop("reproduce", "nchange", *cut, "-m", "eacop:nchange=none")
