"""A checkpoint gives the answer of the model at hand, or is refused."""

import errno
import os
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest

from eacop import InputError, NothingEvaluatedError, minimize
from eacop.evaluation import journal
from eacop.evaluation.fingerprint import fingerprint
from eacop.problems import get
from support.model_files import EXAMPLES

BOX = [(0, 10)]
RUN = {"method": "de", "max_evals": 300, "seed": 0}


@pytest.fixture
def file(tmp_path, monkeypatch):
    """A checkpoint in the working folder, while every model counts as slow."""
    for limit in ("SLOW_SECONDS", "_SECONDS_PER_BYTE", "_LEAST_SECONDS"):
        monkeypatch.setattr(journal, limit, 0.0)
    monkeypatch.setattr("os.fsync", lambda descriptor: None)
    monkeypatch.chdir(tmp_path)
    return tmp_path / "run.checkpoint"


def kept_points(file):
    records = journal.read(file.read_bytes().partition(b"\n")[2]).records
    return np.concatenate([record.points for record in records])


def script(text, **names):
    exec(textwrap.dedent(text), names := {"__name__": "__main__", "np": np, **names})
    return names


def interrupt(progress):
    if progress.nfev >= 200:
        raise KeyboardInterrupt


# Each has a `dip`, at which alone its value is -5.
MODELS = {
    "code": "f = lambda x: -5 if x[0] == {dip} else (x[0] - 2) ** 2",
    "args": "f = lambda x, dip: -5 if x[0] == dip else (x[0] - 2) ** 2\nargs = ({dip},)",
    "global": "DIP = {dip}\nf = lambda x: -5 if x[0] == DIP else (x[0] - 2) ** 2",
    "closure": "f = (lambda dip: lambda x: -5 if x[0] == dip else (x[0] - 2) ** 2)({dip})",
    "default": "f = lambda x, dip={dip}: -5 if x[0] == dip else (x[0] - 2) ** 2",
    "frame": """
        import pandas
        data = pandas.DataFrame(dict(dip=[{dip}]))
        f = lambda x: -5 if x[0] == data.dip[0] else (x[0] - 2) ** 2
    """,
    "attribute beside a counter": """
        class Plant:
            def cost(self, x):
                self.state["calls"] += 1
                return -5 if x[0] == self.state["dip"] else (x[0] - 2) ** 2
        plant = Plant()
        plant.state, f = dict(calls=0, dip={dip}), plant.cost
    """,
    "file whose name is computed": """
        from pathlib import Path
        import os
        Path("dip1.txt").write_text("{dip}")
        os.utime("dip1.txt", (1e9, 1e9))
        f = lambda x: -5 if x[0] == float(Path(f"dip{{len(x)}}.txt").read_text()) else (x[0] - 2) ** 2
    """,
}


def run(kind, dip, file, **keywords):
    names = script(MODELS[kind].format(dip=dip))
    return minimize(names["f"], BOX, args=names.get("args", ()), checkpoint=file, **RUN | keywords)


@pytest.mark.parametrize("kind", MODELS)
def test_a_change_at_a_single_kept_point_is_refused(file, kind):
    first = run(kind, -1.0, file)
    before = file.read_bytes()
    with pytest.raises(InputError, match="made with another model"):
        run(kind, kept_points(file)[150].item(), file)
    assert file.read_bytes() == before
    assert run(kind, -1.0, file).trace == first.trace


@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
@pytest.mark.parametrize("offset", [0, 1e7])
def test_a_change_to_part_of_the_box_is_refused_after_an_interruption(file, scale, offset):
    def model(depth):
        return lambda x: scale * (offset + (x[0] - 2) ** 2 - depth * (7 < x[0] < 9))

    with pytest.raises(KeyboardInterrupt):
        minimize(model(0), BOX, checkpoint=file, callback=interrupt, **RUN)
    with pytest.raises(InputError, match="the value of depth changed"):
        minimize(model(1), BOX, checkpoint=file, **RUN)


