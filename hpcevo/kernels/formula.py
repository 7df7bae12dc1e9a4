"""Compile expressions into a function that Python calls, for the analysis of bifurcations."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from hpcevo.circuits.expression import Expr, evaluate
from hpcevo.kernels.codegen import Writer
from hpcevo.kernels.rows import VARIABLES


def compile_formulas(
    expressions: Sequence[Expr], inputs: Sequence[str], constants: Mapping[str, Any]
) -> Callable[[np.ndarray], np.ndarray]:
    """Their values as a function of the symbols `inputs`. All others are `constants`."""
    given = slice(VARIABLES, VARIABLES + len(inputs))
    wanted = slice(given.stop, given.stop + len(expressions))
    writer = Writer(inputs)
    targets = {f"rows[{row}]": e for row, e in enumerate(expressions, wanted.start)}
    writer.assign(targets, {name: f"rows[{row}]" for row, name in enumerate(inputs, given.start)})
    writer.write("return 0")
    program = writer.program("A formula", len(inputs) + len(expressions), (1,))
    rows = np.zeros(program.rows)
    for row, constant in enumerate(program.constants, wanted.stop):
        rows[row] = np.squeeze(evaluate(constant, constants))
    kernel, address = program.kernel(1).call, rows.ctypes.data

    def function(values: np.ndarray) -> np.ndarray:
        rows[given] = values
        kernel(address)
        return rows[wanted].copy()

    return function
