"""Small PEtab problems whose solutions are known in closed form."""

import math
from dataclasses import replace

import libsbml

from eacop.problems import get
from support.model_files import EXAMPLES, value, write

YAML = (EXAMPLES / "enzyme" / "enzyme.yaml").read_text()
PARAMETERS = "parameterId | parameterScale | lowerBound | upperBound | nominalValue | estimate\n"
OBSERVABLES = "observableId | observableFormula | noiseFormula"
ROWS = "observableId | simulationConditionId | time | measurement"
K = "k | log10 | 0.001 | 100 | 1 | 1\n"
LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)


def exchange(edit=None):
    """SBML for A <-> B in a compartment of size 2: dA/dt = k2 B - k1 A, A(0) = 2 a0, B(0) = 1."""
    document = libsbml.SBMLDocument(3, 1)
    model = document.createModel()
    add(model.createCompartment(), Id="cell", Size=2, Constant=True, SpatialDimensions=3)
    for name in "AB":
        flags = {"HasOnlySubstanceUnits": False, "BoundaryCondition": False, "Constant": False}
        add(model.createSpecies(), Id=name, Compartment="cell", InitialConcentration=1, **flags)
    for name, number in {"k1": 1, "k2": 1, "a0": 1.5}.items():
        add(model.createParameter(), Id=name, Value=number, Constant=True)
    add(model.createInitialAssignment(), Symbol="A", Math="2 * a0")
    reaction = add(model.createReaction(), Id="swap", Reversible=True, Fast=False)
    add(reaction.createReactant(), Species="A", Stoichiometry=1, Constant=True)
    add(reaction.createProduct(), Species="B", Stoichiometry=1, Constant=True)
    add(reaction.createKineticLaw(), Math="cell * (k1 * A - k2 * B)")
    if edit:
        edit(model)
    return libsbml.writeSBMLToString(document)


def kinetics(rates, start=None, rules=None, events=(), size=1, level=(3, 1), edit=None, **constants):
    """SBML in which each species of `rates` has that rate of change. It has a parameter k, of 1."""
    document = libsbml.SBMLDocument(*level)
    model = document.createModel()
    add(model.createCompartment(), Id="cell", Size=size, Constant=True, SpatialDimensions=3)
    for name, number in ({"k": 1} | constants).items():
        add(model.createParameter(), Id=name, Value=number, Constant=False)
    for name, rate in rates.items():
        initial = (start or {}).get(name, 0)
        flags = {"HasOnlySubstanceUnits": False, "BoundaryCondition": False, "Constant": False}
        add(model.createSpecies(), Id=name, Compartment="cell", InitialConcentration=initial, **flags)
        reaction = add(model.createReaction(), Id=f"to_{name}", Reversible=True, Fast=False)
        add(reaction.createProduct(), Species=name, Stoichiometry=1, Constant=True)
        add(reaction.createKineticLaw(), Math=f"cell * ({rate})")
    for name, formula in (rules or {}).items():
        add(model.createParameter(), Id=name, Constant=False)
        add(model.createAssignmentRule(), Variable=name, Math=formula)
    for i, fields in enumerate(events):
        add_event(model, f"e{i + 1}", **fields)
    if edit:
        edit(model)
    return libsbml.writeSBMLToString(document)


def add_event(model, name, when, delay=None, priority=None, at_start=True, **assignments):
    event = add(model.createEvent(), Id=name, UseValuesFromTriggerTime=priority is None)
    add(event.createTrigger(), Math=when, InitialValue=not at_start, Persistent=True)
    if delay:
        add(event.createDelay(), Math=delay)
    if priority:
        add(event.createPriority(), Math=priority)
    for target, formula in assignments.items():
        add(event.createEventAssignment(), Variable=target, Math=formula)


def add(element, **attributes):
    for name, given in attributes.items():
        getattr(element, f"set{name}")(libsbml.parseL3Formula(given) if name == "Math" else given)
    return element


def petab_problem(folder, edit=None, yaml=YAML, model=None, **tables):
    """Write a problem. Tables are given with " | " between cells and "\\n" between rows."""
    tables = {
        "parameters": PARAMETERS
        + (K if model else "k1 | log10 | 0.001 | 100 | 1 | 1\nk2 | lin | | | 0.2 | 0"),
        "conditions": "conditionId\nc",
        "observables": "observableId | observableFormula | noiseFormula\ny | A | 1",
        "measurements": "observableId | simulationConditionId | time | measurement\ny | c | 1 | 0",
    } | tables
    files = {"problem.yaml": yaml, "model.xml": model or exchange(edit)}
    return write(folder, files | {f"{name}.tsv": text.replace("|", "\t") for name, text in tables.items()})


def with_settings(**settings):
    fields = "".join(f", {name}: {given}" for name, given in settings.items())
    return f"{YAML}extensions: {{eacop: {{version: '1', required: false{fields}}}}}"


def measured(folder, model, expected, formula="A", noise=1e-3, scale="lin", **files):
    """A problem that has measured {time: value}."""
    rows = "".join(f"\ny | c | {time!r} | {number!r}" for time, number in expected.items())
    observables = f"{OBSERVABLES} | observableTransformation\ny | {formula} | {noise} | {scale}"
    return get(petab_problem(folder, model=model, observables=observables, measurements=ROWS + rows, **files))


def each_integrator(problem):
    """A loop in which the problem uses its own choice of integrator, and then libroadrunner."""
    design = problem.simulated.design
    own = design.settings
    for design.settings in (own, replace(own, compiled=False)):
        yield
    design.settings = own


def assert_simulates(folder, model, expected, formula="A", k=1, **files):
    """Both integrators give {time: value} to within 1e-4, also after they have simulated another point."""
    problem = measured(folder, model, expected, formula, **files)
    assert not problem.simulated.design.settings.least_accuracy
    for _ in each_integrator(problem):
        value(problem, 1.7 * k)
        squares = 2 * (value(problem, k) - len(expected) * (LOG_ROOT_2PI + math.log(1e-3)))
        assert abs(squares) < 1e-2, problem.simulated.failure(problem.lower * 0 + k) or squares
    return problem
