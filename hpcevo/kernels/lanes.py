"""The operations on vectors, with one cell a lane, that Python has no operator for.

Leaving vectors to LLVM's loop vectoriser would cost a factor of ten whenever a circuit's code did
not suit it. These values are vectors by construction.
"""

from typing import Any

from llvmlite import ir

from hpcevo.kernels import operands
from hpcevo.kernels.operands import INDEX, REAL, SINGLE, WHOLE, Primitive, alike, call, converted
from hpcevo.kernels.target import HAS_AVX512


def _llvm(name: str) -> Primitive:
    def emit(builder: Any, *values: Any) -> Any:
        args = alike(builder, *values)
        return call(builder, f"llvm.{name}.{operands.suffix(args[0].type)}", *args)

    return Primitive(emit)


def _libm(name: str) -> Primitive:
    def emit(builder: Any, values: Any) -> Any:
        for lane in map(INDEX, range(values.type.count)):
            result = call(builder, name, builder.extract_element(values, lane))
            values = builder.insert_element(values, result, lane)
        return values

    return Primitive(emit)


fma, sqrt, fabs, floor, ceil = map(_llvm, ("fmuladd", "sqrt", "fabs", "floor", "ceil"))
sin, cos, tan, asin, acos, atan = map(_libm, ("sin", "cos", "tan", "asin", "acos", "atan"))
sinh, cosh, tanh, tgamma = map(_libm, ("sinh", "cosh", "tanh", "tgamma"))
asinh, acosh, atanh = map(_libm, ("asinh", "acosh", "atanh"))


@Primitive
def where(builder: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    kind, test = operands.common_type(chosen, otherwise), operands.TRUTH
    if isinstance(operands.type_of(mask), ir.VectorType):
        kind = kind if isinstance(kind, ir.VectorType) else ir.VectorType(REAL, mask.type.count)
        test = ir.VectorType(test, kind.count)
    mask = converted(builder, mask, test)
    return builder.select(mask, *(converted(builder, x, kind) for x in (chosen, otherwise)))


def maximum(x: Any, y: Any) -> Any:
    """`x` if either is NaN, so that a failure is not lost. So too for `minimum`."""
    return where(y > x, y, x)


def minimum(x: Any, y: Any) -> Any:
    return where(y < x, y, x)


@Primitive
def zeros_like(builder: Any, x: Any) -> Any:
    return x.type(None)


@Primitive
def as_bits(builder: Any, x: Any) -> Any:
    return builder.bitcast(
        x, ir.VectorType(WHOLE if x.type.element == REAL else INDEX, x.type.count)
    )


@Primitive
def as_real(builder: Any, x: Any) -> Any:
    return builder.bitcast(
        x, ir.VectorType(REAL if x.type.element == WHOLE else SINGLE, x.type.count)
    )


@Primitive
def unsigned_shift(builder: Any, bits: Any, places: Any) -> Any:
    """To the right, filling up with zeros, where `>>` keeps the sign."""
    return operands.shifted(builder, "lshr", bits, places)


def _avx512(builder: Any, name: str, x: Any, *options: int) -> Any:
    unmasked = x.type(None), ir.IntType(8)(-1), INDEX(4)  # 4 keeps the rounding mode
    function = f"llvm.x86.avx512.mask.{name}.pd.512"
    return call(builder, function, x, *map(INDEX, options), *unmasked)


@Primitive
def mantissa_of(builder: Any, x: Any) -> Any:
    """On [1/2, 1). A positive, normal x is 2 * mantissa_of(x) * 2**exponent_of(x)."""
    if HAS_AVX512 and x.type.count == 8:
        return _avx512(builder, "getmant", x, 2)
    bits, fraction, half = alike(builder, as_bits.emit(builder, x), 2**52 - 1, 1022 << 52)
    return builder.bitcast(builder.or_(builder.and_(bits, fraction), half), x.type)


@Primitive
def exponent_of(builder: Any, x: Any) -> Any:
    if HAS_AVX512 and x.type.count == 8:
        return _avx512(builder, "getexp", x)
    # AVX2 cannot convert 64-bit integers, so this one goes into the mantissa of 2**52.
    bits, shift, large = alike(builder, as_bits.emit(builder, x), 52, (1023 + 52) << 52)
    held = builder.bitcast(builder.or_(builder.lshr(bits, shift), large), x.type)
    return builder.fsub(held, converted(builder, 2.0**52 + 1023, x.type))


@Primitive
def lane_set(builder: Any, mask: Any) -> Any:
    """A whole number with a bit set for each true lane."""
    return builder.zext(builder.bitcast(mask, ir.IntType(mask.type.count)), WHOLE)


@Primitive
def first_lane(builder: Any, lanes: Any) -> Any:
    """The lowest lane of a `lane_set`."""
    return builder.cttz(lanes, ir.IntType(1)(0))


@Primitive
def call_kernel(builder: Any, address: Any, argument: Any) -> Any:
    """By address, so that one compiled caller serves every circuit."""
    kernel = builder.inttoptr(address, ir.FunctionType(WHOLE, [WHOLE]).as_pointer())
    return builder.call(kernel, [argument])
