"""The text of expressions and reaction equations, read by a whitelist and written back."""

import math
import re
from collections.abc import Mapping

import numpy as np

from hpcevo.circuits.expression import (
    COMPARISONS,
    CONDITIONS,
    DRAWS,
    FUNCTIONS,
    ONE,
    ZERO,
    Expr,
    apply,
    number,
    remainder,
    symbol,
)
from hpcevo.errors import InputError, suggest

MAX_LENGTH = 100_000
MAX_TERMS = 10_000
MAX_NESTING = 100
MAX_COUNT = 10**6
KEYWORDS = ("if", "else", "and", "or", "not")
NAME = r"[^\W\d]\w*"
_NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(rf"{_NUMBER}|{NAME}|\*\*|[<>=!]=|\S")
_SPELLINGS = {"^": "**", "−": "-", "–": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">=", "≠": "!="}
_ALIASES = {"ln": "log", "pow": "**"}
_CALLS = (*FUNCTIONS, "delay", *DRAWS)
_BINDING = {
    **{"if": 1, "or": 2, "and": 3, "not": 4},
    **dict.fromkeys(COMPARISONS, 5),
    **{"+": 6, "-": 6, "*": 7, "/": 7, "%": 7, "neg": 8, "**": 9},
}
_ATOM = 10
_Piece = str | tuple[Expr, int]  # text, or a node and the binding below which it needs brackets


def as_condition(node: Expr) -> Expr:
    if node.op == "if" and node.args[1:] == (ONE, ZERO):
        return node.args[0]
    return node if node.op in CONDITIONS else apply("!=", node, 0)


def as_number(node: Expr) -> Expr:
    return apply("if", node, 1, 0) if node.op in CONDITIONS else node


def check_size(node: Expr) -> Expr:
    if node.size > MAX_TERMS:
        raise InputError(f"Written out, it has more than {MAX_TERMS:,} terms. Name its parts.")
    return node


def _excerpt(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:57] + "...")