@pytest.mark.parametrize("change", [{"bounds": [(0, 20)]}, {"sense": "max"}, {"ineq": lambda x: 3 - x[0]}])
def test_another_problem_with_the_same_function_is_refused(file, change):
    minimize(np.sum, BOX, checkpoint=file, **RUN)
    with pytest.raises(InputError, match="made with another model"):
        minimize(np.sum, checkpoint=file, **{"bounds": BOX} | RUN | change)


def test_an_unchanged_script_resumes_in_a_new_process(tmp_path):
    (tmp_path / "helper.py").write_text("KINDS = {'a', 'b', 'c'}\ndef cost(x): return x[0] ** 2 + len(KINDS)")
    (tmp_path / "data.txt").write_text("1")
    text = """
        import logging, os, tempfile, threading, time
        import numpy as np
        from eacop import minimize
        from eacop.evaluation import journal
        import helper

        journal.SLOW_SECONDS = journal._SECONDS_PER_BYTE = journal._LEAST_SECONDS = 0
        SCRATCH, LOCK, LOG, calls = tempfile.mkdtemp(), threading.Lock(), logging.getLogger("mine"), 0

        def f(x):
            global calls
            calls += 1
            if calls > int(os.environ["LIFE"]):
                os._exit(0)
            with LOCK, open("log.txt", "a") as log, open(os.path.join(SCRATCH, "in"), "w"):
                LOG.debug("x is %s", x, extra={"kind": "a" in {"a", "b", "c"}})
                print(x, file=log)
            return helper.cost(x) + float(np.loadtxt("data.txt"))

        result = minimize(f, [(-1, 2)], method="de", max_evals=300, seed=0, checkpoint=os.environ["FILE"])
        print(calls, result.x[0], len(result.warnings))
    """
    (tmp_path / "script.py").write_text(textwrap.dedent(text))

    def output(file, life):
        own = {"FILE": file, "LIFE": str(life), "PYTHONHASHSEED": str(life), "TMPDIR": str(tmp_path.parent)}
        return subprocess.check_output(
            [sys.executable, "script.py"], cwd=tmp_path, env=os.environ | own
        ).split()

    assert output("one", 250) == []
    missing = 300 - len(kept_points(tmp_path / "one"))
    resumed, whole = output("one", 1000), output("two", 1001)
    assert resumed[1:] == whole[1:]
    assert int(resumed[0]) <= missing + 8 < 100


def test_a_model_file_that_is_loaded_again_resumes(file):
    text = "from eacop import Problem\ncalls = []\nf = lambda x: calls.append(x) or x[0]\n"
    Path("m.py").write_text(text + "problem = Problem(f, [(0, 1)], view=lambda x: calls)")
    first = minimize(get("m.py"), checkpoint=file, **RUN)
    assert minimize(problem := get("m.py"), checkpoint=file, **RUN).trace == first.trace
    assert len(problem.view(None)) <= 8


@pytest.mark.filterwarnings("ignore::eacop.EacopWarning")
def test_a_noisy_model_resumes_only_if_it_is_unchanged(file):
    def model(centre, seed):
        rng = np.random.default_rng(seed)
        return lambda x: (x[0] - centre) ** 2 + rng.normal()

    first = minimize(model(2, 0), BOX, checkpoint=file, **RUN)
    assert minimize(model(2, 1), BOX, checkpoint=file, **RUN).fun == first.fun
    with pytest.raises(InputError, match="the value of centre changed"):
        minimize(model(2.1, 1), BOX, checkpoint=file, **RUN)


