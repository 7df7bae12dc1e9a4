"""The closing tables of runs that evolve or map a circuit's wiring."""

from collections.abc import Mapping

import xarray as xr

from hpcevo.analysis.motifs import (
    by_wins,
    count_wins,
    evolving_network,
    fittest_wirings,
    mapped_network,
    motif_scores,
)
from hpcevo.analysis.wiring import Motif, as_text
from hpcevo.running import winners
from hpcevo.settings.step import Step
from hpcevo.tasks.base import Row
from hpcevo.values import counted

TITLE = "winning motifs"
_KEY = (
    "A-|B means that A represses B, and A->B that it activates B. A motif is a wiring, whichever "
    "gene takes which part."
)


def add_motifs(
    tables: dict[str, list[Row]], stored: Mapping[str, tuple[Step, xr.Dataset]]
) -> list[str]:
    """Give each population's row its wiring, and add tables of motifs. Returns notes on them."""
    added, wins, notes = {}, {}, []
    for name, (step, data) in stored.items():
        if network := evolving_network(step):
            wins[name] = count_wins(step, data, network)
            notes += winners.sentences(step, data)
            for index, wirings in enumerate(fittest_wirings(step, data, network)):
                if len(wirings):
                    tables[name][index]["fittest wiring"] = as_text(wirings[-1], network.nodes)
        elif network := mapped_network(step):
            added[f"motifs of {name}"] = _score_rows(motif_scores(step, data, network))
    for motif in by_wins(wins):
        row: Row = {"motif": "no cell scored" if motif is None else as_text(motif)}
        for name, own in wins.items():
            row[f"{name}: won"] = own.won[motif]
            if own.oscillating is not None:
                row[f"{name}: oscillate"] = own.oscillating[motif]
        added.setdefault(TITLE, []).append(row)
    tables |= added
    return [*notes, _KEY] if added else notes


def _score_rows(scores: Mapping[Motif, list[float]]) -> list[Row]:
    """The motifs that never score share the last row."""
    groups = {as_text(motif): own for motif, own in scores.items() if any(own)}
    if silent := [own for own in scores.values() if not any(own)]:
        groups[counted(len(silent), "other motif")] = [score for own in silent for score in own]
    return [
        {"motif": text, "wirings": len(own), "best fitness": max(own), "worst fitness": min(own)}
        for text, own in groups.items()
    ]