class _Parser:
    """Precedence climbing over Python's operators."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = [_SPELLINGS.get(token, token) for token in _TOKEN.findall(text)][::-1]
        self.nesting = self.draws = 0

    def error(self, problem: str) -> InputError:
        return InputError(f"Cannot read {_excerpt(self.text)}: {problem}")

    @property
    def ahead(self) -> str:
        return self.tokens[-1] if self.tokens else ""

    def unexpected(self, wanted: str) -> InputError:
        return self.error(
            f"expected {wanted}, found {_excerpt(self.ahead) if self.ahead else 'the end'}."
        )

    def accept(self, token: str) -> bool:
        return self.ahead == token and bool(self.tokens.pop())

    def expect(self, token: str) -> None:
        if not self.accept(token):
            raise self.unexpected(f"'{token}'")

    def expression(self, binding: int = 0) -> Expr:
        self.nesting += 1
        if self.nesting > MAX_NESTING:
            raise self.error(f"it nests more than {MAX_NESTING} deep. Name its parts.")
        left = self.operand()
        while self.ahead not in ("not", "neg") and _BINDING.get(self.ahead, 0) > binding:
            left = self.infix(left, self.tokens.pop())
        self.nesting -= 1
        return left

    def infix(self, left: Expr, op: str) -> Expr:
        if op == "if":
            condition = as_condition(self.expression(_BINDING[op]))
            self.expect("else")
            return apply(op, condition, as_number(left), as_number(self.expression()))
        right = self.expression(_BINDING["*" if op == "**" else op])
        if op in ("and", "or"):
            return apply(op, as_condition(left), as_condition(right))
        if op in COMPARISONS and self.ahead in COMPARISONS:
            raise self.error("write a chain such as 'a < b < c' as 'a < b and b < c'.")
        if op == "%":
            if right is ZERO:
                raise self.error("'% 0' has no value. A period must be more than 0.")
            return remainder(as_number(left), as_number(right))
        return apply(op, as_number(left), as_number(right))

    def operand(self) -> Expr:
        if self.accept("("):
            inner = self.expression()
            self.expect(")")
            return inner
        if self.accept("not"):
            return apply("not", as_condition(self.expression(_BINDING["not"])))
        if self.ahead in ("-", "+"):
            negative = self.tokens.pop() == "-"
            inner = as_number(self.expression(_BINDING["neg"]))
            return -inner if negative else inner
        if re.fullmatch(_NUMBER, self.ahead):
            return number(float(self.tokens.pop()))
        if not re.fullmatch(NAME, self.ahead) or self.ahead in KEYWORDS:
            raise self.unexpected("a number, a name or '('")
        name = self.tokens.pop()
        return self.call(name) if self.accept("(") else symbol(name)

    def call(self, name: str) -> Expr:
        if name not in _CALLS and name not in _ALIASES:
            raise self.error(f"there is no function '{name[:40]}'. {suggest(name, _CALLS)}")
        op, args = _ALIASES.get(name, name), [as_number(self.expression())]
        while self.accept(","):
            args.append(as_number(self.expression()))
        self.expect(")")
        while op in ("min", "max") and len(args) > 2:
            args[:2] = [apply(op, *args[:2])]
        wanted = 2 if op in ("min", "max", "**", "delay") else 1
        if len(args) != (wanted := DRAWS[op].arguments if op in DRAWS else wanted):
            raise self.error(f"{name} takes {wanted} argument(s), not {len(args)}.")
        self.draws += op in DRAWS
        return apply(op, *args, self.draws) if op in DRAWS else apply(op, *args)


def parse_expression(text: str) -> Expr:
    parser = _Parser(text[:MAX_LENGTH])
    if len(text) > MAX_LENGTH:
        raise parser.error(f"it is longer than {MAX_LENGTH:,} characters. Name its parts.")
    result = as_number(parser.expression())
    if parser.ahead == ",":
        raise parser.error("a comma stands outside a function. Write decimals with a point.")
    if parser.ahead:
        raise parser.unexpected("an operator such as '*'")
    return check_size(result)


def write_number(value: float) -> str:
    if not math.isfinite(value):
        return "(0 / 0)" if math.isnan(value) else "1e999" if value > 0 else "-1e999"
    return repr(float(value)).removesuffix(".0")


def write_expression(root: Expr) -> str:
    """Text that `parse_expression` reads back as the same expression."""
    written = []
    stack: list[_Piece] = [(root, 0)]
    while stack:
        if isinstance(piece := stack.pop(), str):
            written.append(piece)
            continue
        node, least = piece
        node = as_written(node)
        binding = _BINDING.get("neg" if node.value < 0 else node.op, _ATOM)
        pieces = _pieces(node, binding)
        stack += reversed(pieces if binding >= least else ["(", *pieces, ")"])
    return "".join(written)


def as_written(node: Expr) -> Expr:
    """A remainder is held as a - b * floor(a / b). This gives it back its sign, to be written."""
    if node.op == "-" and node.args[1].op == "*" and node.args[1].args[1].op == "floor":
        dividend, divisor = node.args[0], node.args[1].args[0]
        if node is remainder(dividend, divisor):
            return Expr("%", (dividend, divisor))
    return node


def _pieces(node: Expr, binding: int) -> list[_Piece]:
    args = node.args
    match node.op:
        case "number":
            return [write_number(node.value)]
        case "symbol":
            return [node.name]
        case "if":
            return [(args[1], 2), " if ", (args[0], 2), " else ", (args[2], 1)]
        case "neg" | "not":
            return ["-" if node.op == "neg" else "not ", (args[0], binding)]
        case "**":
            return [(args[0], _ATOM), "^", (args[1], _ATOM)]
        case op if op in DRAWS:
            second: list[_Piece] = [", ", (args[1], 0)] if DRAWS[op].arguments == 2 else []
            return [f"{op}(", (args[0], 0), *second, ")"]
        case "min" | "max" | "delay":
            return [f"{node.op}(", (args[0], 0), ", ", (args[1], 0), ")"]
        case op if op in FUNCTIONS:
            return [f"{op}(", (args[0], 0), ")"]
    return [(args[0], binding), f" {node.op} ", (args[1], binding + 1)]


Side = Mapping[str, float]
_ARROW = re.compile(r"-->|->|=>|→|⟶")
_TERM = re.compile(rf"\s*(?:([0-9]+(?:\.[0-9]*)?|\.[0-9]+)\s*(?:\*\s*)?)?({NAME})\s*")


def parse_equation(text: str) -> tuple[Side, Side]:
    """The reactants and products of an equation such as `2 A + B -> C`, with their counts."""
    if any(arrow in text for arrow in ("<-", "<=", "⇌", "↔", "←")):
        raise InputError(f"{_excerpt(text)} has a backward arrow. Write one reaction each way.")
    sides = _ARROW.split(text)
    if len(text) > MAX_LENGTH:
        raise InputError(f"{_excerpt(text)} is longer than {MAX_LENGTH:,} characters.")
    if len(sides) != 2:
        raise InputError(f"{_excerpt(text)} needs exactly one arrow, as in '2 A + B -> C'.")
    return _parse_side(sides[0], text), _parse_side(sides[1], text)


def _parse_side(side: str, equation: str) -> Side:
    counts: dict[str, float] = {}
    for term in [] if side.strip() in ("", "0", "∅") else side.split("+"):
        match = _TERM.fullmatch(term.strip())
        if not match or float(match[1] or 1) == 0:
            raise InputError(
                f"Cannot read {_excerpt(term.strip())} in {_excerpt(equation)}: "
                "expected a name, or a positive count and a name, as in '2 A'."
            )
        counts[match[2]] = counts.get(match[2], 0.0) + float(match[1] or 1)
        if counts[match[2]] > MAX_COUNT:
            raise InputError(f"A count in {_excerpt(equation)} is above the limit, {MAX_COUNT:,}.")
    return counts


def write_equation(reactants: Side, products: Side) -> str:
    def side(counts: Side) -> str:
        return " + ".join(
            name if n == 1 else f"{np.format_float_positional(n, trim='-')} {name}"
            for name, n in counts.items()
        )

    return f"{side(reactants)} -> {side(products)}".strip()
