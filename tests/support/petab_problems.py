"""Small PEtab problems whose solutions are known in closed form."""

import libsbml

from support.model_files import EXAMPLES, write


def exchange(edit=None):
    """SBML for A <-> B in a compartment of size 2: dA/dt = k2 B - k1 A, A(0) = 2 a0, B(0) = 1."""
    document = libsbml.SBMLDocument(3, 1)
    model = document.createModel()
    add(model.createCompartment(), Id="cell", Size=2, Constant=True, SpatialDimensions=3)
    for name in "AB":
        flags = {"HasOnlySubstanceUnits": False, "BoundaryCondition": False, "Constant": False}
        add(model.createSpecies(), Id=name, Compartment="cell", InitialConcentration=1, **flags)
    for name, value in {"k1": 1, "k2": 1, "a0": 1.5}.items():
        add(model.createParameter(), Id=name, Value=value, Constant=True)
    add(model.createInitialAssignment(), Symbol="A", Math="2 * a0")
    reaction = add(model.createReaction(), Id="swap", Reversible=True, Fast=False)
    add(reaction.createReactant(), Species="A", Stoichiometry=1, Constant=True)
    add(reaction.createProduct(), Species="B", Stoichiometry=1, Constant=True)
    add(reaction.createKineticLaw(), Math="cell * (k1 * A - k2 * B)")
    if edit:
        edit(model)
    return libsbml.writeSBMLToString(document)


def add(element, **attributes):
    for name, value in attributes.items():
        getattr(element, f"set{name}")(libsbml.parseL3Formula(value) if name == "Math" else value)
    return element


def petab_problem(folder, edit=None, yaml=None, **tables):
    """Write a problem. Tables are given with " | " between cells and "\\n" between rows."""
    tables = {
        "parameters": "parameterId | parameterScale | lowerBound | upperBound | nominalValue | estimate\n"
        "k1 | log10 | 0.001 | 100 | 1 | 1\nk2 | lin | | | 0.2 | 0",
        "conditions": "conditionId\nc",
        "observables": "observableId | observableFormula | noiseFormula\ny | A | 1",
        "measurements": "observableId | simulationConditionId | time | measurement\ny | c | 1 | 0",
    } | tables
    files = {
        "problem.yaml": yaml or (EXAMPLES / "enzyme" / "enzyme.yaml").read_text(),
        "model.xml": exchange(edit),
    }
    return write(folder, files | {f"{name}.tsv": text.replace("|", "\t") for name, text in tables.items()})
