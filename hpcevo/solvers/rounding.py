"""Round what an event sets to whole molecules, at random, so that it is right on average."""

from collections.abc import Mapping

import numpy as np

from hpcevo.circuits.expression import OMEGA, ZERO, Expr, evaluate
from hpcevo.kernels.codegen import Writer

_PROBES = 8  # states at which two formulas are compared


def write_rounding(writer: Writer, values: Mapping[str, str], counts: Mapping[str, Expr]) -> None:
    """Round the kernel's `values` where a lane `fires`. `counts` has their formulas, by species.

    An event whose values are whole but for their last bits takes no draw.
    """
    writer.write("split = fires & ~fires")
    for value in map(values.get, counts):
        writer.write(f"split = split | (fabs({value} - floor({value} + 0.5)) > 1e-14 * {value})")
    writer.write("split = split & fires")
    shared = _shared_draws(counts)
    for index, value in enumerate(map(values.get, counts)):
        writer.write(f"""
            chance{index} = {shared.get(index, "draw_where(split, rows)")}
            rounded = floor({value}) + where(chance{index} < {value} - floor({value}), 1.0, 0.0)
            rounded = where(split & ({value} > 0.0), rounded, floor({value} + 0.5))
            {value} = where(fires, rounded, {value})
        """)


def _shared_draws(counts: Mapping[str, Expr]) -> dict[int, str]:
    """The draw of each species that must round in step with an earlier one.

    What one loses and another gains is the same molecule, as in `{A: A / 2, B: B + A / 2}`.
    Two may also gain alike, or share out a species that the event empties.
    """
    names = sorted({OMEGA.name, *counts}.union(*(count.symbols for count in counts.values())))
    probes = np.random.default_rng(0).uniform(0.5, 1.5, (len(names), _PROBES))
    state = dict(zip(names, probes, strict=True))
    changes = [evaluate(count, state) - state[name] for name, count in counts.items()]
    emptied = [state[name] for name, count in counts.items() if count is ZERO]
    draws = {}
    for index, change in enumerate(changes):
        for earlier, other in enumerate(changes[:index]):
            if any(np.allclose(change + other, gain) for gain in (0, *emptied)):
                draws[index] = f"1.0 - chance{earlier}"
            elif np.allclose(change, other):
                draws[index] = f"chance{earlier}"
    return draws
