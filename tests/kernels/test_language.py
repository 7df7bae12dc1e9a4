"""Each construct of a kernel means what it means in Python, or is refused with its line."""

import itertools
import math
from textwrap import indent

import numpy as np
import pytest
from programs import compiled, interpreted, translated

from hpcevo.kernels import cache
from hpcevo.kernels.lane_memory import rows_at
from hpcevo.kernels.lanes import as_bits, as_real, unsigned_shift, where

HELPERS = """\
def sign(n):
    if n < 0:
        return -1
    if n > 0:
        return 1
    return 0
def first_above(limit):
    for i in range(5):
        if i * i > limit:
            return i
    return -1
def swapped(p, q):
    return q, p
def doubled(n):
    n = n + n
    return n
"""
INPUTS = list(itertools.product((-8, -7, 0, 1, 7), (-3, -1, 1, 2), (-2.5, -0.0, 1.0, math.nan)))

AGREEING = {
    "floor division": "show(a // b, a // 2, a // -2, -7 // 2, -7 // b)",
    "remainder": "show(a % b, a % 3, a % -3, -7 % 3, -7 % b)",
    "right shift": "show(a >> 1, -8 >> 1, a >> b + 3, a >> 64, a >> b + 63)",
    "left shift": "show(a << 3, a << b + 3, 0 * a << b + 70)",
    "bits": "show(a & b, a | b, a ^ b, ~a, a & -2)",
    "whole arithmetic": "show(a + b, a - b, a * b, -a, 2**10)",
    "real arithmetic": "show(x + a, b - x, x * a, x / b, -x, 1 / 4, 0 * x, x + 0)",
    "truths as numbers": "t = a < b\nshow(t + t, True + True, t + True, -t, t * x, t - (x > 0))",
    "truths as truths": "t, u = a < b, x > 0\nshow(t & u, t | u, t ^ u, t == u, t < u, t & 3)",
    "comparisons": "show(a < b, a <= b, a > b, a >= b, a == b, a != b, (a > 0) == x)",
    "comparisons of NaN": "show(x < 1, x <= 1, x > 1, x >= 1, x == x, x != x)",
    "not": "show(not a, not x, not a < b, not 2)",
    "conditions": "if a:\n show(1)\nif x:\n show(2)\nelif b > 0:\n show(3)\nelse:\n show(4)",
    "float": "show(float(a), float(a < b), float(x), float(a) < x, float(a) / b)",
    "constants": "show(math.sqrt(2), max(1, 2.5), abs(-3), int(-2.5), len(WHOLES), math.inf)",
    "a choice on a constant": "show(a if len(WHOLES) > 9 else x)\nif False:\n show('a' + 1)",
    "tables": "show(WHOLES[b], REALS[b], GRID[b, a % 4], GRID[1, b], REALS[-1], MIXED[0])",
    "assignments": "c = d = a\na, b = b, a\n(c, e), f = (x, c), d\nshow(a, b, c, d, e, f)",
    "a new type": "c = a\nc = c * x\nshow(c)\nc = c > 0\nshow(c)",
    "a value from each branch": "if a < b:\n c = a\nelse:\n c = 2\nshow(c)",
    "a new type in both branches": "if a < b:\n a = x\nelse:\n a = 1.5\nshow(a)",
    "a branch's own type": "if a < b:\n a = x\n show(a)\nelse:\n show(a)",
    "ranges": "for i in range(b, a):\n show(i)\nfor i in range(a, b, -3):\n show(i)",
    "a range is fixed at its start": "for i in range(a):\n a, i = a + 1, i + 5\n show(a, i)",
    "a loop's variable after it": "i = -1\nfor i in range(a):\n show(i)\nshow(i)",
    "nested loops of one name": "for i in range(3):\n for i in range(b):\n  show(i)\n show(i)",
    "while": "while a > 0:\n a = a - 2\n if a == 3:\n  continue\n show(a)\nshow(a)",
    "break": "for i in range(3):\n for j in range(9):\n  if j > b:\n   break\n  show(i, j)",
    "early returns": "show(sign(a), first_above(a))\nif a > b:\n return 0\nshow(b)\nreturn 0",
    "calls": "c, d = swapped(a, x)\nshow(c, d, doubled(a), doubled(x), doubled(a < b), a)",
}

