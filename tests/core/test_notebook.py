"""Progress, interrupts, display and pickling, in a real kernel and outside one."""

import copy
import pickle
import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from eacop import InputError, fit, minimize
from eacop.problems import get
from support.kernels import started_kernel

SETUP = """
import itertools, pickle, time
import numpy as np
from eacop import fit, minimize

BOX = [(-5, 5)] * 2
def line(x): return x[0] + x[1] * np.arange(4) - [1.1, 2.9, 5.2, 6.9]
def bowl(x): return float(line(x) @ line(x))
def hanging(fun, after):
    "Also gives the values that it has returned."
    values = []
    def model(x):
        if len(values) == after:
            values.append(np.inf)
            print("hangs", flush=True)
            time.sleep(20)
        values.append(bowl(x))
        return fun(x)
    return model, values
"""
DECAY = """
[rates]
A = "-k * A + c"
[states]
A = 10
[constants]
c = 0
[unknowns]
k = [0.01, 5]
[fit]
data = "decay.csv"
observables = { A = "A" }
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("notebook")


@pytest.fixture(scope="module")
def kernel(folder):
    with started_kernel(folder) as started:
        started.run(SETUP)
        yield started


@pytest.fixture(scope="module")
def decay(folder):
    (folder / "decay.csv").write_text("time,A\n1,6.2\n2,3.6\n3,2.3\n4,1.3\n5,0.85\n6,0.48\n")
    (folder / "decay.toml").write_text(DECAY)
    return folder / "decay.toml"


def python(code, folder):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=folder)


@pytest.mark.parametrize(("call", "fun"), [("minimize", "bowl"), ("fit", "line")])
def test_a_long_call_shows_one_line_that_is_redrawn(kernel, call, fun):
    cell = kernel.run(f"r = {call}(lambda x: time.sleep(0.05) or {fun}(x), BOX, max_evals=90, method='de')")
    [first] = cell.displays
    assert re.fullmatch(r"\d+ of 90 evaluations in 0:\d\d:\d\d, best [\d.]+", first["text/plain"])
    assert "<progress" in first["text/html"]
    assert cell.updates[-1]["text/plain"].endswith(kernel.run("print(f'best {r.fun:.6g}', end='')").stdout)
    assert not cell.stdout


def test_short_calls_show_nothing(kernel):
    cell = kernel.run("for seed in range(100): minimize(bowl, BOX, max_evals=20, seed=seed)")
    assert (cell.displays, cell.stdout, cell.stderr) == ([], "", "")


@pytest.mark.parametrize(
    "keywords", ["", "options={'batch': 8}, max_evals=9000", "method='de'", "method='scatter.py'"]
)
def test_an_interrupt_returns_the_best_of_every_finished_evaluation(kernel, folder, keywords):
    (folder / "scatter.py").write_text("def search(e, rng): e(rng.random((99, 2)))")
    cell = kernel.run(f"model, values = hanging(bowl, 75); r = minimize(model, BOX, {keywords})", "hangs")
    (folder / "scatter.py").unlink()
    assert "interrupted" in cell.stderr
    found = kernel.run("r.reason.value, r.success, r.nfev, r.fun == min(values) == bowl(r.x)")
    assert found.text == "('interrupted', False, 75, True)"


@pytest.mark.skipif(sys.platform == "win32", reason="A worker presses the stop button, by a signal.")
def test_an_interrupt_keeps_what_other_workers_have_finished(kernel):
    code = """
import os, signal
kernel = os.getpid()
def model(x):
    if x[0] == 4: time.sleep(20)
    if x[0] == 5: time.sleep(1); os.kill(kernel, signal.SIGINT); time.sleep(20)
    return bowl(x)
r = minimize(model, BOX, workers=2, x0=[[0, 0], [4, 0], [1, 2], [3, 3], [5, 0]])
r.x.tolist(), r.nfev
"""
    assert kernel.run(code).text == "([1.0, 2.0], 3)"


def test_an_interrupted_fit_has_its_errors_if_they_are_quick(kernel, decay):
    kernel.run("f = fit(hanging(line, 40)[0], BOX)", "hangs")
    assert kernel.run("f.reason.value, f.success, f.stderr.round(2).tolist()").text == (
        "('interrupted', False, [0.15, 0.08])"
    )
    code = """
from eacop.problems import get
def stop(progress):
    if progress.nfev > 60: print("hangs", flush=True); time.sleep(20)
