"""A circuit's SBML: the file that it came from with its values changed, or else a new one."""

from collections.abc import Mapping

import libsbml

from hpcevo.circuits.event_order import Rivalry
from hpcevo.circuits.expression import ZERO, Expr
from hpcevo.circuits.load import from_sbml
from hpcevo.circuits.model import Model
from hpcevo.circuits.sbml import parse_sbml
from hpcevo.circuits.sbml.translate import Imported
from hpcevo.circuits.writing.agreement import agree
from hpcevo.circuits.writing.changes import Changes
from hpcevo.circuits.writing.derivation import as_derived
from hpcevo.circuits.writing.fresh import fresh_sbml
from hpcevo.circuits.writing.original import CannotEdit, Edited
from hpcevo.circuits.writing.tree import Tree
from hpcevo.circuits.writing.triggers import with_lasting_triggers
from hpcevo.errors import InputError, warn

_FAST_PROMOTERS = 100  # the omega below which the file's ODE is far from the circuit's


def sbml_text(
    circuit: Model, forced: Mapping[str, Expr], initial: Mapping[str, float], changes: Changes
) -> str:
    """`circuit` already has the `forced` parameters' formulas and these initial values in it."""
    if circuit.promoters and (omega := circuit.assay.get("omega", 1.0)) < _FAST_PROMOTERS:
        warn(
            f"The SBML file has one copy of each promoter in a cell of omega = {omega:g}. Its ODE "
            "is close to the circuit's only if omega is large. For that use, give a larger omega."
        )
    if any(reaction.delay is not ZERO for reaction in circuit.reactions):
        warn(
            "SBML has no delayed reactions, so the file has their ODE, with the function delay. "
            "hpcevo reads them back from its annotations, but other tools' noise will differ."
        )
    text = _dynamics(circuit, forced, initial)
    return as_derived(text, changes) if changes.entries else text


def _dynamics(circuit: Model, forced: Mapping[str, Expr], initial: Mapping[str, float]) -> str:
    if not circuit.sbml.text:
        return _fresh(circuit)
    try:
        return _edited(circuit, forced, initial)
    except CannotEdit as reason:
        fresh = _fresh(circuit)
        described = Tree(fresh)
        described.describe_as(Tree(circuit.sbml.text))
        is_valid = not first_error(described.text())
        lost = "units are" if is_valid else "units, notes and annotations are"
        warn(
            f"The model's own SBML file could not be kept, as {reason}. It is written anew with "
            f"the same dynamics, in amounts, and its {lost} left out."
        )
        return described.text() if is_valid else fresh


def first_error(text: str) -> str | None:
    """What libsbml's consistency check finds, warnings aside."""
    document = libsbml.readSBMLFromString(text)
    # Only Level 2's first three versions hold units to be a matter of error, and this is slow.
    strict = document.getLevel() == 2 and document.getVersion() < 4
    document.setConsistencyChecks(libsbml.LIBSBML_CAT_UNITS_CONSISTENCY, strict)
    document.setConsistencyChecks(libsbml.LIBSBML_CAT_MODELING_PRACTICE, False)
    document.checkConsistency()
    errors = map(document.getError, range(document.getNumErrors()))
    return next((e.getShortMessage() for e in errors if e.isError() or e.isFatal()), None)


def _fresh(circuit: Model) -> str:
    text = fresh_sbml(with_lasting_triggers(circuit))
    if error := first_error(text):
        raise InputError(f"This circuit has no valid SBML ({error}). Save it as YAML.")
    return text


def _edited(circuit: Model, forced: Mapping[str, Expr], initial: Mapping[str, float]) -> str:
    lasting = with_lasting_triggers(circuit)
    stops = lasting.events[len(circuit.events) :]
    is_ranked = any(event.priority is not None for event in circuit.events)
    rivals = [] if is_ranked else Rivalry(circuit.events, circuit.expand).groups()
    text = _at_level_3(circuit.sbml.text) if stops or rivals else circuit.sbml.text
    imported, before = _read(text, circuit.name)
    if len(before.events) != len(circuit.events):
        raise CannotEdit("it has other events")
    file = Edited(text, imported)
    changed = {n: v for n, v in circuit.parameters.items() if v != before.parameters.get(n)}
    for name, value in {**changed, **initial}.items():
        file.set_value(name, value)
    file.force(forced)
    if before.rate_rules and not circuit.rate_rules:
        file.replace_rules(list(before.rate_rules), circuit.reactions[len(before.reactions) :])
    for index, event in enumerate(circuit.events):
        if lasting.events[index] is not event:
            file.set_trigger(index, lasting.events[index])
    for stop in stops:
        file.add_stop(stop)
    if file.level == 3:
        file.fix_order(rivals)
    error = flaw = first_error(text := file.text())
    repairs = []
    for repair, what in (
        (file.raise_version, "is of Level 2 Version 4"),
        (file.drop_diagrams, "lacks the diagram"),
    ):
        if error and repair():
            error = first_error(text := file.text())
            repairs.append(what)
    if error:
        raise CannotEdit(f"libSBML finds an error in it ({error})")
    if not agree(lasting, _read(text, circuit.name)[1]):
        raise CannotEdit("these changes would mean something else there")
    if repairs:
        warn(
            f"libSBML finds an error in the model's own file ({flaw}). "
            f"To be valid, the new file {' and '.join(repairs)}."
        )
    if rivals and file.level == 2:
        warn(
            "The model's file cannot be raised from Level 2, which has no priorities. Should its "
            "events be due together, other simulators may fire them in another order. For a file "
            "that states the order, save the circuit as YAML, and that as SBML."
        )
    return text


def _read(text: str, name: str) -> tuple[Imported, Model]:
    try:
        imported = parse_sbml(text, name)
        return imported, from_sbml(text, name, imported)
    except InputError:
        raise CannotEdit("it could not be read again with these changes") from None


def _at_level_3(text: str) -> str:
    """If that gives a valid file. Level 2 has neither priorities nor events that set nothing."""
    if (tree := Tree(text)).level == 3:
        return text
    document = libsbml.readSBMLFromString(tree.text())
    options = libsbml.ConversionProperties(libsbml.SBMLNamespaces(3, 1))
    for key, value in (("setLevelAndVersion", True), ("strict", False), ("addDefaultUnits", False)):
        options.addOption(key, value)
    if document.convert(options) != libsbml.LIBSBML_OPERATION_SUCCESS:
        return text
    model = document.getModel()
    for quantity in ("Time", "Substance", "Extent", "Volume", "Area", "Length"):
        unit = quantity.lower().replace("extent", "substance")  # Level 2 knows them by their ids
        if model.getUnitDefinition(unit) is not None:
            getattr(model, f"set{quantity}Units")(unit)
    raised = libsbml.writeSBMLToString(document)
    return text if first_error(raised) else raised
