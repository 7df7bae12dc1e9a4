"""Mutation, selection, and the table of its schemes. Nothing here scores or stores a cell.

A scheme is a function `select(fitness, ranking, settings, random)` that gives the parent of each
new cell. `ranking` lists the cells from the fittest down, with ties broken and failed cells last.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class SelectionRow:
    name: str
    module: str  # has `select`, and may have `check(settings)` to refuse what it cannot work with
    keys: tuple[str, ...] = ()  # of `evolution`, which only this scheme reads


_ROWS = [
    SelectionRow("truncation", "hpcevo.evolution.truncation", ("selected_fraction",)),
    SelectionRow("proportional", "hpcevo.evolution.proportional"),
    SelectionRow("tournament", "hpcevo.evolution.tournament", ("tournament_size",)),
]
SELECTIONS = {row.name: row for row in _ROWS}
DEFAULT_SELECTION = _ROWS[0].name
