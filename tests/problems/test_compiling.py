import gc
import os
import subprocess
import sys
from itertools import compress, product

import numpy as np
import pytest

from eacop.problems.expressions.compiler import function
from eacop.problems.expressions.graph import Graph, Varies
from eacop.problems.expressions.operations import OPERATIONS
from eacop.problems.simulation.jit import helper, kernel
from eacop.problems.suites.simd import WIDTH, exp, load, sin_pi_squared, store

KERNEL = """
from eacop.problems.simulation.jit import kernel
from factor import scaled

@kernel("f8(f8)")
def apply(x):
    return scaled(x)
"""
HELPER = "from eacop.problems.simulation.jit import helper\n@helper\ndef scaled(x):\n    return {} * x\n"
REPORT = """
import sys
from model import apply
print(apply(1.0), len(apply.stats.cache_hits))
assert not (apply.stats.cache_hits and "scipy.linalg" in sys.modules), "loading a kernel needs no compiler"
"""


@pytest.fixture
def start(tmp_path):
    """Starts a process that prints a kernel's answer, and whether it came from the cache."""
    (tmp_path / "model.py").write_text(KERNEL)
    (tmp_path / "factor.py").write_text(HELPER.format(2))
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment["XDG_CACHE_HOME"] = str(tmp_path / "user")
    command = [sys.executable, "-B", "-c", REPORT]
    return lambda: subprocess.Popen(command, cwd=tmp_path, env=environment, stdout=subprocess.PIPE, text=True)


def answer(process):
    printed = process.communicate()[0].strip()
    assert process.returncode == 0
    return printed


@pytest.mark.slow
def test_compiled_once_until_a_helper_in_another_file_changes_or_the_cache_is_damaged(start, tmp_path):
    together = [start(), start()]
    assert [answer(process)[:3] for process in together] == ["2.0", "2.0"]
    assert answer(start()) == "2.0 1"
    (tmp_path / "factor.py").write_text(HELPER.format(3))
    older = set(tmp_path.rglob("*.nbi"))
    assert answer(start()) == "3.0 0"
    (index,) = set(tmp_path.rglob("*.nbi")) - older
    index.write_bytes(b"damaged")
    assert answer(start()) == "3.0 0"


# A file where the folder should be stops even the superuser from writing.
@pytest.mark.skipif(sys.platform != "linux", reason="moves the user's cache folder the Linux way")
@pytest.mark.parametrize(("blocked", "cached"), [(["__pycache__"], 1), (["__pycache__", "user"], 0)])
@pytest.mark.slow
def test_a_read_only_install_works(start, tmp_path, blocked, cached):
    for folder in blocked:
        (tmp_path / folder).touch()
    assert answer(start()) == "2.0 0"
    assert len(list(tmp_path.rglob("user/**/*.nbi"))) == cached


def test_elementary_functions_of_lanes():
    @kernel("void(f8[::1], f8[:, ::1])")
    def tabulate(x, out):
        for i in range(0, len(x), WIDTH):
            store(out, (0, i), exp(load(x, i)))
            store(out, (1, i), sin_pi_squared(load(x, i)))

    x = np.concatenate([np.random.default_rng(0).uniform(-30, 30, 10_000), [0, 0.5, 1e6, np.nan]])
    out = np.empty((2, len(x)))
    tabulate(x, out)
    np.testing.assert_allclose(out[0], np.exp(np.minimum(x, 700)), rtol=5e-14)
    np.testing.assert_allclose(out[0, :-2], np.exp(x[:-2]), rtol=3e-15)
    np.testing.assert_allclose(out[1], np.sin(np.pi * (x - np.rint(x))) ** 2, rtol=3e-15)


def test_numba_still_honours_the_undocumented_options_of_jit():
    """If this fails with a newer numba, mend `jit.py` before raising the bound in pyproject.toml."""
    with pytest.raises(Exception, match="NRT required but not enabled"):
        kernel("f8(i8)")(lambda n: np.ones(n)[0])
    inlined = helper(lambda x: 2 * x)
    assert kernel("f8(f8)")(lambda x: inlined(x))(2.0) == 4
    assert "cpython" not in inlined.inspect_llvm(inlined.signatures[0])
    [compiled] = inlined.overloads.values()
    assert compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name) == 0  # no machine code
    assert gc.isenabled()


def test_each_compiled_operation_gives_what_numpy_gives_even_at_nan_and_zero():
    graph = Graph(dict.fromkeys("abc", Varies.STATES))
    leaves = [graph.leaf(name) for name in "abc"]
    roots = [graph.apply(name, leaves[: each.arity]) for name, each in OPERATIONS.items()]
    compiled, found = function(graph, roots, "t", y="abc").for_python(), np.empty(len(roots))
    for pair in product([-7.5, -2.0, -0.1, 0.0, 0.1, 0.3, 1.0, 6.0, np.nan], repeat=2):
        point = np.array([*pair, 4.0])
        compiled(0.0, point.ctypes.data, None, None, found.ctypes.data)
        with np.errstate(all="ignore"):
            expected = np.array(graph.values(roots, dict(zip("abc", point, strict=True))))
        expected[~np.isfinite(expected) & np.equal(list(OPERATIONS), "quotient")] = np.nan  # of a zero
        wrong = ~np.isclose(found, expected, rtol=1e-14, atol=0, equal_nan=True)
        assert list(compress(OPERATIONS, wrong)) == [], pair
