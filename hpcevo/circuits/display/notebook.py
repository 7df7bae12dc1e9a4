"""A circuit as HTML: tables of its values and reactions, and its ODEs as formulas."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape

from hpcevo.circuits.display.formulas import drawn, fenced, formula, identifier, operator, tag
from hpcevo.circuits.display.terminal import remarks_on
from hpcevo.circuits.expression import TIME, ZERO, Expr, number
from hpcevo.circuits.model import Model
from hpcevo.circuits.syntax import as_condition, write_number

_MOST_OPEN_ROWS = 100  # a longer table starts folded
_LONGEST_RATE = 60  # in terms. An ODE gives a longer one by its reaction's number
_STYLE = (
    ".hpcevo-circuit summary {font-weight: bold; cursor: pointer; margin-top: 0.6em}"
    ".hpcevo-circuit details {overflow-x: auto}"
    ".hpcevo-circuit table {table-layout: auto; margin-left: 0}"
    ".hpcevo-circuit table :is(th, td) {text-align: left; padding: 0.3em 0.8em; max-width: none}"
    ".hpcevo-circuit math {font-size: 1.15em; margin: 0.15em 0}"
)


def tables(circuit: Model) -> str:
    parameters = {name: number(value) for name, value in circuit.parameters.items()}
    promoters = {name: number(sites) for name, sites in circuit.promoters.items()}
    assay = ([_text(key), _text(value)] for key, value in circuit.assay.items())
    is_timed = any(event.timing for event in circuit.events)
    events = "Events" if is_timed else "Events, in the order of firing"
    sections = (
        _values(circuit, "Species", "At the start", circuit.species),
        _values(circuit, "Promoters", "Binding sites", promoters),
        _table("Reactions", ["", "Name", "Reaction", "Rate", "Note"], _reactions(circuit)),
        _table("ODEs", ["", ""], _odes(circuit), _about_odes(circuit)),
        _values(circuit, "Definitions", "Formula", circuit.definitions),
        _table(events, ["Name", "When", "Sets", "Note"], _events(circuit)),
        _values(circuit, "Event variables", "At the start", circuit.event_variables),
        _values(circuit, "Parameters", "Value", parameters),
        _table("Assay", ["Key", "Value"], assay),
    )
    content = tag("style", _STYLE) + tag("h4", _text(circuit.name)) + "".join(sections)
    # The last two classes keep MathJax from reading a name with $ in it as a formula.
    return f'<div class="hpcevo-circuit tex2jax_ignore mathjax_ignore">{content}</div>'


def _text(value: object) -> str:
    return escape(write_number(value) if isinstance(value, float) else str(value))


def _table(title: str, heads: list[str], content: Iterable[Sequence[str]], note: str = "") -> str:
    """The cells are HTML. A column that is empty is left out, and so is a table."""
    if not (rows := list(content)):
        return ""
    used = [column for column in range(len(heads)) if any(row[column] for row in rows)]
    head = tag("thead", tag("tr", *(tag("th", heads[i]) for i in used))) if any(heads) else ""
    body = tag("tbody", *(tag("tr", *(tag("td", row[i]) for i in used)) for row in rows))
    start = "<details open>" if len(rows) <= _MOST_OPEN_ROWS else "<details>"
    summary = tag("summary", f"{title} ({len(rows)})")
    return f"{start}{summary}{tag('table', head, body)}{note and tag('p', note)}</details>"


def _values(circuit: Model, title: str, meaning: str, values: Mapping[str, Expr]) -> str:
    rows = (
        [
            tag("code", _text(name)),
            _text(circuit.sbml.labels.get(name, "")),
            _text(value.value) if value.op == "number" else formula(drawn(value)),
            _text(circuit.sbml.units.get(name, "")),
        ]
        for name, value in values.items()
    )
    return _table(title, ["Id", "Name", meaning, "Unit"], rows)


def _reactions(circuit: Model) -> Iterator[list[str]]:
    for place, reaction in enumerate(circuit.reactions, 1):
        sides = (side.strip() or "∅" for side in reaction.equation.split("->"))
        arrow = " ⇌ " if reaction.reversible or reaction.either_sign else " → "
        title, remarks = circuit.title_of(reaction), _text(remarks_on(reaction))
        equation = f'<span style="white-space: nowrap">{_text(arrow.join(sides))}</span>'
        yield [str(place), _text(title), equation, formula(drawn(reaction.rate)), remarks]


def _odes(circuit: Model) -> Iterator[list[str]]:
    """Each term is a formula of its own, so that a line can break between them."""
    terms: dict[str, list[str]] = {name: [] for name in circuit.species}
    for name, rule in circuit.rate_rules.items():
        averaged = _reads_promoter(circuit, rule)
        terms[name].append(formula(fenced(drawn(rule), "⟨⟩") if averaged else drawn(rule)))
    for place, reaction in enumerate(circuit.reactions, 1):
        involved = {*reaction.reactants, *reaction.products}
        averaged = not involved <= terms.keys() or _reads_promoter(circuit, reaction.rate)
        if reaction.rate.size > _LONGEST_RATE:
            rate = tag("mtext", f"rate of reaction {place}")
        else:
            rate = drawn(reaction.rate, as_factor=not averaged)
        rate = fenced(rate, "⟨⟩") if averaged else rate
        late = tag("msub", fenced(rate, "[]"), tag("mrow", drawn(TIME - reaction.delay)))
        for name in involved & terms.keys():
            if change := reaction.change(name):
                is_late = change > 0 and reaction.delay is not ZERO
                sign = operator("-" if change < 0 else "+") if change < 0 or terms[name] else ""
                count = "" if abs(change) == 1 else drawn(number(abs(change))) + operator("*")
                before = "<mrow></mrow>" if terms[name] else ""  # it spaces the sign as in a sum
                terms[name].append(formula(before, sign, count, late if is_late else rate))
    d = '<mi mathvariant="normal">d</mi>'
    for name, parts in terms.items():
        slope = tag("mfrac", tag("mrow", d, identifier(name)), tag("mrow", d, identifier("t")))
        yield [formula(slope, operator("=")), "<wbr>".join(parts) or "0"]


def _reads_promoter(circuit: Model, rate: Expr) -> bool:
    return not circuit.promoters.keys().isdisjoint(circuit.expand(rate).symbols)


def _about_odes(circuit: Model) -> str:
    notes = []
    if circuit.promoters:
        notes.append("⟨ ⟩ is the mean over the states of promoters, which switch fast.")
        notes.append("A rate counts as 0 in a state where its reaction cannot fire.")
    if any(reaction.delay is not ZERO for reaction in circuit.reactions):
        notes.append("[ ] is a rate as it was at the time below it, and 0 before the start.")
    if circuit.sbml.text:
        notes.append("Each species stands for its amount, and not its concentration.")
    if unit := circuit.sbml.units.get("t"):
        notes.append(f"Time is in {_text(unit)}.")
    return " ".join(notes)


def _events(circuit: Model) -> Iterator[list[str]]:
    for event in circuit.events:
        assignments = (
            formula(identifier(name), operator("←"), drawn(value))
            for name, value in event.assignments.items()
        )
        when = formula(drawn(as_condition(event.when)))
        remarks = _text(remarks_on(event))
        yield [_text(circuit.title_of(event)), when, "<br>".join(assignments), remarks]
