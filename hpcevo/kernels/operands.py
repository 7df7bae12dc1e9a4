"""The values of a kernel, and Python's operators on them.

A value is a Python constant, or one of LLVM's: a whole number, a real, a truth, or a vector of any
of these with one cell a lane. Every operation rounds as IEEE 754 says, so a cell gets the same bits
in any lane of a kernel of any width.
"""

import ast
import hashlib
import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import ir

from hpcevo.kernels.target import MASKED

REAL, WHOLE, TRUTH, POINTER = ir.DoubleType(), ir.IntType(64), ir.IntType(1), ir.PointerType()
SINGLE, INDEX, BYTE = ir.FloatType(), ir.IntType(32), ir.IntType(8)
_REALS = (REAL, SINGLE)

# For constants, for reals, and for whole numbers and truths.
_ARITHMETIC: dict[type, tuple[Callable[..., Any], str, str]] = {
    ast.Add: (operator.add, "fadd", "add"),
    ast.Sub: (operator.sub, "fsub", "sub"),
    ast.Mult: (operator.mul, "fmul", "mul"),
    ast.Div: (operator.truediv, "fdiv", ""),
    ast.FloorDiv: (operator.floordiv, "", "sdiv"),
    ast.Mod: (operator.mod, "", "srem"),
    ast.Pow: (operator.pow, "", ""),
    ast.BitAnd: (operator.and_, "", "and_"),
    ast.BitOr: (operator.or_, "", "or_"),
    ast.BitXor: (operator.xor, "", "xor"),
    ast.LShift: (operator.lshift, "", "shl"),
    ast.RShift: (operator.rshift, "", "ashr"),
}
_COMPARISONS: dict[type, tuple[Callable[..., Any], str]] = {
    ast.Lt: (operator.lt, "<"),
    ast.LtE: (operator.le, "<="),
    ast.Gt: (operator.gt, ">"),
    ast.GtE: (operator.ge, ">="),
    ast.Eq: (operator.eq, "=="),
    ast.NotEq: (operator.ne, "!="),
}
_ADVICE: dict[type, str] = {ast.Pow: "Use power(), or multiply", ast.Div: "Use float()"}
_ON_TRUTHS = (ast.BitAnd, ast.BitOr, ast.BitXor, ast.Eq, ast.NotEq)


class _Splat(ir.Constant):
    """The same constant in every lane, written once."""

    def __init__(self, kind: Any, scalar: Any) -> None:
        self.type, self.constant = kind, scalar

    def get_reference(self) -> str:
        return f"splat ({self.constant})"


class Primitive:
    """A function of the kernels that is written in LLVM's terms. `emit` gets the builder first."""

    def __init__(self, emit: Callable[..., Any]) -> None:
        self.emit = emit

    def __call__(self, *args: Any) -> Any:
        raise NotImplementedError("only for compiled kernels")


@dataclass(frozen=True)
class Memory:
    """Read and written an item at a time, as `rows[3] = rows[2] + 1.0`."""

    pointer: Any
    item: Any  # its type: a number, or a row of lanes
    stride: int = 1  # in items

    def address(self, builder: Any, index: Any) -> Any:
        if isinstance(index, int) and index < 0:
            raise IndexError("memory has no end to count back from")
        offset = binary(builder, ast.Mult(), index, self.stride) if self.stride > 1 else index
        return builder.gep(
            self.pointer, [converted(builder, offset, WHOLE)], source_etype=self.item
        )

    def load(self, builder: Any, index: Any) -> Any:
        return builder.load(self.address(builder, index), align=self._align, typ=self.item)

    def store(self, builder: Any, index: Any, value: Any) -> None:
        value = converted(builder, value, self.item)
        is_computed = getattr(value, "opname", "") in ("fadd", "fsub", "fmul", "fdiv", "call")
        if isinstance(self.item, ir.VectorType) and not MASKED and not is_computed:
            # Or LLVM would turn a stored choice into AVX2's masked store, which is very slow.
            value = call(builder, f"llvm.arithmetic.fence.{suffix(self.item)}", value)
        builder.store(value, self.address(builder, index), align=self._align)

    @property
    def _align(self) -> int:
        return 4 if self.item == SINGLE else 8


def is_constant(value: Any) -> bool:
    if isinstance(value, tuple):
        return all(map(is_constant, value))
    return not isinstance(value, ir.Value | Memory)


def element_of(kind: Any) -> Any:
    return kind.element if isinstance(kind, ir.VectorType) else kind


def suffix(kind: Any) -> str:
    """By which LLVM's own functions name a vector's type."""
    return f"v{kind.count}{kind.element.intrinsic_name}"


