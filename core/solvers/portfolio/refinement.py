"""Descents on a control problem, from profiles with few corners to those with one at every step.

A coarse profile has few variables, so its gradients are cheap, and so are many starts. Each finer mesh
begins near its optimum and with the curvature known so far, and needs only a few iterations.
"""

import math

import numpy as np

from eacop.arrays import Floats
from eacop.evaluation.batch import Batch, Evaluating
from eacop.evaluation.space import Space
from eacop.problem import Problem
from eacop.solvers.base import Candidate, View
from eacop.solvers.local.sqp import Precision, Sqp

# The coarsest mesh has so many nodes, and each further one cuts its intervals into so many.
_FIRST_NODES, _CUTS = 4, 3
# An iteration is cubic in the variables, so the finest mesh has at most about so many.
_MOST_VARIABLES = 640
# One step moves a simulation little, so a difference must be wide. A coarse optimum is only a start.
_COARSE, _FINEST = Precision(1e-6, 3e-4, 1e-4), Precision(1e-6, 1e-8, 2e-6)
# Two descents on a coarse mesh have found the same optimum if their costs differ by this share.
_SAME_COST = 1e-4
# The wiggles that a finer mesh adds get this percentile of the curvatures that are known.
_WIGGLES = 25


class Mesh(View):
    """The problem with profiles that are straight between some of their steps, the nodes.

    Its variables are the nodes of each profile, and then the problem's other variables. Its path constraints
    still hold at every step.

    Attributes:
        variables: (size,) their places among the problem's.
        basis: (size, dim) the point that each of them stands for.
        ends: By the cost at which a descent left this mesh, where it ended in the end.
    """

    def __init__(self, whole: Evaluating, nodes: int) -> None:
        super().__init__(whole)
        space, (count, steps) = whole.space, whole.space.profiles.shape
        places = np.linspace(0, steps - 1, nodes).round().astype(int)
        self.variables = np.append(space.profiles[:, places], np.delete(np.arange(space.dim), space.profiles))
        hats = [np.interp(np.arange(steps), places, row) for row in np.eye(nodes)]
        self.basis = (self.variables[:, None] == np.arange(space.dim)).astype(float)
        self.basis[: count * nodes, space.profiles.ravel()] = np.kron(np.eye(count), hats)
        cube = [(0, 1)] * len(self.variables)
        self.space = Space(Problem(np.sum, cube, integrality=space.integer[self.variables]))
        self.ends: dict[float, Candidate] = {}

    def evaluate(self, unit: Floats) -> Batch:
        batch, stepwise = self._inner.with_residuals(unit @ self.basis)
        return batch._replace(ineq=stepwise)

    def straightened(self, points: Floats) -> Floats:
        """Points (points, dim) of the problem, or one, with only their nodes kept."""
        return points[..., self.variables] @ self.basis

    def holds(self, x: Floats) -> bool:
        return bool(np.abs(self.straightened(x) - x).max() < 1e-12)

    def hessian_from(self, coarser: "Mesh", hessian: Floats) -> Floats:
        """One that agrees with that of a coarser mesh along the profiles which both can take."""
        spread = coarser.basis[~coarser.space.integer][:, self.variables[~self.space.integer]]
        gather = np.linalg.solve(spread @ spread.T, spread)
        curvatures = np.linalg.eigvals(hessian @ gather @ gather.T).real
        wiggles = np.eye(spread.shape[1]) - spread.T @ gather
        return gather.T @ hessian @ gather + np.percentile(curvatures, _WIGGLES) * wiggles


class Refinement:
    """The `meshes` of a problem that has profiles, from the coarsest."""

    def __init__(self, evaluator: Evaluating) -> None:
        count, steps = evaluator.space.profiles.shape
        finest = min(steps, max(_MOST_VARIABLES // count, _FIRST_NODES)) if count else 1
        self._evaluator, self.meshes, nodes = evaluator, [], _FIRST_NODES
        while 2 * nodes <= finest:
            self.meshes.append(Mesh(evaluator, nodes))
            nodes = _CUTS * (nodes - 1) + 1
        self.meshes.append(Mesh(evaluator, finest))

    def holds(self, x: Floats) -> bool:
        return any(mesh.holds(x) for mesh in self.meshes)

    def descend(self, x: Floats, incumbent: float, max_evals: float) -> Candidate:
        """Like `Sqp.descend`, on the coarsest mesh that holds x (dim,), and on finer ones if they may pay."""
        first = [mesh.holds(x) for mesh in self.meshes].index(True)
        deadline, hessian, passed = self._evaluator.asked + max_evals, None, []
        for level, mesh in enumerate(self.meshes[first:], first):
            is_finest, bar = mesh is self.meshes[-1], incumbent
            if not is_finest and incumbent < math.inf:
                # Refining may gain twice what it gained for the best end on this mesh.
                bar = 2 * min(mesh.ends, default=math.inf) - incumbent
            sqp = Sqp(mesh, x[mesh.variables], _FINEST if is_finest else _COARSE)
            if hessian is not None:
                sqp.hessian = mesh.hessian_from(self.meshes[level - 1], hessian)
            end = sqp.descend(bar, deadline - self._evaluator.asked)
            x, hessian = end.x @ mesh.basis, sqp.hessian
            end = end._replace(x=x)
            if is_finest or end.cost == math.inf or (end.feasible and end.cost > bar):
                break
            if end.feasible:
                same = [cost for cost in mesh.ends if math.isclose(cost, end.cost, rel_tol=_SAME_COST)]
                if same and not end.beats(mesh.ends[same[0]]):
                    end = mesh.ends[same[0]]
                    break
                passed.append((mesh, end.cost))
        for mesh, cost in passed:
            mesh.ends[cost] = end
        return end
