"""The problem type."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from eacop import checks
from eacop.arrays import Floats, Mask
from eacop.errors import InputError
from eacop.feasibility import FEASIBLE_WITHIN, scales_at
from eacop.labels import Named, labelled
from eacop.measurements import Measurements, Sigma
from eacop.model import Function, Model, Outcome, Values, as_arguments, as_functions
from eacop.profiles import Profiles
from eacop.scipy_compat import from_scipy
from eacop.views import Findings, View

__all__ = ["FEASIBLE_WITHIN", "Evaluation", "Outcome", "Problem", "Sense", "success_value"]

Sense = Literal["min", "max"]

PENALTY_WEIGHT = 1e6
SUCCESS_EPSILON = 1e-3
CANNOT_PREDICT = (
    "Only a model that is written as equations can predict, because eacop cannot see the constants and "
    "initial values of any other. Change them in the model itself, or write it as equations."
)


def success_value(optimum: float, sense: Sense = "min") -> float:
    """The worst objective within 0.1% of an optimum, or within 0.001 of zero (the paper's equation 16)."""
    margin = SUCCESS_EPSILON * (abs(optimum) or 1.0)
    return optimum + margin if sense == "min" else optimum - margin


@dataclass(frozen=True)
class Evaluation:
    """A problem's values at some points.

    Attributes:
        objective: (points,), in its natural sense and without penalty.
        violation: (points,), the largest constraint violation; infinite if a constraint failed. A tiny
            constraint that would pass only for its units is divided by its scale.
        ineq: (points, inequalities), met where <= 0.
        eq: (points, equalities), met where 0.
    """

    objective: Floats
    violation: Floats
    ineq: Floats
    eq: Floats

    @property
    def feasible(self) -> Mask:
        return (self.violation <= FEASIBLE_WITHIN) & np.isfinite(self.objective)


@runtime_checkable
class Simulated(Protocol):
    """An objective function whose integrator is ours, so that more can be asked about a point (variables,).

    Attributes:
        accuracy: From 0, the model's own settings, to `highest_accuracy`. Each is stricter than the last.
            It may be set at any time, and holds for all later simulations. The evaluator chooses it.
    """

    accuracy: int
    highest_accuracy: int

    def carefully(self, x: Floats) -> Any:
        """What the function returns with settings that miss nothing, and are stricter than at `accuracy`."""

    def negligible(self, objective: float) -> float:
        """By how much this objective may move without that meaning anything."""

    def failure(self, x: Floats) -> str:
        """Why the point's simulation fails, with the remedy; empty if it does not."""


class Problem:
    """An objective over a box, with optional constraints. Points are always in natural units.

    Args:
        fun: The objective. It may return an `Outcome` to give constraints from the same simulation.
        bounds: A (low, high) pair for each variable, or SciPy's `Bounds`. Equal bounds fix a variable.
        args: Further arguments of `fun`.
        vectorized: The functions take (points, variables) and answer with one row per point.
        residuals: `fun` returns a vector of residuals, and the objective is their sum of squares.
        absolute_sigma: Each residual is divided by its known standard deviation, which `fit` then trusts.
        ineq: A function, or several, with g(x) <= 0 where feasible.
        eq: A function, or several, with h(x) = 0 where feasible.
        constraints: SciPy's dictionaries, `LinearConstraint`s and `NonlinearConstraint`s, with SciPy's signs.
        integrality: Mask of the integer variables.
        allowed_values: The only values that some variables may take, by name or position: {0: [25, 32, 40]}.
        categories: The labels of the variables that are a choice without any order, by name or position.
            Such a variable holds the position in its list.
        log_scale: Mask of the variables to search on a logarithmic scale.
        names: Names of the variables.
        sense: "min" or "max".
        name: What people call the problem.
        description: A sentence or two for the catalogue.
        source: Where the problem comes from.
        units: Units of the variables.
        constraint_names: Names of the inequalities, then of the equalities.
        best_known: The best objective known, for reports. Solvers never see it.
        solved_at: A feasible objective at least this good counts as solved.
            By default it is within 0.1% of `best_known`, or within 0.001 if that is zero.
        budget: The default number of evaluations.
        penalty_weight: Methods that rank by one value add this times the largest violation to the objective.
            The default is raised where the objective varies so much that it would outweigh the penalty.
        x0: A starting point, or several, used when a run names none.
        start_bounds: A smaller box in which searches start.
        noisy: `fun` takes a second argument: a standard normal number per point, drawn from the run's seed.
        deterministic: A point is known to give the same values every time, so no run tests that.
        view: Maps a point to the `eacop.views.Panel` charts that show it in the dashboard.

    Attributes:
        notes: How a model file and its data were understood.
        warnings: Doubts about this description, which every run repeats.
        benchmark: It is judged as its published results were: by the best draw, and by unscaled constraints.
        simulated: If there is one, every run has its best point simulated a second time.
        sigma: How a fit knows the noise of its data.
        measurements: What the residuals stand for, if that is known.
        predictor: From the fitted point and the keywords of `FitResult.predict` to those conditions' view.
        cheap: Mask of the variables that can change without a new simulation.
        profiles: The structure of a control problem.
        planned: "control" or "design" if it is that table of a model. Its search by default stops by itself.
        first_guesses: Works out starting points, which take the place of `x0`.
        canonical: Maps a point to the equivalent one that is reported, such as with its times in order.
        findings: Gives what else there is to say of a run's best point.
        values: The constants and unknowns of a model file that were given other values.
        equations: Equal for the problems of model files whose fitted parameters mean the same.
        discrete: Mask of the variables that are integers or have a list of values.
        restrictions: `ineq`, `eq` and `constraints` as they were given.
    """

    def __init__(
        self,
        fun: Function,
        bounds: Any,
        *,
        args: Any = (),
        vectorized: bool = False,
        residuals: bool = False,
        absolute_sigma: bool = False,
        ineq: Function | Sequence[Function] | None = None,
        eq: Function | Sequence[Function] | None = None,
        constraints: Any = (),
        integrality: ArrayLike | None = None,
        allowed_values: Mapping[Any, ArrayLike] | None = None,
        categories: Mapping[Any, Sequence[Any]] | None = None,
        log_scale: ArrayLike | None = None,
        names: Sequence[str] | None = None,
        sense: Sense = "min",
        name: str = "",
        description: str = "",
        source: str = "",
        units: Sequence[str] | None = None,
        constraint_names: Sequence[str] = (),
        best_known: float | None = None,
        solved_at: float | None = None,
        budget: int | None = None,
        penalty_weight: float = PENALTY_WEIGHT,
        x0: ArrayLike | None = None,
        start_bounds: Any = None,
        noisy: bool = False,
        deterministic: bool = False,
        view: View | None = None,
    ) -> None:
        _check_functions(fun, ineq, eq)
        if sense not in ("min", "max"):
            raise InputError(f"sense is {sense!r}. Use 'min' or 'max'.")
        self.residuals = _check_residuals(residuals, absolute_sigma, sense)
        self.sigma: Sigma = "given" if absolute_sigma else "estimated"
        self.measurements: Measurements | None = None
        self.sense: Sense = sense
        if noisy and deterministic:
            raise InputError("noisy and deterministic are both true. Keep one of them.")
        self.noisy, self.deterministic = noisy, deterministic
        self.benchmark = False
        self.simulated: Simulated | None = None
        self.notes: list[str] = []

        self.lower, self.upper = checks.bound_pairs("bounds", bounds)
        size = self.dimension = len(self.lower)
        converted = from_scipy(constraints, size, bool(vectorized))
        self.warnings = converted.warnings
        self.restrictions = {"ineq": ineq, "eq": eq, "constraints": constraints}
        self.model = Model(
            fun,
            [*as_functions(ineq), *converted.ineq] or None,
            [*as_functions(eq), *converted.eq] or None,
            bool(vectorized),
            as_arguments(args),
            self.residuals,
        )

        self.names = checks.labels("names", checks.numbered(size) if names is None else names, size)
        self.units = checks.labels("units", [""] * size if units is None else units, size)
        self.integrality = checks.mask("integrality", integrality, self.names)
        self.categories = checks.categories(categories, self.names, self.lower, self.upper)
        self.integrality[list(self.categories)] = True
        self.log_scale = checks.mask("log_scale", log_scale, self.names)
        self.log_scale[list(self.categories)] = False
        self.cheap = np.zeros(size, dtype=bool)
        self.profiles: Profiles | None = None
        checks.check_ranges(self.names, self.lower, self.upper, self.integrality, self.log_scale)
        self.allowed_values = checks.allowed_values(
            allowed_values, self.names, self.lower, self.upper, self.integrality
        )
        self.x0 = None if x0 is None else self.points_within("x0", x0)
        start = (self.lower, self.upper)
        if start_bounds is not None:
            start = checks.bound_pairs("start_bounds", start_bounds)
        self.start_lower, self.start_upper = np.sort(self.points_within("start_bounds", start), axis=0)
        narrowed = (self.start_lower != self.lower) | (self.start_upper != self.upper)
        for i in (i for i in self.categories if narrowed[i] or i in self.allowed_values):
            raise InputError(
                f"Variable {self.names[i]!r} has categories, which have no order, so "
                f"{'start_bounds' if narrowed[i] else 'allowed_values'} cannot narrow it. Shorten their list."
            )

        self.name, self.description, self.source = str(name), str(description), source
        self.constraint_names = tuple(constraint_names)
        self.view = view
        self.predictor: Callable[..., View] | None = None
        self.canonical: Callable[[Floats], Floats] = np.copy
        self.findings: Callable[[Floats], Findings] | None = None
        self.planned = ""
        self.first_guesses: Callable[[np.random.Generator], Floats] | None = None
        self.equations: object = None
        self.values: dict[str, float] = {}
        self.penalty_weight = checks.finite_number("penalty_weight", penalty_weight, positive=True)
        self.budget = None if budget is None else checks.whole_number("budget", budget, 1)
        self.best_known = None if best_known is None else checks.finite_number("best_known", best_known)
        if solved_at is None and self.best_known is not None:
            solved_at = success_value(self.best_known, sense)
        self.solved_at = None if solved_at is None else checks.finite_number("solved_at", solved_at)

    @property
    def discrete(self) -> Mask:
        return self.integrality | np.isin(np.arange(self.dimension), list(self.allowed_values))

    def evaluate(self, X: ArrayLike, *, seed: int | None = None) -> Evaluation:
        """Evaluate (points, variables), or one point, exactly as given. `seed` fixes any noise."""
        points = np.atleast_2d(
            np.asarray(checks.as_numbers("X", X, self.names, self.categories), dtype=float)
        )
        if points.ndim != 2 or points.shape[1] != self.dimension:
            raise InputError(
                f"X has shape {np.shape(X)}. Give (points, {self.dimension}): one row per point."
            )
        noise = np.random.default_rng(seed).standard_normal(len(points)) if self.noisy else None
        values = self.model(points, noise) if len(points) else Values.failed(0)
        violation = values.violation()
        for row in np.flatnonzero((violation > 0) & (violation <= FEASIBLE_WITHIN)).tolist():
            one = values.rows([row])
            violation[row] = one.violation(scales_at(self, points[row], one, one.excess()[0]))[0]
        return Evaluation(values.objective, violation, values.ineq, values.eq)

    def admits(self, points: Floats) -> bool:
        """Whether the variables can take all of these values (points, variables)."""
        return (
            points.shape[1] == self.dimension
            and bool(((self.lower <= points) & (points <= self.upper)).all())
            and not (points[:, self.integrality] % 1).any()
            and all(np.isin(points[:, i], values).all() for i, values in self.allowed_values.items())
        )

    def points_within(self, field: str, points: Any) -> Floats:
        """Return `points` as (points, variables), or say which variable of `field` is out of bounds."""
        return checks.points_within(field, points, self.names, self.lower, self.upper, self.categories)

    def labelled(self, x: Floats) -> Named:
        """A point (variables,) by name, with labels in place of positions."""
        return labelled(x, self.names, self.categories)

    def __repr__(self) -> str:
        return f"<Problem {self.name or 'unnamed'}: {self.sense}imise over {self.dimension} variables>"


def _check_functions(fun: Any, ineq: Any, eq: Any) -> None:
    if not callable(fun):
        raise InputError(f"The objective is {fun!r}. Give a function of the variables.")
    for field, given in (("ineq", ineq), ("eq", eq)):
        if given is not None and not all(map(callable, given if isinstance(given, Sequence) else [given])):
            raise InputError(
                f"{field} is {given!r}. Give a function, or a list of functions. "
                "SciPy's forms go in constraints."
            )


def _check_residuals(residuals: Any, absolute_sigma: bool, sense: Sense) -> bool:
    if not isinstance(residuals, int | np.bool_):
        raise InputError(f"residuals is {residuals!r}. Give the function as fun, and residuals=True.")
    if residuals and sense == "max":
        raise InputError("A sum of squared residuals is minimised. Leave out sense='max'.")
    if absolute_sigma and not residuals:
        raise InputError("absolute_sigma describes residuals. Give residuals=True too, or leave it out.")
    return bool(residuals)
