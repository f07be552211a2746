import psutil
import pytest

from eacop import EacopError
from eacop.problems import models
from eacop.problems.models import archive
from eacop.problems.models.archive import Member
from eacop.problems.models.solutions import Constraint, Variable
from support.model_files import python_model, write
from support.troubled_models import CRASH


def frozen(body, arguments="[(0, 4)]"):
    """A snapshot of one file, without the trial run that finds its neighbours."""
    packed = archive.pack({"model.py": Member(python_model(body, arguments).encode())})
    return models.Snapshot("model", "model.py", packed, "0" * 64)


def test_reports_value_constraints_time_and_metadata(tmp_path):
    model = python_model(
        "import time\ndef f(x):\n    print('chatter')\n    time.sleep(0.02)\n    return x[0] * x[1]",
        "[(0, 4), (1, 100)], log_scale=[0, 1], names=['a', 'b'], sense='max', budget=500, "
        "ineq=lambda x: [x[0] - 1, -x[0]], constraint_names=['cap']",
    )
    result = models.check(write(tmp_path, {"reactor.py": model}))
    assert (result.launchable, result.error, result.notes) == (True, "", ())
    info = result.info
    assert (info.name, info.names, info.sense, info.budget) == ("reactor", ("a", "b"), "max", 500)
    assert result.point.objective == pytest.approx(20)
    assert [(c.name, c.value, c.state) for c in result.point.constraints] == [
        ("cap", 1, "violated"),
        ("g2", -2, "slack"),
    ]
    assert result.duration(500) == 500 * result.seconds >= 10
    assert result.summary().startswith("objective 20, 1 of 2 constraints met, ")


def test_a_model_that_fails_only_at_the_centre_is_launchable():
    result = models.check(frozen("f = lambda x: 1 / float(x[0] - 2)"))
    assert (result.launchable, result.error) == (True, "")
    assert "model.py, line 2: ZeroDivisionError" in result.notes[0]


@pytest.mark.parametrize(
    ("body", "launchable", "message"),
    [
        ("def f(x):\n    return missing", False, "model.py, line 3: NameError: name 'missing'"),
        ("def f(x):\n    return [1, 2]", False, "model.py, line 2: The objective returned shape (2,)"),
        ("f = lambda x: float('nan')", False, "NaN or infinity"),
        ("f = sum\nopen('gone.csv')", False, "model_files"),
        ("import os\nos._exit(7)", False, "exit code 7"),
        (f"import ctypes\nf = lambda x: {CRASH}", True, "model.py, line 3: The model crashed"),
        ("import sys\nf = lambda x: sys.exit(2)", True, "model.py, line 3: The model called exit(2)"),
    ],
)
def test_faults_are_reported_and_leave_the_caller_alive(body, launchable, message):
    result = models.check(frozen(body))
    assert message in result.error
    assert result.launchable is launchable


def test_a_hang_is_ended_with_its_simulator(tmp_path):
    body = f"""
        import subprocess, sys
        simulator = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(300)"])
        open({str(tmp_path / "pid")!r}, "w").write(str(simulator.pid))
        f = lambda x: simulator.wait()
    """
    result = models.check(frozen(body), seconds=0.3)
    assert result.error == "model.py, line 5: The model did not answer within 0.3 s."
    assert result.launchable
    assert has_ended(int((tmp_path / "pid").read_text()))


def has_ended(pid):
    for _ in range(300):
        try:
            if psutil.Process(pid).status() == psutil.STATUS_ZOMBIE:
                break
            psutil.Process(pid).wait(0.1)
        except psutil.TimeoutExpired:
            continue
        except psutil.NoSuchProcess:
            break
    else:
        return False
    return True


def test_a_missing_file_and_a_built_in_problem(tmp_path):
    assert "There is no model file" in models.check(tmp_path / "none.py").error
    assert models.check("branin").info.dimension == 2


def test_the_solution_of_a_snapshot_has_its_charts():
    body = """
        from eacop.views import Panel, Series
        f = lambda x: 1 / float(x[0])
        view = lambda x: [Panel("state", "Level", "t", "h", (Series("h", x, 2 * x),))]
    """
    snapshot = frozen(body, "[(0, 4)], units=['m'], eq=lambda x: x[0] - 2, view=view")
    solution = models.solution(snapshot, [2])
    assert solution.variables == (Variable("x1", 2, "m", 0, 4, False, False),)
    assert (solution.objective, solution.constraints[0].state) == (0.5, "active")
    assert solution.panels[0].series[0].y.tolist() == [4]
    with pytest.raises(EacopError, match=r"model\.py, line 3: ZeroDivisionError"):
        models.solution(snapshot, [0])


def test_the_solution_of_a_built_in_problem():
    solution = models.solution("example/quartic", [2.3295201975, 3.1784930741])
    assert [constraint.state for constraint in solution.constraints] == ["active", "active"]
    assert solution.feasible


def test_positions_and_states():
    assert Variable("k", 10, "", 1, 1e4, True, False).position == pytest.approx(0.25)
    assert Variable("k", 4, "", 0, 4, False, False).at_bound
    assert not Variable("k", 4, "", 4, 4, False, False).at_bound
    assert Constraint("h", -0.1, equality=True).state == "violated"
    assert Constraint("g", float("nan"), equality=False).state == "violated"
