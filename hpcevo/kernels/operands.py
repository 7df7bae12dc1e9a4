"""The values of a kernel, and Python's operators on them.

A value is a Python constant, or one of LLVM's: a whole number, a real, a truth, or a vector of any
of these with one cell a lane. Every operation rounds as IEEE 754 says, so a cell gets the same bits
in any lane of a kernel of any width.
"""

import ast
import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import ir

from hpcevo.kernels.target import cpu_features

MASKED = "+avx512f" in cpu_features()  # whether an instruction can leave some lanes alone

REAL, WHOLE, TRUTH, POINTER = ir.DoubleType(), ir.IntType(64), ir.IntType(1), ir.PointerType()
SINGLE, INDEX = ir.FloatType(), ir.IntType(32)
_REALS = (REAL, SINGLE)

# For constants, for reals, and for whole numbers and truths.
_ARITHMETIC: dict[type, tuple[Callable[..., Any], str, str]] = {
    ast.Add: (operator.add, "fadd", "add"),
    ast.Sub: (operator.sub, "fsub", "sub"),
    ast.Mult: (operator.mul, "fmul", "mul"),
    ast.Div: (operator.truediv, "fdiv", ""),
    ast.FloorDiv: (operator.floordiv, "", "udiv"),
    ast.Mod: (operator.mod, "", "urem"),
    ast.Pow: (operator.pow, "", ""),
    ast.BitAnd: (operator.and_, "", "and_"),
    ast.BitOr: (operator.or_, "", "or_"),
    ast.BitXor: (operator.xor, "", "xor"),
    ast.LShift: (operator.lshift, "", "shl"),
    ast.RShift: (operator.rshift, "", "lshr"),
}
_COMPARISONS: dict[type, tuple[Callable[..., Any], str]] = {
    ast.Lt: (operator.lt, "<"),
    ast.LtE: (operator.le, "<="),
    ast.Gt: (operator.gt, ">"),
    ast.GtE: (operator.ge, ">="),
    ast.Eq: (operator.eq, "=="),
    ast.NotEq: (operator.ne, "!="),
}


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
        offset = binary(builder, ast.Mult(), index, self.stride) if self.stride > 1 else index
        return builder.gep(
            self.pointer, [converted(builder, offset, WHOLE)], source_etype=self.item
        )

    def load(self, builder: Any, index: Any) -> Any:
        return builder.load(self.address(builder, index), align=8, typ=self.item)

    def store(self, builder: Any, index: Any, value: Any) -> None:
        value = converted(builder, value, self.item)
        if isinstance(self.item, ir.VectorType) and not MASKED:
            # Or LLVM would turn a stored choice into AVX2's masked store, which is very slow.
            value = call(builder, f"llvm.arithmetic.fence.{suffix(self.item)}", value)
        builder.store(value, self.address(builder, index), align=8)


def is_constant(value: Any) -> bool:
    return not isinstance(value, ir.Value | Memory)


def element_of(kind: Any) -> Any:
    return kind.element if isinstance(kind, ir.VectorType) else kind


def suffix(kind: Any) -> str:
    """By which LLVM's own functions name a vector's type."""
    return f"v{kind.count}{kind.element.intrinsic_name}"


def type_of(value: Any) -> Any:
    if isinstance(value, ir.Value):
        return value.type
    return TRUTH if isinstance(value, bool) else REAL if isinstance(value, float) else WHOLE


def common_type(*values: Any) -> Any:
    """A vector's, if there is one. Else a real's, if there is one."""
    kinds = [type_of(value) for value in values]
    vectors = [kind for kind in kinds if isinstance(kind, ir.VectorType)]
    return vectors[0] if vectors else REAL if REAL in kinds else kinds[0]


def converted(builder: Any, value: Any, kind: Any) -> Any:
    """The value as that type: a whole number as a real, or a scalar in every lane."""
    if isinstance(value, ir.Value) and value.type == kind:
        return value
    if is_constant(value):
        element = element_of(kind)
        scalar = element(float(value) if element in _REALS else operator.index(value))
        return scalar if kind is element else _Splat(kind, scalar)
    if kind == REAL and value.type == WHOLE:
        return builder.sitofp(value, REAL)
    if kind == SINGLE and value.type == REAL:
        return builder.fptrunc(value, SINGLE)
    if not isinstance(kind, ir.VectorType) or isinstance(value.type, ir.VectorType):
        raise TypeError(f"{value.type} cannot serve as {kind}")
    blank = kind(ir.Undefined)
    first = builder.insert_element(blank, converted(builder, value, kind.element), INDEX(0))
    return builder.shuffle_vector(first, blank, ir.VectorType(INDEX, kind.count)(None))


def alike(builder: Any, *values: Any) -> list[Any]:
    kind = common_type(*values)
    return [converted(builder, value, kind) for value in values]


def binary(builder: Any, op: ast.AST, a: Any, b: Any) -> Any:
    if type(op) in _COMPARISONS:
        return _compare(builder, op, a, b)
    on_constants, on_reals, on_others = _ARITHMETIC[type(op)]
    if is_constant(a) and is_constant(b):
        return on_constants(a, b)
    a, b = alike(builder, a, b)
    return getattr(builder, on_reals if element_of(a.type) in _REALS else on_others)(a, b)


def _compare(builder: Any, op: ast.AST, a: Any, b: Any) -> Any:
    on_constants, sign = _COMPARISONS[type(op)]
    if is_constant(a) and is_constant(b):
        return on_constants(a, b)
    a, b = alike(builder, a, b)
    if element_of(a.type) not in _REALS:
        return builder.icmp_signed(sign, a, b)
    return (builder.fcmp_unordered if sign == "!=" else builder.fcmp_ordered)(sign, a, b)


def unary(builder: Any, op: ast.AST, value: Any) -> Any:
    if isinstance(op, ast.Not):
        value = truth(builder, value)
        return not value if is_constant(value) else builder.not_(value)
    if isinstance(op, ast.Invert):
        return binary(builder, ast.BitXor(), value, -1)
    if is_constant(value):
        return -value
    return builder.fneg(value) if element_of(value.type) in _REALS else builder.neg(value)


def truth(builder: Any, value: Any) -> Any:
    if is_constant(value):
        return bool(value)
    return value if value.type == TRUTH else _compare(builder, ast.NotEq(), value, 0)


def table_in_memory(builder: Any, table: Any) -> Memory:
    """A tuple or array of constants, flat."""
    values = np.asarray(table)
    item = REAL if values.dtype.kind == "f" else ir.IntType(8 * values.itemsize)
    name = f"table{id(table)}"
    if name not in builder.module.globals:
        contents = ir.ArrayType(item, values.size)(values.ravel().tolist())
        variable = ir.GlobalVariable(builder.module, contents.type, name)
        variable.initializer, variable.global_constant = contents, True
        variable.linkage, variable.type, variable.align = "private", POINTER, 64
    return Memory(builder.module.globals[name], item)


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
