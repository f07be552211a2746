import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eacop import InputError
from eacop.experiments.analysis.comparison import Comparison
from eacop.experiments.exchange import csv_files
from eacop.experiments.exchange.csv_files import guard, unguard
from eacop.experiments.exchange.importing.opening import open_table
from eacop.experiments.exchange.importing.options import ImportOptions
from eacop.experiments.exchange.importing.reading import read_runs
from support.run_tables import CANCELLED, FAILED, QUEUED, awkward_runs, order, runs_of, trace


def read(text, chosen=None, encoding="utf-8", **fixed):
    options = ImportOptions(chosen or {}, **fixed)
    return read_runs(open_table(("runs.csv", text.encode(encoding)), options), options)


def exported(runs):
    return csv_files.as_csv(csv_files.run_records(Comparison(runs).runs))


def test_export_then_import_changes_nothing():
    before = Comparison(awkward_runs())
    after = read(exported(awkward_runs())).comparison()
    pd.testing.assert_frame_equal(after.per_problem, before.per_problem, check_exact=True)
    assert (after.verdict, after.notes) == (before.verdict, before.notes)
    assert after.runs.seed.tolist() == before.runs.seed.tolist()


def test_an_unfinished_study_keeps_its_ranking():
    running = {"status": "running", "objective": 9.0}
    runs = runs_of({"p": {"a": [2.0, QUEUED], "b": [1.0, running]}, "q": {"a": [1.0], "b": [QUEUED]}})
    imported = read(exported(runs))
    assert order(imported.comparison()) == order(Comparison(runs))
    assert imported.notes == ["Left out, as the run or its problem is not finished: lines 3, 5-7."]


def test_exported_names_do_not_start_formulas_and_numbers_stay_numbers():
    frame = pd.read_csv(io.StringIO(exported(awkward_runs())))
    assert not frame.method.str.match("[=+@-]").any()
    assert frame.objective.min() < 0


@given(st.text("'=+-@a \t", max_size=4))
def test_guarding_is_reversible(text):
    assert unguard(guard(text)) == text
    assert not guard(text).startswith(("=", "+", "-", "@", "\t"))


def test_exported_curves_come_back_as_curves():
    runs = Comparison(runs_of({"p": {"a": [7.0, FAILED], "b": [3.0, CANCELLED]}}, sense="max")).runs
    traces = {0: trace((1, 9, 0.5), (4, 0.1 + 0.2), (900, 7)), 2: trace((1, 3))}
    imported = read("".join(csv_files.curves_csv(runs, traces)))
    assert imported.traces == [traces[0], None, traces[2], None]
    assert imported.runs.status.tolist() == ["finished", "failed", "finished", "cancelled"]
    assert imported.runs.evaluations[0] == 1000


def test_a_log_of_raw_values_becomes_a_best_so_far_curve():
    imported = read("problem,method,seed,evals,f\np,m,7,30,4\np,m,7,10,5\np,m,7,20,2\np,m,8,10,1\n")
    assert imported.traces[0] == trace((10, 5), (20, 2))
    assert imported.runs[["run", "objective", "evaluations"]].to_numpy().tolist() == [[1, 2, 30], [2, 1, 10]]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("problem,method,objective\np,Génial,1.5\np,b,2.5\n", "utf-8-sig"),
        ("PROBLEM\tMethod\t Objective \np\tGénial\t1.5\n\nP\tb\t2.5\n", "utf-16"),
        ("My results\n\nFunction;Algorithm;Best value\np;Génial;1,5\np;b;2,5\n", "cp1252"),
        ("problem,method,version,F,value\np,Génial,1.0,0.8,1.5\np,b,2.1,0.5,2.5\n", "utf-8"),
        ("optimizer,trial,benchmark,best_f\nGénial,0,p,1.5\nb,0,p,2.5\n", "utf-8"),
    ],
)
def test_foreign_tables(text, encoding):
    runs = read(text, encoding=encoding).runs
    expected = [["p", "Génial", 1, 1.5, "min"], ["p", "b", 1, 2.5, "min"]]
    assert runs[["problem", "method", "run", "objective", "sense"]].to_numpy().tolist() == expected
    assert set(runs.version) == {""}


