"""The user's functions, called one point or one batch at a time, with their answers put in shape."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from eacop.arrays import Floats
from eacop.errors import InputError

Function = Callable[..., Any]


class Outcome(NamedTuple):
    """What `fun` returns when one simulation gives the objective and the constraints together."""

    objective: Any
    ineq: Any = None
    eq: Any = None


class Misfit(NamedTuple):
    """What a fit of ours returns: its objective, and the residuals that show how that curves."""

    objective: Any
    residuals: Any


class ShapeError(InputError):
    """A function's answer has the wrong form. That is a mistake in the model, not a failed point."""


class Values(NamedTuple):
    """Objective (points,), inequalities (points, g), equalities (points, h) and any residuals (points, r)."""

    objective: Floats
    ineq: Floats
    eq: Floats
    residuals: Floats | None = None

    @classmethod
    def failed(cls, points: int) -> "Values":
        return cls(np.full(points, np.nan), np.empty((points, 0)), np.empty((points, 0)))

    @classmethod
    def join(cls, parts: Sequence["Values"]) -> "Values":
        """Stack batches. Failed points carry no constraints or residuals, so theirs become NaN."""
        if len(parts) == 1:
            return parts[0]
        objectives = [part.objective for part in parts]
        residuals = None
        if any(part.residuals is not None for part in parts):
            blocks = [part.ineq[:, :0] if part.residuals is None else part.residuals for part in parts]
            residuals = _stacked("The residual function", blocks, objectives)
        return cls(
            np.concatenate(objectives),
            _stacked("ineq", [part.ineq for part in parts], objectives),
            _stacked("eq", [part.eq for part in parts], objectives),
            residuals,
        )

    def violation(self) -> Floats:
        """Each point's largest constraint violation; infinite where a constraint is not a finite number."""
        if not (self.ineq.shape[1] or self.eq.shape[1]):
            return np.zeros(len(self.objective))
        excess = np.concatenate([self.ineq, np.abs(self.eq)], axis=1)
        return np.where(np.isfinite(excess).all(axis=1), excess.max(axis=1, initial=0.0), np.inf)


