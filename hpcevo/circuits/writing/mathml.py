"""Expressions as MathML. libsbml would round their numbers to 15 digits."""

import math
from collections.abc import Callable, Container

from hpcevo.circuits.draws import draws_in, repeats_a_draw
from hpcevo.circuits.expression import DRAWS, Expr, fold
from hpcevo.circuits.syntax import as_condition
from hpcevo.errors import InputError

MATHML = "http://www.w3.org/1998/Math/MathML"
Read = Callable[[str], str]  # the MathML that stands for a name, or for t
_TIME = "http://www.sbml.org/sbml/symbols/time"
_DELAY = "http://www.sbml.org/sbml/symbols/delay"
_DISTRIB = "http://www.sbml.org/sbml/symbols/distrib"
_TAGS = {
    **{"+": "plus", "-": "minus", "neg": "minus", "*": "times", "/": "divide", "**": "power"},
    **{"<": "lt", "<=": "leq", ">": "gt", ">=": "geq", "==": "eq", "!=": "neq"},
    **{"log": "ln", "log10": "log", "sqrt": "root", "ceil": "ceiling"},
    **{f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
}


def identifier(id_: str) -> str:
    return f"<ci>{id_}</ci>"


def time_symbol(ids: Container[str]) -> str:
    """Its text means nothing, but libsbml takes it for the element that has it as an id."""
    text = "time"
    while text in ids:
        text += "_"
    return f'<csymbol encoding="text" definitionURL="{_TIME}">{text}</csymbol>'


def applied(tag: str, *operands: str) -> str:
    return f"<apply><{tag}/>{''.join(operands)}</apply>"


def math_element(content: str) -> str:
    return f'<math xmlns="{MATHML}">{content}</math>'


def condition(root: Expr, read: Read) -> str:
    if root.op == "number":
        return "<true/>" if root.value else "<false/>"
    return formula(as_condition(root), read)


def formula(root: Expr, read: Read) -> str:
    """In the part of MathML that all of SBML's Levels 2 and 3 allow, unless it has random draws."""
    if repeats_a_draw(root):
        raise InputError("SBML cannot hold the remainder of a random draw. Save it as YAML.")

    def visit(node: Expr, args: list[str]) -> str:
        match node.op:
            case "number":
                return _number(node.value)
            case "symbol":
                return read(node.name)
            case "if":
                return _choice(*args)
            case "delay":
                call = f'<csymbol encoding="text" definitionURL="{_DELAY}">delay</csymbol>'
                return f"<apply>{call}{''.join(args)}</apply>"
            case op if op in DRAWS:
                call = f'<csymbol encoding="text" definitionURL="{_DISTRIB}/{op}">{op}</csymbol>'
                return f"<apply>{call}{''.join(args[:-1])}</apply>"
            case "min" | "max" if not draws_in([node]):  # a choice would draw twice
                return _choice(applied("leq" if node.op == "min" else "geq", *args), *args)
            case "+" | "-" if node.args[0].op in ("+", "-"):
                # One flat sum, as a long one would nest deeper than readers allow.
                last = args[1] if node.op == "+" else applied("minus", args[1])
                return applied("plus", _terms(args[0]), last)
        return applied(_TAGS.get(node.op, node.op), *args)

    return fold(root, visit)


def _terms(written: str) -> str:
    if written.startswith(start := "<apply><plus/>"):
        return written.removeprefix(start).removesuffix("</apply>")
    return written


def _choice(test: str, if_true: str, if_false: str) -> str:
    return f"<piecewise><piece>{if_true}{test}</piece><otherwise>{if_false}</otherwise></piecewise>"


def _number(value: float) -> str:
    if math.isnan(value):
        return "<notanumber/>"
    if math.isinf(value):
        return "<infinity/>" if value > 0 else applied("minus", "<infinity/>")
    mantissa, _, exponent = repr(value).partition("e")
    if exponent:
        return f'<cn type="e-notation">{mantissa}<sep/>{int(exponent)}</cn>'
    return f"<cn>{mantissa.removesuffix('.0')}</cn>"
