"""Keep a circuit's conserved totals while Langevin noise takes a species below 0.

Just setting it back to 0 would add to its total for good. One copy of a gene then becomes
thousands, whose binding is so fast that time all but stops.
"""

from functools import cached_property

import numpy as np

from hpcevo.kernels.codegen import Writer

_MOST_ROUNDS = 50  # since what is taken from another species may put that below 0
_NEGLIGIBLE = 1e-9  # molecules


class Totals:
    """`changes` is over (reaction, species)."""

    def __init__(self, changes: np.ndarray) -> None:
        self._changes = changes

    @cached_property
    def _projection(self) -> np.ndarray:
        """Onto the changes that keep every total. Rounded, to be the same on every CPU."""
        return np.round(np.linalg.pinv(self._changes) @ self._changes, 10)

    @cached_property
    def members(self) -> list[int]:
        """The species that change, and are part of a total."""
        own = np.diag(self._projection)
        return np.flatnonzero((own > 0) & (own < 1)).tolist()

    def write_lifting(self, writer: Writer) -> None:
        """Raise each member in the rows to 0, by the least change that keeps the totals."""
        moved = [np.flatnonzero(self._projection[i]) for i in self.members]
        pairs = zip(self.members, moved, strict=True)
        shares = [self._projection[i, others] / self._projection[i, i] for i, others in pairs]
        writer.define("MEMBERS", self.members)
        writer.define("FIRST_MOVED", np.cumsum([0, *map(len, moved)]).tolist())
        writer.define("MOVED", np.concatenate(moved).tolist())
        writer.define("SHARES", np.concatenate(shares).tolist(), "float")
        writer.write(f"""
            for _ in range({_MOST_ROUNDS}):
                lifted = 0
                for member in range(len(MEMBERS)):
                    lack = -rows[VARIABLES + MEMBERS[member]]
                    lacks = lack > {_NEGLIGIBLE} * molecule
                    if lane_set(lacks):
                        lifted, lack = 1, where(lacks, lack, 0.0)
                        for k in range(FIRST_MOVED[member], FIRST_MOVED[member + 1]):
                            row = VARIABLES + MOVED[k]
                            rows[row] = fma(lack, SHARES[k], rows[row])
                if not lifted: break
        """)
