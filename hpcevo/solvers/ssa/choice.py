"""Write how a single-precision event finds its reaction, and changes the counts.

With few reactions, it looks at every edge of their running sum. With more, that sum would be a long
chain of additions that wait for each other, so it goes down a tree of sums. Either way it sets
`nearest`, the distance of the pick past the edge before it. Read as unsigned numbers, negative
distances are the largest. A reaction's changes are packed into few 32-bit words.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from hpcevo.circuits.expression import Expr, total
from hpcevo.circuits.model import Reaction
from hpcevo.kernels.codegen import Writer
from hpcevo.kernels.lane_single import SINGLES

_WORD_BITS = 32
_REGISTER_LEVELS = SINGLES.bit_length() - 1  # that choose among the lanes of one register
_FEW = 16  # reactions, up to which it is quicker to look at every edge


class _Field(NamedTuple):
    """Where a count's change lies among the packed words."""

    word: int
    start: int
    bits: int


class Choice:
    """A running sum `in_blocks` is a shorter chain, but rounds differently."""

    def __init__(
        self, reactions: Sequence[Reaction], counts: Sequence[str], in_blocks: bool
    ) -> None:
        self._fields = fields = _packed_fields(reactions, counts)
        words = np.zeros((len(reactions), max(f.word for f in fields.values()) + 1), np.int64)
        for index, reaction in enumerate(reactions):
            for name in fields.keys() & {*reaction.reactants, *reaction.products}:
                word, start, bits = fields[name]
                words[index, word] += int(reaction.change(name)) % 2**bits << start
        self._words = words.astype(np.int32)
        self._table: list[int] = []
        self._walks = len(reactions) <= _FEW
        self._block = math.ceil(len(reactions) ** 0.5) if in_blocks else _FEW
        self._levels = max((len(reactions) - 1).bit_length(), _REGISTER_LEVELS)

    @property
    def roundings(self) -> int:
        """The most that summing the rates and searching them can add to an edge's error."""
        return len(self._words) if self._walks else 2 * self._levels

    def sums(self, rates: Sequence[Expr]) -> list[Expr]:
        """The sums that the search reads, one for each edge, and then the total."""
        if self._walks:
            # The last edge of a block is the sum of all rates so far.
            sums, blocks = [], []
            for first in range(0, len(rates), self._block):
                *inner, whole = accumulate(rates[first : first + self._block])
                blocks.append(whole)
                sums += [*inner, _in_pairs(blocks)]
            return sums
        lefts: dict[int, Expr] = {}  # by the last reaction in them

        def summed(first: int, count: int) -> Expr:
            if count == 1:
                return rates[first]
            middle = first + count // 2
            left = summed(first, count // 2)
            if middle >= len(rates):
                return left
            lefts[middle - 1] = left
            return left + summed(middle, count // 2)

        total = summed(0, 2**self._levels)
        return [*(lefts[index] for index in sorted(lefts)), total]

    def write_search(self, writer: Writer, sums: Sequence[str]) -> None:
        """Set the words of the reaction at the `share` of the `total`, which is not in `sums`."""
        self._table = []
        table = f"CHANGES{self._block}"
        writer.write(f"pick, changes = share * total, as_lanes(unseen({table}))")
        if self._walks:
            self._write_walk(writer, sums)
        else:
            self._write_descent(writer, sums)
        writer.define(table, self._table, "int32")

    @property
    def words(self) -> list[str]:
        """The kernel's names for the chosen reaction's changes."""
        return [f"packed{word}" for word in range(self._words.shape[1])]

    def write_changes(self, writer: Writer, counts: Mapping[str, str]) -> None:
        for name, (word, start, bits) in self._fields.items():
            count, leading = counts[name], f"packed{word} << {_WORD_BITS - start - bits}"
            if bits == 2:  # as the top of a real, 01 is 2.0 and 11 is -2.0
                writer.write(f"{count} = fma(as_real({leading} & {-(2**30)}), 0.5, {count})")
            else:
                writer.write(f"{count} = {count} + to_single({leading} >> {_WORD_BITS - bits})")

    def _register(self, values: np.ndarray) -> str:
        """These values, repeated to fill a register."""
        self._table += np.resize(values, SINGLES).tolist()
        return f"changes[{len(self._table) // SINGLES - 1}]"

    def _write_walk(self, writer: Writer, edges: Sequence[str]) -> None:
        """From the last reaction back to the chosen one, in each block and then among them."""
        writer.write("nearest = as_bits(zeros_like(total) + inf)")
        writer.write("changes = part_of(changes, 0, SINGLES)  # a narrow kernel has fewer lanes")
        for first in reversed(range(0, len(self._words), self._block)):
            words = self._words[first : first + self._block]
            rest = f"fma(share, total, -{edges[first - 1]})" if first else "pick"
            writer.write(f"rest = {rest}")
            for word, value in enumerate(words[-1]):
                writer.write(f"found{word} = {self._register(value)}")
            for index in reversed(range(len(words) - 1)):
                writer.write(f"""
                    distance = as_bits(rest - {edges[first + index]})
                    nearest = least_unsigned(nearest, distance)
                """)
                for word in np.flatnonzero(words[index] != words[index + 1]).tolist():
                    change = self._register(words[index, word])
                    writer.write(f"found{word} = where(distance < 0, {change}, found{word})")
            is_last = first + self._block >= len(self._words)
            for word, packed in enumerate(self.words):
                chosen = f"found{word}" if is_last else f"where(later < 0, found{word}, {packed})"
                writer.write(f"{packed} = {chosen}")
            if first:
                writer.write("later = as_bits(rest)\nnearest = least_unsigned(nearest, later)")

    def _write_descent(self, writer: Writer, lefts: Sequence[str]) -> None:
        """Each level halves the reactions, and gives one bit of the chosen one's number."""
        levels = self._levels
        writer.write("nearest = as_bits(pick)")
        for level in range(levels):
            half = 2 ** (levels - level - 1)
            middles = range(half - 1, len(lefts) + half, 2 * half)
            left = _chosen_of([lefts[i] if i < len(lefts) else "inf" for i in middles], level)
            writer.write(f"""
                distance{level} = as_bits(as_real(nearest) - {left})
                below{level} = distance{level} < 0
                nearest = least_unsigned(nearest, distance{level})
            """)
        # The last bits pick a word from a register, and the others pick the register.
        upper = levels - _REGISTER_LEVELS
        writer.write(f"place = zeros_like(nearest) + {SINGLES - 1}")
        for level in range(upper, levels):
            sign = f"unsigned_shift(distance{level}, 31)"
            writer.write(f"place = place - ({sign} << {levels - level - 1})")
        for word, column in enumerate(self._words.T):
            parts = np.split(column, range(SINGLES, len(column), SINGLES))
            found = [f"look_up({self._register(part)}, place)" for part in parts]
            writer.write(f"packed{word} = {_chosen_of(found, upper)}")


def _in_pairs(terms: Sequence[Expr]) -> Expr:
    """The sum of up to four terms, in two steps."""
    return terms[0] if len(terms) == 1 else total([total(terms[:2]), total(terms[2:])])


def _chosen_of(options: Sequence[str], levels: int, level: int = 0) -> str:
    """The kernel's text for the option that the first levels of a descent lead to."""
    if len(options) == 1:
        return options[0]
    half = 2 ** (levels - level - 1)
    lower = _chosen_of(options[:half], levels, level + 1)
    if len(options) <= half:
        return lower
    return f"where(below{level}, {lower}, {_chosen_of(options[half:], levels, level + 1)})"


def _packed_fields(reactions: Sequence[Reaction], counts: Sequence[str]) -> dict[str, _Field]:
    largest = dict.fromkeys(counts, 0)
    for reaction in reactions:
        for name in (*reaction.reactants, *reaction.products):
            largest[name] = max(largest[name], int(abs(reaction.change(name))))
    fields, word, end = {}, 0, _WORD_BITS
    for name, change in largest.items():
        if change:
            if (bits := change.bit_length() + 1) > end:
                word, end = word + 1, _WORD_BITS
            end -= bits
            fields[name] = _Field(word, end, bits)
    return fields