def type_of(value: Any) -> Any:
    if isinstance(value, ir.Value):
        return value.type
    if not isinstance(value, int | float | np.int64):
        raise TypeError(f"a {type(value).__name__} cannot serve as a number")
    return TRUTH if isinstance(value, bool) else REAL if isinstance(value, float) else WHOLE


def common_type(*values: Any) -> Any:
    """A vector's, if there is one. Else the widest."""
    kinds = [type_of(value) for value in values]
    vectors = [kind for kind in kinds if isinstance(kind, ir.VectorType)]
    return next(kind for kind in (*vectors, REAL, WHOLE, kinds[0]) if kind in kinds)


def converted(builder: Any, value: Any, kind: Any) -> Any:
    """The value as a wider type: a truth or a whole number as a real, or a scalar in every lane."""
    own, element = type_of(value), element_of(kind)
    if is_constant(value):
        if element in _REALS:
            scalar = element(float(value))
        elif own == TRUTH or (own == WHOLE and _fits(value, element)):
            scalar = element(int(value))
        else:
            raise TypeError(f"{value} cannot serve as {kind}")
        return scalar if kind is element else _Splat(kind, scalar)
    if own == kind:
        return value
    if own == TRUTH and kind in (WHOLE, REAL):
        return converted(builder, builder.zext(value, WHOLE), kind)
    if (own, kind) == (WHOLE, REAL):
        return builder.sitofp(value, REAL)
    if (own, kind) == (REAL, SINGLE):
        return builder.fptrunc(value, SINGLE)
    if (own, kind) == (SINGLE, REAL):
        return builder.fpext(value, REAL)
    if kind is element or isinstance(own, ir.VectorType):
        raise TypeError(f"{own} cannot serve as {kind}")
    blank = kind(ir.Undefined)
    first = builder.insert_element(blank, converted(builder, value, element), INDEX(0))
    return builder.shuffle_vector(first, blank, ir.VectorType(INDEX, kind.count)(None))


def _fits(number: int, kind: Any) -> bool:
    return kind != TRUTH and -(2 ** (kind.width - 1)) <= int(number) < 2 ** (kind.width - 1)


def alike(builder: Any, *values: Any) -> list[Any]:
    kind = common_type(*values)
    return [converted(builder, value, kind) for value in values]


def binary(builder: Any, op: ast.AST, a: Any, b: Any) -> Any:
    if type(op) not in _ARITHMETIC | _COMPARISONS:
        raise TypeError(f"a kernel has no operator {type(op).__name__}")
    on_constants, *instructions = _ARITHMETIC.get(type(op)) or _COMPARISONS[type(op)]
    if is_constant(a) and is_constant(b):
        return on_constants(a, b)
    kind = common_type(a, b)
    if element_of(kind) == TRUTH and not isinstance(op, _ON_TRUTHS):
        kind = WHOLE  # which a mask refuses to be
    x, y = converted(builder, a, kind), converted(builder, b, kind)
    is_real = element_of(kind) in _REALS
    if type(op) in _COMPARISONS:
        if not is_real:
            return builder.icmp_signed(*instructions, x, y)
        if any(type_of(v) == WHOLE and not (is_constant(v) and float(v) == v) for v in (a, b)):
            raise TypeError("a whole number needs float() to be compared with a real")
        compare = builder.fcmp_unordered if isinstance(op, ast.NotEq) else builder.fcmp_ordered
        return compare(*instructions, x, y)
    instruction = instructions[0 if is_real else 1]
    if not instruction:
        advice = _ADVICE.get(type(op), "It takes whole numbers")
        raise TypeError(f"a kernel has no operator {type(op).__name__} for {kind}. {advice}")
    if instruction in ("sdiv", "srem"):
        return _floor_division(builder, x, y)[instruction == "srem"]
    if instruction in ("shl", "ashr"):
        return shifted(builder, instruction, x, b)
    return getattr(builder, instruction)(x, y)


def _floor_division(builder: Any, a: Any, b: Any) -> tuple[Any, Any]:
    """Python's divmod(). LLVM's rounds towards 0, and may crash on a divisor of 0 or -1."""
    zero, one = (converted(builder, n, a.type) for n in (0, 1))
    is_unsafe = builder.icmp_unsigned("<=", builder.add(b, one), one)
    divisor = builder.select(is_unsafe, one, b)
    rest = builder.srem(a, divisor)
    quotient = builder.select(is_unsafe, builder.mul(a, b), builder.sdiv(a, divisor))
    signs_differ = builder.icmp_signed("<", builder.xor(rest, b), zero)
    is_high = builder.and_(signs_differ, builder.icmp_signed("!=", rest, zero))
    lower = builder.select(is_high, builder.sub(quotient, one), quotient)
    return lower, builder.select(is_high, builder.add(rest, b), rest)