f = fit(get("decay.toml"), callback=stop)
f.reason.value, f.success, round(float(f.x[0]), 1), f.nfev > 60
"""
    assert kernel.run(code, "hangs").text == "('interrupted', False, 0.5, True)"


def test_an_interrupted_fit_of_a_slow_model_returns_at_once(kernel):
    code = "model, values = hanging(line, 2); f = fit(lambda x: time.sleep(0.4) or model(x), BOX)"
    cell = kernel.run(f"{code}; type(f).__name__, len(values), f.fun == min(values)", "hangs")
    assert cell.text == "('Result', 3, True)"


def test_an_interrupt_goes_on_without_a_point_from_an_inner_search_and_out_of_a_loop(kernel):
    assert "KeyboardInterrupt" in kernel.run("minimize(hanging(bowl, 0)[0], BOX)", "hangs", fails=True).error
    code = (
        "inner = hanging(bowl, 25)[0]; minimize(lambda x: minimize(inner, BOX, max_evals=10).fun, BOX).nfev"
    )
    assert kernel.run(code, "hangs").text == "2"
    code = """
def stop(progress): raise KeyboardInterrupt
for turn in range(9): minimize(bowl, BOX, callback=stop)
"""
    kernel.run(code, fails=True)
    assert kernel.run("turn").text == "1"


def test_in_a_script_the_interrupt_goes_on_with_the_result(capsys):
    def model(x):
        if x[0] == 2:
            raise KeyboardInterrupt
        return x[0]

    with pytest.raises(KeyboardInterrupt) as caught:
        minimize(model, [(0, 9)], names=["T"], x0=[[5], [4], [3], [2]])
    assert (caught.value.result.x, caught.value.result.reason) == ([3], "interrupted")
    assert "after 3 evaluations has T = 3" in caught.value.__notes__[0]
    assert capsys.readouterr() == ("", "")


def test_results_show_themselves_with_users_text_as_text(kernel):
    described = "[(0, 3), (0, 1)], names=['<b>T', 's'], units=['°C', ''], categories={'s': ['<i>', 'a&b']}"
    shown = kernel.run(f"minimize(bowl, {described}, ineq=lambda x: 4 - x[0], max_evals=50)").value
    for text in ("&lt;b&gt;T", "°C", "a&amp;b" if "a&b" in shown["text/plain"] else "&lt;i&gt;", "not met"):
        assert text in shown["text/html"]
    shown = kernel.run(f"fit(line, {described})").value
    assert re.search(r"&lt;b&gt;T.*2\.5.*°C.*a&amp;b", shown["text/html"])
    assert re.search(r"<b>T +2\.5", shown["text/plain"])


@pytest.mark.parametrize("call", ["minimize(bowl, BOX, max_evals=50)", "fit(line, BOX)"])
def test_a_plot_needs_no_network(kernel, call):
    [shown] = kernel.run(f"{call}.plot()").displays
    assert shown["application/vnd.plotly.v1+json"]["data"]
    assert "<script" not in str(shown)


def test_results_of_a_cells_functions_open_in_another_process(kernel, folder):
    made = "minimize(lambda x: bowl(x), BOX, max_evals=50), fit(line, BOX)"
    printed = kernel.run(f"both = {made}; pickle.dump(both, open('both', 'wb')); print(*both)").stdout
    code = """
import pickle
r, f = pickle.load(open("both", "rb"))
print(r, f)
r.plot(), r.evaluations, f.plot(), f.table(), f.covariance, f.band(lambda p: p[0]), f._repr_html_()
f.profile("x1")
"""
    opened = python(code, folder)
    assert opened.stdout == printed
    assert "InputError: This needs the model, which a pickled fit leaves behind" in opened.stderr


def test_a_pickled_fit_of_equations_keeps_its_curves_and_its_constants(decay):
    problem = get(decay, values={"c": 0.01})
    fitted = fit(problem, seed=0)
    opened = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(fitted))))
    assert opened.curves().equals(fitted.curves())
    assert (opened.problem.values, opened.problem.equations) == ({"c": 0.01}, problem.equations)
    with pytest.raises(InputError, match="needs the model"):
        opened.predict({"A": 5})
    for whole in (replace(opened, problem=problem), copy.deepcopy(fitted), copy.copy(fitted)):
        assert np.array_equal(whole.predict({"A": 5}).value, fitted.predict({"A": 5}).value)
