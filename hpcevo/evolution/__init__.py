"""Genes, the optimisers that search among their values, and the table of those."""

from dataclasses import dataclass


@dataclass(frozen=True)
class OptimiserRow:
    name: str  # as `evolution.selection` gives it
    path: str  # the import path of its subclass of Optimiser
    keys: tuple[str, ...] = ()  # of `evolution`, which only this one reads


_ROWS = [
    OptimiserRow("truncation", "hpcevo.evolution.selection:Truncation", ("selected_fraction",)),
    OptimiserRow("proportional", "hpcevo.evolution.selection:Proportional", ("strength",)),
    OptimiserRow("tournament", "hpcevo.evolution.selection:Tournament", ("tournament_size",)),
    OptimiserRow("pareto", "hpcevo.evolution.pareto:Pareto", ("objectives",)),
]
OPTIMISERS = {row.name: row for row in _ROWS}
DEFAULT_SELECTION = _ROWS[0].name
