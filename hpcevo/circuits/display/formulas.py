"""Expressions as the MathML that browsers draw. It needs no script, and so no network."""

import math
from html import escape

from hpcevo.circuits.expression import COMPARISONS, DRAWS, Expr, fold
from hpcevo.circuits.syntax import as_written, write_expression, write_number

_MOST_TERMS = 1000  # a longer formula is shown as text
_CHOICE, _OR, _AND, _NOT, _COMPARISON, _SUM, _MODULO, _PRODUCT, _FRACTION, _POWER, _ATOM = range(11)
_BINDING = {"or": _OR, "and": _AND, "+": _SUM, "-": _SUM, "*": _PRODUCT}
_BINDING |= dict.fromkeys(COMPARISONS, _COMPARISON)
_SIGNS = {"-": "−", "*": "⋅", "<=": "≤", ">=": "≥", "==": "=", "!=": "≠", "%": "mod", "log": "ln"}
_FENCES = {"abs": "||", "floor": "⌊⌋", "ceil": "⌈⌉"}
_Drawn = tuple[str, int]  # MathML, and how tightly it binds


def tag(name: str, *parts: str) -> str:
    return f"<{name}>{''.join(parts)}</{name}>"


def formula(*parts: str) -> str:
    return f'<math displaystyle="true">{"".join(parts)}</math>'


def identifier(name: str) -> str:
    return tag("mi", escape("Ω" if name == "omega" else name))


def operator(sign: str) -> str:
    return tag("mo", escape(_SIGNS.get(sign, sign)))


def fenced(content: str, fences: str = "()") -> str:
    return tag("mrow", operator(fences[0]), content, operator(fences[1]))


def drawn(root: Expr, as_factor: bool = False) -> str:
    """With `as_factor`, a sum is put in brackets."""
    if root.size > _MOST_TERMS:
        whole = tag("mtext", escape(write_expression(root))), _CHOICE
    else:
        whole = _Drawing().of(root)
    return _within(whole, _PRODUCT if as_factor else _CHOICE)


def _within(part: _Drawn, least: int) -> str:
    return part[0] if part[1] >= least else fenced(part[0])


def _number(value: float) -> _Drawn:
    if value < 0:
        return tag("mrow", operator("-"), _within(_number(-value), _PRODUCT)), _SUM
    if not math.isfinite(value):
        return tag("mn", "NaN" if math.isnan(value) else "∞"), _ATOM
    digits, _, exponent = write_number(value).partition("e")
    if not exponent:
        return tag("mn", digits), _ATOM
    power = tag("msup", tag("mn", "10"), _number(int(exponent))[0])
    return tag("mn", digits) + operator("×") + power, _PRODUCT


class _Drawing:
    def __init__(self) -> None:
        self.done: dict[Expr, _Drawn] = {}

    def of(self, root: Expr) -> _Drawn:
        return fold(root, lambda node, _: self.done.setdefault(node, self._node(as_written(node))))

    def _node(self, node: Expr) -> _Drawn:
        args = [self.done[arg] for arg in node.args]
        rows = [tag("mrow", text) for text, _ in args]
        sign = operator(node.op)
        match node.op:
            case "number":
                return _number(node.value)
            case "symbol":
                return identifier(node.name), _ATOM
            case "/":
                return tag("mfrac", *rows), _FRACTION
            case "**":
                return tag("msup", tag("mrow", _within(args[0], _ATOM)), rows[1]), _POWER
            case "sqrt":
                return tag("msqrt", *rows), _POWER
            case "neg":
                return tag("mrow", operator("-"), _within(args[0], _PRODUCT)), _SUM
            case "not":
                return tag("mtext", "not&#160;") + _within(args[0], _ATOM), _NOT
            case "%":
                return _within(args[0], _FRACTION) + sign + _within(args[1], _FRACTION), _MODULO
            case "if":
                return self._choice(node), _CHOICE
            case op if op in _FENCES:
                return fenced(rows[0], _FENCES[op]), _ATOM
            case op if op in _BINDING:
                binding = _BINDING[op]
                left = binding + (op in COMPARISONS)
                right = binding + (op != "*")
                return _within(args[0], left) + sign + _within(args[1], right), binding
        rows = rows[:-1] if node.op in DRAWS else rows
        name = identifier(_SIGNS.get(node.op, node.op))
        return tag("mrow", name, fenced(operator(",").join(rows))), _POWER

    def _choice(self, node: Expr) -> str:
        cases = []
        while node.op == "if":
            test = tag("mtext", "if&#160;") + self.done[node.args[0]][0]
            cases.append((self.done[node.args[1]][0], test))
            node = node.args[2]
        cases.append((self.done[node][0], tag("mtext", "otherwise")))
        rows = (tag("mtr", tag("mtd", value), tag("mtd", test)) for value, test in cases)
        return tag("mrow", operator("{"), tag("mtable", *rows))
