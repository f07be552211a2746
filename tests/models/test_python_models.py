import os
import sys

import numpy as np
import pytest

from eacop import InputError, minimize
from eacop.problems import get
from support.model_files import python_model, value, write

LAZY = python_model("""
    def f(x):
        import helper
        from parts import scale
        return (x[0] - helper.CENTRE) ** 2 * scale.FACTOR + float(open("offset.txt").read())
""")


def lazy_model(folder, centre, factor=1, offset=0):
    neighbours = {"helper.py": f"CENTRE = {centre}", "parts/scale.py": f"FACTOR = {factor}"}
    return write(folder, {"model.py": LAZY, **neighbours, "offset.txt": str(offset)})


def test_models_with_same_named_neighbours_do_not_mix(tmp_path):
    first = get(lazy_model(tmp_path / "a", 1, 2, 10))
    second = get(lazy_model(tmp_path / "b", 3, 5, 20))
    assert [value(problem, 0) for problem in (first, second, first, second)] == [12, 65, 12, 65]


def test_the_callers_modules_path_and_folder_are_left_alone(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "helper", np)
    before = os.getcwd(), list(sys.path)  # noqa: PTH109
    assert value(get(lazy_model(tmp_path, 2)), 0) == 4
    assert sys.modules["helper"] is np
    assert not {"parts", "parts.scale", "model"} & sys.modules.keys()
    assert (os.getcwd(), sys.path) == before  # noqa: PTH109
    assert not list(tmp_path.rglob("__pycache__"))


def test_loading_again_sees_an_edit_to_a_neighbour(tmp_path):
    assert value(get(lazy_model(tmp_path, 2)), 0) == 4
    assert value(get(lazy_model(tmp_path, 3)), 0) == 9


def test_a_folder_that_the_model_adds_to_the_path_stays_its_own(tmp_path):
    body = """
        import os, sys
        sys.path.insert(0, os.path.join(os.path.dirname(__file__), "lib"))
        def f(x):
            import kinetics
            return kinetics.RATE
    """
    problems = [
        get(write(tmp_path / str(rate), {"m.py": python_model(body), "lib/kinetics.py": f"RATE = {rate}"}))
        for rate in (1, 2)
    ]
    assert [value(problem, 0) for problem in problems * 2] == [1, 2, 1, 2]


def test_workers_give_the_same_result_even_if_the_model_cannot_be_pickled(tmp_path):
    body = """
        from __future__ import annotations
        import threading
        from dataclasses import dataclass
        from eacop import Problem

        @dataclass
        class Plant:
            lock: object

        def build(plant):
            def f(x):
                import helper
                with plant.lock:
                    return (x[0] - helper.CENTRE) ** 2
            return f

        problem = Problem(build(Plant(threading.Lock())), [(0, 4)], ineq=lambda x: x[0] - 1.5)
    """
    problem = get(write(tmp_path, {"model.py": body, "helper.py": "CENTRE = 2"}))
    one, two = (minimize(problem, method="eacop", max_evals=400, seed=1, workers=n) for n in (1, 2))
    assert (one.fun, one.x.tolist()) == (two.fun, two.x.tolist())
    assert one.x[0] == pytest.approx(1.5, abs=0.05)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_source_in_an_editors_encoding(tmp_path, encoding):
    source = python_model("f = lambda x: x[0]", '[(0, 1)], units=["µg"]').replace("\n", "\r\n")
    assert get(write(tmp_path, {"my model.py": source.encode(encoding)})).units == ("µg",)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("x = 1\ndef f(:\n", r"model.py, line 2: SyntaxError"),
        ("import helper\n", r"helper.py, line 2: ZeroDivisionError"),
        ("import sys\nsys.exit(3)\n", r"model.py, line 2: The model called exit\(3\)"),
        ("x = 1\n", r"does not define `problem`"),
        ("problem = 3\n", r"as its `problem`"),
        (python_model("f = sum", "[(2, 1)], names=['k']"), r"line 3: Variable 'k'.*reversed"),
        (python_model("f = sum", "[(0, 1e999)], names=['k']"), r"Variable 'k'.*finite"),
        (python_model("f = sum", "[(0, 1)], names=['k'], log_scale=[True]"), r"Variable 'k'.*log scale"),
        (python_model("f = sum", "[(0, 1)], names=['k'], x0=[2]"), r"variable 'k' at 2"),
    ],
)
def test_a_fault_is_placed(tmp_path, source, message):
    with pytest.raises(InputError, match=message):
        get(write(tmp_path, {"model.py": source, "helper.py": "a = 0\nb = 1 / a\n"}))


def test_a_mistyped_path_gets_a_suggestion(tmp_path):
    write(tmp_path, {"reactor.py": ""})
    with pytest.raises(InputError, match=r"Did you mean 'reactor\.py'"):
        get(tmp_path / "reacter.py")
