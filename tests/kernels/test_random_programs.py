"""Seeded random programs agree with Python, or are refused."""

import math
import random

import pytest
from programs import compiled, interpreted, translated

NAMES = {"whole": "abc", "real": "xy", "truth": "t"}
LITERALS = {
    "whole": ("0", "1", "2", "3", "7", "(-1)", "(-8)", "1000003"),
    "real": ("0.0", "0.1", "1.0", "(-2.5)", "1e300"),
    "truth": ("True", "False"),
}
# Each capital is an operand: Whole, Real, Truth, Integer (whole or truth) or any Number.
FORMS = {
    "whole": (
        *("I + I", "I - I", "I * I", "W // I", "I // W", "I % W", "W & I", "I | W", "W ^ I"),
        *("-I", "~W", "I << (W & 7)", "I >> (W & 127)", "wholes[W % 8 - 4]", "helper(W, W, R)"),
        "grid[W % 6 - 3, W % 8 - 4]",
    ),
    "real": ("R + N", "N - R", "R * N", "N / R", "-R", "float(N)", "reals[W % 6 - 3]"),
    "truth": (
        *("I < I", "I >= I", "I == I", "I != I", "R <= R", "R > T", "R == R", "R != R"),
        *("not N", "T & T", "T | T", "T ^ T"),
    ),
}
OPERANDS = {
    "W": ["whole"],
    "R": ["real"],
    "T": ["truth"],
    "I": ["whole", "whole", "truth"],
    "N": list(NAMES),
}
SLIPS = 0.004  # the share of values that get any type, which may make a program one to refuse


class Author:
    def __init__(self, seed):
        self.random = random.Random(seed)
        self.may_call = False

    def value(self, kind, depth=2):
        choice = self.random.choice
        if self.random.random() < SLIPS:
            kind = choice(list(NAMES))
        if depth == 0 or self.random.random() < 0.25:
            return choice(NAMES[kind] if self.random.random() < 0.75 else LITERALS[kind])
        form = choice([f for f in FORMS[kind] if self.may_call or "helper" not in f])
        parts = (self.value(choice(OPERANDS[c]), depth - 1) if c in OPERANDS else c for c in form)
        return f"({''.join(parts)})"

    def block(self, depth, in_loop=False):
        count = self.random.randint(1, 2)
        return [f" {line}" for _ in range(count) for line in self.statement(depth, in_loop)]

    def statement(self, depth, in_loop):
        choice, value = self.random.choice, self.value
        kind, other = choice(list(NAMES)), choice(list(NAMES))
        name, second, test = choice(NAMES[kind]), choice(NAMES[other]), value(kind, 1)
        match choice(["set", "swap", "retype", "leave", *["if", "for", "while"] * depth]):
            case "set":
                return [f"{name} = {value(kind)}", f"show({name})"]
            case "swap":
                return [f"{name}, {second} = {value(kind, 1)}, {value(other, 1)}"]
            case "retype":
                return [
                    f"{name} = {value(other)}",
                    f"show({name})",
                    f"{name} = {choice(LITERALS[kind])}",
                ]
            case "leave":
                exits = ["break", "continue"] * in_loop + [f"return {value('whole', 1)}"]
                return [f"if {value('truth', 1)}:", f" {choice(exits)}"]
            case "if":
                otherwise = choice([[], ["else:", *self.block(depth - 1, in_loop)]])
                return [f"if {test}:", *self.block(depth - 1, in_loop), *otherwise]
            case "for":
                limits = f"{value('whole', 0)} % 5, {value('whole', 0)} % 5, {choice([1, 2, -1])}"
                return [f"for {choice('abci')} in range({limits}):", *self.block(depth - 1, True)]
        n = f"turns{depth}"
        head = [f"{n} = 3", f"while ({n} > 0) & {value('truth', 1)}:", f" {n} = {n} - 1"]
        return [*head, *self.block(depth - 1, True)]

    def function(self, name, depth):
        head = [f"def {name}(a, b, x: float):", " c, y, t = a - b, 0.5, a < b"]
        return [
            *head,
            *self.block(depth),
            " show(a, b, c, x, y, t)",
            f" return {self.value('whole', 1)}",
        ]

    def program(self):
        helper = self.function("helper", 0)
        self.may_call = True
        tables = "wholes, reals, grid = WHOLES, REALS, GRID"
        return "\n".join([tables, *helper, *self.function("main", 2), ""])

    def arguments(self):
        wholes, reals = (
            (*range(-9, 10), 2**40, -(2**62)),
            (-1.5, -0.0, 0.3, 7.0, math.inf, math.nan),
        )
        return *self.random.choices(wholes, k=2), self.random.choice(reals)


def check(seeds, effort):
    """Returns how many of the programs were refused, and how many were compared."""
    accepted, compared = [], set()
    for author in map(Author, seeds):
        source = author.program()
        try:
            accepted.append((author, source, translated(source)))
        except SyntaxError as refusal:
            assert 1 < refusal.lineno <= source.count("\n"), source
    functions = compiled([code for _, _, code in accepted], effort)
    for (author, source, _), ours in zip(accepted, functions, strict=True):
        pythons = interpreted(source)
        for arguments in (author.arguments() for _ in range(12)):
            try:
                wanted = pythons(*arguments)
            except (ZeroDivisionError, OverflowError):  # there a kernel goes on
                continue
            assert ours(*arguments) == wanted, f"{source}with {arguments}"
            compared.add(source)
    return len(seeds) - len(accepted), len(compared)


@pytest.mark.parametrize("count", [100, pytest.param(2050, marks=pytest.mark.slow)])
def test_random_programs_agree_with_python_or_are_refused(count):
    starts = enumerate(range(0, count, 25))
    results = [check(range(start, start + 25), (3, 1, 0, 0)[i % 4]) for i, start in starts]
    refused, compared = map(sum, zip(*results, strict=True))
    print(f"Of {count} programs, {refused} were refused and {compared} agreed with Python.")
    assert compared > 0.75 * count
