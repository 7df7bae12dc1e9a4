"""What a circuit may have that not every solver can follow."""

from enum import Enum, auto

from hpcevo.circuits.delays import is_fixed, looks_back
from hpcevo.circuits.expression import ZERO
from hpcevo.circuits.model import Model

_NO_NOISE = (
    "has no noise unless infer_reactions=true turns it into reactions (in Python, a keyword of "
    "load_circuit)"
)


class Feature(Enum):
    PROMOTERS = auto()
    RATE_RULES = auto()
    NET_RATES = auto()  # of either sign
    FRACTIONS = auto()  # of a molecule
    TIME = auto()  # in a rate
    EVENTS = auto()
    EVENTS_ON_PROMOTERS = auto()  # that read one
    DELAYED_EVENTS = auto()
    PRIORITIES = auto()  # of events
    DELAYED_REACTIONS = auto()
    PAST_VALUES = auto()  # delay(X, tau)
    CHANGING_DELAYS = auto()  # in delay(X, tau), tau changes while a cell runs
    PAST_SETTINGS = auto()  # delay(k, tau) of a parameter that events set


def features_of(circuit: Model) -> dict[Feature, str]:
    """Each feature that the circuit has, with the first place where it shows."""
    found: dict[Feature, str] = {}
    note = found.setdefault
    for name in circuit.promoters:
        note(Feature.PROMOTERS, f"'{name}' is a promoter")
    for name in circuit.rate_rules:
        note(Feature.RATE_RULES, f"'{name}' follows a rate rule, which {_NO_NOISE}")
    for reaction in circuit.reactions:
        label = f"reaction {reaction.label}"
        if reaction.reversible:
            note(Feature.NET_RATES, f"the law of {label} cannot be split into two directions")
        if reaction.delay is not ZERO:
            note(Feature.DELAYED_REACTIONS, f"{label} has a delay")
        counts = (*reaction.reactants.values(), *reaction.products.values())
        if not all(float(count).is_integer() for count in counts):
            note(Feature.FRACTIONS, f"{label} moves a fraction of a molecule")
    for reaction in circuit.reactions:
        if "t" in circuit.expand(reaction.law).symbols:
            note(Feature.TIME, f"the rate of reaction {reaction.label} depends on time")
    for name, rule in circuit.rate_rules.items():
        if "t" in circuit.expand(rule).symbols:
            note(Feature.TIME, f"the rate of '{name}' depends on time")
    for number, event in enumerate(circuit.events, 1):
        label = f"event {event.name or number}"
        note(Feature.EVENTS, f"it has {label}")
        if any(circuit.expand(part).symbols & circuit.promoters.keys() for part in event.formulas):
            note(Feature.EVENTS_ON_PROMOTERS, f"{label} reads a promoter, which it would average")
        if event.delay is not ZERO:
            note(Feature.DELAYED_EVENTS, f"{label} has a delay")
        if event.priority is not None:
            note(Feature.PRIORITIES, f"{label} has a priority")
    for name, lag in looks_back(circuit):
        note(Feature.PAST_VALUES, f"it reads a past value of '{name}'")
        if not is_fixed(lag, circuit):
            note(Feature.CHANGING_DELAYS, f"the delay with which it reads '{name}' changes in time")
        if name not in circuit.species:
            note(Feature.PAST_SETTINGS, f"it reads a past value of '{name}', which is no species")
    return found
