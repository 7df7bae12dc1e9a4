"""SIMD vectors for Numba, one cell a lane.

Leaving it to LLVM's loop vectoriser would cost a factor of ten whenever a circuit's code did not
suit it. These types are vectors by construction. Every operation rounds as IEEE 754 says, so a
cell gets the same bits in any lane of a kernel of any width.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from hpcevo.kernels.cache import cpu_features

MASKED = "+avx512f" in cpu_features()  # whether an instruction can leave some lanes alone
VECTOR = 8 if MASKED else 4  # lanes in one of the CPU's registers
_ELEMENTS = {"real": ir.DoubleType(), "bits": ir.IntType(64), "mask": ir.IntType(1)}
_INDEX = ir.IntType(32)
intrinsic: Any = extending.intrinsic  # its hints do not hide the typing context from callers


class Lanes(types.Type):
    def __init__(self, kind: str, width: int) -> None:
        self.kind, self.width = kind, width
        self.llvm = ir.VectorType(_ELEMENTS[kind], width)
        super().__init__(f"Lanes({kind}, {width})")


@register_model(Lanes)
class PlainModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, numba_type.llvm)


def spread(context: Any, builder: Any, value: Any, given: Any, wanted: Lanes) -> Any:
    """`value` in every lane, if it is a scalar."""
    if isinstance(given, Lanes):
        return value
    scalar = types.float64 if wanted.kind == "real" else types.uint64
    blank = ir.Constant(wanted.llvm, ir.Undefined)
    first = builder.insert_element(blank, context.cast(builder, value, given, scalar), _INDEX(0))
    return builder.shuffle_vector(
        first, blank, ir.Constant(ir.VectorType(_INDEX, wanted.width), None)
    )


def _call(builder: Any, name: str, *args: Any) -> Any:
    signature = ir.FunctionType(args[0].type, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), args)


def _llvm(name: str) -> Callable[..., Any]:
    return lambda b, *args: _call(b, f"llvm.{name}.v{args[0].type.count}f64", *args)


def _libm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, values: Any) -> Any:
        for lane in map(_INDEX, range(values.type.count)):
            result = _call(builder, name, builder.extract_element(values, lane))
            values = builder.insert_element(values, result, lane)
        return values

    return emit


def _define(emit: Callable[..., Any], result: str = "", function: Any = None) -> Any:
    """Teach Numba `function` on lanes. Its result is of its operands' kind, or else `result`."""

    def placeholder(*args: Any) -> Any:
        raise NotImplementedError("only for compiled kernels")

    function = function or placeholder

    def operand_type(*args: Any) -> Lanes | None:
        vectors = [arg for arg in args if isinstance(arg, Lanes)]
        if not vectors:
            return None
        if function is not _select:
            return vectors[0]
        return vectors[1] if len(vectors) > 1 else Lanes("real", vectors[0].width)

    def typer(a: Any, b: Any = None, c: Any = None) -> Lanes | None:
        operand = operand_type(a, b, c)
        return Lanes(result, operand.width) if operand is not None and result else operand

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        operand: Any = operand_type(*signature.args)
        pairs = zip(args, signature.args, strict=True)
        return emit(builder, *(spread(context, builder, v, t, operand) for v, t in pairs))

    type_callable(function)(lambda context: typer)
    if function.__module__ == "_operator":
        for operands in ((Lanes,), (Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
            lower_builtin(function, *operands)(lower)
    else:
        lower_builtin(function, types.VarArg(types.Any))(lower)
    return function


def _select(condition: Any, chosen: Any, otherwise: Any) -> Any:
    raise NotImplementedError("only for compiled kernels")


def _compare(sign: str) -> Callable[..., Any]:
    return lambda b, x, y: (b.fcmp_unordered if sign == "!=" else b.fcmp_ordered)(sign, x, y)


def _reinterpret(kind: str) -> Callable[..., Any]:
    return lambda b, x: b.bitcast(x, Lanes(kind, x.type.count).llvm)


def _splat(like: Any, value: float) -> Any:
    return like.type([like.type.element(value)] * like.type.count)


def _avx512(builder: Any, name: str, x: Any, *options: int) -> Any:
    unmasked = _splat(x, 0.0), ir.IntType(8)(-1), _INDEX(4)  # 4 keeps the rounding mode
    function = f"llvm.x86.avx512.mask.{name}.pd.512"
    return _call(builder, function, x, *map(_INDEX, options), *unmasked)


def _mantissa(builder: Any, x: Any) -> Any:
    if x.type.count == VECTOR == 8:
        return _avx512(builder, "getmant", x, 2)
    bits = _reinterpret("bits")(builder, x)
    fraction = builder.and_(bits, _splat(bits, 2**52 - 1))
    return builder.bitcast(builder.or_(fraction, _splat(bits, 1022 << 52)), x.type)


def _exponent(builder: Any, x: Any) -> Any:
    if x.type.count == VECTOR == 8:
        return _avx512(builder, "getexp", x)
    bits = _reinterpret("bits")(builder, x)
    # AVX2 cannot convert 64-bit integers, so this one goes into the mantissa of 2**52.
    held = builder.or_(builder.lshr(bits, _splat(bits, 52)), _splat(bits, (1023 + 52) << 52))
    return builder.fsub(builder.bitcast(held, x.type), _splat(x, 2.0**52 + 1023))


for _name, _emit in {
    "add": lambda b, x, y: (b.fadd if x.type.element == _ELEMENTS["real"] else b.add)(x, y),
    "sub": lambda b, x, y: (b.fsub if x.type.element == _ELEMENTS["real"] else b.sub)(x, y),
    "mul": ir.IRBuilder.fmul,
    "truediv": ir.IRBuilder.fdiv,
    "neg": ir.IRBuilder.fneg,
    "and_": ir.IRBuilder.and_,
    "or_": ir.IRBuilder.or_,
    "xor": ir.IRBuilder.xor,
    "invert": lambda b, x: b.xor(x, _splat(x, -1)),
    "lshift": ir.IRBuilder.shl,
    "rshift": ir.IRBuilder.lshr,
}.items():
    _define(_emit, function=getattr(operator, _name))
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
    _define(_compare(_sign), "mask", getattr(operator, _name))

where = _define(ir.IRBuilder.select, function=_select)
# Both give their first operand if either is NaN, so that a failure is not lost.
maximum = _define(lambda b, x, y: b.select(b.fcmp_ordered(">", y, x), y, x))
minimum = _define(lambda b, x, y: b.select(b.fcmp_ordered("<", y, x), y, x))
fma = _define(_llvm("fmuladd"))
sqrt, fabs, floor, ceil = (_define(_llvm(name)) for name in ("sqrt", "fabs", "floor", "ceil"))
sin, cos, tan, tgamma = (_define(_libm(name)) for name in ("sin", "cos", "tan", "tgamma"))
asin, acos, atan = (_define(_libm(name)) for name in ("asin", "acos", "atan"))
sinh, cosh, tanh = (_define(_libm(name)) for name in ("sinh", "cosh", "tanh"))
asinh, acosh, atanh = (_define(_libm(name)) for name in ("asinh", "acosh", "atanh"))
# A positive, normal x is 2 * mantissa_of(x) * 2**exponent_of(x), with the mantissa on [1/2, 1).
mantissa_of, exponent_of = _define(_mantissa), _define(_exponent)
as_bits = _define(_reinterpret("bits"), "bits")
as_real = _define(_reinterpret("real"), "real")
zeros_like = _define(lambda b, x: ir.Constant(x.type, None))


@intrinsic
def lane_set(typing: Any, mask: Any) -> Any:
    """An integer with a bit set for each true lane."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.zext(builder.bitcast(args[0], ir.IntType(mask.width)), ir.IntType(64))

    return types.int64(mask), lower


@intrinsic
def first_lane(typing: Any, lanes: Any) -> Any:
    """The lowest lane of a `lane_set`."""
    return types.int64(types.int64), lambda _, b, __, args: b.cttz(args[0], ir.IntType(1)(0))


@intrinsic
def call_kernel(typing: Any, address: Any, pointer: Any) -> Any:
    """By address, so that one compiled caller serves every circuit."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kernel = ir.FunctionType(ir.IntType(64), [ir.IntType(8).as_pointer()])
        argument = builder.inttoptr(args[1], kernel.args[0])
        return builder.call(builder.inttoptr(args[0], kernel.as_pointer()), [argument])

    return types.int64(address, pointer), lower
