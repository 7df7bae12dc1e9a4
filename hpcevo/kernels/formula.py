"""Compile expressions into a function that Python calls, for the analysis of bifurcations."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from hpcevo.circuits.expression import Expr, evaluate
from hpcevo.kernels.codegen import Writer
from hpcevo.kernels.rows import LEFT, VARIABLES


class Formula:
    """The values of `expressions`, given those of the symbols `inputs` and the time."""

    def __init__(self, expressions: Sequence[Expr], inputs: Sequence[str]) -> None:
        self._inputs = slice(VARIABLES, VARIABLES + len(inputs))
        self._outputs = slice(self._inputs.stop, self._inputs.stop + len(expressions))
        writer = Writer(inputs)
        rows = {name: f"rows[{row}]" for row, name in enumerate(inputs, self._inputs.start)}
        targets = {f"rows[{row}]": e for row, e in enumerate(expressions, self._outputs.start)}
        writer.assign(targets, rows | {"t": "rows[LEFT]"})
        writer.write("return 0")
        self._program = writer.program("A formula", len(inputs) + len(expressions), (1,))

    def bind(self, constants: Mapping[str, Any]) -> Callable[..., np.ndarray]:
        """A function of the inputs and the time, with every other symbol's value fixed."""
        rows = np.zeros(self._program.rows)
        for row, constant in enumerate(self._program.constants, self._outputs.stop):
            rows[row] = np.squeeze(evaluate(constant, constants))
        kernel, address = self._program.kernel(1).call, rows.ctypes.data

        def function(inputs: np.ndarray, time: float = 0.0) -> np.ndarray:
            rows[self._inputs], rows[LEFT] = inputs, time
            kernel(address)
            return rows[self._outputs].copy()

        return function
