"""The 40 LM problems of the paper's section 3.1 and Table 2."""

from functools import partial
from typing import NamedTuple

from eacop.model import Function
from eacop.problem import Problem, success_value
from eacop.problems.suites.entry import Entry, described
from eacop.problems.suites.lm import functions as f

_SOURCE = (
    "Laguna and Martí, J. Global Optim. 33 (2005) 235, and Hedar and Fukushima, Eur. J. Oper. Res. 170 "
    "(2006) 329. Bounds as given by Hirsch, Pardalos and Resende, Speeding up continuous GRASP."
)


class _Row(NamedTuple):
    name: str
    fun: Function
    dimension: int
    box: tuple[float, float]
    optimum: float = 0.0
    # Equation 16 is applied to the optimum as Table 2 prints it. Schwefel's true optimum is
    # 2.5e-5, not 0, and would select the relative test: 40,000 times stricter than the paper's.
    printed: float = 0.0


_ROWS = (
    _Row("Branin", f.branin, 2, (-5, 15), 0.3978873577297383, 0.397887),
    _Row("B2", f.b2, 2, (-50, 100)),
    _Row("Easom", f.easom, 2, (-100, 100), -1, -1),
    _Row("Goldstein and Price", f.goldstein_price, 2, (-2, 2), 3, 3),
    _Row("Shubert", f.shubert, 2, (-10, 10), -186.73090883102384, -186.7309),
    _Row("Beale", f.beale, 2, (-4.5, 4.5)),
    _Row("Booth", f.booth, 2, (-10, 10)),
    _Row("Matyas", f.matyas, 2, (-5, 10)),
    _Row("SixHumpCamelback", f.six_hump_camelback, 2, (-5, 5), -1.0316284534898774, -1.031628),
    _Row("Schwefel(2)", f.schwefel, 2, (-500, 500), 2.5455132587450428e-05, 0),
    _Row("Rosenbrock(2)", f.rosenbrock, 2, (-10, 10)),
    _Row("Zakharov(2)", f.zakharov, 2, (-5, 10)),
    _Row("De Joung", f.sphere, 3, (-2.56, 5.12)),
    _Row("Hartmann(3,4)", f.hartmann, 3, (0, 1), -3.8627821478207554, -3.862782),
    _Row("Colville", f.colville, 4, (-10, 10)),
    _Row("Shekel(5)", partial(f.shekel, 5), 4, (0, 10), -10.153199679058227, -10.1532),
    _Row("Shekel(7)", partial(f.shekel, 7), 4, (0, 10), -10.40294056681866, -10.40294),
    _Row("Shekel(10)", partial(f.shekel, 10), 4, (0, 10), -10.536409816692043, -10.53641),
    _Row("Perm(4,0.5)", f.perm, 4, (-4, 4)),
    _Row("Perm0(4,10)", f.perm0, 4, (-4, 4)),
    _Row("Powersum", f.powersum, 4, (0, 4)),
    _Row("Hartmann(6,4)", f.hartmann, 6, (0, 1), -3.3223680114155147, -3.322368),
    _Row("Schwefel(6)", f.schwefel, 6, (-500, 500), 7.636539776235129e-05, 0),
    _Row("Trid(6)", f.trid, 6, (-36, 36), -50, -50),
    _Row("Trid(10)", f.trid, 10, (-100, 100), -210, -210),
    _Row("Rastrigin(10)", f.rastrigin, 10, (-2.56, 5.12)),
    _Row("Griewank(10)", f.griewank, 10, (-300, 600)),
    _Row("Sum Squares(10)", f.sum_squares, 10, (-5, 10)),
    _Row("Rosenbrock(10)", f.rosenbrock, 10, (-10, 10)),
    _Row("Zakharov(10)", f.zakharov, 10, (-5, 10)),
    _Row("Rastrigin(20)", f.rastrigin, 20, (-2.56, 5.12)),
    _Row("Griewank(20)", f.griewank, 20, (-300, 600)),
    _Row("Sum Squares(20)", f.sum_squares, 20, (-5, 10)),
    _Row("Rosenbrock(20)", f.rosenbrock, 20, (-10, 10)),
    _Row("Zakharov(20)", f.zakharov, 20, (-5, 10)),
    _Row("Powell(24)", f.powell, 24, (-4, 5)),
    _Row("Dixon and Price(25)", f.dixon_price, 25, (-10, 10)),
    _Row("Levy(30)", f.levy, 30, (-10, 10)),
    _Row("Sphere(30)", f.sphere, 30, (-2.56, 5.12)),
    _Row("Ackley(30)", f.ackley, 30, (-15, 30)),
)

_LANDSCAPES = {
    "Branin": ("multimodal", "A curved valley with three equal minima."),
    "B2": ("multimodal", "A bowl with cosine ripples."),
    "Easom": ("multimodal", "One narrow hole in a wide, flat plain."),
    "Goldstein and Price": ("multimodal", "A steep polynomial with four minima."),
    "Shubert": ("multimodal", "Hundreds of minima, 18 of them global."),
    "Beale": ("multimodal", "Flat valleys between steep corners."),
    "Booth": ("unimodal", "A convex quadratic."),
    "Matyas": ("unimodal", "A shallow quadratic trough."),
    "SixHumpCamelback": ("multimodal", "Six minima, two of them global."),
    "Schwefel": ("multimodal", "The best minimum lies far from the next best."),
    "Rosenbrock": ("valley", "A narrow, curved valley."),
    "Zakharov": ("unimodal", "A bowl with one very steep direction."),
    "De Joung": ("unimodal", "A round bowl."),
    "Hartmann": ("multimodal", "Four overlapping Gaussian wells."),
    "Colville": ("valley", "Two coupled, curved valleys."),
    "Shekel": ("multimodal", "Narrow wells of different depths."),
    "Perm": ("multimodal", "Near-solutions at permutations of the optimum."),
    "Perm0": ("multimodal", "Near-solutions at permutations of the optimum."),
    "Powersum": ("valley", "Four power sums to match; singular at the optimum."),
    "Trid": ("unimodal", "A quadratic that couples neighbouring variables."),
    "Rastrigin": ("multimodal", "A bowl under a regular grid of deep minima."),
    "Griewank": ("multimodal", "A wide bowl with fine ripples."),
    "Sum Squares": ("unimodal", "An axis-parallel ellipsoid."),
    "Powell": ("unimodal", "A quartic, singular at the optimum."),
    "Dixon and Price": ("valley", "A chain of valleys, with a strong trap at 2/3."),
    "Levy": ("multimodal", "A bowl with ripples that grow outwards."),
    "Sphere": ("unimodal", "A round bowl."),
    "Ackley": ("multimodal", "A narrow funnel in a rippled plain."),
}

_BY_ID = {f"lm/{number:02}": row for number, row in enumerate(_ROWS, start=1)}


def _entry(id: str, row: _Row) -> Entry:
    tag, description = _LANDSCAPES[row.name.partition("(")[0]]
    return Entry(
        id=id,
        name=row.name,
        suite="lm",
        dimension=row.dimension,
        description=description,
        source=_SOURCE,
        best_known=float(row.optimum),
        solved_at=success_value(row.printed),
        budget=50_000,
        tags=(tag,),
    )


ENTRIES = tuple(_entry(id, row) for id, row in _BY_ID.items())


def build(entry: Entry, noise: bool) -> Problem:
    row = _BY_ID[entry.id]
    return described(entry, row.fun, [row.box] * row.dimension)
