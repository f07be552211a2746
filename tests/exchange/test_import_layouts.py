"""Tables in which a row is not simply one run: trials, checkpoints, conditions, errors and spreadsheets."""

import io
import shlex
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from typer.testing import CliRunner

from eacop import InputError
from eacop.app.cli import app
from eacop.experiments.exchange.importing.opening import open_table, opened
from eacop.experiments.exchange.importing.options import ImportDoubtError, ImportOptions
from eacop.experiments.exchange.importing.reading import read_runs
from support.commands import eacop
from support.run_tables import order, trace

FILES = Path(__file__).parent / "imports"
F9 = "cec2005/f09-d10"
FINAL_ERRORS = [0.2567, 0.1461, 0.2131, 0.133, 0.1647]


def read(source, name="runs.csv", answer=None, **choices):
    """Import a case, a frame or a text. With an `answer`, there must be a question that offers it."""
    if isinstance(source, pd.DataFrame):
        source = source.to_csv(index=False)
    if not isinstance(source, Path):
        source = name, source.encode() if isinstance(source, str) else source
    said = ImportOptions(**choices)
    if answer:
        with pytest.raises(ImportDoubtError) as asked:
            read_runs(open_table(opened(source), said), said)
        assert answer in str(asked.value).split("give ", 1)[1]
        said |= next(each for each in asked.value.answers.values() if each.flags() == answer)
    return read_runs(open_table(opened(source), said), said)


def sizes(imported):
    return imported.runs.groupby(["problem_name", "method"]).size().to_dict()


def gaps(imported):
    return imported.comparison().runs.gap.tolist()


def crossed(**factors):
    """A row for each combination, with a random objective."""
    frame = pd.MultiIndex.from_product(list(map(list, factors.values())), names=list(factors)).to_frame(
        index=False
    )
    return frame.assign(objective=np.random.default_rng(0).uniform(1, 2, len(frame)))


def book(merged=(), **sheets):
    workbook, stream = openpyxl.Workbook(), io.BytesIO()
    workbook.remove(workbook.active)
    for title, rows in sheets.items():
        sheet = workbook.create_sheet(title)
        for row in rows:
            sheet.append(row)
    for cells in merged:
        sheet.merge_cells(cells)
    workbook.save(stream)
    return stream.getvalue()


def matrix(values, **options):
    stream = io.StringIO()
    np.savetxt(stream, values, **options)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        (
            "optuna_trials.csv --problem Branin --column method=sampler",
            ["8 runs of 2 methods", "0.48", "2.18", "p = 0.11"],
        ),
        ("optuna_pruned.csv", ["1 run of 1 method", "7.4889"]),
        ("optuna_pruned.csv --problem Branin --method TPE", ["1 run of 1 method", "7.4889"]),
        (
            "nevergrad.csv --column problem=name --column method=optimizer_name",
            ["40 runs of 2 methods on 2 problems", "Good "],
        ),
        (f"cec_final_errors.csv --problem {F9}", ["5 runs", "0.165"]),
        (f"cec_final_errors.csv --problem {F9} --method M --column gap=error", ["5 runs", "0.165"]),
        (f"cec_final_errors.csv --problem {F9} --method M --column objective=error", ["5 runs", "0.165"]),
        (f"results_9_10.txt --problem {F9} --method M --column gap=error", ["5 runs", "0.165"]),
        (f"MYALG_9_10.txt --problem {F9} --method M --column gap=error", ["5 runs", "0.165"]),
        ("MYALG_9_10.txt --problem cec2005 --runs columns", ["5 runs", "CEC F9", "MYALG", "0.165"]),
        ("two_dimensions.csv", ["12 runs of 2 methods on 2 problems", "tie"]),
        ("two_sheets.xlsx --sheet PSO", ["10 runs of 1 method"]),
        ("two_sheets.xlsx --sheet GA --sheet PSO", ["20 runs of 2 methods"]),
        ("raw_summary.xlsx --sheet Raw --sheet raw", ["10 runs of 1 method"]),
        ("merged.xlsx", ["10 runs of 1 method on 2 problems"]),
        ("wide.xlsx", ["20 runs of 2 methods on 2 problems"]),
        ("german_thousands.csv --decimal ,", ["3 runs"]),
        ("nevergrad.csv --split method=budget", ["40 runs of 4 methods on 1 problem"]),
    ],
)
def test_the_command(command, expected):
    file, *flags = shlex.split(command)
    done = CliRunner().invoke(app, ["import", str(FILES / file), *flags, "--preview"], catch_exceptions=False)
    assert [part for part in expected if part not in " ".join(done.stdout.split())] == []


