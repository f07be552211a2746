"""What the form makes of typed equations and a spreadsheet, and how it says what is wrong."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from eacop import InputError
from eacop.problems.models.editor import typesetting
from eacop.problems.models.editor.draft import CONTROL, DATA, FIT, INPUT, UNKNOWN
from eacop.problems.models.editor.notation import assignments, read_equations
from eacop.problems.models.editor.proposals import TEMPLATES, propose
from eacop.problems.models.editor.trial import ModelTrial
from support import reaction
from support.forms import DECAY, KINETICS, bounds, faults, form_of, place, table
from support.model_files import EXAMPLES


def initial_values(form):
    return {state: form["states", state, "initial"] for state in form.states}


def settings(form):
    return [form["settings", row, "value"] for row in form.rows("settings")]


@pytest.mark.parametrize(
    "text",
    ["dA/dt = -k*A", "d[A]/dt = −k·[A]", "A' = -k *\n A  # decay", "d/dt(A) = -k*A;", "\nd(A) / dt=-k\n*A"],
)
def test_a_rate_may_be_written_in_the_usual_ways(text):
    [equation] = read_equations(text)
    assert (equation.kind, equation.name) == ("rate", "A")
    assert equation.formula.evaluate({"k": 2, "A": 3}) == -6


def test_typed_changes_must_each_name_a_state():
    assert assignments("A = min(A, 1), V = 0.5") == {"A": "min(A, 1)", "V": 0.5}
    with pytest.raises(InputError, match="has the change 'A \\+ 1'"):
        assignments("A + 1")


@pytest.mark.parametrize(
    ("formula", "tex"),
    [
        ("a / b * c", r"\frac{a}{b}\, c"),
        ("a - (b - c)", r"a - \left(b - c\right)"),
        ("-a^2", "-{a}^{2}"),
        ("(-a)^2", r"{\left(-a\right)}^{2}"),
        ("a * -b", r"a\, \left(-b\right)"),
        ("mu_max * 2 * k1_ref", r"{\mu}_{\mathrm{max}} \cdot 2\, k_{\mathrm{1,ref}}"),
    ],
)
def test_typesetting_shows_how_a_formula_is_understood(formula, tex):
    assert typesetting.formula(read_equations(f"y = {formula}")[0].formula, {}) == tex


@pytest.mark.parametrize("seconds", [False, True])
def test_the_proposed_bounds_hold_the_truth_in_any_unit_of_time(seconds):
    header, scale = (
        (["t [s]", "Temperature (°C)", "c_A", "[B]", "C"], 60) if seconds else (reaction.HEADER, 1)
    )
    form = form_of(reaction.EQUATIONS, table(header, [[scale * t, *rest] for t, *rest in reaction.rows()]))
    assert ModelTrial(form).is_ready
    assert form.with_role("unknown") == [*reaction.TRUTH, "A0"]
    assert initial_values(form) == {"A": "A0", "B": "0", "C": "0"}
    assert (list(form.groups), form[place("constants.T_ref")]) == (["T = 303.15", "T = 323.15"], "313.15")
    assert [form["unknowns", name, "unit"] for name in ("k1_ref", "E1")] == [
        "1/s" if seconds else "1/min",
        "J/mol",
    ]
    for name, value in reaction.TRUTH.items():
        lower, upper = bounds(form, name)
        assert 2 * lower < (value / scale if name[0] == "k" else value) < upper / 2


def test_a_pre_exponential_factor_gets_room_for_its_many_decades():
    form = form_of("dA/dt = -k0 * exp(-E / (R * (T + 273.15))) * A", KINETICS)
    lower, upper = bounds(form, "k0")
    assert lower < 0.06 * 2.718 ** (55_000 / 8.314 / 313.15) < upper
    assert (form[place("fit.conditions.T.unit")], form.warnings) == ("", [])


@pytest.mark.parametrize(
    ("data", "initial", "own"),
    [
        ("time,A,B\n0,2,0\n1,1.2,0.8", {"A": "2", "B": "0"}, []),
        ("time,A,B\n0,2.03,0.01\n1,1.2,0.8", {"A": "A0", "B": "0"}, []),
        ("time,A,B\n0,2.03,0.52\n1,1.2,1.3", {"A": "A0", "B": "B0"}, []),
        ("time,B\n1,0.8\n2,1.3", {"A": "A0", "B": "0"}, []),
        ("run,time,A\nx,0,1\nx,1,0.6\ny,0,0.85\ny,1,0.5", {"A": "1", "B": "0"}, ["1", "A0_y"]),
    ],
)
def test_an_initial_value_is_fitted_unless_it_is_plain(data, initial, own):
    form = form_of(TEMPLATES["A → B"].equations, data)
    assert ModelTrial(form).is_ready
    assert initial_values(form) == initial
    assert settings(form) == own


def test_what_is_fed_is_not_taken_to_be_absent_at_the_start():
    equations = "dX/dt = r - F / V * X; dS/dt = F / V * (200 - S) - r; dP/dt = r; dV/dt = F; r = k * S * X"
    form = form_of(equations, "time,X,S,P\n2,0.17,10.25,0.3\n4,0.27,10.02,0.7")
    assert initial_values(form) == {"X": "X0", "S": "S0", "P": "0", "V": "V0"}


def test_the_coefficients_of_a_sum_may_be_negative():
    form = form_of("y = a + b * exp(-k * x)", "x,y\n1,5\n2,3\n3,-1")
    assert [bounds(form, name)[0] < 0 for name in "abk"] == [True, True, False]
    form = form_of("y = a + (b - a) / (1 + (x / K)^n)", "x,y\n1,5\n2,3\n3,1")
    assert bounds(form, "b")[0] < 0
    assert (bounds(form, "K")[0] > 0, bounds(form, "n")) == (True, (0, 5))
    assert form["unknowns", "n", "soft"] == "upper"


def test_a_small_inoculum_is_not_taken_for_zero():
    form = form_of(TEMPLATES["Monod growth"].equations, (EXAMPLES / "fermentation/batches.csv").read_text())
    assert (initial_values(form)["X"], form.fitted) == ("X0", ["Biomass (g/L)", "Glucose (g/L)"])
    form.enter(place("settings.S in low.value"), "5")
    again = propose(form.draft)
    assert ModelTrial(again).is_ready
    assert settings(again) == ["S0_high", "5"]


@pytest.mark.parametrize(
    ("data", "role", "experiments"),
    [
        ("time,F,A\n0,1,1\n1,2,0.6\n2,3,0.2", "input", 1),
        ("time,F,A\n0,1,1\n1,1,0.6\n0,2,1\n1,2,0.3", "column", 2),
        ("time,F,A,run\n0,1,1,1\n1,1,0.6,1\n0,2,1,1\n1,2,0.3,1\n0,2,1,2\n1,2,0.3,2", "column", 2),
        ("time,F,A,A0\n0,1,1,1\n1,1,0.6,1\n0,1,2,2\n1,1,1.2,2", "column", 2),
    ],
)
def test_a_column_is_a_condition_or_an_input_by_how_it_changes(data, role, experiments):
    form = form_of("dA/dt = -k * F * A", data)
    assert ModelTrial(form).is_ready
    assert (form[place("roles.F")], len(form.groups), form.with_role("unknown")) == (
        role,
        experiments,
        ["k"],
    )


@pytest.mark.parametrize("template", TEMPLATES)
def test_every_template_is_complete_with_its_data(template):
    data = "time,T (K),A,X,S,v\n0,300,1,1,5,2\n1,300,0.6,2,3,1\n0,310,1,1,5,2\n1,310,0.3,3,1,0.5"
    trial = ModelTrial(form_of(TEMPLATES[template].equations, data))
    assert (trial.form.faults, trial.missing) == ({}, {})


def test_what_is_typed_wins_and_the_proposals_make_room():
    form = form_of("dA/dt = -k * A", cells={"unknowns.k.lower": "-1", "unknowns.k.upper": "0,25"})
    assert ModelTrial(form).is_ready
    form.enter(place("unknowns.k.lower"), "")
    assert 0 < bounds(propose(form.draft), "k")[0] < 0.25


def test_a_condition_that_no_equation_uses_is_pointed_out():
    [warning] = form_of("dA/dt = -k*A", KINETICS).warnings
    assert "'T (°C)' differs between the experiments, but no equation uses it" in warning


TOO_MANY_RATES = {f"states.B{i}.initial": "1" for i in range(200)}
TOO_MANY_RATES["equations"] = "\n".join(["dA/dt = u", *(f"dB{i}/dt = -u" for i in range(200))])
FEED = {
    "control.end_time": "1",
    "objective": "A",
    "states.A.initial": "1",
    "control.inputs.u.lower": "0",
    "control.inputs.u.upper": "1",
}


@pytest.mark.parametrize(
    ("cells", "marked", "message"),
    [
        ({"equations": "dA/dt = -k*A\n\nB = 2 A"}, "equations.3", "Line 3: '2 A' has an unexpected 'A'"),
        ({"equations": "dA/dt = -k*A\nk = 2*k"}, "equations.2", "Line 2 depends on itself"),
        ({"equations": "dA/dt = -A"}, "equations", "The equations leave nothing to fit"),
        ({"equations": "dA/dt = -k*A\nA(0) = 2*t"}, "equations.2", "Line 2 depends on the time"),
        (
            {"unknowns.k.lower": "5", "unknowns.k.upper": "1"},
            "unknowns.k.lower",
            "Lower bound of k: Variable 'k' has bounds (5, 1)",
        ),
        (
            {"unknowns.k.upper": "1", "unknowns.k.start": "3"},
            "unknowns.k.start",
            "First guess of k is 3, outside",
        ),
        ({"unknowns.k.upper": "big"}, "unknowns.k.upper", "Upper bound of k is 'big'"),
        ({"roles.k": "constant"}, "constants.k", "Value of k is missing"),
        ({"states.A.initial": "1 +"}, "states.A.initial", "Initial value of A: '1 +' ends too early"),
        ({"fit.observables.A.formula": ""}, "fit.observables.A.formula", "Nothing is fitted yet"),
        ({"fit.observables.A.sigma": "-1"}, "fit.observables.A.sigma", "Standard deviation of A is -1"),
        (
            {"fit.observables.A.sigma": "sd"},
            "fit.observables.A.sigma",
            "Standard deviation of A: d.csv has no column 'sd'",
        ),
        ({"events.1.time": "", "events.2.every": "1"}, "events.2.time", "Time of event 2 needs either"),
        ({"events.1.time": "1"}, "events.1.set", "Changes of event 1 is missing"),
        ({"events.1.time": "1; 2 +", "events.1.set": "A = 1"}, "events.1.time", "Time of event 1: '2 +'"),
        (
            {"events.1.time": "1", "events.1.set": "k = 1"},
            "events.1.set",
            "Changes of event 1 is not a state",
        ),
        ({"algebraic.1.name": "k", "algebraic.1.equation": "k < 1"}, "algebraic.1.equation", "Equation of"),
        ({"settings.1.experiment": "a.b"}, "settings.1.experiment", "Experiment of setting 1 is not"),
        ({"start_time": "1"}, "doubt", "d.csv, line 2 has a time before the start, 1"),
        ({"equations": "A = a * x"}, "roles.x", "The curve is flat"),
        (
            {"fit.observables.A.sigma": "1", "fit.observables.A.noise": "log"},
            "fit.observables.A.noise",
            "Noise of A stands",
        ),
        (
            {"fit.noise": "pooled", "fit.observables.A.noise": "log"},
            "fit.observables.A.noise",
            "Noise of A contradicts one",
        ),
        (
            {"time_unit": "min", "unknowns.k.unit": "1/h"},
            "time_unit",
            "The time runs in min, but k is in 1/h",
        ),
        ({"fit.ignore": ["MDV"]}, "fit.ignore", "Columns that mark rows to leave out: d.csv has no"),
        ({"simulation.rtol": "0"}, "simulation.rtol", "Relative tolerance is 0"),
        ({"fit.time": "Zeit"}, "fit.time", "Time column: d.csv has no column 'Zeit'"),
        (
            FEED | {"roles.u": "constant", "constants.u": "1"},
            "equations",
            "The equations leave nothing to choose",
        ),
        (FEED | TOO_MANY_RATES, "equations", "The equations must have 1 to 200 rates"),
        (FEED | {"objective": "A +"}, "objective", "Objective: 'A +' ends too early"),
        (
            FEED | {"constraints.1.text": "A < 1", "constraints.2.text": "A"},
            "constraints.2.text",
            "Constraint 2",
        ),
        (FEED | {"control.steps": "0"}, "control.steps", "Steps is 0"),
    ],
)
def test_a_fault_marks_its_field_in_the_words_of_the_form(cells, marked, message):
    kind, equations = (CONTROL, "dA/dt = u") if "objective" in cells else (FIT, "dA/dt = -k * A")
    [(found, text)] = faults(form_of(equations, cells=cells, kind=kind)).items()
    assert (found, text[: len(message)]) == (place(marked), message)
    assert not re.search(r"toml|fit\.\w|\{|_time", text)


def test_a_unit_that_cannot_be_converted_marks_the_state_s():
    form = form_of("dA/dt = -k * A", DECAY.replace("A", "A (mol/L)"), {"states.A.unit": "kg"})
    assert list(faults(form)) == [place("states.A.unit")]


def test_data_that_cannot_be_read_mark_the_upload_or_the_field_that_says_how():
    assert list(faults(form_of("dA/dt = -k * A", cells={"fit.variable": "B"}))) == [place("fit.variable")]
    assert list(faults(form_of("dA/dt = -k * A", "1,2\n3,4"))) == [DATA]


PIECES = [*"\nkAyTRtE02+-*/^()#;", "dA/dt=", "A(0)=", "y=", "1e300", "exp(", "sqrt(", "T_ref"]


@given(
    st.lists(st.sampled_from(PIECES), max_size=14).map("".join),
    st.sampled_from([DECAY, KINETICS, "T,y\n1,2\n2,", "time,A\n0,0\n0,0", "name,A\nx,<1\ny,n.d.", ""]),
    st.dictionaries(
        st.sampled_from(
            ["unknowns.k.lower", "unknowns.k.upper", "unknowns.k.start", "states.A.initial", "events.1.set"]
        ),
        st.sampled_from(["0", "-1", "1e308", "inf", "k", "A = k", ""]),
    ),
    st.sampled_from(["", "dA/dt = -k*exp(-E/R/T)*A", "y = k*"]),
)
def test_nothing_that_is_typed_raises_or_cites_the_file(text, data, cells, opening):
    form = form_of(opening + text, data, cells)
    typesetting.equations(form.equations, {})
    assert "toml" not in str(faults(form))


def test_a_fitted_column_is_not_taken_as_the_input_of_a_state_that_lost_its_equation():
    data, cells = "time,A,cB\n0,1,0\n1,0.61,0.39\n2,0.37,0.63\n", {"fit.observables.cB.formula": "B"}
    assert form_of("dA/dt = -k * A", data, cells)[place("roles.B")] == UNKNOWN
    assert form_of("dA/dt = -k * B", data)[place("roles.B")] == INPUT


def test_a_name_keeps_its_bounds_in_another_role_and_asks_nothing_once_it_is_gone():
    form = form_of("dA/dt = u", cells=FEED, kind=CONTROL)
    form.enter(place("roles.u"), UNKNOWN)
    assert bounds(propose(form.draft), "u") == (0, 1)
    form = form_of("dA/dt = -k * A", cells={"unknowns.k.upper": "1,500"})
    assert list(form.answers) == [place("unknowns.k.upper")]
    form.enter(place("equations"), "dA/dt = -r * A")
    assert faults(propose(form.draft)) == {}