def test_columns_can_be_chosen_and_names_given():
    imported = read(
        "who,yield,cost\nx,1,9\ny,2,3\n",
        {"method": "WHO", "objective": "yield"},
        problem="plant",
        sense="Maximise",
    )
    assert order(imported.comparison()) == {"y": 1, "x": 2}


def test_built_in_problems_get_their_optimum_unless_the_table_disagrees():
    imported = read("problem,method,objective,dim\nbranin,m,0.3979,\nbio/drying,m,0.2,40\nEasom,m,0,7\n")
    runs = imported.runs
    assert runs.problem.tolist() == ["lm/01", "bio/drying", "Easom"]
    assert runs.sense.tolist() == ["min", "max", "min"]
    assert imported.comparison().runs.solved.tolist() == [True, False, pd.NA]
    assert "Assumed to be minimised: Easom." in imported.notes


def test_one_function_in_two_dimensions_is_two_problems():
    runs = read("function,dim,method,objective\nSphere,10,m,1\nSphere,30,m,2\nF9,10,m,1\nF9,2,m,1\n").runs
    assert runs.problem.tolist() == ["Sphere (10-D)", "Sphere (30-D)", "F9 (10-D)", "F9 (2-D)"]


def test_outcomes_take_the_least_flattering_cell():
    rows = ["1,OK,,", ",ok,,", "-inf,,,", "1,Crashed,,", "1,maxiter,,", "1,,0.5,yes", "1,,,FALSE"]
    imported = read(
        "problem,method,objective,status,violation,feasible\n" + "".join(f"p,m,{row}\n" for row in rows)
    )
    expected = ["feasible", "failed", "failed", "failed", "feasible", "infeasible", "infeasible"]
    assert imported.comparison().runs.outcome.tolist() == expected
    assert any("'maxiter'" in note for note in imported.notes)
    assert np.isnan(imported.runs.objective[2])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("problem,method,yield\np,m,1\n", "recognisably the objective.*'yield'"),
        ("problem,objective\np,1\n", "name one method for all rows"),
        ("problem,method,objective\np,m,1\np,,2\n", "line 3: 'method' is empty"),
        ("problem,method,objective\np,m,1\np,m,about 2\n", "line 3: 'about 2'"),
        ("problem,method,objective,run\np,m,1,1\np,m,2,1\n", "line 3: 'run' is '1'. An earlier row"),
        ("problem,method,objective,sense\np,m,1,min\np,m,2,max\n", "line 3: 'sense' is 'max'"),
        ("problem,method,objective,sense\np,m,1,up\n", "Write min or max"),
        ("problem,method,objective,evaluations\np,m,1,-5\n", "line 2: 'evaluations' is '-5'"),
        ("problem,method,objective,status\np,m,1,running\n", "Too few runs in runs.csv have ended"),
        ("problem,method,objective\n" + "".join(f"p,m{n},1\n" for n in range(201)), "more than 200 methods"),
    ],
    ids=lambda value: value[:20],
)
def test_unusable_tables_are_refused_with_the_cause(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("header", "runs", "others"),
    [
        ("problem,method,run,objective", "P,a,{0},{1}", "P,a,mean,2\nP,a,std,0.01\n#P,b,2,99\n"),
        ("problem,method,run,objective", "P,a,r{0},{1}", "P,a,Mittelwert,2\nP,a,Best,1\nTotal,,3,4\n"),
        ("problem,method,seed,objective", "P,a,{0},{1}", "P,Average,,2\nP,SD,,0.01\n# P,b,2,99\n"),
        ("problem,method,objective", "P,a,{1}", "Mean,a,2\nMin,a,1\nSum,,4\n"),
        ("problem,method,kind,objective", "P,a,,{1}", "P,a,mean,2\nP,a,median,2\nP,a,std,0.01\n"),
        ("problem,method,objective,kind", "P,a,{1},", "P,a,2,Σ\nP,a,2,Moyenne\nP,a,0.01,std\n"),
        ("problem,method,objective", "P,a,{1}", "P,a_mean,2\nP,a_std,0.01\n//P,a,0\n"),
    ],
)
def test_summaries_and_commented_rows_are_left_out_with_a_note(header, runs, others):
    imported = read(f"{header}\n{runs.format(1, 1)}\n{runs.format(2, 3)}\n{others}")
    assert imported.runs[["method", "objective"]].to_numpy().tolist() == [["a", 1], ["a", 3]]
    left_out = " ".join(note for note in imported.notes if note.startswith("Left out"))
    assert "lines 4-6" in left_out or ("lines 4-5" in left_out and "line 6" in left_out)


