"""The catalogue entries of the process models. Each names the module that builds it."""

from importlib import import_module
from typing import Any

from eacop.problem import Problem, Sense, success_value
from eacop.problems.suites.entry import PAPER, Entry

_EQUATIONS = "eacop.problems.models.built_in"

# For each id: the module and the function that make it, and that function's keywords.
_RECIPES: dict[str, tuple[str, str, dict[str, Any]]] = {
    "bio/wastewater": (".wastewater", "build", {}),
    "bio/drying": (".drying", "build", {}),
    "bio/alpha-pinene": (_EQUATIONS, "alpha_pinene", {}),
    "bio/pathway": (_EQUATIONS, "pathway", {}),
    "bio/pathway-wide": (_EQUATIONS, "pathway", {"wide": True}),
    "bio/catalyst-blend": (_EQUATIONS, "as_written", {"file": "catalyst_blend.toml"}),
    "bio/stirred-tank-10": (_EQUATIONS, "as_written", {"file": "stirred_tank.toml"}),
}


def _entry(slug: str, sense: Sense, best: float, **fields: Any) -> Entry:
    fields.setdefault("solved_at", success_value(best, sense))
    return Entry(id=f"bio/{slug}", suite="bio", sense=sense, best_known=best, **fields)


def _reactor(
    slug: str,
    name: str,
    best: dict[int, float],
    keywords: dict[str, Any],
    feeds: int = 1,
    **fields: Any,
) -> list[Entry]:
    """One entry for each number of control steps in `best`."""
    _RECIPES.update({f"bio/{slug}-{steps}": (_EQUATIONS, "fed_batch", keywords) for steps in best})
    return [
        _entry(
            f"{slug}-{steps}",
            "max",
            value,
            name=f"{name} ({steps} steps)",
            dimension=feeds * steps,
            budget=2_000 * feeds * steps,
            tags=("fed-batch", "control"),
            **fields,
        )
        for steps, value in best.items()
    ]


def _lee_ramirez(slug: str, price: float, best: dict[int, float]) -> list[Entry]:
    return _reactor(
        slug,
        f"Lee-Ramirez, Q={price:g}",
        best,
        {"file": "lee_ramirez.toml", "Q": price},
        feeds=2,
        description="Feed glucose and inducer for 10 h to make the most foreign protein, less "
        f"{price:g} for each litre of inducer. The objective is very flat near the optimum.",
        source="Lee and Ramirez's reactor with Tholudur and Ramirez's kinetics, as in AMIGO2 and the PROPT "
        "manual. Published optima: Balsa-Canto et al., Ind. Eng. Chem. Res. 39 (2000) 4287.",
    )


def _pathway(slug: str, name: str, box: str, budget: int) -> Entry:
    return _entry(
        slug,
        "min",
        0.0,
        solved_at=1e-5,
        name=name,
        dimension=36,
        description="Fit the 36 parameters of three enzymes and their genes to 16 simulated experiments. The "
        f"six Hill exponents lie in [0.1, 10] and the others in {box}, all on a log scale. It is stiff.",
        source="Moles, Mendes and Banga, Genome Research 13 (2003) 2467, as in saCeSS and AMIGO2.",
        budget=budget,
        residuals=True,
        tags=("parameter estimation",),
    )


