"""Random numbers on lanes, without a branch or a library call."""

import math
from typing import Any

import numpy as np

from hpcevo.kernels import lanes
from hpcevo.kernels.lane_math import MANTISSA, polynomial
from hpcevo.kernels.lane_memory import in_memory, part_of
from hpcevo.kernels.lanes import as_bits, as_real, fma, unsigned_shift, where
from hpcevo.kernels.rows import RANDOM
from hpcevo.kernels.target import VECTOR

_ONE, _TWO = 0x3FF0000000000000, 0x4000000000000000
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(7))[::-1]
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(8))[::-1]
# log2(m) = P(m) / Q(m) on [1/2, 1] to 1e-10, fitted at Chebyshev points. Q is monic.
# It errs low, so that no waiting time is negative.
_P = np.array(
    [
        5.5870585717732935,
        23.38324035574716,
        -8.80366269514162,
        -18.292049991962642,
        -1.8745862419854384,
    ]
)
_Q = np.array([11.876896448935074, 19.677585432525685, 6.387483923249533, 0.2891803305971905])


def load_generator(rows: Any) -> Any:
    a, b = as_bits(rows[RANDOM]), as_bits(rows[RANDOM + 1])
    return a, b, as_bits(rows[RANDOM + 2]), as_bits(rows[RANDOM + 3])


def store_generator(rows: Any, a: Any, b: Any, c: Any, d: Any) -> None:
    rows[RANDOM], rows[RANDOM + 1] = as_real(a), as_real(b)
    rows[RANDOM + 2], rows[RANDOM + 3] = as_real(c), as_real(d)


def xoshiro(a: Any, b: Any, c: Any, d: Any) -> Any:
    """One step of xoshiro256+: a random word, and the next state."""
    word = a + d
    c, d = c ^ a, d ^ b
    return word, a ^ d, b ^ c, c ^ (b << 17), (d << 45) | unsigned_shift(d, 19)


def fill_with_words(words: Any, count: int, rows: Any, vectors: int) -> None:
    """Draw `count` rows of words from the generators in `rows`."""
    for vector in range(vectors):
        state, drawn = part_of(rows, vector, VECTOR), part_of(words, vector, VECTOR)
        a, b, c, d = load_generator(state)
        for index in range(count):
            word, a, b, c, d = xoshiro(a, b, c, d)
            drawn[index] = as_real(word)
        store_generator(state, a, b, c, d)


def uniform_from(word: Any) -> Any:
    """A uniform on [1, 2), from the word's top."""
    return as_real(unsigned_shift(word, 12) | _ONE)


def exponential_from(word: Any) -> Any:
    """A unit exponential, as LN2 * numerator / denominator, so that the caller need divide once.

    It reads the word from its middle. So both variates have all 52 bits, which lets a very rare
    reaction keep its rate, and their leading 32 bits are independent.
    """
    swapped = unsigned_shift(word, 44) | (word << 20)
    twice = as_real((swapped & MANTISSA) | _TWO) - (2.0 - 2.0**-52)  # inside (0, 2)
    m, p, q = lanes.mantissa_of(twice), in_memory(_P), in_memory(_Q)
    # Written out, as the loop of `polynomial` is not unrolled over an array.
    denominator = fma(fma(fma(m + q[0], m, q[1]), m, q[2]), m, q[3])
    top = fma(fma(fma(fma(m, p[0], p[1]), m, p[2]), m, p[3]), m, p[4])
    return fma(-lanes.exponent_of(twice), denominator, -top), denominator


def circle(uniform: Any) -> Any:
    """Box and Muller's point, on a circle of radius sqrt(2), for a uniform on [1, 2)."""
    half = fma(uniform, math.pi, -1.5 * math.pi)
    square = half * half
    sine, cosine = half * polynomial(_SINE, square), polynomial(_COSINE, square)
    scaled = sine * math.sqrt(8.0)
    return fma(-scaled, sine, math.sqrt(2.0)), scaled * cosine


def draw_where(mask: Any, rows: Any) -> Any:
    """A uniform on [0, 1). Only the generators of the lanes in `mask` move on."""
    a, b, c, d = load_generator(rows)
    word, e, f, g, h = xoshiro(a, b, c, d)
    rows[RANDOM], rows[RANDOM + 1] = as_real(where(mask, e, a)), as_real(where(mask, f, b))
    rows[RANDOM + 2], rows[RANDOM + 3] = as_real(where(mask, g, c)), as_real(where(mask, h, d))
    return uniform_from(word) - 1.0