@dataclass(frozen=True)
class Model:
    """The callable part of a problem."""

    fun: Function
    ineq: Function | Sequence[Function] | None
    eq: Function | Sequence[Function] | None
    vectorized: bool
    args: tuple[Any, ...] = ()
    residuals: bool = False

    def __call__(self, points: Floats, noise: Floats | None = None) -> Values:
        """Evaluate (points, variables), letting the model's exceptions through."""
        if self.vectorized:
            return self._call(points, noise, len(points))
        draws = [None] * len(points) if noise is None else list(noise)
        return Values.join([self._call(x, draw, 1) for x, draw in zip(points, draws, strict=True)])

    def attempt(self, points: Floats, noise: Floats | None = None) -> tuple[Values, Exception | None]:
        """Like calling, but an exception fails these points and is handed back."""
        try:
            return self(points, noise), None
        except ShapeError:
            raise
        except Exception as error:
            return Values.failed(len(points)), error

    def _call(self, x: Floats, noise: Any, count: int) -> Values:
        # Each function gets its own copy, since models may overwrite their argument.
        answer = self.fun(x.copy(), *self.args) if noise is None else self.fun(x.copy(), noise, *self.args)
        objective, ineq, eq = answer if isinstance(answer, Outcome) else (answer, None, None)
        residuals = None
        if isinstance(objective, Misfit):
            objective, residuals = objective.objective, self._residuals(objective.residuals, count)
        elif self.residuals:
            residuals = self._residuals(objective, count)
            with np.errstate(over="ignore"):
                objective = np.square(residuals).sum(axis=1)
        return Values(
            self._objective(objective, count),
            self._constraints("ineq", ineq, self.ineq, x, count),
            self._constraints("eq", eq, self.eq, x, count),
            residuals,
        )

    def _residuals(self, answer: Any, count: int) -> Floats:
        values = numbers("The residual function", answer)
        if values.size == 0 or (self.vectorized and (values.ndim < 2 or len(values) != count)):
            expected = f"one row for each of the {count} points" if self.vectorized else "a vector"
            raise ShapeError(f"The residual function returned shape {values.shape}; expected {expected}.")
        if values.ndim == 0 and np.isfinite(values):
            raise ShapeError(
                "The residual function returned one number. Return the differences between model and data, "
                "without squaring or summing them, or leave out residuals=True."
            )
        return np.ascontiguousarray(values).reshape(count, -1)

    def _objective(self, answer: Any, count: int) -> Floats:
        values = numbers("The objective", answer)
        if values.size == count and (values.ndim < 2 or values.shape[0] == count):
            return values.reshape(count)
        expected = f"one number for each of the {count} points" if self.vectorized else "one number"
        raise ShapeError(
            f"The objective returned shape {values.shape}; expected {expected}. If these are residuals, "
            "give residuals=True. Return constraints with it as eacop.Outcome(objective, ineq, eq)."
        )

    def _constraints(
        self,
        field: str,
        returned: Any,
        functions: Function | Sequence[Function] | None,
        x: Floats,
        count: int,
    ) -> Floats:
        if returned is None and functions is None:
            return np.empty((count, 0))
        answers = [] if returned is None else [returned]
        answers += [g(x.copy()) for g in as_functions(functions)]
        blocks = [np.empty((count, 0))]
        for answer in answers:
            values = excesses(field, answer)
            if self.vectorized and (values.ndim > 2 or np.atleast_1d(values).shape[0] != count):
                raise ShapeError(
                    f"{field} returned shape {values.shape} for {count} points. Return one row per point "
                    "and one column per constraint, for example with numpy.column_stack."
                )
            blocks.append(values.reshape(count, values.size // count))
        return np.concatenate(blocks, axis=1)


def as_functions(given: Function | Sequence[Function] | None) -> list[Function]:
    return [given] if callable(given) else list(given or ())


def as_arguments(given: Any) -> tuple[Any, ...]:
    """As in SciPy, anything but a tuple is a single argument."""
    return given if isinstance(given, tuple) else (given,)


def excesses(field: str, answer: Any, sign: float = 1.0) -> Floats:
    """A constraint's values times `sign`. True stands for met, and so becomes 0, and False becomes 1."""
    if isinstance(answer, list | tuple) and any(map(_is_boolean, answer)):
        return numbers(field, [excesses(field, item, sign) for item in answer])
    values = numbers(field, answer)
    return 1.0 - values if _is_boolean(answer) else values if sign > 0 else -values


def _is_boolean(answer: Any) -> bool:
    return isinstance(answer, bool) or getattr(getattr(answer, "dtype", None), "kind", "") == "b"


def numbers(field: str, answer: Any) -> Floats:
    if answer is None:
        raise TypeError(f"{field} returned None instead of a number. Is a return statement missing?")
    try:
        values = np.array(answer)
        if values.dtype.kind == "c":
            # A root of a negative number: the point failed, and dropping the imaginary part would hide it.
            return np.where(values.imag == 0, values.real, np.nan)
        return values.astype(float, copy=False)
    except (TypeError, ValueError) as error:
        raise ShapeError(
            f"{field} returned a {type(answer).__name__} that is not an array of numbers. Return numbers "
            "only; give objective and constraints together as eacop.Outcome(objective, ineq, eq)."
        ) from error


def _stacked(field: str, blocks: Sequence[Floats], objectives: Sequence[Floats]) -> Floats:
    width = max(block.shape[1] for block in blocks)
    padded = []
    for block, objective in zip(blocks, objectives, strict=True):
        if block.shape[1] != width:
            if np.isfinite(objective).any():
                raise ShapeError(
                    f"The number of values in {field} is {block.shape[1]} at one point and {width} at "
                    "another. Return as many at every point."
                )
            block = np.full((len(block), width), np.nan)
        padded.append(block)
    return np.concatenate(padded)
