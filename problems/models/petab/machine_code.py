"""Compiling a graph of operations straight to machine code, which takes LLVM far less time than numba.

The code is made of the templates below, numbers and generated names. No text of the model's is in it.
"""

import ctypes
import struct
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from llvmlite import binding as llvm

from eacop.problems.models.equations.graph import Graph

Place = tuple[str, int] | None
"""An array among the arguments `(t, y, p, u, out)` and an index into it, or None for `t`."""

_ARITHMETIC = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv"}
_COMPARISONS = {"<": "olt", "<=": "ole", ">": "ogt", ">=": "oge", "==": "oeq", "!=": "une"}
_LIBRARY = ("exp", "log10", "sin", "cos", "tan", "sinh", "cosh", "tanh", "asin", "acos", "atan")
_CALLS = {
    **{name: name for name in _LIBRARY},
    **{name: f"llvm.{name}.f64" for name in ("sqrt", "floor", "ceil")},
    **{"ln": "log", "log": "log", "abs": "llvm.fabs.f64"},
}
_CALLS_OF_TWO = {"pow": "pow", "min": "llvm.minnum.f64", "max": "llvm.maxnum.f64"}
_TRUTH = "{r} = select i1 {r}.c, double 1.0, double 0.0"
_TEMPLATES = {
    "negate": "{r} = fneg double {0}",
    "if": "{r}.c = fcmp une double {0}, 0.0\n{r} = select i1 {r}.c, double {1}, double {2}",
    **{sign: f"{{r}} = {name} {{flags}} double {{0}}, {{1}}" for sign, name in _ARITHMETIC.items()},
    **{sign: f"{{r}}.c = fcmp {name} double {{0}}, {{1}}\n{_TRUTH}" for sign, name in _COMPARISONS.items()},
    **{name: f"{{r}} = call double @{to}(double {{0}})" for name, to in _CALLS.items()},
    **{name: f"{{r}} = call double @{to}(double {{0}}, double {{1}})" for name, to in _CALLS_OF_TWO.items()},
    **{
        name: "{r}.a = fcmp une double {0}, 0.0\n{r}.b = fcmp une double {1}, 0.0\n"
        f"{{r}}.c = {name} i1 {{r}}.a, {{r}}.b\n{_TRUTH}"
        for name in ("and", "or")
    },
}
_DECLARATIONS = [
    *(f"declare double @{name}(double)" for name in sorted({*_CALLS.values()})),
    *(f"declare double @{name}(double, double)" for name in _CALLS_OF_TWO.values()),
]
_ARGUMENTS = "double %t, double* %y, double* %p, double* %u, double* %out"
_PROTOTYPE = ctypes.PYFUNCTYPE(None, ctypes.c_double, *[ctypes.c_void_p] * 4)


class Routine(NamedTuple):
    """A function that writes its `roots` to `out`, each as soon as it is known.

    Attributes:
        places: Where it reads the inputs, and any other nodes that have been computed before.
        fused: It may multiply and add in one rounding. Others agree to the last bit on what they share.
    """

    roots: Sequence[int]
    places: Mapping[int, Place]
    fused: bool = False


class MachineCode:
    """The `addresses` of the routines, which hold for as long as this object lives."""

    def __init__(self, graph: Graph, routines: Sequence[Routine]) -> None:
        lines = [*_DECLARATIONS]
        for i, routine in enumerate(routines):
            lines += [f"define void @f{i}({_ARGUMENTS}) nounwind {{", *_body(graph, routine), "ret void", "}"]
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        features = ""
        with suppress(RuntimeError):
            features = llvm.get_host_cpu_features().flatten()
        machine = llvm.Target.from_default_triple().create_target_machine(features=features, opt=1, jit=True)
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly("\n".join(lines)), machine)
        self._engine.finalize_object()
        self.addresses = [self._engine.get_function_address(f"f{i}") for i in range(len(routines))]

    def function(self, index: int) -> Callable[..., None]:
        """A routine for calls from Python, with the time and the addresses of four arrays."""
        return _PROTOTYPE(self.addresses[index])


def _body(graph: Graph, routine: Routine) -> Iterator[str]:
    roots, places, fused = routine
    given = {graph.nodes[number] for number in places}
    targets: dict[int, list[int]] = {}
    for i, root in enumerate(roots):
        targets.setdefault(root, []).append(i)
    names: dict[int, str] = {}
    for number in graph.needed(roots, through=lambda node: node not in given):
        operation, arguments, leaf = graph.nodes[number]
        name = f"%v{number}"
        if number in places and (place := places[number]):
            yield f"{name}.at = getelementptr double, double* %{place[0]}, i64 {place[1]}"
            yield f"{name} = load double, double* {name}.at"
        elif number in places:
            name = "%t"
        elif operation:
            yield _TEMPLATES[operation].format(*map(names.get, arguments), r=name, flags="contract" * fused)
        else:
            name = f"0x{struct.pack('>d', leaf).hex()}"
        names[number] = name
        for i in targets.get(number, ()):
            yield f"%out{i} = getelementptr double, double* %out, i64 {i}"
            yield f"store double {name}, double* %out{i}"
