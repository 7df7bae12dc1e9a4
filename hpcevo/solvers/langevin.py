"""A Langevin equation that keeps the promoters' noise, by Heun steps that follow each cell.

Noise is taken at the start of a step (Ito), and concentrations stop at 0.
"""

from functools import reduce

import numpy as np

from hpcevo.circuits import Circuit
from hpcevo.circuits.expression import OMEGA, ONE, ZERO, Expr, apply, derivative, symbol, total
from hpcevo.kernels.codegen import Writer
from hpcevo.kernels.factoring import gather_constants, sign_checks
from hpcevo.kernels.machine import Program
from hpcevo.kernels.rows import VARIABLES
from hpcevo.kernels.status import Status
from hpcevo.solvers.averaging import Averaged
from hpcevo.solvers.base import Cells, Solver

# The step times the fastest rate. At 0.5, Heun's deviation of the fastest mode is 4% low.
_REACH = 0.5
_RELATIVE_CHANGE = 0.25  # the most that drift may change a species in a step
FEW_MOLECULES = 10  # the approximation cannot resolve fewer, so a step may always move so many


class Langevin(Solver):
    def __init__(self, circuit: Circuit) -> None:
        super().__init__(circuit)
        self.averaged = Averaged(circuit, guarded=True)
        self.variables = tuple(circuit.species)
        self.drift, self.noise = self.averaged.drift(), self.averaged.noise()
        self.program = self._write(Writer([*self.variables, *self._modes]))

    @property
    def _modes(self) -> list[str]:
        """Symbols for the fastest mode's shape. No circuit can have these names."""
        return [f"#mode{index}" for index in range(len(self.variables))]

    def observable(self, name: str) -> Expr:
        return self.averaged.observable(name)

    def step_limits(self, expected: np.ndarray) -> np.ndarray:
        return 100 * expected + 1e8

    def _prepare(self, states: np.ndarray, cells: Cells) -> None:
        count = len(self.variables)
        states[:, VARIABLES + count : VARIABLES + 2 * count] = 1.0

    def _write(self, writer: Writer) -> Program:
        count, species = len(self.variables), range(len(self.variables))

        def cheap(expression: Expr) -> Expr:
            return gather_constants(expression, writer.is_constant)

        drift = [cheap(slope) for slope in self.drift]
        rates = map(cheap, self.averaged.rates_by_state())
        self.nonnegative, watched = sign_checks(rates, writer.is_constant)
        here = {name: f"x{i}" for i, name in enumerate(self.variables)} | {"t": "now"}
        here |= {name: f"u{i}" for i, name in enumerate(self._modes)}

        writer.write("left = rows[LEFT]\nnow = fma(rows[SAMPLE], rows[DT], -left)")
        for i in species:
            writer.write(f"x{i}, u{i} = rows[VARIABLES + {i}], rows[VARIABLES + {count + i}]")
        writer.write("# f is the drift, w a noise source's weight, and p = |Jacobian| u.")
        targets = {f"f{i}": drift[i] for i in species}
        targets |= {f"p{i}": self._pull(drift[i]) for i in species}
        targets |= {f"w{k}": cheap(weight) for k, weight in enumerate(self.noise.values())}
        for k, jump in enumerate(self.noise):
            targets |= {f"j{k}_{i}": cheap(j) for i, j in enumerate(jump) if j.op != "number"}
        targets["lowest"] = reduce(lambda a, b: apply("min", a, b), watched, ZERO)
        targets["molecule"] = ONE / OMEGA
        writer.assign(targets, here)

        self._write_step_size(writer)
        self._write_noise(writer)
        for i in species:
            writer.write(f"y{i} = maximum(fma(h, f{i}, z{i}), 0.0)")
        ahead = {name: f"y{i}" for i, name in enumerate(self.variables)} | {"t": "(now + h)"}
        writer.assign({f"g{i}": drift[i] for i in species}, ahead)
        writer.write("size = zeros_like(h)")
        for i in species:
            writer.write(f"x{i} = fma(0.5 * h, f{i} + g{i}, z{i})")
            writer.write(f"rows[VARIABLES + {i}], size = maximum(x{i}, 0.0), size + fabs(x{i})")
        writer.write(f"""
            status = where(size < 1e100, 0.0, {Status.NOT_FINITE:.1f})
            status = where(lowest < -1e-9, {Status.NEGATIVE_PROPENSITY:.1f}, status)
            return finish_pass(rows, left - h, rows[STEPS] + 1.0, status)
        """)
        return writer.program("The Langevin equation", 2 * count, (2, 1) if count <= 8 else (1,))

    def _pull(self, slope: Expr) -> Expr:
        return total(
            apply("abs", derivative(slope, name)) * symbol(mode)
            for name, mode in zip(self.variables, self._modes, strict=True)
        )

    def _write_step_size(self, writer: Writer) -> None:
        """For any positive u, the largest p / u bounds the Jacobian's eigenvalues (Collatz and
        Wielandt). One round of power iteration a step keeps that bound tight."""
        count = len(self.variables)
        writer.write("fastest = 1e-3 * rough_inverse(rows[DT])\nchange = zeros_like(left)")
        for i in range(count):
            writer.write(f"""
                p{i} = where(p{i} < inf, p{i}, 0.0)  # a root's slope at 0 must not stop the clock
                fastest = maximum(fastest, p{i} * rough_inverse(u{i}))
                room = fma(molecule, {FEW_MOLECULES / _RELATIVE_CHANGE}, x{i})
                change = maximum(change, fabs(f{i}) * rough_inverse(room))
            """)
        writer.write(f"""
            pace = maximum(fastest * {1 / _REACH}, change * {1 / _RELATIVE_CHANGE})
            h = left / maximum(ceil(left * pace), 1.0)
            inverse = rough_inverse(fastest)
        """)
        for i in range(count):
            writer.write(f"u{i} = fma(p{i}, inverse, u{i})")
        writer.write("largest = u0")
        for i in range(1, count):
            writer.write(f"largest = maximum(largest, u{i})")
        writer.write("inverse = rough_inverse(largest)")
        for i in range(count):
            writer.write(f"rows[VARIABLES + {count + i}] = fma(u{i}, inverse, 1e-30)")

    def _write_noise(self, writer: Writer) -> None:
        """z is x plus this step's noise. A draw gives two Gaussians, by Box and Muller."""
        for word in range(4):
            writer.write(f"s{word} = as_bits(rows[RANDOM + {word}])")
        for i in range(len(self.variables)):
            writer.write(f"z{i} = x{i}")
        for k, jump in enumerate(self.noise):
            if k % 2 == 0:
                writer.write("""
                    word, s0, s1, s2, s3 = xoshiro(s0, s1, s2, s3)
                    numerator, denominator = exponential_from(word)
                    variance = fabs(numerator / denominator * (LN2 * molecule)) * h
                    cosine, sine = circle(uniform_from(word))
                """)
            writer.write(
                f"kick = sqrt(maximum(w{k}, 0.0) * variance) * {('cosine', 'sine')[k % 2]}"
            )
            for i, j in enumerate(jump):
                if j is not ZERO:
                    size = repr(j.value) if j.op == "number" else f"j{k}_{i}"
                    writer.write(f"z{i} = fma(kick, {size}, z{i})")
        for word in range(4):
            writer.write(f"rows[RANDOM + {word}] = as_real(s{word})")
