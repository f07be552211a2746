"""Our export as iohinspector reads it, and the way from one command to the other."""

import io
import zipfile

import numpy as np
import pytest
from typer.testing import CliRunner

from eacop import InputError
from eacop.app.cli import app
from eacop.experiments import Study, compare, control
from eacop.experiments.exchange.importing.logs import read_logs
from support.benchmark_logs import coco_folder, contents, tarred
from support.run_tables import AWKWARD_NAMES, FAILED, awkward_runs, infeasible, runs_of, trace
from support.workspaces import in_process, run_study

iohinspector = pytest.importorskip("iohinspector")

BUDGET = 1500
PROBLEMS = ["bbob/f01-i01-d02", "bbob/f01-i02-d02", "bbob/f01-i01-d03", "bbob/f08-i01-d02", "lm/01"]


@pytest.fixture(scope="module", autouse=True)
def _no_background_processes():
    with in_process():
        yield


@pytest.fixture(scope="module")
def workspace(shared_workspace):
    study = Study("ours", PROBLEMS, ["eacop", "de"], runs=2, max_evals=BUDGET)
    run_study(shared_workspace, study)
    profits = {"a": [8.0, 9.0, FAILED, infeasible(20.0, 1.0), {"objective": 7.0, "evaluations": 600}]}
    curves = [
        trace((1, 30, 2), (40, 5), (300, 8)),
        trace((3, 2), (500, 9)),
        trace((1, 9.5)),
        trace((1, 20, 1)),
    ]
    runs = runs_of({"profit": profits}, sense="max", best_known=10.0)
    control.import_study(shared_workspace, "troubled", runs, [*curves, None])
    return shared_workspace


