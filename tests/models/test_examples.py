"""The examples and the tutorial, as they stand."""

import re
import shlex
import shutil
from importlib.util import find_spec

import numpy as np
import pytest

from eacop import minimize
from eacop.experiments import Study, control
from eacop.problems import get, models
from eacop.problems.models.folder import ModelFolder
from eacop.storage import results
from support.checks import checking_here
from support.commands import eacop
from support.model_files import EXAMPLES, write
from support.searching import BLACK_BOX
from support.workspaces import in_process, run_in_process


def test_alpha_pinene_reaches_the_published_optimum():
    problem = get(EXAMPLES / "alpha_pinene" / "alpha_pinene.toml")
    reference = problem.evaluate([[1e-4] * 5, [5e-5, 3e-5, 2e-5, 3e-4, 4e-5], [0.5] * 5]).objective
    assert reference == pytest.approx([8028.982408, 250.2159412, 47581.445], rel=1e-6)
    assert minimize(problem, seed=0).fun == pytest.approx(19.8722, abs=1e-4)


def test_ethanol_reaches_the_published_optimum():
    problem = get(EXAMPLES / "ethanol" / "ethanol.toml")
    reference = problem.evaluate([[3] * 10, [12, 0] * 5])
    assert reference.objective == pytest.approx([12470.89117, 26880.2795], rel=1e-6)
    assert reference.ineq[:, 0] == pytest.approx([-28, 134])
    # It has several local optima, so take the first of a few runs that finds the best.
    runs = (minimize(problem, method="multistart", target=20316.05, seed=seed) for seed in range(10))
    assert next(run for run in runs if run.success).fun == pytest.approx(20316.1, abs=0.05)


def test_the_fermentation_recovers_the_values_behind_its_data():
    result = minimize(get(EXAMPLES / "fermentation" / "fermentation.toml"), seed=0)
    assert result.x == pytest.approx([0.45, 1.5, 0.5], rel=0.05)


@pytest.mark.parametrize(("name", "behind"), [("dosing", [1.1, 3.2, 45]), ("warming", [0.012, 65_000])])
def test_doses_and_a_logged_temperature_recover_the_values_behind_their_data(name, behind):
    result = minimize(get(EXAMPLES / name / f"{name}.toml"), max_evals=3000, seed=0)
    assert (result.x, result.warnings) == (pytest.approx(behind, rel=0.05), ())


def test_the_enzyme_recovers_the_values_behind_its_data():
    pytest.importorskip("roadrunner")
    result = minimize(get(EXAMPLES / "enzyme" / "enzyme.yaml"), max_evals=2000, seed=0)
    assert result.x[:3] == pytest.approx([1.2, 3, 0.08], rel=0.15)


def test_the_reactor_matches_a_grid_search():
    temperature, time = np.meshgrid(np.linspace(300, 400, 1001), np.geomspace(0.1, 60, 1001))
    first, second = (time * k * np.exp(-e / 8.314 / temperature) for k, e in [(2e7, 5e4), (4e9, 7.5e4)])
    best = (2 * first / (1 + first) / (1 + second))[first >= 9].max()
    result = minimize(get(EXAMPLES / "reactor" / "reactor.py"), seed=0)
    assert best <= result.fun <= 1.001 * best


def test_every_kind_runs_with_every_method_and_outlives_its_files(shared_workspace, tmp_path):
    paths = ModelFolder(shutil.copytree(EXAMPLES, tmp_path / "copies")).entries()
    alike = ("alpha_pinene", "dosing", "michaelis_menten")
    paths = [
        path
        for path in paths
        if path.stem not in alike and (path.suffix != ".yaml" or find_spec("roadrunner"))
    ]
    run_in_process(shared_workspace, Study("kinds", paths, BLACK_BOX, runs=1, max_evals=150))
    shutil.rmtree(tmp_path / "copies")
    runs = results.runs_table(shared_workspace, ["kinds"])
    assert runs.status.tolist() == ["finished"] * len(paths) * len(BLACK_BOX)
    for run in runs.drop_duplicates("problem").itertuples():
        x = results.run_detail(shared_workspace, run.run_id).x
        with checking_here():
            solution = models.solution(control.source_of(shared_workspace, run.run_id), x)
        assert solution.objective == run.objective
        assert solution.panels


def test_the_reference_pages_model(tmp_path):
    page = (EXAMPLES.parent / "docs" / "models.md").read_text(encoding="utf-8")
    problem = get(write(tmp_path, {"m.toml": re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1]}))
    # The mass X V grows as 10 exp(0.1 t), whatever the feed.
    assert problem.evaluate([1] * 10).objective == pytest.approx([10 * np.exp(2.4) - 2.4])


def tutorial(part):
    """The text of its first or second half, and that half's blocks by language."""
    text = (EXAMPLES.parent / "docs" / "tutorial.md").read_text(encoding="utf-8").split("## 5.")[part]
    return " ".join(text.split()), dict(re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL))


@pytest.mark.filterwarnings("ignore:Some measurements lie too far")
def test_the_tutorials_cycle(workspace, tmp_path, monkeypatch):
    text, blocks = tutorial(1)
    monkeypatch.chdir(shutil.copytree(EXAMPLES / "fed_batch", tmp_path / "copy"))
    monkeypatch.setenv("EACOP_HOME", str(workspace.home))
    script = {}
    exec(blocks["python"], script)
    fitted, best, plan = script["fitted"], script["best"], script["plan"]
    behind = [0.35, 0.8, 40, 0.45, 0.25, 0.03]
    assert (abs(fitted.x[:6] - behind) < 3 * fitted.stderr[:6]).all()
    assert [each.passed for each in fitted.validations] == [True]
    said = re.search(r"is (\S+) g/h, with a 95% interval from (\S+) to (\S+)\. .* chance of (\d+)%", text)
    chance = best.tables["Limits"]["Chance that it is broken"][1]
    *figures, percent = map(float, said.groups())
    assert [*figures, percent / 100] == pytest.approx([best.fun, *best.interval, chance], abs=0.01)
    errors = plan.tables["Standard errors"].set_index("Parameter")
    assert errors.Expected.beta < errors.Now.beta / 2
    with in_process():
        for command in blocks["sh"].splitlines():
            eacop(*shlex.split(command)[1:], *["--max-evals", 300] * ("design" in command))
    assert {"recipe.xlsx", "front.html", "sheet.xlsx"} <= {
        each.name for each in (tmp_path / "copy").iterdir()
    }


def test_the_tutorials_fit(shared_workspace, tmp_path, monkeypatch, capsys):
    _, blocks = tutorial(0)
    write(tmp_path, {"growth.csv": blocks["csv"], "growth.toml": blocks["toml"]})
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("EACOP_HOME", str(shared_workspace.home))
    with in_process():
        printed = eacop(*shlex.split(blocks["sh"])[1:])
    script = {}
    exec(blocks["python"], script)
    table = [line.split() for line in blocks["text"].splitlines()]
    for output in (printed, capsys.readouterr().out):
        assert [row for row in table if row not in map(str.split, output.splitlines())] == []
    low, high = script["result"].intervals.T
    assert (low < [0.45, 1.5, 0.5]).all()
    assert (high > [0.45, 1.5, 0.5]).all()
    assert "1.425 to 1.634" in (tmp_path / "report.html").read_text(encoding="utf-8")
