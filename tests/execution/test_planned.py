"""Studies of a model's variants: sweeps, best recipes, and the fits that they rest on."""

import hashlib
import shutil
from pathlib import Path

import pytest

from eacop import InputError, minimize
from eacop.experiments import Study, control, fit_report
from eacop.experiments.study.basis import basis_of, estimates_of, resting_on
from eacop.experiments.study.stored import changes, model_paths
from eacop.problems import get
from eacop.problems.models import Snapshot, archive
from eacop.problems.models.scope import scopes
from eacop.problems.models.variant import Variant
from eacop.storage import results
from eacop.storage.database import queue
from eacop.storage.database.values import RunReport, RunStatus
from support.commands import eacop
from support.model_files import write
from support.stored_runs import assert_logged_once, logged
from support.tank import FIT_ALONE, TANK, best, data
from support.workspaces import in_process, log_here, without_logger


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def runs(workspace, name):
    return results.runs_table(workspace, [name])


def basis(workspace, name):
    return basis_of(workspace, results.ids_of_runs(workspace, name)[0])


def names(workspace):
    return [study.name for study in control.list_studies(workspace)][::-1]


@pytest.fixture
def model(tmp_path):
    return write(tmp_path / "a, b=c", {"tank.toml": TANK, "data.csv": data(0.5)}).resolve()


@pytest.fixture
def here():
    with in_process():
        yield


def test_a_recipe_is_fitted_first_once_and_stops_by_itself(workspace, model, here):
    without_logger(workspace)
    seen = []
    name = control.submit_planned(workspace, model, "control", on_fit=seen.append)
    again = control.submit_planned(workspace, f"{model}:u_max=1 3", "control", on_fit=pytest.fail)
    assert names(workspace) == ["tank", "tank recipe", "tank recipe 2"]
    assert {status.name for status in seen} == {"tank"}
    table = results.runs_table(workspace, [name, again])
    assert table.problem.tolist() == ["tank.toml:task=control", "tank.toml:u_max=1", "tank.toml:u_max=3"]
    assert table.problem_name.tolist() == ["Tank (best recipe)", "Tank (u_max = 1)", "Tank (u_max = 3)"]
    assert table.objective.tolist() == [best(2), best(1), best(3)]
    assert {*table.reason} == {"solver"}
    assert {*model_paths(workspace, again).values()} == {model}
    assert [study.name for study in resting_on(workspace, "tank")] == [again, name]

    # The newest study is logged first, so the fit has to jump the queue.
    log_here(workspace)
    [fit], found = logged(workspace, "tank"), logged(workspace, again)
    for each in names(workspace):
        assert_logged_once(workspace, each)
    for run in found:
        tags = [run.data.tags[f"eacop.{key}"] for key in ("task", "fit_study", "fit_run_id", "fit_run")]
        assert tags == ["control", "tank", fit.info.run_id, fit.data.tags["eacop.run"]]
        assert float(run.data.params["estimate.k"]) == fit.data.metrics["parameter.k"]
    assert sorted(float(run.data.params["value.u_max"]) for run in found) == [1, 3]
    assert "eacop.task" not in fit.data.tags


def test_a_model_without_data_needs_no_fit(workspace, model, here):
    before, _, after = TANK.replace("[unknowns]\nk = [0.01, 5]", "k = 1").partition("[fit]")
    model.write_text(before + after[after.index("[control]") : after.index("[design]")])
    name = control.submit_planned(workspace, model, "control")
    assert names(workspace) == [name]
    assert runs(workspace, name).objective.tolist() == [best(2, k=1)]
    assert basis(workspace, name) is None
    with pytest.raises(InputError, match=r"has no \[design\] table"):
        control.submit_planned(workspace, model, "design")
    with pytest.raises(InputError, match=r"has no \[fit\] table"):
        control.submit_planned(workspace, model, "control", fit=name)


def test_a_sweep_is_an_ordinary_study_that_outlasts_its_fit(workspace, model, tmp_path, here):
    control.submit(workspace, Study("sweep", f"{model}:u_max=1 3,g=3 6", "eacop-plus", runs=1, max_evals=300))
    first = runs(workspace, "sweep")
    assert first.problem.tolist() == [f"tank.toml:u_max={u},g={g}" for u in (1, 3) for g in (3, 6)]
    assert (first.objective / [1, 2, 1, 2]).tolist() == [best(1), best(1), best(3), best(3)]

    control.delete_study(workspace, "tank")
    model.with_name("data.csv").write_text(data(0.9))
    assert control.submit_fit(workspace, model) == "tank"
    edit(model, "end_time = 2", "end_time = 3")
    assert basis(workspace, "sweep")[:2] == ("tank", None)
    assert changes(workspace, "sweep").startswith("tank.toml or its data have changed")

    (file := tmp_path / "from file.toml").write_text(control.study_toml(workspace, "sweep"))
    columns = ["problem", "version", "seed", "objective"]
    for name in (
        control.submit(workspace, Study.from_toml(file), numbered=True),
        control.run_again(workspace, "sweep"),
    ):
        assert runs(workspace, name)[columns].equals(first[columns])
    part = control.run_again(workspace, "sweep", run_ids=[first.run_id[2]])
    assert control.extend(workspace, part, runs=2, methods=["de"]) == 3
    assert {*runs(workspace, part).version} == {first.version[2]}
    assert control.stored_study(workspace, part).problems == (f"{model}:task=control,fit=sweep,u_max=3,g=3",)


