"""The moves of `eacop-plus` with their shares of the budget, and its other numbers.

These were set by experiment. A benchmark tries others with `options={"tuning": Tuning(...)}`. A change of a
default changes seeded results, and so needs a higher `revision`.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple


class Move(NamedTuple):
    """A row of the table.

    Attributes:
        name: The method of `Portfolio` that makes the move.
        plain, ineq, eq, fit: Its share on a problem without constraints, with only inequalities, with
            equalities, and with residuals but no constraints. A share of 0 leaves the move out.
        phase: What the share means. The "main" moves begin at once, and divide their evaluations in
            proportion to their shares. A "late" move joins them after `Tuning.late_after`, and gets its share
            times what they get together. The "planned" move gets its share times `Tuning.lshade_fraction` of
            the whole budget.
        width: About how many points it asks for at a time. A wide batch needs copies of a narrow move.
        needs: What must hold: options that are on, and the conditions in `eacop_plus.conditions`.
    """

    name: str
    plain: float
    ineq: float
    eq: float
    fit: float
    phase: Literal["main", "late", "planned"]
    width: float
    needs: str


# Only descents see constraints as more than a penalty, so constraints favour the moves that make many. With
# residuals, a descent does far more than any other move. What is left to find late lies in small basins.
# If the objective is a sum of independent groups, each group gets these moves as a plain problem of its own.
# fmt: off
MOVES = (
    #    name                 plain ineq  eq    fit   phase      width needs
    Move("redraw",            0,    0,    0,    12,   "main",    1,    ""),
    Move("slide",             0,    0,    0,    30,   "main",    2,    ""),
    Move("chain",             0,    0,    0,    26,   "main",    2,    ""),
    Move("hop",               0,    0,    0,    4,    "main",    3,    "hops"),
    Move("refine",            8,    24,   40,   0,    "main",    8,    "profiles restarts"),
    Move("restart",           1,    6,    20,   1,    "main",    3,    "restarts"),
    Move("coordinate_search", 2.4,  2.4,  2.4,  2.4,  "main",    16,   "scans noiseless"),
    Move("integer_search",    3,    9,    30,   3,    "main",    3,    "steps integers noiseless"),
    Move("trade",             0,    6,    6,    0,    "main",    8,    "scans sqp"),
    Move("narrow_cma",        0.5,  0.5,  0.5,  0.5,  "main",    8,    "covariance"),
    Move("wide_cma",          4,    4,    4,    2,    "main",    24,   "covariance"),
    Move("evolve",            2,    2,    0.1,  0.1,  "late",    32,   "evolution"),
    Move("random_cma",        1,    1,    0.05, 0.05, "late",    8,    "covariance"),
    Move("lshade",            1,    1,    0,    0,    "planned", 1e9,  "differential"),
)
# fmt: on


@dataclass(frozen=True)
class Tuning:
    """Lengths are in the unit cube, and n is the number of variables. A `divisor` divides the budget left."""

    moves: tuple[Move, ...] = MOVES

    # The schedule
    bonus: float = 3.0  # a move that improves the best point gets this many times its share on top
    bonus_half_life: float = 0.05  # as a fraction of the evaluations so far, so that old successes fade
    least_improvement: float = 1e-5  # relative; less is mere polishing, and earns neither bonus nor new scan
    least_charge: int = 8  # evaluations for a turn, since even an empty one takes time
    late_after: float = 2000  # times n evaluations, by which the main moves have found the large basins
    redraw_head_start: float = 10  # times n evaluations for each other move, as redraws mend most fits

    # The opening sample and the closing descent
    sample_per_variable: int = 10  # a Latin hypercube as in the paper,
    sample_divisor: int = 30  # unless that would eat into a small budget,
    largest_sample: int = 500  # or there are many variables
    largest_fit_sample: int = 100  # with residuals, where a better start seldom leads to a better end
    polish_per_variable: int = 100  # evaluations kept for a last descent from the best point,
    polish_divisor: int = 20  # unless the budget is small
    averaging_divisor: int = 3  # under noise that descent is on a surrogate, and gains from every evaluation,
    longest_averaging: int = 20_000  # but takes its time

    # Descents
    descent_divisor: int = 3  # no descent may take the whole budget,
    descent_per_variable: int = 60  # but each gets enough evaluations for some dozens of gradients
    surrogate_budget: int = 2000  # most batches for a surrogate, which takes half a millisecond for a point,
    surrogate_budget_per_variable: int = 400  # and gains little once BFGS can afford to converge
    surrogate_opening_per_variable: int = 80  # evaluations that the first descent on a surrogate may take
    opening_radius: float = 0.3  # of that descent, relative to the start box: wide, to see the overall shape
    guess_radius: float = 0.1  # in its place if the user gave a start, which is likely to be near
    starting_meshes: tuple[int, ...] = (0, 1, 0, 1)  # of a turn's random profiles, which cost little there
    restart_radius: float = 0.2  # of a surrogate's descent from a random point

    # CMA-ES. A run is abandoned once its values vary by less than a `gap` times their distance from the best.
    wide_sigma: float = 0.2  # the first step, which covers most of the box
    wide_gap: float = 0.02  # small, since a large population is slow to show what it will find
    wide_population: int = 3  # times the usual population at first, to smooth over ripples
    wide_doublings: int = 6  # sizes of population that are tried before the first comes again
    wide_generations: tuple[int, int] = (100, 25)  # the budget must last a + b n generations for convergence
    narrow_log_sigma: tuple[float, float] = (-2.3, -1)  # the range of log10 of the step: no basin's is known
    narrow_gap: float = 0.2  # large, since these runs are many and most lead nowhere

    # Coordinate search
    grid_points: tuple[int, int] = (5, 30)  # the fewest and the most along a variable
    grid_divisor: int = 20  # the budget must pay for this many scans
    close_reach: float = 0.1  # of the second scan, which resolves what the first grid stepped over
    random_scans: int = 3  # from a random point, as each changes what the next one sees
    random_grid_points: int = 10  # coarse, since most random points lead nowhere
    refined_dips: int = 3  # along each variable, since a grid's lowest point may not be in the deepest dip
    refinements: int = 2  # parabolic steps in each of those

    # Trades
    trades_tried: int = 4  # descents before the trades are worked out anew, on other grids
    trade_changes: int = 5  # the most variables in a trade; the errors of its additive model add up
    trade_reaches: tuple[float, ...] = (0.3, 1.0)  # one is drawn: near dips on a fine grid, or all dips

    # Integer search
    integer_changes: int = 4  # the most integers that move at once, enough for two swaps
    integer_tries: float = 1.5  # neighbours of a point for each integer; the model's later ones seldom pay
    integer_leaders: int = 10  # runners-up whose neighbours are tried when the best point has none left

    # EACOP
    eacop_members: int = 12  # at most, since an iteration costs their square
    eacop_divisor: int = 200  # the budget must pay for about this many iterations
    eacop_iterations: int = 25  # between descents from the best member, which show whether to go on

    # L-SHADE. Its fraction of the budget is interpolated between (evaluations per variable, fraction). It
    # cannot converge in a short run, and needs only a part of a very long one.
    lshade_fraction: tuple[tuple[float, float], ...] = ((2000, 0.0), (4500, 0.8), (6000, 0.8), (10_000, 0.33))
    lshade_wait: float = 0.6  # until the others have spent this much of theirs: they find easy optima sooner
    lshade_span: float = 0.97  # of the budget left, so that a descent can follow
    lshade_evals_per_member: int = 280  # sets the first population, so that it has time to converge,
    lshade_members_per_variable: int = 18  # up to the published size
    lshade_last_members: int = 8  # twice the published number, to keep some diversity to the end
    lshade_elite: float = 0.25  # the fraction of members that lead mutations at first, as in jSO

    # Fits
    fit_iterations: int = 30  # after about so many a descent pauses, as a redraw may gain more
    redraw_misses: int = 2  # redraws in a row that gain nothing show that a point is hard to improve
    redraw_idle_chance: float = 0.9  # below 1, since some idle parameters are rightly so
    redraw_other_chance: float = 0.5  # at most, for the others, which may keep an idle part switched off
    optima_kept: int = 8  # for slides to start from
    slide_points: int = 8  # to choose from, since the linear model does not see where an idle part wakes up
    slide_log_pull: tuple[float, float] = (-1.5, 1.5)  # log10 of what a pull across the box is worth in cost
    chain_sample_per_variable: int = 2  # at most, since the best of many points is often a flat model
    chain_slide_chance: float = 0.5  # that a chain goes on with a slide, and not with a redraw
    hop_log_step: tuple[float, float] = (-2.3, 0)  # the range of log10 of a step, up to the whole box

    # Decomposition
    decomposition_test: float = 0.02  # the most of the budget for a test that mostly finds nothing
    decomposition_whole: float = 0.05  # is left to the whole problem, as the test looks at one place only
    group_exponent: float = 1.5  # a group's claim grows with this power of its size,
    separable_weight: float = 1.5  # while a variable that is linked to no other claims this much

    def sample_size(self, dim: int, budget: int) -> int:
        return min(self.sample_per_variable * dim, budget // self.sample_divisor, self.largest_sample)
