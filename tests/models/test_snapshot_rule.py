"""A snapshot gives the original's answer or stops the run, and its version follows the inputs alone."""

import io
import os
import re
import sys
import zipfile
from pathlib import Path

import pytest
from typer.testing import CliRunner

from eacop import InputError, MethodError, minimize
from eacop.app.cli import app
from eacop.experiments import Study, control
from eacop.experiments.study import method_files
from eacop.experiments.study.stored import problem_refs
from eacop.problems import models
from eacop.storage import results
from support.model_files import python_model, value, write
from support.workspaces import run_study

HEAD = "import glob, json, os, subprocess, sys\nfrom pathlib import Path\nimport numpy as np\n"
CHOICE = "[(0, 2)], integrality=True"
PRICES = {"steel": "9", "copper": "5", "titanium": "1"}
POSIX = pytest.mark.skipif(sys.platform == "win32", reason="the simulator is a shell script")


@pytest.mark.parametrize(
    ("body", "place"),
    [
        ("f = lambda x: np.loadtxt(f'{NAMES[int(x[0])]}.csv')", "m/{}.csv"),
        ("f = lambda x: np.loadtxt(Path(NAMES[int(x[0])], 'price.dat'))", "m/{}/price.dat"),
        ("f = lambda x: np.loadtxt('../data/' + NAMES[int(x[0])])", "data/{}"),
        ("f = lambda x: np.loadtxt(sorted(glob.glob('*.t'), key=len)[int(x[0])])", "m/{}.t"),
        pytest.param(
            "f = lambda x: float(subprocess.getoutput(f'cat {NAMES[int(x[0])]}.csv'))",
            "m/{}.csv",
            marks=POSIX,
        ),
    ],
)
def test_files_that_only_some_designs_read_come_along(tmp_path, body, place):
    data = {place.format(name): price for name, price in PRICES.items()}
    model = python_model(f"{HEAD}NAMES = {list(PRICES)}\n{body}", CHOICE)
    snapshot = models.take(write(tmp_path, {"m/m.py": model, **data, "m/unrelated.csv": "0"}))
    assert len(snapshot.files) == 4
    assert [value(snapshot.load(tmp_path / "cache"), x) for x in range(3)] == [9, 5, 1]


def with_a_rare_input(read):
    """Only at 3 does it read a file, whose name no search of the code can work out."""
    body = f"""
def f(x):
    name = 'erar'[::-1] + '.csv'
    if x[0] == 3:
        {read}
    return 5
"""
    return python_model(HEAD + body, "[(0, 4)], x0=[1]")


@pytest.mark.parametrize(
    ("read", "place"),
    [
        ("return np.loadtxt(name)", "m"),
        ("return np.loadtxt(name) if os.path.exists(name) else 5", "m"),
        ("try: return np.loadtxt(name)\n        except: pass", "m"),
        ("return np.loadtxt(Path('tables', name))", "m/tables"),
        ("return np.loadtxt(Path(str(int(x[0])), 'rare.csv'))", "m/3"),
        ("return np.loadtxt(Path(__file__).parents[1] / 'tables' / name)", "tables"),
    ],
)
def test_a_file_that_was_left_out_stops_the_run(tmp_path, read, place):
    snapshot = models.take(write(tmp_path, {"m/m.py": with_a_rare_input(read), f"{place}/rare.csv": "1"}))
    problem = snapshot.load(tmp_path / "cache")
    assert snapshot.files == ("m.py",)
    with pytest.raises(InputError, match=r"lacks (\S*rare\.csv),.*model_files = \['\1'\]"):
        minimize(problem, x0=[3], max_evals=20)
    assert value(problem, 1) == 5


@POSIX
def test_so_does_one_that_another_program_reads(tmp_path):
    (probe := tmp_path / "probe").write_text("-")
    os.utime(probe, (1, 1))
    if probe.read_text() and probe.stat().st_atime == 1:
        pytest.skip("this file system does not record reading")
    model = with_a_rare_input("subprocess.run(['sh'], input=f'cat {name}'.encode(), capture_output=True)")
    problem = models.take(write(tmp_path, {"m.py": model, "rare.csv": "1"})).load(tmp_path / "cache")
    with pytest.raises(InputError, match=r"lacks rare\.csv"):
        minimize(problem, x0=[3], max_evals=20)


def test_a_file_that_the_original_lacks_too_is_a_failed_point(tmp_path):
    path = write(tmp_path, {"m.py": with_a_rare_input("return np.loadtxt(name)  # alone"), "other.csv": "1"})
    result = minimize(models.take(path).load(tmp_path / "cache"), x0=[3], method="de", max_evals=20, seed=0)
    assert result.fun == 5
    assert "FileNotFoundError" in result.first_failure


def test_a_placeholder_may_be_written_over_or_backed_up(tmp_path):
    model = with_a_rare_input("Path(name).open('a').write('2'); return np.loadtxt(name)")
    snapshot = models.take(write(tmp_path, {"m.py": model, "rare.csv": "stale", "other.csv": ""}))
    problem = snapshot.load(tmp_path / "cache")
    for path in (tmp_path / "cache").rglob("*"):
        if path.is_file() and path.suffix != ".lock":
            path.read_bytes()
    assert (value(problem, 1), value(problem, 3)) == (5, 2)


