"""Common models to start from. Each is only its equations, since the rest is proposed from the data."""

from typing import NamedTuple


class Template(NamedTuple):
    name: str
    equations: str


_TWO_STEPS = "dA/dt = -k1 * A\ndB/dt = k1 * A - k2 * B\ndC/dt = k2 * B"
_ARRHENIUS = "\nk{0} = k{0}_ref * exp(-E{0} / R * (1/T - 1/T_ref))"

TEMPLATES = {
    "A → B": Template("First-order reaction", "dA/dt = -k * A\ndB/dt = k * A"),
    "A ⇌ B": Template("Reversible reaction", "dA/dt = -kf * A + kr * B\ndB/dt = kf * A - kr * B"),
    "A + B → C": Template("Second-order reaction", "dA/dt = -r\ndB/dt = -r\ndC/dt = r\nr = k * A * B"),
    "A → B → C": Template("Two-step reaction", _TWO_STEPS),
    "A → B → C, Arrhenius": Template(
        "Two-step reaction, Arrhenius", _TWO_STEPS + _ARRHENIUS.format(1) + _ARRHENIUS.format(2)
    ),
    "Monod growth": Template(
        "Monod growth", "dX/dt = mu * X\ndS/dt = -mu * X / Y\nmu = mu_max * S / (Ks + S)"
    ),
    "Logistic growth": Template("Logistic growth", "dX/dt = r * X * (1 - X / K)"),
    "Michaelis–Menten curve": Template("Michaelis–Menten curve", "v = Vmax * S / (Km + S)"),
}
