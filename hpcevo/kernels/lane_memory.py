"""Rows of lanes in memory, and control over what the compiler keeps in registers instead."""

from dataclasses import replace
from typing import Any

from llvmlite import ir

from hpcevo.kernels import operands
from hpcevo.kernels.operands import INDEX, POINTER, REAL, WHOLE, Memory, Primitive, on_stack
from hpcevo.kernels.target import MASKED


@Primitive
def rows_at(builder: Any, address: Any, width: int) -> Memory:
    """The memory at an address, as rows of `width` lanes."""
    # This aligns the stack, without which spilled vectors straddle cache lines.
    anchor = on_stack(builder, operands.BYTE, align=64)
    builder.asm(ir.FunctionType(ir.VoidType(), [POINTER]), "", "r", [anchor], True)
    return Memory(builder.inttoptr(address, POINTER), ir.VectorType(REAL, width))


@Primitive
def reals_at(builder: Any, address: Any) -> Memory:
    return Memory(builder.inttoptr(address, POINTER), REAL)


@Primitive
def wholes_at(builder: Any, address: Any) -> Memory:
    return Memory(builder.inttoptr(address, POINTER), WHOLE)


@Primitive
def blank_rows(builder: Any, like: Memory, count: int) -> Memory:
    """`count` rows on the stack, with nothing in them yet."""
    return Memory(on_stack(builder, like.item, count, align=64), like.item)


@Primitive
def part_of(builder: Any, rows: Memory, index: Any, width: int) -> Memory:
    """The same rows, cut into parts of `width` lanes, and down to the part at `index`."""
    parts = Memory(rows.pointer, ir.VectorType(rows.item.element, width))
    return replace(parts, pointer=parts.address(builder, index), stride=rows.item.count // width)


@Primitive
def lane_reals(builder: Any, rows: Memory, lane: Any) -> Memory:
    """One lane of the rows, a number a row."""
    first = Memory(rows.pointer, rows.item.element).address(builder, lane)
    return Memory(first, rows.item.element, rows.item.count * rows.stride)


@Primitive
def lane_wholes(builder: Any, rows: Memory, lane: Any) -> Memory:
    """The bits of one lane of the rows."""
    return replace(lane_reals.emit(builder, rows, lane), item=WHOLE)


@Primitive
def address_of(builder: Any, rows: Memory) -> Any:
    return builder.ptrtoint(rows.pointer, WHOLE)


@Primitive
def call_libc(builder: Any, name: str, *arguments: Any) -> Any:
    """A function of addresses and sizes, all as whole numbers."""
    return operands.call(builder, name, *(operands.converted(builder, a, WHOLE) for a in arguments))


@Primitive
def gather(builder: Any, addresses: Any) -> Any:
    """The real at each lane's address."""
    values = ir.VectorType(REAL, addresses.type.count)(None)
    for lane in map(INDEX, range(addresses.type.count)):
        place = builder.inttoptr(builder.extract_element(addresses, lane), POINTER)
        values = builder.insert_element(values, builder.load(place, typ=REAL), lane)
    return values


@Primitive
def scatter(builder: Any, addresses: Any, values: Any) -> None:
    """Store each lane's value at that lane's address."""
    for lane in map(INDEX, range(values.type.count)):
        place = builder.inttoptr(builder.extract_element(addresses, lane), POINTER)
        builder.store(builder.extract_element(values, lane), place)


@Primitive
def prefetch(builder: Any, address: Any) -> None:
    """Start to bring this address into the cache. It need not be valid."""
    kind = ir.FunctionType(ir.VoidType(), [POINTER, INDEX, INDEX, INDEX])
    function = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
    builder.call(function, [builder.inttoptr(address, POINTER), INDEX(0), INDEX(3), INDEX(1)])


@Primitive
def fence(builder: Any) -> None:
    """Keep the compiler from carrying rows past here in registers, of which it has too few."""
    builder.asm(ir.FunctionType(ir.VoidType(), []), "", "~{memory}", [], True)


@Primitive
def in_memory(builder: Any, constants: Any) -> Any:
    """An array whose values the compiler cannot see, so that they take up no registers."""
    if not MASKED:  # only AVX-512 can spread a number over the lanes as it computes with it
        return constants
    return unseen.emit(builder, constants)


@Primitive
def unseen(builder: Any, constants: Any) -> Memory:
    table = operands.table_in_memory(builder, constants)
    hidden = builder.asm(ir.FunctionType(POINTER, [POINTER]), "", "=r,0", [table.pointer], False)
    return replace(table, pointer=hidden)


@Primitive
def opaque(builder: Any, count: int) -> Any:
    """A number that the compiler cannot see, so that it leaves a loop over wide rows as a loop."""
    return builder.asm(ir.FunctionType(WHOLE, [WHOLE]), "", "=r,0", [WHOLE(count)], False)