def test_what_is_set_settles_the_task(workspace, model, here):
    def planned(*options):
        return control.plan_study(workspace, Study("s", [f"{model}:{each}" for each in options], "de"))

    plan = planned("loss=0.1", "task=fit", "task=fit,loss=0.1")
    assert [each.problem for each in plan.problems] == ["tank.toml:loss=0.1", "tank.toml"]
    assert (plan.notes, names(workspace)) == ((), [])
    for options, complaint in {
        "umax=1": "no value called 'umax'. Did you mean 'u_max'",
        "task=fit,u_max=1": r"Only \[control\] does",
        "task=recipe": r"no \[recipe\] table, only \[fit\], \[control\] and \[design\]",
        "task=fit,fit=tank": "rests on no other fit",
    }.items():
        with pytest.raises(InputError, match=complaint):
            planned(options)
    with pytest.raises(InputError, match=r"Only \[control\] does"):
        control.submit_fit(workspace, f"{model}:u_max=1")
    assert names(workspace) == []

    plan = planned("loss=0.1,u_max=1", "fit=tank", "volume=2")
    assert [each.variant.task for each in plan.snapshots] == ["control", "control", "design"]
    assert "so the best recipe is sought" in plan.notes[0]
    assert "the fit 'tank'" in plan.notes[1]


@pytest.mark.parametrize(
    ("old", "new", "outdated"),
    [
        ('name = "Tank"', '# A remark\nname = "Vat"\ndescription = "New"', ""),
        ("A0 = 5", "A0 = 5.0\nspare = 7", ""),
        ("k = [0.01, 5]", "k = { Lower = 0.01, upper = 5 }", ""),
        ("samples = 1", "samples = 2", ""),
        ("volume = 1", "volume = 2", ""),
        ("g = 3", "g = 4", "recipe"),
        ('profit = "g * A"', 'profit = "g * A - u"', "recipe"),
        ("steps = 1", "steps = 2", "recipe"),
        ("k = [0.01, 5]", "k = [0.01, 0.4]", "fit"),
        ("inputs = { u = 1 }", "inputs = { u = 2 }", "fit"),
        ("A0 = 5", "A0 = 6", "fit recipe"),
        ("loss = 0", "loss = 0.1", "fit recipe"),
        ("(k + loss) * A", "(k + loss) * A^2", "fit recipe"),
        ("[rates]", "[rates", "fit recipe"),
    ],
)
def test_an_edit_outdates_only_what_depends_on_it(stored_recipe, old, new, outdated):
    workspace, model = stored_recipe
    model.write_text(TANK)
    edit(model, old, new)
    assert " ".join(name for name in ("fit", "recipe") if changes(workspace, name)) == outdated
    assert bool(basis(workspace, "recipe").superseded) == ("fit" in outdated)


@pytest.fixture(scope="module")
def stored_recipe(shared_workspace, tmp_path_factory):
    """The model is fitted before it has a goal."""
    model = write(tmp_path_factory.mktemp("tank"), {"tank.toml": FIT_ALONE, "data.csv": data(0.5)})
    with in_process():
        control.submit_fit(shared_workspace, model, name="fit")
        model.write_text(TANK)
        control.submit_planned(shared_workspace, model, "control", name="recipe", on_fit=pytest.fail)
    return shared_workspace, model


def test_the_fed_batch_fit_depends_on_its_feed_and_not_on_the_least_yield(tmp_path):
    model = Path(
        shutil.copytree(Path(__file__).parents[2] / "examples" / "fed_batch", tmp_path / "m"),
        "fed_batch.toml",
    )
    before = scopes(model)
    for old, touched in {"Y_min = ": ["control"], "Sf = ": ["fit", "control", "design"]}.items():
        edit(model, f"\n{old}", f"\n{old}1 # ")
        assert [task for task, scope in scopes(model).items() if scope != before[task]] == touched


def test_python_takes_a_stored_fit_and_the_same_references(stored_recipe):
    workspace, model = stored_recipe
    model.write_text(TANK)
    report = fit_report("fit", workspace=workspace)
    assert minimize(get(f"{model}:u_max=3", fit=report), seed=0).fun == best(3)
    assert estimates_of(workspace, None, model).x == report.result.x.tolist()
    assert get(f"{model}:loss=0.1").residuals
    for ref, complaint in {
        "u_max=3": "fitted first",
        "loss=1 2": "2 problems",
        "fit=fit": "fit_report",
    }.items():
        with pytest.raises(InputError, match=complaint):
            get(f"{model}:{ref}")


