import numpy as np
import pandas as pd
import pytest
import sqlalchemy as sa
from hypothesis import given
from hypothesis import strategies as st

from eacop import InputError, Trace
from eacop.experiments import control
from eacop.result import Point
from eacop.storage import edits, results
from eacop.storage.database import packing, queue, studies
from eacop.storage.database.queue import tallies
from eacop.storage.database.values import RunReport, RunStatus
from support.stored_runs import finished_study, queued_study, report, store

floats = st.floats(allow_nan=False)


def state(workspace, name="study"):
    with workspace.reading() as db:
        return studies.find(db, name).state


def statuses(workspace):
    return results.runs_table(workspace, ["study"]).status.tolist()


@given(st.lists(st.tuples(st.integers(1, 2**53), floats, floats), max_size=30))
def test_a_packed_curve_comes_back_exactly(entries):
    columns = [[entry[i] for entry in entries] for i in range(3)]
    trace = Trace(np.array(columns[0], dtype=np.int64), np.array(columns[1]), np.array(columns[2]))
    assert packing.unpack_trace(packing.pack_trace(trace)) == trace


def test_a_run_comes_back_bit_for_bit(workspace):
    run_id = queued_study(workspace)[0]
    local = (Point(np.array([1.0, 2.0]), 3.0, 0.0), Point(np.array([4.0, 5e-324]), 6.0, np.inf))
    sent = report(0.1 + 0.2, violation=np.inf, evaluations=10**12, local_solutions=local, error="a\0b\udcff")
    store(workspace, {run_id: sent})

    run = results.run_detail(workspace, run_id)
    assert (run.objective, run.violation, run.evaluations) == (0.30000000000000004, np.inf, 10**12)
    assert run.x.tolist() == [0.1, 1 / 3]
    assert run.trace == sent.trace == results.traces(workspace, [np.int64(run_id)])[run_id]
    assert (run.problem_name, run.options, run.error) == ("Branin", {"nchange": 7}, "ab?")
    found = results.local_solutions(workspace, [run_id])[run_id]
    assert [(*p.x, p.fun, p.violation) for p in found] == [(1, 2, 3, 0), (4, 5e-324, 6, np.inf)]


def test_the_table_has_the_same_columns_whatever_it_holds(workspace):
    first, second, _ = queued_study(workspace)
    store(workspace, {first: report(), second: report(violation=0.1)})
    table, empty = results.runs_table(workspace, ["study", "STUDY"]), results.runs_table(workspace, [])
    assert table.dtypes.equals(empty.dtypes)
    assert table.status.tolist() == ["finished", "finished", "queued"]
    assert table.feasible.tolist() == [True, False, False]
    assert table.run.tolist() == [1, 2, 3]
    assert results.traces(workspace, table.run_id).keys() == {first, second}


@pytest.mark.parametrize("name", ["x'; DROP TABLE runs; --", '100% "é" \\ 反応器/:a'])
def test_a_name_stays_text(workspace, name):
    finished_study(workspace, name)
    assert set(results.runs_table(workspace, [name]).study) == {name}


def test_a_mistyped_or_taken_name_is_explained(workspace):
    finished_study(workspace, "reactor")
    with pytest.raises(InputError, match="Did you mean 'reactor'"):
        results.runs_table(workspace, ["reacter"])
    with pytest.raises(InputError, match="already exists"):
        queued_study(workspace, "reactor")
    assert control.free_name(workspace, "reactor") == "reactor 2"


def test_a_revision_never_repeats(workspace):
    seen = []
    for _ in range(2):
        ids = queued_study(workspace)
        for change in (RunReport(RunStatus.RUNNING), report()):
            seen.append(results.revision(workspace, "study"))
            store(workspace, {ids[0]: change})
        seen.append(results.revision(workspace, "study"))
        with workspace.writing() as db:
            edits.delete_study(db, studies.find(db, "study"))
    assert len(set(seen)) == 6


