"""What went wrong with a step's cells, counted as they finish and told once at its end."""

from collections import Counter

import numpy as np

from hpcevo.engine.scheduler import Cohort
from hpcevo.errors import warn
from hpcevo.kernels.status import Status
from hpcevo.solvers import APPROXIMATE_CODES

STRAY = 0.05  # of a step's approximate cells; fewer doubtful ones may be strays at its edge


class Tally:
    def __init__(self) -> None:
        self.statuses: Counter[int] = Counter()
        self.causes: Counter[str] = Counter()
        self.doubts: Counter[str] = Counter()
        self.approximate = 0

    def add(self, cohort: Cohort) -> None:
        self.add_statuses(cohort.scores["status"])
        self.causes += cohort.causes
        self.doubts += cohort.doubts
        self.approximate += sum(int((cohort.solvers == code).sum()) for code in APPROXIMATE_CODES)

    def merge(self, other: "Tally") -> None:
        self.statuses.update(other.statuses)
        self.causes += other.causes
        self.doubts += other.doubts
        self.approximate += other.approximate

    def add_statuses(self, status: np.ndarray) -> None:
        self.statuses.update(dict(enumerate(np.bincount(status).tolist())))

    def warn(self, strays: float = 0.0) -> None:
        """Doubts about no more than the share `strays` of the approximate cells pass in silence."""
        if failures := {Status(code): n for code, n in self.statuses.items() if code and n}:
            kinds = (f"{n:,} {s.name.lower().replace('_', ' ')}" for s, n in failures.items())
            causes = "".join(f" In {n:,}, {cause}." for cause, n in self.causes.most_common(2))
            warn(
                f"{sum(failures.values()):,} of {self.statuses.total():,} cells failed "
                f"({', '.join(kinds)}).{causes} See their 'status'."
            )
        if self.doubts.total() > strays * self.approximate:
            reasons = "; ".join(doubt for doubt, _ in self.doubts.most_common(3))
            warn(
                f"The Langevin approximation fails in {self.doubts.total():,} of "
                f"{self.approximate:,} cells: {reasons}. "
                "Use solver=ssa, with assay.langevin_above if large cells cost too much."
            )
