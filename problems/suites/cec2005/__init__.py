"""The catalogue entries of the CEC'2005 real-parameter suite. `suite.py` builds the problems."""

from eacop.problems.suites.entry import Entry

DIMENSIONS = (2, 10, 30, 50)

_NOISY = (4, 17, 24, 25)
_NEVER_SOLVED = (8, 13, 14, *range(16, 25))
_SOURCE = (
    "Suganthan, Hansen, Liang, Deb, Chen, Auger and Tiwari, Problem Definitions and Evaluation Criteria "
    "for the CEC 2005 Special Session on Real-Parameter Optimization. Data from the optproblems package."
)

# Each function's name, its bias, which is its least value, and its description.
_FUNCTIONS = (
    ("Sphere", -450, "Shifted sphere."),
    ("Schwefel 1.2", -450, "Shifted Schwefel 1.2."),
    ("Rotated elliptic", -450, "Shifted, rotated elliptic with condition 1e6."),
    ("Noisy Schwefel 1.2", -450, "Shifted Schwefel 1.2 with noise."),
    ("Schwefel 2.6", -310, "Schwefel 2.6, with the optimum on the bounds."),
    ("Rosenbrock", 390, "Shifted Rosenbrock."),
    (
        "Rotated Griewank",
        -180,
        "Shifted, rotated Griewank. Searches start in [0, 600], away from the optimum.",
    ),
    ("Rotated Ackley", -140, "Shifted, rotated Ackley, with the optimum on the bounds."),
    ("Rastrigin", -330, "Shifted Rastrigin."),
    ("Rotated Rastrigin", -330, "Shifted, rotated Rastrigin."),
    ("Rotated Weierstrass", 90, "Shifted, rotated Weierstrass."),
    ("Schwefel 2.13", -460, "Schwefel 2.13."),
    ("Griewank-Rosenbrock", -130, "Shifted, expanded Griewank of Rosenbrock."),
    ("Rotated Scaffer", -300, "Shifted, rotated, expanded Scaffer F6."),
    ("Hybrid 1", 120, "A blend of ten Rastrigin, Weierstrass, Griewank, Ackley and sphere functions."),
    ("Rotated hybrid 1", 120, "The blend of F15, rotated."),
    ("Noisy hybrid 1", 120, "The rotated blend of F16, with noise."),
    ("Hybrid 2", 10, "A rotated blend of ten functions, with a trap at the origin."),
    ("Narrow hybrid 2", 10, "The blend of F18, with a narrow basin around the optimum."),
    ("Hybrid 2 on bounds", 10, "The blend of F18, with the optimum on the bounds."),
    (
        "Hybrid 3",
        360,
        "A rotated blend of ten Scaffer, Rastrigin, Griewank, Rosenbrock and Weierstrass functions.",
    ),
    ("Ill-conditioned hybrid 3", 360, "The blend of F21, with ill-conditioned matrices."),
    ("Stepped hybrid 3", 360, "The blend of F21, made discontinuous by rounding."),
    ("Hybrid 4", 260, "A rotated blend of ten different functions, one of them noisy."),
    ("Hybrid 4, far start", 260, "The blend of F24. Searches start in [2, 5], away from the optimum."),
)


def _entry(number: int, dimension: int) -> Entry:
    name, bias, description = _FUNCTIONS[number - 1]
    tags = {
        "unimodal": number <= 5,
        "multimodal": number > 5,
        "composition": number >= 15,
        "never solved": number in _NEVER_SOLVED and dimension in (10, 30),
    }
    # The suite's own levels of success. Equation 16 would depend on the arbitrary bias.
    accuracy = 1e-6 if number <= 5 else 1e-2 if number <= 16 else 1e-1
    return Entry(
        id=f"cec2005/f{number:02}-d{dimension}",
        name=f"CEC F{number} {name} ({dimension}-D)",
        aliases=(f"F{number} ({dimension}-D)",),
        suite="cec2005",
        dimension=dimension,
        description=description,
        source=_SOURCE,
        best_known=float(bias),
        solved_at=bias + accuracy,
        budget=10_000 * dimension,
        noisy=number in _NOISY,
        tags=tuple(tag for tag, applies in tags.items() if applies),
    )


NUMBERS = {_entry(number, d): number for d in DIMENSIONS for number in range(1, len(_FUNCTIONS) + 1)}
ENTRIES = tuple(NUMBERS)
