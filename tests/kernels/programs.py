"""Run small programs both compiled and in Python. Each is `def main(a, b, x: float)`.

A program calls `show` on its results, so that their types are compared as well as their values.
"""

import ast
import ctypes
import linecache
import math

import numpy as np
from llvmlite import binding, ir

from hpcevo.kernels import target
from hpcevo.kernels.compiler import Function, translate
from hpcevo.kernels.operands import REAL, TRUTH, WHOLE, Primitive, converted, type_of

GLOBALS = {
    "math": math,
    "WHOLES": (3, -1, 4, -15),
    "REALS": np.array([0.5, -2.25, 1e9]),
    "GRID": np.arange(12).reshape(3, 4) ** 2,
    "MIXED": (1, 2.5),
}
_shown = []
_CALLBACKS = {
    TRUTH: ctypes.CFUNCTYPE(None, ctypes.c_int64)(lambda value: _shown.append(bool(value))),
    WHOLE: ctypes.CFUNCTYPE(None, ctypes.c_int64)(_shown.append),
    REAL: ctypes.CFUNCTYPE(None, ctypes.c_double)(_shown.append),
}
_MAIN = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, ctypes.c_int64, ctypes.c_double)


@Primitive
def _show(builder, *values):
    for value in values:
        kind = REAL if type_of(value) == REAL else WHOLE
        address = WHOLE(ctypes.cast(_CALLBACKS[type_of(value)], ctypes.c_void_p).value)
        callback = builder.inttoptr(address, ir.FunctionType(ir.VoidType(), [kind]).as_pointer())
        builder.call(callback, [converted(builder, value, kind)])


def translated(source):
    """LLVM's code for the source, whose last statement is `main`."""
    file, namespace = f"<program {hash(source)}>", GLOBALS | {"show": _show}
    linecache.cache[file] = len(source), None, source.splitlines(keepends=True), file
    exec(compile(source, file, "exec"), namespace)
    return translate(Function(ast.parse(source).body[-1], namespace, file), {})


def compiled(codes, effort=3):
    """For each code, a function that returns what it shows. Together they compile sooner."""
    module = binding.parse_assembly("")
    for index, code in enumerate(codes):
        module.link_in(binding.parse_assembly(code.replace('@"main"', f'@"main{index}"')))
    _, engine = target.link(target.machine_code(str(module), effort), "main0")
    return [
        _showing(lambda *given, i=index: _MAIN(engine.get_function_address(f"main{i}"))(*given))
        for index in range(len(codes))
    ]


def interpreted(source):
    """The same in Python. It raises OverflowError where a whole number leaves 64 bits."""
    namespace = GLOBALS | {"show": lambda *values: _shown.extend(values), "checked": _checked}
    tree = ast.fix_missing_locations(_Checking().visit(ast.parse(source)))
    exec(compile(tree, "<python>", "exec"), namespace)
    return _showing(namespace["main"])


def _showing(main):
    def run(*arguments):
        _shown.clear()
        main(*arguments)
        return [repr(value) for value in _shown]

    return run


def _checked(value):
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, int) and not -(2**63) <= value < 2**63:
        raise OverflowError
    return value


class _Checking(ast.NodeTransformer):
    def visit(self, node):
        self.generic_visit(node)
        is_read = isinstance(node, ast.Subscript) and isinstance(node.ctx, ast.Load)
        if is_read or isinstance(node, ast.BinOp | ast.UnaryOp):
            return ast.Call(ast.Name("checked", ast.Load()), [node], [])
        return node