@pytest.mark.parametrize("name", ["mean", "Total", "#1", "#new", "std"])
def test_a_name_that_looks_like_a_remark_survives_export_and_import(name):
    runs = runs_of({problem: {"a": [1.0, 2.0], name: [3.0]} for problem in ("p", name)})
    imported = read(exported(runs))
    assert imported.runs[["problem", "method"]].equals(runs[["problem", "method"]])
    assert imported.notes == []


@pytest.mark.parametrize(
    "text",
    [
        "method,run,objective\na,1,1\na,2,1\nmean,1,2\n#1,1,3\n",
        "method,objective\na,1\na,1\nmean,2\nmean,2\n#1,3\n",
    ],
)
def test_a_foreign_method_called_mean_is_kept_with_a_note(text):
    imported = read(text, problem="p")
    assert order(imported.comparison()) == {"a": 1, "mean": 2, "#1": 3}
    assert "Taken as runs, although they say 'mean'" in imported.notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("method,objective\na,1\nb,2\nSD,3\n", "line 4: 'SD' in column 'method' may label a summary"),
        ("method,run,objective\na,1,1\na,2,3\na,25%,0\n", "line 4: '25%' in column 'run' is no number"),
        ("method,run,objective\na,1,1\na,2,3\na,,2\n", "line 4: '' in column 'run' is no number"),
        ("method,objective,stat\na,1,mean\na,0.1,std\n", "no rows of values.*'mean', 'std'"),
    ],
)
def test_a_row_that_may_or_may_not_be_a_run_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        read(text, problem="p")


def test_a_sense_is_no_summary():
    imported = read("problem,method,sense,objective\np,a,min,1\np,a,min,3\nq,a,max,2\n")
    assert (imported.runs.sense.tolist(), imported.notes) == (["min", "min", "max"], [])


@pytest.mark.parametrize(
    "text",
    [
        "# problem run objective\n" + "".join(f"{7:.18e} {run:.18e} {run * 550:.18e}\n" for run in (4, 2)),
        '"problem" "run" "objective"\n"1" "7" 4 2200\n"2" "7" 2 1100\n',
        "problem,run,objective,time\n-,-,-,s\n7,4,2200,1\n7,2,1100,1\n",
        "problem,run,objective\n-,-,-\n7,4,2200\n7,2,1100\n",
    ],
)
def test_what_other_programs_write_by_default(text):
    runs = read(text, method="a").runs
    assert runs[["problem", "run", "objective"]].to_numpy().tolist() == [["7", 4, 2200], ["7", 2, 1100]]


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("time (s)", 90),
        ("Time (min)", 1.5),
        ("runtime_ms", 90000),
        ("Elapsed", "0:01:30"),
        ("time\n,,,h", 0.025),
    ],
)
def test_run_times_are_converted_to_seconds(header, cell):
    assert read(f"problem,method,objective,{header}\np,m,1,{cell}\n").runs.seconds.tolist() == [90]


def test_a_time_without_a_known_unit_is_not_guessed():
    imported = read("problem,method,objective,time\np,m,1,5\n")
    assert imported.runs.seconds.isna().all()
    assert "Columns that are not used: time." in imported.notes
    with pytest.raises(InputError, match="'ticks', which is no known unit of time"):
        read("problem,method,objective,time (ticks)\np,m,1,5\n", {"seconds": "time"})


def test_a_mistyped_field_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'objective'"):
        read("problem,method,y\np,m,1\n", {"objectiv": "y"})