@pytest.mark.parametrize(
    "body",
    [
        "OUT = 'best.txt'\nf = sum\nif __name__ == '__main__':\n    open(OUT, 'w')",
        "OUT = Path(__file__).parent / 'best.txt'\nf = sum\ndef main():\n    report(OUT)",
        "import helper\nf = helper.f",
        "LOG = 'best.txt'\nf = lambda x: np.savetxt(LOG, x) if x[0] == 3 else 0",
        "f = lambda x: Path('best.txt').write_text('') if x[0] == 3 and os.path.exists('best.txt') else 0",
        "f = lambda x: dump('best.txt') if x[0] > 3 else 0\ndump = lambda name: open(name, 'w').write('')",
        "f = lambda x: subprocess.call([sys.executable, '-S', 'simulator.py', 'best.txt'])",
        "f = lambda x: len(json.load(open('settings.json')))",
    ],
)
def test_an_output_is_no_part_of_the_version(tmp_path, body):
    helper = "OUT = 'best.txt'\nf = sum\ndef keep(x):\n    report(OUT, x)"
    simulator = "import sys\nopen(sys.argv[1], 'w')"
    beside = {"helper.py": helper, "simulator.py": simulator, "settings.json": '{"output": "best.txt"}'}
    path = write(tmp_path, {"m.py": python_model(HEAD + body), **beside})
    before = models.take(path)
    write(tmp_path, {"best.txt": "0.1"})
    assert models.take(path).digest == before.digest
    assert "best.txt" not in before.files


def test_a_private_folder_is_not_swept_up(tmp_path):
    private = {
        "taxes.pdf": "secret",
        "salary.csv": "secret",
        ".ssh/key": "secret",
        "Documents/a.csv": "secret",
    }
    model = python_model(HEAD + "f = lambda x: np.loadtxt('data.csv')")
    snapshot = models.take(write(tmp_path, {"m.py": model, "data.csv": "1", **private}))
    with zipfile.ZipFile(io.BytesIO(snapshot.archive)) as packed:
        everything = b"".join(map(packed.read, packed.namelist())).decode()
    assert snapshot.files == ("data.csv", "m.py")
    assert not any(word in everything for word in ("secret", "taxes", "ssh", "Documents"))


def test_a_copy_of_a_snapshot_has_its_version_and_its_placeholders(tmp_path):
    model = with_a_rare_input("return np.loadtxt(name)  # copied")
    first = models.take(write(tmp_path / "a", {"m.py": model, "rare.csv": "1"}))
    second = models.take(first.unpack(tmp_path / "b"))
    assert (second.digest, second.archive) == (first.digest, first.archive)


@pytest.mark.parametrize("caught", ["Exception", "BaseException"])
def test_a_method_cannot_pass_over_a_file_that_was_left_out(tmp_path, caught):
    method = f"""
def search(evaluator, rng):
    try:
        if evaluator.space.dim == 1:
            open('erar'[::-1] + '.csv')
    except {caught}:
        pass
    evaluator(rng.random((evaluator.max_evals, evaluator.space.dim)))
"""
    snapshot = method_files.take(write(tmp_path / "a", {"mine.py": method, "rare.csv": ""}))
    with pytest.raises(MethodError, match=r"lacks rare\.csv"):
        minimize(sum, [(0, 1)], method=snapshot.unpack(tmp_path / "b"), max_evals=20)


def test_a_study_fails_at_a_file_that_appeared_after_the_version_was_first_stored(workspace, tmp_path):
    model = with_a_rare_input("return np.loadtxt(name)").replace("x[0] == 3", "3 < x[0] < 3.001")
    path = write(tmp_path / "m", {"m.py": model.replace("return 5", "return abs(x[0] - 3.0005)")})
    for name in ("before", "after"):
        run_study(workspace, Study(name, [str(path)], ["de"], runs=1, max_evals=2000), workers=1)
        write(path.parent, {"rare.csv": "-1"})
    before, after = (results.runs_table(workspace, [name]).iloc[0] for name in ("before", "after"))
    assert (before.status, after.status, after.version) == ("finished", "failed", before.version)
    assert "lacks rare.csv" in control.status(workspace, "after").failures[0].error
    environment = {"EACOP_HOME": str(workspace.home)}
    shown = CliRunner().invoke(app, ["status", "before"], env=environment).output
    assert re.search(r"\d+ of [\d,]+ evaluations failed, in 1 run\..*\n.*FileNotFoundError: rare\.csv", shown)

    path.unlink()
    copy = Path(problem_refs(workspace, "before")["m.py"])
    original = copy.read_text()
    copy.write_text("my edit")
    assert Path(problem_refs(workspace, "before")["m.py"]).read_text() == original
    assert copy.read_text() == "my edit"
