"""Classical optimal control problems, as the tables of equation models.

They are reconstructions from the textbook statements, with bounds and limits added where those have none.
"""

from pathlib import Path

from eacop.problems.models import built_in

# eacop-plus was tuned on these.
TUNED = {
    "Jacobson-Lele": """
        states = { x = 0, v = -1 }
        rates = { x = "v", v = "u - v" }
        [control]
        end_time = 1
        minimize = "integral(x^2 + v^2 + 0.005 * u^2)"
        path_constraints = ["v <= 8 * (t - 0.5)^2 - 0.5"]
        inputs = { u = [-3, 15] }""",
    "Van der Pol": """
        states = { v = 0, x = 1 }
        rates = { v = "(1 - x^2) * v - x + u", x = "v" }
        [control]
        end_time = 5
        minimize = "integral(v^2 + x^2 + u^2)"
        path_constraints = ["v >= -0.4"]
        inputs = { u = [-0.3, 1] }""",
    "Bryson-Denham": """
        states = { x = 0, v = 1 }
        rates = { x = "v", v = "u" }
        [control]
        end_time = 1
        minimize = "integral(u^2 / 2)"
        path_constraints = ["x <= 1 / 9"]
        end_constraints = ["x = 0", "v = -1"]
        inputs = { u = [-20, 10] }""",
    "Rayleigh": """
        states = { x = -5, v = -5 }
        rates = { x = "v", v = "-x + v * (1.4 - 0.14 * v^2) + 4 * u" }
        [control]
        end_time = 4.5
        minimize = "integral(u^2 + x^2)"
        path_constraints = ["u + x / 6 <= 0"]
        inputs = { u = [-3, 3] }""",
    "Goddard": """
        states = { h = 1, v = 0, m = 1 }
        rates = { h = "v", v = "(u - 310 * v^2 * exp(500 * (1 - h))) / m - 1 / h^2", m = "-2 * u" }
        unknowns = { T = [0.1, 0.3] }
        [control]
        end_time = "T"
        maximize = "1000 * (h - 1)"
        path_constraints = ["0 <= v <= 0.1"]
        end_constraints = ["m >= 0.6"]
        inputs = { u = [0, 3.5] }""",
    "Crane": """
        states = { x = 0, l = 22, a = 0, vx = 0, vl = -1, va = 0 }
        [rates]
        x = "vx"
        l = "vl"
        a = "va"
        vx = "u + 17.2656 * a"
        vl = "w"
        va = "-(u + 27.0756 * a + 2 * vl * va) / l"
        [control]
        end_time = 9
        minimize = "integral((a^2 + va^2 + 0.01 * (u^2 + w^2)) / 2)"
        path_constraints = ["-2.5 <= vx <= 2.5", "-1 <= vl <= 1"]
        end_constraints = ["x = 10", "l = 14", "a = 0", "vx = 2.5", "vl = 0", "va = 0"]
        inputs = { u = [-2.83374, 2.83374], w = [-0.80865, 0.71265] }""",
    "Fastest trip": """
        states = { x = 0, v = 0 }
        rates = { x = "v", v = "u - 0.002 * v^2" }
        unknowns = { T = [10, 60] }
        [control]
        end_time = "T"
        minimize = "T"
        path_constraints = ["v <= 12"]
        end_constraints = ["x = 300", "v = 0"]
        inputs = { u = [-2, 1] }""",
    "Semi-batch reactor": """
        states = { A = 2, B = 0.5, V = 0.7 }
        definitions = { r = "0.0482 * A * B" }
        rates = { A = "-r - u * A / V", B = "-r + u * (2 - B) / V", V = "u" }
        [control]
        end_time = 20
        maximize = "1.4 - A * V"
        path_constraints = ["70 + B * 60000 / (900 * 4.2) <= 80", "V <= 1"]
        inputs = { u = [0, 0.1] }""",
    "Obstacle": """
        states = { x = 0, y = 0, vx = 0, vy = 0 }
        rates = { x = "vx", y = "vy", vx = "u", vy = "w" }
        [control]
        end_time = 5
        minimize = "integral(u^2 + w^2)"
        path_constraints = ["(x - 2)^2 + (y - 1.7)^2 >= 1", "vx^2 + vy^2 <= 2.5"]
        end_constraints = ["x = 4", "y = 4", "vx = 0", "vy = 0"]
        inputs = { u = [-3, 3], w = [-3, 3] }""",
}

# These were first run after the tuning.
UNSEEN = {
    "Brachistochrone": """
        states = { x = 0, y = 0, v = 0 }
        rates = { x = "v * cos(u)", y = "v * sin(u)", v = "9.81 * sin(u)" }
        unknowns = { T = [0.2, 2] }
        [control]
        end_time = "T"
        minimize = "T"
        path_constraints = ["y <= x / 2 + 0.1"]
        end_constraints = ["x = 1"]
        inputs = { u = [0, 1.6] }""",
    "Consecutive reactions": """
        states = { A = 1, B = 0, C = 0 }
        definitions = { r = "4000 * exp(-2500 / u) * A^2", s = "620000 * exp(-5000 / u) * B" }
        rates = { A = "-r", B = "r - s", C = "s" }
        [control]
        end_time = 1
        maximize = "B"
        path_constraints = ["r <= 1.5", "C <= 0.08"]
        inputs = { u = [298, 398] }""",
    "Epidemic": """
        states = { S = 0.99, I = 0.01 }
        rates = { S = "-0.4 * (1 - u) * S * I", I = "0.4 * (1 - u) * S * I - I / 8" }
        [control]
        end_time = 120
        minimize = "integral(u^2)"
        path_constraints = ["I <= 0.1"]
        inputs = { u = [0, 0.8] }""",
    "Stiff actuator": """
        states = { x = 1, v = 0, f = 0 }
        rates = { x = "v", v = "f - x - 0.5 * x^3", f = "1e5 * (u - f)" }
        [control]
        end_time = 4
        minimize = "integral(x^2 + v^2 + 0.1 * u^2)"
        path_constraints = ["v >= -0.45"]
        inputs = { u = [-2, 2] }""",
    "Fishing": """
        states = { x = 0.5, y = 0.7 }
        rates = { x = "x - x * y - 0.4 * x * u", y = "x * y - y - 0.2 * y * u" }
        [control]
        end_time = 12
        minimize = "integral((x - 1)^2 + (y - 1)^2)"
        path_constraints = ["x <= 1.6"]
        inputs = { u = [0, 1] }""",
}

_REACTORS = {"Ethanol": "ethanol.toml", "Penicillin": "penicillin.toml"}
TUNED |= {name: Path(built_in.__file__).with_name(file).read_text() for name, file in _REACTORS.items()}
