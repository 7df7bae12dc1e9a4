"""Small SBML models for tests, written from formulas in libsbml's own infix syntax."""

import libsbml


def math(formula):
    tree = libsbml.parseL3Formula(formula)
    assert tree, libsbml.getLastParseL3Error()
    return libsbml.writeMathMLToString(tree).split("?>", 1)[1]


def compartment(name, size):
    return f'<compartment id="{name}" size="{size}" constant="false"/>'


def species(name, amount=None, concentration=None, amounts=False, boundary=False, inside="c"):
    start = f'initialAmount="{amount}"' * (amount is not None)
    start += f'initialConcentration="{concentration}"' * (concentration is not None)
    return (
        f'<species id="{name}" compartment="{inside}" {start} constant="false" '
        f'hasOnlySubstanceUnits="{amounts:d}" boundaryCondition="{boundary:d}"/>'
    )


def parameter(name, value=None):
    stated = f'value="{value}"' * (value is not None)
    return f'<parameter id="{name}" {stated} constant="false"/>'


def reaction(name, reactants, products, law, reversible=False, **local):
    def side(counts):
        return "".join(
            f'<speciesReference species="{s}" stoichiometry="{n}" constant="true"/>'
            for s, n in counts.items()
        )

    values = "".join(f'<localParameter id="{k}" value="{v}"/>' for k, v in local.items())
    return (
        f'<reaction id="{name}" reversible="{reversible:d}">'
        f"<listOfReactants>{side(reactants)}</listOfReactants>"
        f"<listOfProducts>{side(products)}</listOfProducts>"
        f"<kineticLaw>{math(law)}<listOfLocalParameters>{values}</listOfLocalParameters>"
        "</kineticLaw></reaction>"
    )


def rule(name, formula):
    return f'<assignmentRule variable="{name}">{math(formula)}</assignmentRule>'


def rate_rule(name, formula):
    return f'<rateRule variable="{name}">{math(formula)}</rateRule>'


def initially(name, formula):
    return f'<initialAssignment symbol="{name}">{math(formula)}</initialAssignment>'


def function(name, formula):
    return f'<functionDefinition id="{name}">{math(formula)}</functionDefinition>'


def event(name, when, delay=None, priority=None, at_start=False, early=True, lasts=True, **sets):
    parts = "".join(
        f"<{tag}>{math(formula)}</{tag}>"
        for tag, formula in (("priority", priority), ("delay", delay))
        if formula
    )
    assignments = "".join(
        f'<eventAssignment variable="{target}">{math(formula)}</eventAssignment>'
        for target, formula in sets.items()
    )
    return (
        f'<event id="{name}" useValuesFromTriggerTime="{early:d}">'
        f'<trigger initialValue="{not at_start:d}" persistent="{lasts:d}">{math(when)}</trigger>'
        f"{parts}<listOfEventAssignments>{assignments}</listOfEventAssignments></event>"
    )


def at_level(text, level, version):
    document = libsbml.readSBMLFromString(text)
    assert document.setLevelAndVersion(level, version, False)
    return libsbml.writeSBMLToString(document)


def valid(path):
    document = libsbml.readSBMLFromFile(str(path))
    document.checkConsistency()
    assert document.getNumErrors(libsbml.LIBSBML_SEV_ERROR) == 0, document.getErrorLog().toString()
    return path


_LISTS = {
    "FunctionDefinitions": "<functionDefinition",
    "Compartments": "<compartment",
    "Species": "<species",
    "Parameters": "<parameter",
    "InitialAssignments": "<initialAssignment",
    "Rules": ("<assignmentRule", "<rateRule", "<algebraicRule"),
    "Constraints": "<constraint",
    "Reactions": "<reaction",
    "Events": "<event",
}


def model(*elements):
    """Level 3 Version 2, with a compartment `c` of size 2 beside the elements."""
    lists = []
    for name, tag in _LISTS.items():
        if members := [e for e in (compartment("c", 2), *elements) if e.startswith(tag)]:
            lists += [f"<listOf{name}>", *members, f"</listOf{name}>"]
    return "\n".join(
        [
            '<?xml version="1.0" encoding="UTF-8"?>',
            '<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">',
            '<model id="m">',
            *lists,
            "</model></sbml>",
        ]
    )