ENTRIES = (
    _entry(
        "wastewater",
        "min",
        1419.11814826,
        name="Wastewater plant (reconstruction)",
        dimension=8,
        description="Size a two-stage activated-sludge plant and tune its PI controller together: 14 ODEs "
        "and 272 constraints. A reconstruction: the paper prints no equations, so values here cannot be "
        "compared with the paper's.",
        source=f"Reconstructed with the structure of section 3.4 of {PAPER}. Most constants are unverified.",
        budget=15_000,
        constrained=True,
        reconstruction=True,
        tags=("case study", "design"),
    ),
    _entry(
        "drying",
        "max",
        0.2248650392,
        name="Drying (reconstruction)",
        dimension=40,
        description="Choose the air temperature over time so that a drying cellulose slab keeps the most "
        "ascorbic acid: a PDE with many local optima. A reconstruction: the paper prints no equations, so "
        "values here cannot be compared with the paper's.",
        source=f"Reconstructed as a stand-in for section 3.5 of {PAPER}. Most constants are unverified.",
        budget=200_000,
        constrained=True,
        reconstruction=True,
        tags=("case study", "control"),
    ),
    _entry(
        "alpha-pinene",
        "min",
        19.87216693,
        name="Alpha-pinene",
        dimension=5,
        description="Fit five rate constants to measurements of the thermal isomerisation of α-pinene. The "
        "optimum lies in a tiny corner of the box, so the constants are searched on a log scale.",
        source="Data of Fuguitt and Hawkins (1947) and model of Box et al. (1973), as in MEIGO's example 5.",
        budget=10_000,
        residuals=True,
        tags=("parameter estimation",),
    ),
    _pathway("pathway", "Three-step pathway", "[1e-6, 500]", 10_000),
    _pathway("pathway-wide", "Three-step pathway, wide box", "[1e-12, 1e6]", 50_000),
    _entry(
        "catalyst-blend",
        "max",
        10.09416437,
        solved_at=10.0941,
        name="Catalyst blend",
        dimension=10,
        description="Blend two catalysts along the ten stages of a tubular reactor to make the most benzene "
        "from methylcyclopentane. It has very many local optima. The published optimum is 10.0942.",
        source="Luus, Iterative Dynamic Programming, in its original form.",
        budget=20_000,
        tags=("control", "multimodal"),
    ),
    _entry(
        "stirred-tank-10",
        "min",
        0.13725753,
        name="Stirred tank (10 steps)",
        dimension=10,
        description="Cool an exothermic tank back to its steady state. Most local searches end at 0.2449. "
        "The published optimum for a continuous control is 0.133094.",
        source="Luus, Iterative Dynamic Programming, in its original form.",
        budget=10_000,
        tags=("control", "multimodal"),
    ),
    *_reactor(
        "ethanol",
        "Ethanol",
        {10: 20316.107, 20: 20412.193, 40: 20444.857},
        {"file": "ethanol.toml", "constraints": ["final volume ≤ 200 L"]},
        description="Feed a fermenter for 54 h to make the most ethanol, without exceeding 200 L.",
        source="Chen and Hwang's reactor, as in the PROPT manual. Published optima (recalled, not checked): "
        "Egea, Balsa-Canto, García and Banga, Ind. Eng. Chem. Res. 48 (2009) 4388.",
        constrained=True,
    ),
    *_lee_ramirez("lee-ramirez", 0, {10: 6.148172449, 20: 6.150842259, 40: 6.15147472, 80: 6.151581488}),
    *_lee_ramirez(
        "lee-ramirez-q2.5", 2.5, {10: 5.755101862, 20: 5.75684069, 40: 5.757079753, 80: 5.757106598}
    ),
    *_lee_ramirez("lee-ramirez-q5", 5, {10: 5.566584154, 20: 5.567798622, 40: 5.567877602, 80: 5.567890826}),
    *_reactor(
        "park-ramirez",
        "Park-Ramirez",
        {10: 32.11484107, 15: 32.28664624, 20: 32.45470083, 45: 32.68686775},
        {"file": "park_ramirez.toml"},
        description="Feed a yeast culture for 15 h, at up to 2 L/h, to secrete the most protein.",
        source="Park and Ramirez's reactor, as in the PROPT manual and AMIGO2.",
    ),
    *_reactor(
        "penicillin",
        "Penicillin",
        {10: 87.91626662, 20: 87.95929127, 40: 88.02319112},
        {
            "file": "penicillin.toml",
            "constraints": ["biomass ≤ 40 g/L", "substrate ≤ 25 g/L", "final volume ≤ 10 L"],
        },
        description="Feed a fermenter for 132 h to make the most penicillin, with limits on biomass and "
        "substrate at all times and on the final volume. Stiff whenever the substrate runs out.",
        source="Case I of Banga et al., J. Biotechnol. 117 (2005) 407, as in the dt-qp project.",
        constrained=True,
    ),
)


def build(entry: Entry, noise: bool) -> Problem:
    module, function, keywords = _RECIPES[entry.id]
    return getattr(import_module(module, __name__), function)(entry, **keywords)