def shifted(builder: Any, instruction: str, bits: Any, places: Any) -> Any:
    """LLVM leaves a shift by the whole width or more undefined."""
    shift, most = getattr(builder, instruction), element_of(bits.type).width - 1
    if is_constant(places) and places < 0:
        raise ValueError("negative shift count")
    count, last, one = (converted(builder, n, bits.type) for n in (places, most, 1))
    if is_constant(places) and places <= most:
        return shift(bits, count)
    is_within = builder.icmp_unsigned("<=", count, last)
    return builder.select(is_within, shift(bits, count), shift(shift(bits, last), one))


def unary(builder: Any, op: ast.AST, value: Any) -> Any:
    if isinstance(op, ast.Not):
        return binary(builder, ast.BitXor(), truth(builder, value), True)
    kind = type_of(value)
    if isinstance(op, ast.Invert):
        is_mask = kind != TRUTH and element_of(kind) == TRUTH
        return binary(builder, ast.BitXor(), value, True if is_mask else -1)
    if isinstance(op, ast.UAdd):
        raise TypeError("a kernel has no operator UAdd")
    if element_of(kind) not in _REALS:
        return binary(builder, ast.Sub(), 0, value)
    return -value if is_constant(value) else builder.fneg(value)


def truth(builder: Any, value: Any) -> Any:
    if is_constant(value):
        return bool(value)
    if isinstance(type_of(value), ir.VectorType):
        raise TypeError("lanes have no one truth. Use where(), lane_set() or ~")
    return value if value.type == TRUTH else binary(builder, ast.NotEq(), value, 0)


def item(builder: Any, source: Any, index: Any) -> Any:
    if isinstance(source, Memory):
        return source.load(builder, index)
    if is_constant(index):
        found = source[index]
        return found.item() if isinstance(found, np.generic) else found
    first, *others = indices = index if isinstance(index, tuple) else (index,)
    kinds = {np.asarray(source).dtype.name}
    if not isinstance(source, np.ndarray):
        kinds |= {type(entry).__name__ for entry in source}
    if not (kinds <= {"int", "int64"} or kinds <= {"float", "float64"}):
        raise TypeError("a table must hold only whole numbers, or only reals")
    if [*map(type_of, indices)] != [WHOLE] * np.ndim(source):
        raise TypeError("a table takes one whole number for each of its axes")
    for length, other in zip(np.shape(source)[1:], others, strict=True):
        place = binary(builder, ast.BitAnd(), binary(builder, ast.RShift(), other, 63), length)
        place = binary(builder, ast.Add(), other, place)  # from the end, if it is negative
        first = binary(builder, ast.Add(), binary(builder, ast.Mult(), first, length), place)
    return table_in_memory(builder, source).load(builder, first)


def table_in_memory(builder: Any, table: Any) -> Memory:
    """Constants, flat. A copy lies before them, so that a negative index needs no test."""
    values = np.asarray(table)
    entry = REAL if values.dtype.kind == "f" else ir.IntType(8 * values.itemsize)
    start = values.nbytes + -values.nbytes % 64  # on a cache line
    data = bytearray(values.tobytes().rjust(start) + values.tobytes())
    name = f"table{hashlib.sha256(data).hexdigest()[:24]}"
    if name not in builder.module.globals:
        contents = ir.ArrayType(BYTE, len(data))(data)
        variable = ir.GlobalVariable(builder.module, contents.type, name)
        variable.initializer, variable.global_constant = contents, True
        variable.linkage, variable.type, variable.align = "private", POINTER, 64
    return Memory(Memory(builder.module.globals[name], BYTE).address(builder, start), entry)


def on_stack(builder: Any, kind: Any, count: int = 1, align: int | None = None) -> Any:
    """Room that is made once, however often the kernel comes by here."""
    entry = ir.IRBuilder(builder.function.entry_basic_block)
    entry.position_at_start(entry.block)
    room = entry.alloca(kind, count if count > 1 else None)
    room.type, room.align = POINTER, align
    return room


def call(builder: Any, name: str, *args: Any) -> Any:
    if name not in builder.module.globals:
        ir.Function(builder.module, ir.FunctionType(args[0].type, [a.type for a in args]), name)
    return builder.call(builder.module.globals[name], args)
