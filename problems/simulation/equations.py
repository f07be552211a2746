"""How the integrators reach a model: by address, so that they are compiled once for all models."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types

from eacop.arrays import Floats
from eacop.problems.simulation.jit import c_function, helper, intrinsic, short_loops

ModelFunction = Callable[[float, Floats, Floats, Floats, Floats], None]


class Equations(NamedTuple):
    """A model at one point of a batch, during one step of its controls."""

    rates: int
    watch: int
    parameters: Floats
    controls: Floats
    rtol: float
    atol: Floats


@lru_cache(maxsize=256)
def native(function: ModelFunction) -> Any:
    """Compile `function(t, y, p, u, out)`."""
    return c_function(function, "void(f8, CPointer(f8), CPointer(f8), CPointer(f8), CPointer(f8))")


@intrinsic
def _call(_: Any, address: Any, t: Any, y: Any, p: Any, u: Any, out: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        arrays = zip(signature.args[2:], values[2:], strict=True)
        arguments = [values[1], *(context.make_array(kind)(context, builder, a).data for kind, a in arrays)]
        function = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        builder.call(builder.inttoptr(values[0], function.as_pointer()), arguments)

    return types.void(address, types.float64, y, p, u, out), emit


@helper
def rates(model: Equations, t: float, y: Floats, out: Floats) -> None:
    _call(model.rates, t, y, model.parameters, model.controls, out)


@helper
def watch(model: Equations, t: float, y: Floats, out: Floats) -> None:
    _call(model.watch, t, y, model.parameters, model.controls, out)


@helper
def scaled_norm(model: Equations, error: Floats, y: Floats, new: Floats) -> float:
    """The root mean square of `error` in units of the tolerance; NaN unless `new` is finite."""
    short_loops()
    total = 0.0
    for i in range(len(y)):
        scaled = error[i] / (model.atol[i] + model.rtol * max(abs(y[i]), abs(new[i])))
        total += scaled * scaled + 0.0 * new[i]
    return (total / len(y)) ** 0.5
