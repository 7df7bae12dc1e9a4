"""The solvers, and their table. Importing this package does not load LLVM."""

from dataclasses import dataclass
from functools import lru_cache
from pkgutil import resolve_name
from typing import TYPE_CHECKING

from hpcevo.circuits import Model
from hpcevo.circuits.directions import one_way
from hpcevo.circuits.features import Feature, features_of
from hpcevo.errors import InputError

if TYPE_CHECKING:
    from hpcevo.solvers.base import Solver

# The revision of the solvers that new steps get. A change to how noise is drawn takes the next
# number, and a stored step keeps its own, so that its cells replay. A store calls it "kernel".
FIRST_REVISION, REVISION = 1, 4
CAREFUL_REVISION = 3  # from here on events round without a bias, and no step hides a switch
BRISK_REVISION = 4  # from here on events share loops, gaps are summed bare, and totals are kept


@dataclass(frozen=True)
class SolverRow:
    name: str
    path: str  # of its subclass of Solver
    code: int  # stored with each cell, so it never changes
    cost: int  # a rank: cells are handed only to a solver of lower cost
    noisy: bool
    exact: bool = False  # its steps are reaction events
    handover_key: str | None = (
        None  # of the assay, ending in "_above": it takes cells from there up
    )
    supports: tuple[Feature, ...] = ()  # any other is refused
    step_cost: float = 5.0  # roughly, in exact events; it only weighs the progress

    @property
    def approximates_noise(self) -> bool:
        return self.noisy and not self.exact

    def __str__(self) -> str:
        return self.name


_EVENTS = (Feature.EVENTS, Feature.DELAYED_EVENTS, Feature.PRIORITIES)
_DELAYS = (Feature.DELAYED_REACTIONS, Feature.PAST_VALUES)
_ROWS = [
    SolverRow(
        "ssa",
        "hpcevo.solvers.ssa:Ssa",
        code=0,
        cost=30,
        noisy=True,
        exact=True,
        supports=(
            Feature.PROMOTERS,
            Feature.TIME,
            *_EVENTS,
            Feature.EVENTS_ON_PROMOTERS,
            *_DELAYS,
        ),
        step_cost=1.0,
    ),
    SolverRow(
        "langevin",
        "hpcevo.solvers.langevin:Langevin",
        code=1,
        cost=20,
        noisy=True,
        handover_key="langevin_above",
        supports=(Feature.PROMOTERS, Feature.TIME, *_EVENTS, *_DELAYS),
    ),
    SolverRow(
        "ode",
        "hpcevo.solvers.ode:Ode",
        code=2,
        cost=10,
        noisy=False,
        handover_key="ode_above",
        supports=(
            Feature.PROMOTERS,
            Feature.TIME,
            *_EVENTS,
            Feature.RATE_RULES,
            Feature.NET_RATES,
            Feature.FRACTIONS,
            *_DELAYS,
            Feature.CHANGING_DELAYS,
            Feature.PAST_SETTINGS,
        ),
    ),
]
SOLVERS = {row.name: row for row in sorted(_ROWS, key=lambda row: -row.cost)}  # dearest first
BY_CODE = {row.code: row for row in SOLVERS.values()}
HANDOVER_KEYS = [row.handover_key for row in SOLVERS.values() if row.handover_key]
APPROXIMATE_CODES = [row.code for row in SOLVERS.values() if row.approximates_noise]

# Where other code needs a solver of some kind, it takes the first such row.
EXACT = next(row for row in _ROWS if row.exact)
APPROXIMATE = next(row for row in _ROWS if row.approximates_noise)
NOISELESS = next(row for row in _ROWS if not row.noisy)


@lru_cache(maxsize=64)
def solver_for(circuit: Model, name: str, revision: int = REVISION) -> "Solver":
    """Raises InputError where the method cannot apply to the circuit. Compiles nothing yet."""
    row = SOLVERS[name]
    circuit = one_way(circuit)[0] if row.noisy else circuit
    features = features_of(circuit)
    if refused := [place for feature, place in features.items() if feature not in row.supports]:
        able = [
            f"solver={other}" for other in SOLVERS.values() if features.keys() <= {*other.supports}
        ]
        advice = f" Use {' or '.join(able)}." if able else ""
        raise InputError(f"solver={name} cannot run this circuit: {refused[0]}.{advice}")
    return resolve_name(row.path)(circuit, revision)
