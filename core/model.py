"""The user's functions, called one point or one batch at a time, with their answers put in shape."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np

from eacop.arrays import Floats
from eacop.errors import InputError

Function = Callable[..., Any]

YES_OR_NO = (
    "That could mean met or violated, and gives the search no direction. Return the margin, such as "
    "x[0] - 3 for x[0] <= 3 in ineq. If there is none, return -1 in ineq where it is met, and 1 elsewhere."
)


class Outcome(NamedTuple):
    """What `fun` returns when one simulation gives the objective and the constraints together."""

    objective: Any
    ineq: Any = None
    eq: Any = None


class Misfit(NamedTuple):
    """What a fit of ours returns: its objective, and the residuals that show how that curves.

    A control problem gives its path constraints in their place, as `Profiles` describes.
    """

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
            residuals = _stacked("residuals", blocks, objectives)
        return cls(
            np.concatenate(objectives),
            _stacked("ineq", [part.ineq for part in parts], objectives),
            _stacked("eq", [part.eq for part in parts], objectives),
            residuals,
        )

    @property
    def constraints(self) -> Floats:
        """(points, constraints) the inequalities, and then the equalities."""
        return np.concatenate([self.ineq, self.eq], axis=1) if self.eq.shape[1] else self.ineq

    def rows(self, chosen: Any) -> "Values":
        """Some of the points, without their residuals."""
        return Values(self.objective[chosen], self.ineq[chosen], self.eq[chosen])

    def excess(self) -> Floats:
        """(points, constraints) positive where a constraint is not met exactly."""
        return np.concatenate([self.ineq, np.abs(self.eq)], axis=1) if self.eq.shape[1] else self.ineq

    def violation(self, scales: Floats | None = None) -> Floats:
        """Each point's largest excess over `scales`; infinite where a constraint is not a finite number."""
        if not (self.ineq.shape[1] or self.eq.shape[1]):
            return np.zeros(len(self.objective))
        excess = self.excess() if scales is None else self.excess() / scales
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

    @property
    def shares_steps(self) -> bool:
        """Whether `beside` may be called. The function says so itself, so a wrapper around it does not."""
        return getattr(self.fun, "shares_steps", False) is True

    def beside(self, centre: Floats, points: Floats) -> tuple[Values, None]:
        """Like `attempt`, for points near a centre and on the steps of its simulation.

        That is quicker and smoother, and differs within the tolerances. No point depends on the others.
        """
        objective, residuals = cast(Any, self.fun).beside(centre, points)
        return Values(objective, points[:, :0], points[:, :0], residuals), None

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
        given = _array("The residual function", answer)
        if given.dtype.kind == "c":
            given = np.ma.stack([given.real, given.imag], axis=-1)
        values = _floats("The residual function", given)
        if values.size == 0 or (self.vectorized and (values.ndim < 2 or len(values) != count)):
            expected = f"one row for each of the {count} points" if self.vectorized else "a vector"
            raise ShapeError(f"The residual function returned shape {values.shape}; expected {expected}.")
        if values.ndim == 0 and np.isfinite(values):
            raise ShapeError(
                "The residual function returned one number. Return the differences between model and data, "
                "without squaring or summing them, or leave out residuals=True."
            )
        values = np.ascontiguousarray(values).reshape(count, -1)
        if type(given) is np.ndarray:
            return values
        missing = np.ma.getmaskarray(given).reshape(count, -1).all(axis=0)
        return values if missing.all() else np.ascontiguousarray(values[:, ~missing])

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
            values = margins(field, answer)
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


def margins(field: str, answer: Any) -> Floats:
    """A constraint's values."""
    if _has_booleans(answer):
        raise ShapeError(f"{field} returned True or False. {YES_OR_NO}")
    return numbers(field, answer)


def _has_booleans(answer: Any) -> bool:
    if isinstance(answer, list | tuple):
        return any(map(_has_booleans, answer))
    return isinstance(answer, bool) or getattr(getattr(answer, "dtype", None), "kind", "") == "b"


def numbers(field: str, answer: Any) -> Floats:
    """With NaN for what is masked or complex: dropping a root's imaginary part would hide a failure."""
    if type(answer) in (np.ndarray, np.float64) and answer.dtype == float:  # by far the usual case
        return np.array(answer)
    values = _array(field, answer)
    if values.dtype.kind == "c":
        values = np.ma.masked_where(values.imag != 0, values.real)
    return _floats(field, values)


def _array(field: str, answer: Any) -> np.ndarray:
    """A copy, which is a masked array if the answer is one or lists any."""
    if answer is None:
        raise TypeError(f"{field} returned None instead of a number. Is a return statement missing?")
    try:
        if isinstance(answer, list | tuple) and any(map(_is_masked, answer)):
            return np.ma.stack(answer)
        return answer.copy() if _is_masked(answer) else np.array(answer)
    except (TypeError, ValueError) as error:
        raise _not_numbers(field, answer) from error


def _is_masked(answer: Any) -> bool:
    # The first test spares ordinary answers the import of numpy.ma.
    return hasattr(answer, "filled") and isinstance(answer, np.ma.MaskedArray)


def _floats(field: str, values: np.ndarray) -> Floats:
    try:
        values = values.astype(float, copy=False)
    except (TypeError, ValueError) as error:
        raise _not_numbers(field, values.tolist()) from error
    return values if type(values) is np.ndarray else np.ma.filled(values, np.nan)


def _not_numbers(field: str, answer: Any) -> ShapeError:
    return ShapeError(
        f"{field} returned a {type(answer).__name__} that is not an array of numbers. Return numbers "
        "only; give objective and constraints together as eacop.Outcome(objective, ineq, eq)."
    )


def changing_count(field: str, one: int, another: int) -> ShapeError:
    counting = " A complex residual counts as two, and a masked one as none." if field == "residuals" else ""
    return ShapeError(
        f"The number of values in {field} is {one} at one point and {another} at another. Return as many "
        f"at every point, with NaN where the model fails.{counting}"
    )


def _stacked(field: str, blocks: Sequence[Floats], objectives: Sequence[Floats]) -> Floats:
    width = max(block.shape[1] for block in blocks)
    padded = []
    for block, objective in zip(blocks, objectives, strict=True):
        if block.shape[1] != width:
            if np.isfinite(objective).any():
                raise changing_count(field, block.shape[1], width)
            block = np.full((len(block), width), np.nan)
        padded.append(block)
    return np.concatenate(padded)
