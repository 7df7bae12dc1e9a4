"""Rows of lanes in memory, and control over what the compiler keeps in registers instead."""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, register_model, type_callable

from hpcevo.kernels.lanes import MASKED, Lanes, PlainModel, intrinsic, spread


class Rows(types.Type):
    """Memory read and written a row of lanes at a time, as `rows[3] = rows[2] + 1.0`."""

    def __init__(self, width: int, stride: int = 1) -> None:
        self.row, self.stride = Lanes("real", width), stride
        self.llvm = self.row.llvm.as_pointer()
        super().__init__(f"Rows({width}, {stride})")


register_model(Rows)(PlainModel)


@intrinsic(prefer_literal=True)
def rows_at(typing: Any, address: Any, width: Any) -> Any:
    """The memory at an address or pointer, as rows of `width` lanes."""
    rows = Rows(width.literal_value)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        # This aligns the stack, without which spilled vectors straddle cache lines.
        anchor = cgutils.alloca_once(builder, ir.IntType(8))
        anchor.align = 64
        builder.asm(ir.FunctionType(ir.VoidType(), [anchor.type]), "", "r", [anchor], True)
        cast = builder.inttoptr if isinstance(address, types.Integer) else builder.bitcast
        return cast(args[0], rows.llvm)

    return rows(address, width), lower


@intrinsic(prefer_literal=True)
def blank_rows(typing: Any, like: Any, count: Any) -> Any:
    """`count` rows on the stack, with nothing in them yet."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        memory = cgutils.alloca_once(builder, like.row.llvm, count.literal_value)
        memory.align = 64
        return memory

    return like(like, count), lower


@intrinsic(prefer_literal=True)
def part_of(typing: Any, rows: Any, index: Any, width: Any) -> Any:
    """The same rows, cut into parts of `width` lanes, and down to the part at `index`."""
    narrow = Rows(width.literal_value, rows.row.width // width.literal_value)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.gep(builder.bitcast(args[0], narrow.llvm), [args[1]])

    return narrow(rows, index, width), lower


@intrinsic
def fence(typing: Any) -> Any:
    """Keep the compiler from carrying rows past here in registers, of which it has too few."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.asm(ir.FunctionType(ir.VoidType(), []), "", "~{memory}", [], True)
        return context.get_dummy_value()

    return types.none(), lower


@intrinsic
def in_memory(typing: Any, constants: Any) -> Any:
    """An array whose values the compiler cannot see, so that they take up no registers."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if not MASKED:  # only AVX-512 can spread a number over the lanes as it computes with it
            return args[0]
        array = context.make_array(constants)(context, builder, args[0])
        identity = ir.FunctionType(array.data.type, [array.data.type])
        array.data = builder.asm(identity, "", "=r,0", [array.data], False)
        return array._getvalue()

    return constants(constants), lower


@type_callable(operator.getitem)
def _type_load(context: Any) -> Any:
    return lambda rows, index: rows.row if isinstance(rows, Rows) else None


@type_callable(operator.setitem)
def _type_store(context: Any) -> Any:
    return lambda rows, index, value: types.none if isinstance(rows, Rows) else None


def _address(builder: Any, signature: Any, args: Any) -> Any:
    return builder.gep(args[0], [builder.mul(args[1], args[1].type(signature.args[0].stride))])


@lower_builtin(operator.getitem, Rows, types.Integer)
def _load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.load(_address(builder, signature, args), align=8)


@lower_builtin(operator.setitem, Rows, types.Integer, types.Any)
def _store(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    value = spread(context, builder, args[2], signature.args[2], signature.args[0].row)
    builder.store(value, _address(builder, signature, args), align=8)
    return context.get_dummy_value()