@pytest.mark.filterwarnings("ignore::eacop.EacopWarning")
def test_failures_for_want_of_a_file_do_not_outlast_it(file):
    def attempt():
        run = {"integrality": True, "checkpoint": file, **RUN}
        return minimize(lambda x: np.loadtxt(f"{x[0]:.0f}.csv"), [(0, 2)], **run).fun

    with pytest.raises(NothingEvaluatedError):
        attempt()
    Path("1.csv").write_text("5")
    assert attempt() == 5
    Path("2.csv").write_text("1")
    with pytest.raises(InputError, match="another model"):
        attempt()


def test_a_second_run_cannot_share_the_file(file):
    def intrude(progress):
        with pytest.raises(InputError, match="in use by another run"):
            minimize(np.cos, BOX, checkpoint=file, **RUN)

    first = minimize(np.sin, BOX, checkpoint=file, callback=intrude, **RUN)
    assert minimize(np.sin, BOX, checkpoint=file, **RUN).trace == first.trace
    assert [path.name for path in file.parent.iterdir()] == [file.name]


@pytest.mark.skipif(sys.platform == "win32", reason="limits the size of files")
@pytest.mark.parametrize("room_again", [False, True])
def test_a_full_disk_costs_neither_the_result_nor_the_file(file, room_again, recwarn):
    import resource

    usual = resource.getrlimit(resource.RLIMIT_FSIZE)

    def tidy(progress):
        if room_again and progress.nfev > 200:
            resource.setrlimit(resource.RLIMIT_FSIZE, usual)

    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, usual[1]))
    try:
        result = minimize(np.sin, BOX, checkpoint=file, callback=tidy, **RUN)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert result.trace == minimize(np.sin, BOX, **RUN).trace
    assert (len(kept_points(file)) == 300) == room_again
    assert (os.strerror(errno.EFBIG) in "".join(result.warnings)) != room_again
    assert minimize(np.sin, BOX, checkpoint=file, **RUN).trace == result.trace


@pytest.mark.parametrize("method", ["eacop", "de"])
@pytest.mark.filterwarnings("ignore::eacop.EacopWarning")
def test_a_checkpoint_of_format_1_still_resumes(file, method):
    """Release 0.2.0 wrote it, with "eacop". Another method stands for a search that has changed since."""
    shutil.copy(Path(__file__).parent / "checkpoints" / "format-1.checkpoint", file)
    points, calls = kept_points(file), []
    run = {"bounds": [(-5, 5)] * 2, "method": method, "max_evals": 200, "checkpoint": file}

    def bowl(x):
        calls.append(x)
        return (x[0] - 1) ** 2 + (x[1] - 2) ** 2

    with pytest.raises(InputError, match="another model"):
        minimize(lambda x: bowl(x) - (x[0] < -3), **run)
    calls.clear()
    result = minimize(bowl, **run)
    assert (result.seed, result.nfev, len(calls)) == (7, 200, 200 - len(points) + 16)
    assert bowl(result.x) == result.fun <= min(map(bowl, points))
    assert minimize(bowl, **run).fun == result.fun


@pytest.mark.parametrize(
    ("name", "ref", "best"),
    [
        ("ethanol", "bio/ethanol-10", 13838.927407465733),
        ("warming", EXAMPLES / "warming" / "warming.toml", 0.015630025759569458),
    ],
)
def test_format_1_also_resumes_with_our_own_models_whose_code_has_changed(file, name, ref, best):
    """Release 0.2.0 wrote them, and found that best value."""
    shutil.copy(Path(__file__).parent / "checkpoints" / f"format-1-{name}.checkpoint", file)
    before = file.read_bytes()
    result = minimize(get(ref), method="eacop", max_evals=60, checkpoint=file)
    assert (result.seed, result.nfev, result.fun, result.warnings) == (7, 60, best, ())
    assert file.read_bytes() == before  # so every point was replayed


def test_our_own_code_is_no_part_of_a_fingerprint():
    """Otherwise an upgrade would turn every built-in problem into another model."""
    assert not [part for part in fingerprint(get("lm/01")) if part.startswith("the code of")]
