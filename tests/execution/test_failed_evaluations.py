"""However a run ends, it keeps the count of its failed evaluations."""

import pytest

from eacop.experiments.execution import supervisor
from eacop.experiments.execution.supervisor import Task
from eacop.problems import models
from support.model_files import python_model, write

pytestmark = pytest.mark.slow

MODEL = """
import itertools, time
calls = itertools.count(1)
def f(x):
    call = next(calls)
    time.sleep(600 * (call > 200))
    return float("nan") if 20 < call <= 27 else x[0] ** 2
"""


@pytest.mark.parametrize(("budget", "status"), [(100, "finished"), (500, "cancelled")])
def test_the_count_is_kept(tmp_path, budget, status):
    snapshot = models.take(write(tmp_path, {"m.py": python_model(MODEL)}))
    task, heard = Task("m.py", snapshot, True, "eacop", {}, 3, budget, None, None, None, None), []
    report = supervisor.Supervisor(task, heard.append, lambda: heard[-1].evaluations > 100).run()
    supervisor.idle_workers.trim()
    assert (report.status, report.failures) == (status, 7)
