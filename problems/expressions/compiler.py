"""Compiling a graph of operations to machine code with LLVM. That takes milliseconds, so nothing is stored.

The code is made of the allow-list's templates, numbers and generated names. No text of the model's is in it.
"""

import ctypes
import re
import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from itertools import count
from typing import Any, NamedTuple

from llvmlite import binding as llvm

from eacop.problems.expressions.graph import Graph
from eacop.problems.expressions.operations import OPERATIONS

PROTOTYPE = ctypes.PYFUNCTYPE(None, ctypes.c_double, *[ctypes.c_void_p] * 4)
_numbers = count()


class Function(NamedTuple):
    """A C function `(t, y, p, u, out)` of a number and four arrays. It is compiled when first needed."""

    instructions: str

    @property
    def address(self) -> int:
        return _compiled(self.instructions)

    def for_python(self) -> Callable[..., None]:
        """It takes the time and the addresses of the arrays."""
        return PROTOTYPE(self.address)


def function(
    graph: Graph, roots: Sequence[int], t: str, *, fused: bool = False, **arrays: Sequence[str | int]
) -> Function:
    """The function that writes `roots` to `out`, each as soon as it is known.

    Args:
        t: The input that is the first argument.
        fused: It may multiply and add in one rounding. Others agree to the last bit on what they share.
        arrays: What `y`, `p`, `u` or `out` hold: inputs by name, or nodes that have been computed before.
    """
    places = {
        graph.leaf(held) if isinstance(held, str) else held: f"%{array}, i64 {i}"
        for array, contents in arrays.items()
        for i, held in enumerate(contents)
    }
    return Function("\n".join(_instructions(graph, roots, t, places, "contract" if fused else "")))


def _instructions(
    graph: Graph, roots: Sequence[int], t: str, places: dict[int, str], flags: str
) -> Iterator[str]:
    given = {graph.nodes[number] for number in places}
    targets: dict[int, list[int]] = {}
    for i, root in enumerate(roots):
        targets.setdefault(root, []).append(i)
    names: dict[int, str] = {}
    for number in graph.needed(roots, through=lambda node: node not in given):
        operation, arguments, leaf = graph.nodes[number]
        name = f"%v{number}"
        if number in places:
            yield f"{name}.at = getelementptr double, double* {places[number]}"
            yield f"{name} = load double, double* {name}.at"
        elif operation:
            operands = {letter: names[each] for letter, each in zip("abc", arguments, strict=False)}
            yield OPERATIONS[operation].code.format(r=name, flags=flags, **operands)
        else:
            name = "%t" if leaf == t else f"0x{struct.pack('>d', leaf).hex()}"
        names[number] = name
        for i in targets.get(number, ()):
            yield f"%out{i} = getelementptr double, double* %out, i64 {i}"
            yield f"store double {name}, double* %out{i}"


@cache
def _compiled(instructions: str) -> int:
    name, text = definition(instructions, "double")
    return loaded("\n".join([*declarations(), text]), name)


@cache
def declarations() -> set[str]:
    """Those of the functions that the operations call."""
    return {
        f"declare double @{name}({', '.join(re.findall('double', arguments))}) nounwind readnone"
        for operation in OPERATIONS.values()
        for name, arguments in re.findall(r"@(.+)\((.+)\)", operation.code)
    }


def definition(instructions: str, element: str) -> tuple[str, str]:
    """A new name, and the text of a `Function` of that name whose arrays have this type of `element`."""
    name = f"eacop_formulas_{next(_numbers)}"
    arrays = ", ".join(f"{element}* %{array}" for array in ("y", "p", "u", "out"))
    return name, f"define void @{name}(double %t, {arrays}) nounwind {{\n{instructions}\nret void\n}}"


def loaded(text: str, name: str) -> int:
    """Compile a module, and give the address of one of its functions. That stays while the process lives."""
    machine, engine = _engine()
    module = llvm.parse_assembly(text)
    module.triple = machine.triple
    # This one pass computes what is constant, and turns powers such as x^0.5 into quicker operations.
    passes = llvm.create_new_module_pass_manager()
    passes.add_instruction_combine_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
    engine.add_module(module)
    engine.finalize_object()
    return int(engine.get_function_address(name))


@cache
def _engine() -> tuple[Any, Any]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    features = ""
    with suppress(RuntimeError):
        features = llvm.get_host_cpu_features().flatten()
    machine = llvm.Target.from_default_triple().create_target_machine(
        llvm.get_host_cpu_name(), features, opt=1, jit=True
    )
    return machine, llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