# The line that is refused ends in "#".
REFUSED = {
    "show(x**2) #": "power",
    "show(a / b) #": "float",
    "show(x // 2) #": "FloorDiv",
    "show(x % 2) #": "Mod",
    "show(x & 1) #": "BitAnd",
    "show(+a) #": "UAdd",
    "show(a < x) #": "float",
    "show(x == 2**53 + 1) #": "float",
    "show(a + 2**63) #": "cannot serve",
    "show(a << -1) #": "negative shift",
    "show(1 // 0) #": "by zero",
    "show(a is b) #": "operator Is",
    "show(a in WHOLES) #": "operator In",
    "show(0 < a < b) #": "cannot hold",
    "show(a and b) #": "cannot hold",
    "show(a if b else 1) #": "cannot hold",
    "show(x.real) #": "cannot hold",
    "show([a, b][0]) #": "cannot hold",
    "show(c := a) #": "cannot hold",
    "show(*WHOLES) #": "cannot hold",
    "show(sign(n=a)) #": "cannot hold",
    "show(sign(a, b)) #": "takes 1",
    "show(max(a, b)) #": "cannot call",
    "show(int(x)) #": "cannot call",
    "print(1) #": "cannot call",
    "show(a + 'b') #": "str",
    "show(MIXED[a]) #": "only whole numbers",
    "show(GRID[a]) #": "each of its axes",
    "show(REALS[x]) #": "each of its axes",
    "show((a, b) == (b, a)) #": "tuple",
    "show(unknown) #": "not defined",
    "show(WHOLES) #\nWHOLES = 1": "every path",
    "a += 1 #": "cannot hold",
    "c: int = 1 #": "cannot hold",
    "assert a #": "cannot hold",
    "global c #": "cannot hold",
    "return #": "cannot hold",
    "return x #": "cannot serve",
    "[c, d] = a, b #": "cannot assign",
    "c, d = a, b, x #": "cannot assign",
    "REALS[0] = x #": "cannot assign",
    "for i in range(a): #\n show(i)\nelse:\n show(0)": "cannot hold",
    "while a: #\n break\nelse:\n show(0)": "cannot hold",
    "for i in WHOLES: #\n show(i)": "cannot hold",
    "for i in reversed(range(a)): #\n show(i)": "cannot hold",
    "for i in range(0, 9, a): #\n show(i)": "step",
    "for i in range(x): #\n show(i)": "cannot serve",
    "for i in range(a):\n show(i)\nshow(i) #": "every path",
    "for i in range(a):\n if i:\n  show(c) #\n c = i": "every path",
    "for i in range(b): #\n a = a * x": "changes its type",
    "for i in range(b):\n if i:\n  break\n a = x\nshow(a) #": "every path",
    "if a:\n c = 1\nshow(c) #": "every path",
    "if a:\n c = 1\nelse:\n c = 2.0\nshow(c) #": "every path",
}
REFUSED_HELPERS = {
    "def f(n): #\n if n:\n  return 1\n return 2.5": "one type",
    "def f(n): #\n if n:\n  return 1": "every path",
    "def f(n, m=2): #\n return n": "plain arguments",
    "f = lambda n: n #": "plain function",
    "def g(m):\n def f(n): #\n  return n + m\n return f\nf = g(1)": "plain function",
    "def f(n):\n yield n #": "cannot hold",
    "def f(n):\n return f(n) #": "recursion",
}


def program(body, helpers=HELPERS):
    return f"{helpers}\ndef main(a, b, x: float):\n{indent(body, ' ')}\n"


@pytest.mark.parametrize("construct", AGREEING)
def test_a_construct_means_what_it_means_in_python(construct):
    source = program(AGREEING[construct])
    (ours,), pythons = compiled([translated(source)]), interpreted(source)
    for arguments in INPUTS:
        assert ours(*arguments) == pythons(*arguments), arguments


def assert_refused(source, reason):
    with pytest.raises(SyntaxError, match=reason) as refusal:
        translated(source)
    assert source.splitlines()[refusal.value.lineno - 1].endswith("#")


@pytest.mark.parametrize("body", REFUSED)
def test_any_other_construct_is_refused_with_its_line(body):
    assert_refused(program(body), REFUSED[body])


@pytest.mark.parametrize("helper", REFUSED_HELPERS)
def test_a_refusal_in_a_called_function_gives_that_functions_line(helper):
    assert_refused(program("show(f(a))", helper), REFUSED_HELPERS[helper])


def test_where_python_would_raise_or_grow_a_kernel_goes_on():
    (run,) = compiled([translated(program("show(a // b, a % b, a + a, x / b)"))])
    assert run(5, 0, 1.0) == ["0", "0", "10", "inf"]
    assert run(-(2**63), -1, 1.0) == [str(-(2**63)), "0", "0", "-1.0"]


def on_lanes(address):
    rows = rows_at(address, 4)
    n, x = as_bits(rows[0]), rows[1]
    rows[2], rows[3], rows[4] = as_real(n // 3), as_real(n % -3), as_real(n >> 1)
    rows[5], rows[6] = as_real(unsigned_shift(n, 1)), as_real(~n)
    rows[7] = where(~(x > 0.0) & (n != 0), -x, 2 * x)


def test_operators_on_lanes_are_numpys():
    n, x = np.array([-7, 0, 8, -(2**63)]), np.array([-1.5, -2.0, 3.0, 0.0])
    rows = np.zeros((8, 4), np.int64)
    rows[0], rows[1] = n, x.view(np.int64)
    cache.compiled(on_lanes).call(rows.ctypes.data)
    logical = (n.view(np.uint64) >> 1).view(np.int64)
    chosen = np.where(~(x > 0) & (n != 0), -x, 2 * x).view(np.int64)
    np.testing.assert_array_equal(rows[2:], [n // 3, n % -3, n >> 1, logical, ~n, chosen])


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("if rows[0] > 0.0: show(1)", "no one truth"),
        ("mask = not rows[0] > 0.0", "no one truth"),
        ("count = (rows[0] > 0.0) + (rows[1] > 0.0)", "cannot serve"),
        ("rows[0] = rows[0] * (rows[1] > 0.0)", "cannot serve"),
        ("rows[0] = as_bits(rows[0])", "cannot serve"),
        ("rows[0] = rows[-1]", "no end"),
        ("wholes_at(a)[0] = x", "cannot serve"),
    ],
)
def test_what_has_no_meaning_for_lanes_or_memory_is_refused(line, reason):
    imports = "from hpcevo.kernels.lane_memory import *\nfrom hpcevo.kernels.lanes import *"
    assert_refused(program(f"rows = rows_at(a, 4)\n{line} #", imports), reason)