def test_a_recipe_is_superseded_by_other_estimates_and_made_again(workspace, model, here):
    name = control.submit_planned(workspace, f"{model}:u_max=3", "control")
    control.submit_fit(workspace, model, seed=1)
    control.submit_fit(workspace, f"{model}:loss=0.2")
    assert basis(workspace, name) == ("tank", results.ids_of_runs(workspace, "tank")[0], "")

    model.with_name("data.csv").write_text(data(0.9))
    assert "data or settings have changed" in basis(workspace, name).superseded
    earlier = control.submit_planned(workspace, model, "control", fit="TANK")
    assert runs(workspace, earlier).objective.tolist() == [best(2)]
    assert "have changed" in basis(workspace, earlier).superseded

    again = control.plan_again(workspace, name)
    assert runs(workspace, again).objective.tolist() == [best(3, k=0.9)]
    assert (control.info(workspace, again).preset, basis(workspace, again).superseded) == ("control", "")
    assert f"superseded by {basis(workspace, again).study!r}" in basis(workspace, name).superseded
    assert basis(workspace, control.run_again(workspace, name)).study == "tank"


def test_a_fit_that_comes_first_leaves_the_study_its_name(workspace, model, here):
    control.submit_planned(workspace, model, "control", name="tank")
    assert names(workspace) == ["tank fit", "tank"]


def test_the_fit_is_found_among_rivals_and_for_a_copy(workspace, model, tmp_path, here):
    (rival := model.with_name("rival.toml")).write_text(TANK.replace("(k + loss) * A", "k * A^2"))
    name = control.submit_fit(workspace, rival, model)
    copy = Path(shutil.copytree(model.parent, tmp_path / "copy"), model.name)
    for path, fit in ((model, None), (model, name), (copy, None), (copy, name)):
        assert estimates_of(workspace, fit, path).x == pytest.approx([0.5], rel=1e-2)
    assert estimates_of(workspace, None, rival).x != pytest.approx([0.5], rel=1e-2)


def test_a_named_fit_that_will_not_do_is_refused(workspace, model, here, monkeypatch):
    def refused(fit, complaint):
        with pytest.raises(InputError, match=complaint):
            control.submit_planned(workspace, model, "control", fit=fit)

    refused("none", "no study 'none'")
    control.submit(workspace, Study("benchmark", "lm/01", "de", runs=1, max_evals=50))
    refused("benchmark", "is no fit of tank.toml")
    refused(control.submit_fit(workspace, f"{model}:loss=0.1 0.2"), "holds several fits")
    edit(model, "loss = 0", "loss = 0.1")
    other = control.submit_fit(workspace, model)
    model.write_text(TANK)
    refused(other, "other equations or constants")

    monkeypatch.setattr("eacop.experiments.execution.startup.start_coordinator", lambda workspace: None)
    refused(waiting := control.submit_fit(workspace, model), "has not finished")
    with workspace.writing() as db:
        failure = RunReport(RunStatus.FAILED, error="It broke.")
        queue.record(db, dict.fromkeys(results.ids_of_runs(workspace, waiting), failure))
    refused(waiting, "failed. It broke.")


def test_the_commands_take_a_sweep_and_check_every_table(workspace, model, here, monkeypatch):
    monkeypatch.setenv("EACOP_HOME", str(workspace.home))
    edit(model, '"profit"', '"profits"')
    assert "unknown symbol 'profits'" in eacop("check", model, code=1)
    model.write_text(TANK)
    assert eacop("check", model).count("once the model has been fitted") == 2
    assert names(workspace) == []
    eacop("run", "-p", f"{model}:u_max=0,5 1,5", "--runs", 1, "--max-evals", 300)
    assert runs(workspace, "study").objective.tolist() == [best(0.5), best(1.5)]
    assert eacop("check", model).count("objective") == 3
    assert eacop("problems", model).split() == [
        "tank.toml",
        "tank.toml:task=control",
        "tank.toml:task=design",
    ]


def test_a_stored_variant_of_format_1_is_read():
    """Workspaces hold such files, so a new field needs a default, and the fixture is never made anew."""
    stored = Path(__file__).with_name("variant-1.json").read_text()
    files = {"tank.toml": TANK, "data.csv": data(0.5), ".eacop-variant": stored}
    packed = archive.pack({name: archive.Member(text.encode()) for name, text in files.items()})
    snapshot = Snapshot("tank", "tank.toml", packed, hashlib.sha256(packed).hexdigest())
    variant, problem = snapshot.variant, snapshot.load()
    assert (variant.task, variant.values, variant.estimates.origin["study"]) == (
        "control",
        {"u_max": 3},
        "tank",
    )
    result = minimize(problem, seed=0)
    assert result.fun == best(3)
    assert result.fun - 0.01 < result.interval[0] < result.fun < result.interval[1] < result.fun + 0.01
    with pytest.raises(InputError, match="newer release"):
        Variant.from_json(stored.replace('"format": 1', '"format": 99').encode())