@pytest.fixture
def eacop(workspace):
    def invoke(*arguments):
        environment = {"EACOP_HOME": str(workspace.home)}
        result = CliRunner().invoke(app, list(map(str, arguments)), env=environment, catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result

    return invoke


def inspected(folder):
    manager = iohinspector.DataManager()
    manager.add_folder(str(folder))
    return manager


def test_iohinspector_finds_our_fixed_budget_values_and_running_times(eacop, workspace, tmp_path):
    eacop("export", "ours", "--format", "ioh", "--output", tmp_path / "out")
    manager = inspected(tmp_path / "out")
    assert manager.overview["evals"].to_list() == [BUDGET] * 20
    (branin,) = {function.id for function in manager.functions if function.name == "Branin"}
    places = [(1, 1, 2), (1, 2, 2), (1, 1, 3), (8, 1, 2), (branin, 1, 2)]
    rewound = {budget: compare("ours", budget=budget, workspace=workspace).runs for budget in (1, 37, 1230)}
    final, finite = compare("ours", workspace=workspace), 0
    times = {gap: final.running_times(gap) for gap in (1.0, 1e-3)}
    for problem, (function, instance, dimension) in zip(PROBLEMS, places, strict=True):
        chosen = manager.select(function_ids=[function], instances=[instance], dimensions=[dimension])
        data = chosen.load(include_meta_data=True)
        run = final.runs[final.runs.problem == problem].iloc[0]
        # BBOB's values are written as gaps, as ioh writes them.
        shift = 0.0 if function == branin else run.best_known
        for budget, runs in rewound.items():
            ours = (runs.objective[runs.problem == problem] - shift).groupby(runs.method)
            theirs = iohinspector.turbo_align(data, [budget]).to_pandas().groupby("algorithm_name").raw_y
            assert theirs.agg(sorted).to_dict() == ours.agg(sorted).to_dict()
        ours = (final.runs.objective[final.runs.problem == problem] - shift).groupby(final.runs.method).mean()
        theirs = (
            iohinspector.metrics.aggregate_convergence(data, eval_max=10 * BUDGET)
            .groupby("algorithm_name")["mean"]
            .last()
        )
        assert theirs.to_dict() == pytest.approx(ours.to_dict(), rel=1e-12, abs=0)
        for gap, table in times.items():
            target = run.best_known - shift + gap
            theirs = iohinspector.metrics.aggregate_running_time(
                data, f_min=target, f_max=target, scale_f_log=False, eval_max=BUDGET
            )
            ours = table[table.problem == run.problem_name].set_index("method").ert
            assert theirs.set_index("algorithm_name").ERT.to_dict() == pytest.approx(ours.to_dict())
            finite += np.isfinite(ours).sum()
    assert finite


def test_maximised_failed_infeasible_and_curveless_runs_count_there_as_here(eacop, workspace, tmp_path):
    said = eacop("export", "troubled", "--format", "ioh", "--output", tmp_path).stderr
    assert all(cause in said for cause in ("failed or are missing: 1", "feasible point: 1", "no curve: 1"))
    assert (tmp_path / "README.txt").read_text() in said
    data = inspected(tmp_path).load(include_meta_data=True)
    for budget, expected in ((2, []), (39, [2]), (599, [8, 9]), (1000, [7, 8, 9])):
        values = sorted(iohinspector.turbo_align(data, [budget])["raw_y"])
        assert values == [-np.inf] * (5 - len(expected)) + expected
    theirs = iohinspector.metrics.aggregate_running_time(
        data, f_min=7, f_max=7, scale_f_log=False, eval_max=1000, maximization=True
    )
    ours = compare("troubled", workspace=workspace).running_times(gap=3)
    assert theirs.ERT.tolist() == ours.ert.tolist() == [(300 + 500 + 1000 + 1000 + 600) / 3]


@pytest.mark.parametrize("budget", [None, 37])
def test_an_export_imports_to_the_same_problems_and_results(budget, workspace, tmp_path):
    ours = compare("ours", budget=budget, workspace=workspace)
    ours.export(tmp_path / "out.zip", "ioh")
    kept = ["problem", "method", "run", "problem_name", "sense", "dimension", "best_known", "evaluations"]
    before, after = (runs.sort_values(kept[:3]) for runs in (ours.runs, read_logs(tmp_path / "out.zip").runs))
    assert after[kept].to_numpy().tolist() == before[kept].to_numpy().tolist()
    assert after.objective.tolist() == pytest.approx(before.objective.tolist(), rel=1e-15)


def test_names_stay_text_and_out_of_paths(eacop, workspace):
    control.import_study(workspace, "awkward", awkward_runs())
    content = eacop("export", "awkward", "--format", "ioh").stdout_bytes
    assert not set("".join(zipfile.ZipFile(io.BytesIO(content)).namelist())) & set("<>=*|'\"$@ ")
    runs = read_logs(("awkward.zip", content)).runs
    assert (set(runs.method), set(runs.problem)) == (set(AWKWARD_NAMES), {"@profit;<i>", "007"})
    assert sorted(runs.objective[runs.sense == "max"].dropna()) == [
        -1e-300,
        0.2,
        0.3,
        0.1 + 0.2,
        1 / 3,
        1e17 + 16,
    ]


def test_nothing_is_overwritten_or_made_up(eacop, workspace, tmp_path):
    (tmp_path / "kept.zip").write_text("mine")
    for path in (tmp_path, tmp_path / "kept.zip"):
        with pytest.raises(InputError, match="already exists"):
            eacop("export", "ours", "--format", "ioh", "--output", path)
    control.import_study(workspace, "bare", runs_of({"p": {"a": [1.0]}}, evaluations=None))
    for arguments, cause in (
        (["bare"], "do not state their evaluations"),
        (["ours", "--by-time"], "not time"),
    ):
        with pytest.raises(InputError, match=cause):
            eacop("export", *arguments, "--format", "ioh", "--output", tmp_path / "new")
    assert contents(tmp_path) == {"kept.zip": b"mine"}


def test_cocos_archive_is_ranked_beside_our_runs(eacop, workspace, tmp_path):
    folder, made = coco_folder(tmp_path, instances="1", functions="1,8", dimensions="1")
    (tmp_path / "theirs.tar.gz").write_bytes(tarred(contents(folder))[1])
    assert "2 runs of 1 method on 2 problems" in eacop("import", folder, "--preview").stdout
    with pytest.raises(InputError, match="--sense is for tables"):
        eacop("import", folder, "--sense", "max")
    assert "eacop's BBOB problems" in eacop("import", tmp_path / "theirs.tar.gz").stderr
    runs = compare("ours", "theirs", shared_only=True, budget=100, workspace=workspace).runs
    assert runs.groupby("problem").method.nunique().to_dict() == {PROBLEMS[0]: 3, PROBLEMS[3]: 3}
    expected = [values[:100].min() for _, values in made]
    assert runs.objective[runs.method == "walk, v2"].tolist() == pytest.approx(expected, rel=1e-9)
