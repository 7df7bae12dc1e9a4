"""Lanes in single precision, of which a register holds twice as many."""

import math
from typing import Any

from llvmlite import ir

from hpcevo.kernels.lane_math import polynomial
from hpcevo.kernels.lane_memory import part_of
from hpcevo.kernels.lane_random import load_generator, store_generator, xoshiro
from hpcevo.kernels.lanes import as_bits, as_real, floor, fma, unsigned_shift, where
from hpcevo.kernels.operands import INDEX, REAL, SINGLE, Memory, Primitive, call, on_stack, suffix
from hpcevo.kernels.target import SINGLES

_IN_STEP = 4 * SINGLES
_ONE, _SQRT_HALF, _MANTISSA = 0x3F800000, 0x3F3504F3, 0x007FFFFF
# Both are fitted at Chebyshev points: log(1 + m) / m to 4e-7, and 2^f to 2e-7.
_LOG = (
    -0.09895351,
    0.16126248,
    -0.17278206,
    0.19913349,
    -0.24968907,
    0.33334607,
    -0.50000376,
    0.99999994,
)
_EXP2 = (0.0013395549, 0.009680769, 0.05550348, 0.24022014, 0.6931472, 1.0000001)


def _lanes_of(element: Any, like: Any) -> Any:
    return ir.VectorType(element, like.type.count)


@Primitive
def blank_singles(builder: Any, like: Memory, count: int) -> Memory:
    """`count` rows on the stack, with as many lanes as `like` has."""
    row = ir.VectorType(SINGLE, like.item.count)
    return Memory(on_stack(builder, row, count, align=64), row)


@Primitive
def as_lanes(builder: Any, table: Memory) -> Memory:
    """A table of 32-bit numbers, a register's worth at a time."""
    return Memory(table.pointer, ir.VectorType(INDEX, SINGLES))


@Primitive
def to_single(builder: Any, x: Any) -> Any:
    """Of a double, or of a signed whole number."""
    convert = builder.fptrunc if x.type.element == REAL else builder.sitofp
    return convert(x, _lanes_of(SINGLE, x))


@Primitive
def to_double(builder: Any, x: Any) -> Any:
    return builder.fpext(x, _lanes_of(REAL, x))


@Primitive
def low_half(builder: Any, word: Any) -> Any:
    return builder.trunc(word, _lanes_of(INDEX, word))


@Primitive
def least_unsigned(builder: Any, a: Any, b: Any) -> Any:
    return call(builder, f"llvm.umin.{suffix(a.type)}", a, b)


@Primitive
def look_up(builder: Any, table: Any, places: Any) -> Any:
    """Each lane's entry of a table that fills one register. LLVM makes one shuffle of this."""
    found = places
    for lane in map(INDEX, range(places.type.count)):
        entry = builder.extract_element(table, builder.extract_element(places, lane))
        found = builder.insert_element(found, entry, lane)
    return found


def _split(x: Any, shift: int) -> Any:
    """A positive x / 2^shift is 2^doublings times e^rest, where the rest is within 0.35 of 0."""
    bits = as_bits(x) - (_SQRT_HALF + (shift << 23))
    m = as_real((bits & _MANTISSA) + _SQRT_HALF) - 1.0
    return to_single(bits >> 23), m * polynomial(_LOG, m)


def single_power(base: Any, coarse: Any, fine: Any) -> Any:
    """To the exponent `coarse` + `fine`. The first has so few bits that it multiplies exactly."""
    doublings, rest = _split(base, 0)
    large = doublings * coarse
    small = fma(rest * (1 / math.log(2)), coarse + fine, doublings * fine)
    whole = floor(large + small + 0.5)
    scale = as_real(as_bits(whole + (2.0**23 + 127.0)) << 23)
    return where(base > 0.0, polynomial(_EXP2, (large - whole) + small) * scale, 0.0)


def _xoshiro128(a: Any, b: Any, c: Any, d: Any) -> Any:
    """One step of xoshiro128+: a random word of 32 bits, and the next state."""
    word = a + d
    c, d = c ^ a, d ^ b
    return word, a ^ d, b ^ c, c ^ (b << 9), (d << 11) | unsigned_shift(d, 21)


def seed_draws(rows: Any) -> Any:
    """The state of a generator of half the width, which the cell's own seeds anew each time."""
    p, q, r, s = load_generator(rows)
    first, p, q, r, s = xoshiro(p, q, r, s)
    second, p, q, r, s = xoshiro(p, q, r, s)
    store_generator(rows, p, q, r, s)
    a, b = low_half(first), low_half(unsigned_shift(first, 32))
    return a, b, low_half(second), low_half(unsigned_shift(second, 32))


def next_draws(a: Any, b: Any, c: Any, d: Any) -> Any:
    """A uniform on [1, 2), one on (0, 2^31] for `make_exponential`, and the next state."""
    word, a, b, c, d = _xoshiro128(a, b, c, d)
    uniform = as_real(unsigned_shift(word, 9) | _ONE)
    word, a, b, c, d = _xoshiro128(a, b, c, d)
    return uniform, to_single(unsigned_shift(word, 1) | 1), a, b, c, d


def make_exponential(waits: Any, numbers: int) -> None:
    """In place. Several registers go in step, since a logarithm is a long chain."""
    flat = _regrouped(waits, _IN_STEP)
    for index in range(numbers // _IN_STEP):
        doublings, rest = _split(flat[index], 31)
        # A uniform can round to 1, and a wait of 0 at a rate of 0 would be 0 / 0.
        flat[index] = fma(doublings, -math.log(2), 1e-8 - rest)


def fill_with_draws(uniforms: Any, waits: Any, count: int, rows: Any, lanes: int) -> None:
    """`count` rows of uniforms on [1, 2) and of unit exponentials."""
    step = min(lanes, 2 * SINGLES)
    for part in range(lanes // step):
        first, second = part_of(uniforms, part, step), part_of(waits, part, step)
        a, b, c, d = seed_draws(part_of(rows, part, step))
        for index in range(count):
            first[index], second[index], a, b, c, d = next_draws(a, b, c, d)
    make_exponential(waits, count * lanes)


@Primitive
def _regrouped(builder: Any, rows: Memory, width: int) -> Memory:
    """The same memory, as rows of another width."""
    return Memory(rows.pointer, ir.VectorType(rows.item.element, width))