# Optuna


def trials(values, **columns):
    states = ["FAIL" if np.isnan(value) else "COMPLETE" for value in values]
    frame = {"number": range(len(values)), "value": values, "duration": "0 days 00:00:02", "state": states}
    return pd.DataFrame(frame | {"params_noise": ["a", "b"] * (len(values) // 2)} | columns)


def test_optunas_trials_make_a_run_for_each_study():
    frame = pd.read_csv(FILES / "optuna_trials.csv")
    best = sorted(frame.groupby(["sampler", "seed"]).value.min())
    studies = frame.assign(study_name=frame.sampler + frame.seed.astype(str)).drop(columns="seed")
    shuffled = [each.sample(frac=1, random_state=0) for each in (frame, studies)]
    for form in (frame, frame.drop(columns="seed"), studies, *shuffled):
        runs = read(form, problem="Branin").runs
        assert (sorted(runs.objective), set(runs.evaluations)) == (pytest.approx(best), {30})
    with pytest.raises(InputError, match="rows of several runs are mixed"):
        read(shuffled[0].drop(columns="seed"), problem="Branin")


def test_pruned_and_failed_trials_cost_an_evaluation_and_have_no_value():
    states = ["COMPLETE", "PRUNED", "FAIL", "COMPLETE", "FAIL", "RUNNING"]
    imported = read(trials([5, 0.01, np.nan, 2, np.nan, np.nan], state=states))
    assert imported.traces == [trace((1, 5), (4, 2))]
    assert imported.runs[["status", "evaluations", "seconds"]].to_numpy().tolist() == [["finished", 5, 10]]
    assert read(trials([np.nan] * 4)).runs.status.tolist() == ["failed"]


@pytest.mark.parametrize(
    "constraints",
    [
        {"system_attrs_constraints": ["(-1.0, 0.0)", "(-2.0, 3e-01)", "[-1e-3, -4]", "(0.5, -1)"]},
        {"system_attrs_constraints:heat": [-1, 0.3, 0, 0.5]},
    ],
)
def test_an_infeasible_trial_is_not_the_best(constraints):
    assert read(trials([9, 1, 3, 2], **constraints)).runs.objective.tolist() == [3]


@pytest.mark.parametrize("values", [[0.5, 0.6, 0.55, 0.8, 0.9, 0.85], [0.88, 0.1, 0.9, 0.87, 0.5, 0.86]])
def test_a_study_that_looks_maximised_is_asked_about(values):
    assert read(trials(values), answer="--sense max").runs.objective.tolist() == [0.9]


def test_a_named_metric_is_the_objective_and_several_are_refused():
    frame = trials([4, 2])
    assert read(frame.rename(columns={"value": "value_rmse"})).runs.objective.tolist() == [2]
    with pytest.raises(InputError, match=r"recognisably the objective.*'values_0'"):
        read(frame.rename(columns={"value": "values_0"}).assign(values_1=1))


def test_two_rows_of_column_names():
    text = ",number,value,params,params,state\n,,,x,y,\n0,0,5,1,2,COMPLETE\n1,1,3,2,1,COMPLETE\n"
    assert read(text).runs.objective.tolist() == [3]


def test_the_best_trials_of_several_studies_are_not_taken_for_one_study():
    assert len(read(trials([4, 2, 3, 1], number=[17, 9, 28, 22]), answer="--column step=").runs) == 4


def test_studies_of_two_lengths_are_ranked_apart():
    studies = [
        trials(np.linspace(9, 10 / length, length), sampler=sampler)
        for sampler in "AB"
        for length in (4, 20, 20, 4)
    ]
    assert set(sizes(read(pd.concat(studies), problem="p"))) == {
        (f"p (budget={length})", sampler) for sampler in "AB" for length in (4, 20)
    }


def test_trials_within_seeds_are_asked_about():
    frame = crossed(problem="p", method="ab", seed=[0, 1, 2], trial=range(8))
    imported = read(frame, sense="min", answer="--column step=trial --column run=seed")
    assert imported.runs.objective.tolist() == pytest.approx(
        frame.groupby(["method", "seed"]).objective.min()
    )
    assert len(read(frame, answer="--split run=seed").runs) == 48


# Conditions


@pytest.mark.parametrize("dropped", [[], ["budget"], ["elapsed_budget"]])
def test_the_better_method_leads_at_each_of_nevergrads_budgets(dropped):
    runs = read(
        pd.read_csv(FILES / "nevergrad.csv").drop(columns=dropped).sample(frac=1, random_state=0)
    ).runs
    medians = runs.groupby(["problem", "method"]).objective.median().unstack()
    assert medians.index.tolist() == ["sphere (budget=3200)", "sphere (budget=50)"]
    assert (medians.Good < medians.Poor).all()


def test_two_dimensions_are_two_problems_and_no_curve():
    imported = read(FILES / "two_dimensions.csv")
    assert set(sizes(imported).values()) == {3}
    assert (order(imported.comparison()), any(imported.traces)) == ({"GA": 1, "PSO": 1}, False)


@pytest.mark.parametrize("numbering", ["run", "Lauf"])
@pytest.mark.parametrize(
    ("header", "levels", "problem", "method"),
    [
        ("noise_level", [0, 0.1], "p (noise_level=0.1)", "a"),
        ("noise_std", [0, 0.1], "p (noise_std=0.1)", "a"),
        ("Rotated", [False, True], "p (Rotated=True)", "a"),
        ("instance", [1, 2], "p (instance=2)", "a"),
        ("max_iter", [10, 100], "p (max_iter=100)", "a"),
        ("Max FEs", [10, 100], "p (Max FEs=100)", "a"),
        ("n_var", [2, 5], "p (5-D)", "a"),
        ("pop_size", [20, 50], "p", "a (pop_size=50)"),
        ("strategy", ["best1bin", "rand1exp"], "p", "a (strategy=rand1exp)"),
    ],
)
def test_a_column_of_known_meaning_splits(header, levels, problem, method, numbering):
    found = sizes(read(crossed(problem="p", method="ab", **{header: levels, numbering: [1, 2, 3]})))
    assert (len(found), found[problem, method]) == (4, 3)


@pytest.mark.parametrize(
    "shape",
    [
        lambda frame: frame,
        lambda frame: frame.drop(columns="run"),
        lambda frame: frame.drop(columns="run").sample(frac=1, random_state=1),
        lambda frame: frame.assign(run=range(1, 17)),
        lambda frame: frame.assign(nfev=frame.index + 100 * frame.load.map({"low": 1, "high": 3})),
        lambda frame: frame.merge(pd.Series([10, 20], name="evals"), how="cross"),
    ],
)
def test_a_column_of_unknown_meaning_is_asked_about(shape):
    frame = shape(crossed(problem="p", method="ab", load=["low", "high"], run=[1, 2, 3, 4]))
    assert sizes(read(frame, answer="--split problem=load"))["p (load=low)", "b"] == 4
    assert sizes(read(frame, answer="--split method=load"))["p", "b (load=low)"] == 4
    assert sizes(read(frame, answer="--split run=load")) == {("p", "a"): 8, ("p", "b"): 8}


def test_an_uneven_and_shuffled_condition_is_found_by_its_effect():
    frame = pd.read_csv(FILES / "nevergrad.csv").sample(frac=1, random_state=0)
    frame = frame.assign(tier=frame.budget % 11)[["loss", "name", "optimizer_name", "tier"]]
    assert order(read(frame, answer="--split problem=tier").comparison()) == {"Good": 1, "Poor": 2}


def test_a_split_problem_keeps_its_optimum_and_names_every_condition():
    frame = crossed(problem=[F9], method="a", budget=[10, 99], noise=[0, 1], run=[1, 2])
    imported = read(frame.rename(columns={"objective": "error"}))
    assert imported.runs.problem[0] == "CEC F9 Rastrigin (10-D, budget=10, noise=0)"
    assert gaps(imported) == pytest.approx(frame.objective)


def test_one_name_for_all_rows_does_not_pool_several_unasked():
    frame = crossed(function="fg", method="ab", run=[1, 2])
    assert len(sizes(read(frame, problem="p", answer="--split problem=function"))) == 4
    assert sizes(read(frame, problem="p", answer="--split run=function")) == {("p", "a"): 4, ("p", "b"): 4}


def test_runs_that_stop_on_being_solved_are_no_budget():
    frame = crossed(problem="p", method="ab", run=[1, 2, 3, 4])
    solved = frame.run < 3
    assert (
        len(sizes(read(frame.assign(evals=5000 - 4000 * solved, objective=frame.objective * ~solved)))) == 2
    )


def test_evaluations_that_may_be_budgets_are_asked_about():
    frame = crossed(problem="p", method="ab", size=[1, 10], seed=[1, 2])
    frame = frame.assign(nfev=100 * frame["size"] + frame.index, objective=frame.objective / frame["size"])
    frame = frame.drop(columns=["size", "seed"])
    assert len(sizes(read(frame, answer="--split budget=nfev"))) == 4
    assert len(sizes(read(frame, answer="--split run=nfev"))) == 2


@pytest.mark.parametrize("seed", range(4))
def test_harmless_columns_neither_split_nor_block(seed):
    rng = np.random.default_rng(seed)
    repeats = [3, 5, 10, 30][seed % 4]
    frame = crossed(problem="pq", method="abc", run=range(repeats))
    count = len(frame)
    frame = frame.assign(
        objective=rng.lognormal(size=count),
        index=range(count),
        started=pd.date_range("2026-03-01", periods=count, freq="7h"),
        when=np.where(frame.run < 2, "2026-03-01", "2026-03-02"),
        time=rng.choice([0.1, 0.2], count),
        nfev=rng.integers(20, 60, count) * 30,
        nit=rng.integers(20, 25, count),
        generation=rng.integers(1, 100, count),
        success=frame.run % 2 == 0,
        message=rng.choice(["Optimization terminated successfully.", "Maximum number of iterations"], count),
        notes=np.where(frame.run < 2, "rerun", ""),
        host=np.where(frame.run % 2, "node1", "node2"),
        x1=rng.choice([-3.14, 3.14], count),
        best_x=[str(rng.random(2)) for _ in range(count)],
        temperature=rng.uniform(300, 400, count),
        stages=rng.integers(10, 14, count),
        popsize=frame.method.map({"a": 20, "b": 50}),
        rng=frame.run * 17 + 3,
    )
    for form in (frame, frame.drop(columns="run"), frame.drop(columns="run").assign(seed=42)):
        imported = read(form)
        assert imported.runs.objective.tolist() == frame.objective.tolist()
        assert set(sizes(imported).values()) == {repeats}
        assert "generation" in imported.notes[-1]


# Logs by iteration


def log(**factors):
    frame = crossed(problem="p", **factors)
    return frame.assign(objective=frame.objective + 100 / (1 + frame.iloc[:, -2]))


@pytest.mark.parametrize("step", ["generation", "iteration", "nit", "nfev"])
@pytest.mark.parametrize("dropped", [[], ["run"]])
def test_a_log_gives_each_runs_best(step, dropped):
    frame = log(method="ab", run=[1, 2, 3], **{step: range(1, 7)})
    frame = frame[(frame.run > 1) | (frame[step] < 6)].assign(sigma=lambda rows: 1 / rows[step])
    imported = read(frame.drop(columns=dropped))
    assert imported.runs.objective.tolist() == frame.groupby(["method", "run"]).objective.min().tolist()
    assert all(imported.traces) == (step == "nfev")


def test_what_pymoo_prints():
    rule = "=" * 50
    rows = "".join(f"{n:6} | {n * 20:8} | {9 / n:13.10f} | {8 / n:13.10f}\n" for n in (1, 2, 3, 4))
    text = f"{rule}\nn_gen  |  n_eval  |     f_avg     |     f_min    \n{rule}\n{rows}"
    imported = read(text * 2, problem="p", method="GA")
    assert imported.runs[["objective", "evaluations"]].to_numpy().tolist() == [[2, 80]] * 2


def test_what_scipy_prints():
    steps = [f"differential_evolution step {n}: f(x)= {6 / n}\n" for n in (1, 2, 3, 1, 2)]
    text = "".join(steps) + "Polishing solution with 'L-BFGS-B'\n"
    assert read(text, problem="p", method="DE").runs.objective.tolist() == [2, 3]


def test_a_log_without_a_counter_is_asked_about():
    frame = log(method="ab", run=[1, 2], time=range(12))
    timed = frame.assign(time=frame.time + frame.run / 7, objective=frame.run / (1 + frame.time // 2))
    assert len(read(timed.drop(columns="run"), answer="--column step=time").runs) == 4
    assert (
        len(read(timed[timed.run == 1].drop(columns=["run", "time"]), answer="--column step=row").runs) == 2
    )


def test_evaluations_of_each_generation_make_no_curve():
    imported = read("gen,nevals,best\n0,50,9\n1,31,7\n2,38,4\n", problem="p", method="m")
    assert (imported.runs.objective.tolist(), imported.traces) == ([4], [None])


def test_a_log_of_whole_populations():
    frame = crossed(problem="p", method="a", run=[1, 2], gen=[0, 1, 2], individual=range(4))
    runs = read(frame, sense="min").runs
    assert runs.objective.tolist() == frame.groupby("run").objective.min().tolist()


def test_iterations_that_may_be_repeats_are_asked_about():
    frame = crossed(problem="p", method="ab", iteration=range(1, 6))
    assert len(read(frame, answer="--column step=").runs) == 10
    assert len(read(frame, sense="min", answer="--column step=iteration").runs) == 2


@pytest.mark.parametrize("header", ["Schritt", "trial"])
def test_a_counter_beside_values_that_only_improve_is_asked_about(header):
    assert len(read(log(method="ab", **{header: range(6)}), answer=f"--column step={header}").runs) == 2


def test_a_log_with_a_stray_row_is_not_taken_for_runs():
    with pytest.raises(InputError, match="line 7: 'gen' is 'final'"):
        read("gen,best\n1,9\n2,8\n3,7\n4,6\n5,5\nfinal,5\n", problem="p", method="m")


def test_a_rising_log_is_not_minimised_unasked():
    text = "problem,method,gen,fitness\np,m,1,3\np,m,2,5\np,m,3,8\n"
    assert read(text, answer="--sense max").runs.objective.tolist() == [8]


# CEC's files, and errors


@pytest.mark.parametrize("problem", [F9, "cec2005", ""])
@pytest.mark.parametrize("file", ["MYALG_9_10.txt", "results_9_10.txt"])
def test_cecs_checkpoints_are_curves(file, problem):
    imported = read(FILES / file, problem=problem)
    assert gaps(imported) == pytest.approx(FINAL_ERRORS, abs=1e-4)
    assert set(imported.runs.problem) == {F9 if problem else "F9 (10-D)"}
    assert imported.traces[0].evaluations.tolist() == [
        1000,
        2000,
        3000,
        5000,
        *range(10_000, 100_001, 10_000),
    ]


@pytest.mark.parametrize(
    "written",
    [
        lambda errors: matrix(errors.T),
        lambda errors: matrix(errors, delimiter=","),
        lambda errors: matrix(errors, delimiter=";").replace(".", ","),
        lambda errors: matrix(errors[-1]),
        lambda errors: matrix(errors[-1:]),
        lambda errors: matrix(errors[-6:]),
        lambda errors: matrix(np.column_stack([np.arange(1, 15) * 500, errors])),
        lambda errors: matrix(np.vstack([errors, [100_000] * 5])),
        lambda errors: pd.DataFrame(errors).to_csv(),
        lambda errors: pd.DataFrame(errors.T).to_csv(index=False),
        lambda errors: (
            pd.DataFrame(errors).add_prefix("Run ").assign(FEs=range(10, 150, 10)).to_csv(index=False)
        ),
        lambda errors: pd.DataFrame(errors.T, columns=range(10, 150, 10)).rename_axis("run").to_csv(),
    ],
)
def test_a_matrix_in_any_orientation(written):
    text = written(np.loadtxt(FILES / "MYALG_9_10.txt"))
    columns = {"gap": "value"} if text[0].isalpha() else {}
    imported = read(text, "DE_9_10.txt", problem=F9, method="DE", columns=columns)
    assert gaps(imported) == pytest.approx(FINAL_ERRORS, abs=1e-4)


def test_a_matrix_that_fits_both_ways_is_asked_about_unless_it_has_cecs_checkpoints():
    assert len(read("9 8 7\n6 5 4\n", "DE_9_10.txt", answer="--runs rows").runs) == 2
    assert len(read("9 8 7\n6 5 4\n", "DE_9_10.txt", answer="--runs columns").runs) == 3
    assert gaps(read(matrix(np.zeros((25, 14))), "DE_1_30.txt")) == [0] * 25


def test_a_matrix_of_another_name_or_dimension():
    content = (FILES / "MYALG_9_10.txt").read_bytes()
    for said in ({"columns": {"gap": "error"}}, {"answer": "--column gap=value"}):
        assert gaps(read(content, "out.txt", problem=F9, **said)) == pytest.approx(FINAL_ERRORS, abs=1e-4)
    with pytest.raises(InputError, match="has 30 variables"):
        read(FILES / "MYALG_9_10.txt", problem="cec2005/f09-d30")


def test_an_archive_of_cecs_files():
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name in ("MY_DE_9_10.txt", "MY_DE_9_30.txt", "more/GA_6_10.txt"):
            archive.write(FILES / "MYALG_9_10.txt", name)
        archive.write(FILES / "results_9_10.txt", "PSO/results_9_10.txt")
    imported = read(stream.getvalue(), "all.zip", problem="cec2005")
    assert imported.runs.groupby(["problem", "method"]).size().to_dict() == dict.fromkeys(
        [(F9, "MY_DE"), ("cec2005/f09-d30", "MY_DE"), ("cec2005/f06-d10", "GA"), (F9, "PSO")], 5
    )
    assert gaps(imported) == pytest.approx(FINAL_ERRORS * 4, abs=1e-4)


def test_errors_are_measured_from_the_optimum_in_the_problems_sense():
    text = "problem,method,gap,sense,optimum\np,m,2,max,10\nq,m,2,min,10\nr,m,2,,\n"
    imported = read(text)
    assert (imported.runs.objective.tolist(), gaps(imported)) == ([8, 12, 2], [2, 2, 2])
    assert read(text.replace("gap", "gap (%)")).runs.objective.tolist() == [9.8, 10.2, 2]


def test_errors_and_objectives_under_the_other_name():
    best = "method,best\nm,0.25\nm,4\n"
    assert gaps(read(best, problem="cec2005/f06-d10")) == [0.25, 4]  # no objective is below 390
    assert gaps(read(best, problem=F9, answer="--column gap=best")) == [0.25, 4]
    assert gaps(read(best, problem=F9, answer="--column objective=best --column gap=")) == [330.25, 334]
    error = "method,error\nm,-329\n"
    assert gaps(read(error, problem=F9, answer="--column objective=error --column gap=")) == [1]
    assert gaps(read("method,best,error\nm,-329,1\n", problem=F9)) == [1]


# Spreadsheets


@pytest.mark.parametrize("file", ["two_sheets.xlsx", "raw_summary.xlsx"])
def test_the_user_chooses_among_sheets_of_results(file):
    first = openpyxl.load_workbook(FILES / file).sheetnames[0]
    assert len(read(FILES / file, answer=f"--sheet {first}").runs) == 10


def test_a_sheet_of_notes_is_no_choice_and_sheets_may_be_methods():
    runs = [["problem", "best"], ["p", 1], ["p", 2]]
    assert len(read(book(About=[["Made in", 2026]], GA=runs), method="m").runs) == 2
    imported = read(book(GA=runs, PSO=runs), sheets=("GA", "PSO"), columns={"method": "sheet"})
    assert sizes(imported) == {("p", "GA"): 2, ("p", "PSO"): 2}
    with pytest.raises(InputError, match="PSO, row 4: 'oops'"):
        read(book(GA=runs, PSO=[*runs, ["p", "oops"]]), sheets=("GA", "PSO"), columns={"method": "sheet"})


def test_merged_cells_hold_for_each_of_their_rows():
    rows = [
        ["Results"],
        ["problem", "method", "best", "noise"],
        ["p", "a", 1, 0],
        ["p", None, 2],
        ["p", "a", 3, 1],
    ]
    imported = read(book(S=rows, merged=["A1:D1", "B3:B4", "D3:D4"]))
    assert sizes(imported) == {("p (noise=0)", "a"): 2, ("p (noise=1)", "a"): 1}


def test_names_that_head_their_blocks():
    assert set(sizes(read(pd.read_excel(FILES / "merged.xlsx"))).values()) == {5}


@pytest.mark.parametrize(
    "text",
    [
        "Problem,Run,GA,DE/best/1,Mean,Time\nF1,1,1,3,2,9\nF1,2,2,4,3,9\nF2,1,5,7,6,9\nF2,2,6,8,7,9\nF2,3\n",
        "Func,Alg,Run 1,Run 2,Best\nF1,GA,1,2,1\nF1,DE/best/1,3,4,3\nF2,GA,5,6,5\nF2,DE/best/1,7,8,7\n",
        "Function,Algorithm,1,2\nF1,GA,1,2\nF1,DE/best/1,3,4\nF2,GA,5,6\nF2,DE/best/1,7,8\n",
        "Algorithm,F1,F2\nGA,1,5\nGA,2,6\nDE/best/1,3,7\nDE/best/1,4,8\n",
        "Problem,Run,GA,DE/best/1\nF1,1,1,3\n,2,2,4\n,Mean,1.5,3.5\nF2,1,5,7\n,2,6,8\n,Mean,5.5,7.5\n",
    ],
)
def test_a_column_for_each_method_run_or_problem(text):
    assert read(text).runs.groupby(["problem", "method"]).objective.agg(list).to_dict() == {
        ("F1", "GA"): [1, 2],
        ("F1", "DE/best/1"): [3, 4],
        ("F2", "GA"): [5, 6],
        ("F2", "DE/best/1"): [7, 8],
    }


@pytest.mark.parametrize("header", ["problem,yield,iterations", "problem,GA best,GA mean"])
def test_columns_of_different_things_are_no_methods(header):
    with pytest.raises(InputError, match="recognisably the objective"):
        read(f"{header}\np,1,2\n")


def test_a_wide_table_in_any_order_and_with_a_total():
    frame = pd.read_excel(FILES / "wide.xlsx")
    frame.loc[len(frame)] = ["Total", *frame.iloc[:, 1:].sum()]
    assert list(sizes(read(frame.iloc[:, ::-1])).values()) == [5] * 4


def test_a_condition_beside_the_methods_is_no_method():
    text = "Problem,Run,load,GA,PSO\np,1,10,1.1,2.2\np,2,10,1.3,2.1\np,1,20,5.1,3.3\np,2,20,4.4,2.7\n"
    assert set(sizes(read(text, answer="--split problem=load"))) == {
        (f"p (load={load})", method) for load in (10, 20) for method in ("GA", "PSO")
    }


def test_a_summary_whose_best_and_mean_disagree_is_asked_about():
    text = "Function,Algorithm,Best,Mean,Std\np,a,1,9,4\np,b,2,3,1\n"
    assert order(read(text, answer="--column objective=Mean").comparison()) == {"b": 1, "a": 2}


@pytest.mark.parametrize(
    "row", ["p;m;0,398;1.000", "p;m;4;1.000", "p\tm\t0.398\t1,000", "p;m;0.398;1000.000"]
)
def test_thousands_in_a_count(row):
    header = "problem;method;best;evals".replace(";", row[1])
    assert read(f"{header}\n{row}\n").runs.evaluations.tolist() == [1000]


def test_an_ambiguous_number_is_asked_about():
    text = "problem\tmethod\tbest\np\tm\t1,234\n"
    assert read(text, answer='--decimal ","').runs.objective.tolist() == [1.234]
    assert read(text, answer="--decimal .").runs.objective.tolist() == [1234]


def test_the_command_takes_an_encoding(tmp_path):
    path = tmp_path / "runs.csv"
    path.write_text("problem,method,objective\np,Отжиг,1\np,DE,2\n", encoding="cp1251")
    assert "Give its encoding" in eacop("import", path, "--preview", code=1)
    assert "Отжиг" in eacop("import", path, "--preview", "--encoding", "cp1251")
