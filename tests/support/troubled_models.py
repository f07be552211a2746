"""Model files that misbehave on cue, and the results that an undisturbed run of them gives."""

import textwrap
from contextlib import suppress
from pathlib import Path

import psutil

from eacop import minimize
from eacop.problems import get
from eacop.storage import results
from support.workspaces import eventually

MODEL = """
import ctypes, itertools, os, subprocess, sys, time
from pathlib import Path

from eacop import Problem

CUES = Path({cues!r})
SHIFT = float(Path(__file__).with_name("shift.txt").read_text())
calls = 0


def ticket():
    for number in itertools.count():
        try:
            (CUES / f"{{number}}.run").touch(exist_ok=False)
            return number
        except FileExistsError:
            pass


# Each run has a worker of its own, and the check runs in none.
SPARED = {spared} and (not sys.orig_argv[-1].endswith(".worker") or ticket() < {spared})


def note(pid):
    (CUES / f"{{pid}}.pid").touch()


def cost(x):
    global calls
    calls += 1
    if calls > {after} and not SPARED and (CUES / "trouble").exists():
        note(os.getpid())
{trouble}
    return (x[0] - SHIFT) ** 2 + abs(x[1])


problem = Problem(cost, [(-5, 5), (-5, 5)])
"""

PAUSE = 'while (CUES / "trouble").exists(): time.sleep(0.02)'
# Two children, one outside the worker's process group; then a wait in C that keeps Python's lock.
STUCK = """
for detached in (False, True):
    sleep = [sys.executable, "-Sc", "import time; time.sleep(600)"]
    note(subprocess.Popen(sleep, start_new_session=detached).pid)
ctypes.PyDLL("kernel32").Sleep(600_000) if sys.platform == "win32" else ctypes.PyDLL(None).sleep(600)
"""
# Not a call, since on Windows ctypes turns a fault inside a call into an exception.
CRASH = "ctypes.c_int.from_address(8).value"


class TroubledModel:
    """Runs `trouble` at each evaluation after a run's first `after`, but not in the first `spared` runs."""

    def __init__(self, folder, trouble=PAUSE, after=100, spared=0):
        self.cues = Path(folder, "cues")
        self.path = Path(folder, "model", "bowl.py")
        for needed in (self.cues, self.path.parent):
            needed.mkdir(parents=True)
        (self.cues / "trouble").touch()
        self.path.with_name("shift.txt").write_text("1.5")
        body = textwrap.indent(trouble, " " * 8)
        self.path.write_text(MODEL.format(cues=str(self.cues), after=after, spared=spared, trouble=body))

    def calm(self):
        (self.cues / "trouble").unlink()

    def pids(self):
        return {int(path.stem) for path in self.cues.glob("*.pid")}

    def in_trouble(self, count=1):
        """Wait until so many processes have run into the trouble, and return them."""
        eventually(lambda: len(self.pids()) >= count, "the model to run into trouble")
        return [psutil.Process(pid) for pid in self.pids()]


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def assert_all_end(processes):
    eventually(lambda: not any(map(is_alive, processes)), "the processes to end")


def assert_undisturbed(workspace, name, runs):
    """The study has so many runs, each bit for bit what `minimize` gives in this process."""
    ids = results.runs_table(workspace, [name]).run_id
    assert len(ids) == runs
    for run in (results.run_detail(workspace, run_id) for run_id in ids):
        given = (_bowl, [(-5, 5), (-5, 5)]) if run.problem == "bowl.py" else (get(run.problem),)
        expected = minimize(
            *given, method=run.solver, options=run.options, max_evals=run.budget, seed=run.seed
        )
        assert (run.status, run.evaluations, run.objective) == ("finished", expected.nfev, expected.fun)
        assert run.x.tobytes() == expected.x.tobytes()
        assert run.trace == expected.trace


def _bowl(x):
    return (x[0] - 1.5) ** 2 + abs(x[1])