def test_a_study_ends_with_its_last_run(workspace):
    first, second = queued_study(workspace, runs=2)
    assert state(workspace) == "queued"
    store(workspace, {first: report(), second: report(status=RunStatus.RUNNING, evaluations=250)})
    assert state(workspace) == "running"
    with workspace.reading() as db:
        groups = tallies(db, studies.find(db, "study").id)
    assert {g.status: (g.runs, g.evaluations, g.progress) for g in groups} == {
        "finished": (1, 1000, 0),
        "running": (1, 250, 0.25),
    }
    store(workspace, {second: RunReport(RunStatus.FAILED, error="It broke.")})
    assert state(workspace) == "finished"
    assert control.status(workspace, "study").failures == [
        ("lm/01", "eacop:nchange=7", "It broke.", 1, second)
    ]


def test_a_finished_run_is_never_overwritten(workspace):
    run_id = finished_study(workspace)[0]
    assert store(workspace, {run_id: report(99.0)}) == {run_id}
    assert results.run_detail(workspace, run_id).objective == 0.5


def test_a_late_report_does_not_land_on_a_successor(workspace):
    old = queued_study(workspace)
    with workspace.writing() as db:
        edits.delete_study(db, studies.find(db, "study"))
    queued_study(workspace)
    assert store(workspace, dict.fromkeys(old, report())) == set(old)
    assert statuses(workspace) == ["queued"] * 3


def test_a_run_that_stops_after_its_study_was_resumed_is_queued_again(workspace):
    first, second, third = queued_study(workspace)
    store(workspace, dict.fromkeys([first, second], RunReport(RunStatus.RUNNING)))
    with workspace.writing() as db:
        studies.cancel(db, studies.find(db, "study"))
    store(workspace, {first: report(status=RunStatus.CANCELLED)})
    assert statuses(workspace) == ["cancelled", "running", "cancelled"]
    with workspace.writing() as db:
        study = studies.find(db, "study")
        studies.reopen(db, study, [RunStatus.CANCELLED])
    store(workspace, {second: report(status=RunStatus.CANCELLED)})
    with workspace.reading() as db:
        assert [run["id"] for run in queue.waiting(db, study.id, {first}, 10)] == [second, third]


def test_an_imported_table_keeps_what_it_has(workspace):
    table = pd.DataFrame(
        {
            "problem": ["=A1", "=A1", "=A1", "b"],
            "version": ["", "", "v2", ""],
            "method": "theirs",
            "objective": [1.5, 2.5, 3.5, np.nan],
            "seed": pd.array([2**62 + 1, None, 0, 1], dtype="Int64"),
        }
    )
    curve = report().trace
    control.import_study(workspace, "theirs", table, [None, curve, None, None])
    stored = results.runs_table(workspace, ["theirs"])
    assert stored.run.tolist() == [1, 2, 1, 1]
    assert stored.status.tolist() == ["finished"] * 3 + ["failed"]
    assert stored.feasible.tolist() == [True] * 3 + [False]
    pd.testing.assert_frame_equal(stored[list(table)], table)
    assert results.traces(workspace, stored.run_id) == {stored.run_id[1]: curve}
    with pytest.raises(InputError, match="imported results"):
        control.extend(workspace, "theirs", runs=5)


@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
def test_reading_one_study_scans_no_table_of_runs(workspace):
    ids = finished_study(workspace)
    statements = []
    engine = workspace.database.engine
    sa.event.listen(engine, "before_cursor_execute", lambda *call: statements.append(call[2:4]))
    results.runs_table(workspace, ["study"])
    results.traces(workspace, ids)
    results.run_detail(workspace, ids[0])
    results.find_run(workspace, "abc")
    control.status(workspace, "study")
    control.list_studies(workspace)
    queries = [(sql, values) for sql, values in statements if sql.startswith("SELECT")]
    with workspace.reading() as db:
        steps = [
            row[3]
            for sql, values in queries
            for row in db.exec_driver_sql(f"EXPLAIN QUERY PLAN {sql}", values)
        ]
    assert {step.split()[1] for step in steps if step.startswith("SCAN")} == {"studies"}


def test_a_study_whose_last_run_ends_before_it_can_be_stopped_is_finished(workspace):
    [run_id] = queued_study(workspace, runs=1)
    store(workspace, {run_id: RunReport(RunStatus.RUNNING)})
    with workspace.writing() as db:
        studies.cancel(db, studies.find(db, "study"))
    store(workspace, {run_id: report()})
    assert control.info(workspace, "study").state == "finished"
